"""Checks the arguments of `Ecg.from_leads` and `Ecg.from_array`."""

import math
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jpeak.errors import ArgumentError, ReadError
from jpeak.model.context import Sex, parse_sex
from jpeak.model.leads import LEADS, lead_name
from jpeak.model.samples import Signal

_UV_PER_UNIT = {"uv": 1.0, "\N{GREEK SMALL LETTER MU}v": 1.0, "mv": 1e3, "v": 1e6}


def given_leads(x: ArrayLike, leads: Sequence[str], unit: str) -> dict[str, Signal]:
    """The channels of a two-dimensional array by name, in microvolts."""
    if isinstance(leads, str):
        leads = LEADS if leads == "standard" else re.split(r"[,\s]+", leads.strip())
    if not np.iterable(leads):
        raise ArgumentError('leads must list the name of each channel, such as ["I", "II", "V1", ...]')
    names = list(map(str, leads))
    known = [name for name in map(lead_name, names) if name]
    if twice := [name for name in known if known.count(name) > 1]:
        raise ReadError(f"lead {twice[0]} is given twice")
    labelled = [name for name in map(lead_name, map(str, getattr(x, "columns", ()))) if name]
    if labelled and labelled != [name for name in known if name in labelled]:
        raise ReadError(f"the table's own columns are {', '.join(labelled)}; pass leads in that order")
    if (factor := _UV_PER_UNIT.get(str(unit).strip().casefold())) is None:
        raise ArgumentError(f'unit must be "uV", "mV" or "V", not {unit!r}')
    try:
        samples = np.ma.filled(np.ma.asarray(x, dtype=np.float64), np.nan)
    except (TypeError, ValueError):
        raise ArgumentError("x must be an array of numbers; for a file, use jpeak.read") from None
    if samples.ndim != 2 or samples.shape.count(len(names)) != 1:
        raise ReadError(
            f"x has shape {samples.shape}: pass one ECG as (samples, {len(names)}) or ({len(names)}, samples), "
            "with one name in leads for each channel"
        )
    rows = factor * (samples if len(samples) == len(names) else samples.T)
    return dict(zip(names, rows, strict=True))


def given_number(name: str, value: Any, example: str) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        raise ArgumentError(f"{name} must be a number, such as {example}, not {type(value).__name__}") from None


def given_age(age: object) -> float | None:
    if _is_unknown(age):
        return None
    if not 0 <= (years := given_number("age", age, "54 (years)")) < math.inf:
        raise ReadError(f"age must be 0 years or more, not {age}")
    return years


def given_sex(sex: object) -> Sex | None:
    if isinstance(sex, str):
        return parse_sex(sex)
    if not _is_unknown(sex):
        raise ArgumentError(f'sex must be "M", "F" or None, not {sex!r}: data sets differ in what such codes mean')
    return None


def _is_unknown(value: object) -> bool:
    """None, NaN or pandas.NA."""
    return value is None or type(value).__name__ == "NAType" or (isinstance(value, Real) and math.isnan(value))
