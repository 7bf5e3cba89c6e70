"""Dataclasses as the JSON that the state holds. A field that an older row lacks takes its default."""

import json
from collections.abc import Mapping
from datetime import date
from functools import cache
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter

T = TypeVar("T")


def encode(value: object) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))


def decode(kind: type[T], text: str) -> T:
    value: T = _adapter(cast(Any, kind)).validate_python(json.loads(text))
    return value


def storable(text: str) -> str:
    """Text that SQLite takes. A reader can return lone surrogates."""
    return text.encode(errors="backslashreplace").decode()


def _plain(value: object) -> object:
    if isinstance(value, date):
        return value.isoformat()
    return dict(value) if isinstance(value, Mapping) else vars(value)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
