"""Values as the columns that hold them. A dataclass is JSON, and a field that an older row lacks takes its default."""

import json
from collections.abc import Callable, Mapping
from dataclasses import is_dataclass
from datetime import date, datetime
from enum import Enum
from functools import cache, partial
from types import NoneType, UnionType
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

from pydantic import ConfigDict, TypeAdapter

T = TypeVar("T")


def encode(value: object) -> str:
    return json.dumps(value, default=plain, separators=(",", ":"))


def decode(kind: type[T], text: str) -> T:
    return validated(kind, json.loads(text))


def plain(value: object) -> object:
    """One level of a value that `json` cannot write."""
    if isinstance(value, date):
        return value.isoformat()
    return dict(value) if isinstance(value, Mapping) else vars(value)


def validated(kind: type[T], values: object) -> T:
    value: T = _adapter(cast(Any, kind)).validate_python((values,))[0]
    return value


def storable(text: str) -> str:
    """Text that SQLite takes. A reader can return lone surrogates."""
    return text.encode(errors="backslashreplace").decode()


def to_column(value: object) -> object:
    if value is None or isinstance(value, str | int | float | bytes):
        return value
    if isinstance(value, datetime):
        return value.isoformat()
    return encode(value) if is_dataclass(value) or isinstance(value, Mapping) else value


def from_columns(kind: type[T], row: Any) -> T:
    """The dataclass whose fields are the row's columns of the same names."""
    readers = _readers(cast(Any, kind))
    return kind(**{name: None if (value := row[name]) is None else read(value) for name, read in readers})


@cache
def _readers(kind: Any) -> list[tuple[str, Callable[[Any], Any]]]:
    return [(name, _reader(hint)) for name, hint in get_type_hints(kind).items()]


def _reader(hint: Any) -> Callable[[Any], Any]:
    if isinstance(hint, UnionType):
        (hint,) = (each for each in get_args(hint) if each is not NoneType)
    if is_dataclass(hint) or get_origin(hint) is Mapping:
        return partial(decode, cast(Any, hint))
    if hint is datetime:
        return datetime.fromisoformat
    if hint is bool or (isinstance(hint, type) and issubclass(hint, Enum)):
        return hint
    return lambda value: value


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    # pydantic takes a configuration for a tuple, and not for a dataclass. Arrays need one.
    return TypeAdapter(tuple[kind], config=ConfigDict(arbitrary_types_allowed=True))
