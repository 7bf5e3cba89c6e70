"""Criteria sets: the limits that turn measurements into a verdict. They are data, in criteria.toml."""

import math
import re
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from jpeak.errors import ConfigError
from jpeak.templates import load_toml, read_toml

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")  # it goes into HL7 fields, table cells and file names


@dataclass(frozen=True)
class Criteria:
    """One criteria set. criteria.toml explains each field."""

    name: str
    method: Literal["consensus", "moilanen", "glasgow"]
    baseline: Literal["qrs_onset", "pq_histogram"]
    min_jp_uv: float
    max_qrs_ms: float
    min_notch_rise_uv: float
    min_slur_angle_deg: float
    count_slurs: bool
    adjacent_leads: bool
    second_look_share: float


def builtin_names() -> tuple[str, ...]:
    return tuple(_builtin_tables())


def load_criteria(name_or_path: str) -> Criteria:
    """A built-in set by its name, or a site's own set from its TOML file."""
    if name_or_path in _builtin_tables():
        return _builtin(name_or_path)
    path = Path(name_or_path)
    if path.suffix.lower() != ".toml":
        raise ConfigError(f"unknown criteria {name_or_path!r}: use {', '.join(builtin_names())} or a .toml file")
    table = read_toml(path)
    name = table.pop("name", path.stem)
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise ConfigError(f"{path}: `name` must be up to 40 letters, digits, dots, dashes or underscores")
    if name in _builtin_tables():
        raise ConfigError(f"{path}: {name!r} is a built-in set; give yours another `name`")
    return _build(name, {"based_on": "consensus"} | table)


@cache
def _builtin_tables() -> dict[str, dict[str, Any]]:
    return load_toml("criteria.toml", None)


@cache
def _builtin(name: str) -> Criteria:
    return _build(name, _builtin_tables()[name])


def _build(name: str, table: dict[str, Any]) -> Criteria:
    values = dict(table)
    base = values.pop("based_on", None)
    if base is not None and base not in builtin_names():
        raise ConfigError(f"criteria {name}: `based_on` must be one of {', '.join(builtin_names())}")
    kinds = {item.name: item.type for item in fields(Criteria)}
    for key, value in values.items():
        if key not in kinds:
            raise ConfigError(f"criteria {name}: unknown key `{key}`; the keys are based_on, {', '.join(kinds)}")
        if wanted := _unmet(kinds[key], value):
            raise ConfigError(f"criteria {name}: `{key}` must be {wanted}, not {value!r}")
    if values.get("second_look_share", 1) > 1:
        raise ConfigError(f"criteria {name}: `second_look_share` must be 1 or less")
    return Criteria(**{**(vars(_builtin(base)) if base else {}), **values, "name": name})


def _unmet(kind: object, value: object) -> str | None:
    if get_origin(kind) is Literal:
        return None if value in get_args(kind) else f"one of {', '.join(get_args(kind))}"
    if kind is bool:
        return None if isinstance(value, bool) else "true or false"
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < math.inf
    return None if is_number else "a number above 0"
