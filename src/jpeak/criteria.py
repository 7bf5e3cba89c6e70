"""Criteria sets: the limits that turn measurements into a verdict. They are data, in criteria.toml."""

import math
import re
from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from jpeak.errors import ConfigError
from jpeak.frozen import Frozen
from jpeak.templates import Rule, Schema, Table, packaged, read_checked

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")  # it goes into HL7 fields, table cells and file names


def _positive(value: float) -> float:
    if not 0 < value < math.inf:
        raise ValueError(f"must be a number above 0, not {value:g}")
    return value


def _at_most_one(value: float) -> float:
    if value > 1:
        raise ValueError(f"must be 1 or less, not {value:g}")
    return value


def _angle(value: float) -> float:
    if not 0 <= value < 180:
        raise ValueError(f"must be from 0 to under 180 degrees, not {value:g}")
    return value


Angle = Annotated[float, Rule(_angle)]
Positive = Annotated[float, Rule(_positive)]
Fraction = Annotated[Positive, Rule(_at_most_one)]


@dataclass(frozen=True)
class Criteria(Frozen):
    """One criteria set. criteria.toml explains each field, and a site's file is checked against these types."""

    name: str
    method: Literal["consensus", "moilanen", "glasgow"]
    baseline: Literal["qrs_onset", "pq_histogram"]
    min_jp_uv: Positive
    max_qrs_ms: Positive
    min_notch_rise_uv: Positive
    min_slur_angle_deg: Angle
    count_slurs: bool
    adjacent_leads: bool
    second_look_share: Fraction
    min_sampling_hz: Positive = 200
    indications: tuple[str, ...] = ()


def builtin_names() -> tuple[str, ...]:
    return tuple(_builtin_tables())


def load_criteria(name_or_path: str) -> Criteria:
    """A built-in set by its name, or a site's own set from its TOML file."""
    if name_or_path in _builtin_tables():
        return _builtin(name_or_path)
    path = Path(name_or_path)
    if path.suffix.lower() != ".toml":
        raise ConfigError(f"unknown criteria {name_or_path!r}: use {', '.join(builtin_names())} or a .toml file")
    table = read_checked(path, _schema())
    name, base = table.pop("name", path.stem), table.pop("based_on", "consensus")
    if not _NAME.fullmatch(name):
        raise ConfigError(f"{path}: name must be up to 40 letters, digits, dots, dashes or underscores")
    if name in _builtin_tables():
        raise ConfigError(f"{path}: {name!r} is a built-in set; give yours another name")
    if base == "consensus" and table.get("method", base) != base:
        base = "consensus-strict"  # the published methods rest on the angle, so they must inherit one
    return replace(_builtin(base), **table, name=name)


def _schema() -> Schema:
    keys = {item.name: item.type for item in fields(Criteria)}
    return {"based_on": Literal[builtin_names()], **keys, "indications": list[str]}


@cache
def _builtin_tables() -> dict[str, Table]:
    return packaged("criteria.toml")


@cache
def _builtin(name: str) -> Criteria:
    values: Table = _builtin_tables()[name] | {"name": name}
    base = values.pop("based_on", None)
    return replace(_builtin(base), **values) if base else Criteria(**values)
