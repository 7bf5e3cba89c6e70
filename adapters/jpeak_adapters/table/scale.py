"""What one unit of a table's numbers is in microvolts: from its units, its stated gain, or the caller."""

import math
import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Signal
from jpeak.wire.input import Input
from jpeak_adapters._parts.fields import number
from jpeak_adapters._parts.leads import given_uv, uv_per, uv_per_count
from jpeak_adapters.table.header import Header, title_value

ROUNDING_UV = 0.51  # of a count that was scaled and then written in whole microvolts

_VOLT = r"(?<![a-z])(?:[num\u03bc]?v|(?:nano|micro|milli)?volts?)(?![a-z\d])"
_COUNT = r"(?:adc[ _]?(?:unit|count)|adu|adc|lsb|bit|count|digit|unit|step|raw)s?\b"
_PER = r"[ _]*(?:/|per)[ _]*"
_NUMBER = r"(?<![\w.])\d+(?:[.,]\d+)?(?:e[-+]?\d+)?(?!\d|[.,]\d)"
_IS = r"[\s:=,;\")\]]*"
_STEP_NAME = r"\b(?:resolution|lsb(?:[ _]size)?|sensitivity|scal(?:e|ing)(?:[ _]?factor)?|units?)"
_GAIN_NAME = r"(?:gain|resolution|sensitivity|scal(?:e|ing)|(?:conversion|calibration)[ _]factor|per[ _]?(?:bit|lsb))"
# `volts` of `unit` make `counts` counts; either number is 1 where it is left out.
_GAINS = [
    re.compile(
        pattern.format(volts=f"(?P<volts>{_NUMBER})", counts=f"(?P<counts>{_NUMBER})", unit=f"(?P<unit>{_VOLT})")
    )
    for pattern in (
        rf"{{volts}} *{{unit}}{_PER}{_COUNT}",  # 4.88 uV/LSB
        rf"{{unit}}{_PER}{_COUNT}{_IS}{{volts}}",  # uV per bit: 4.88
        rf"(?:{_COUNT}|[(\[]1?){_PER}{{unit}}{_IS}{{counts}}",  # Gain (digit/millivolt): 400
        rf"{{counts}} *(?:{_COUNT})?{_PER}{{unit}}",  # 200 adu/mV
        rf"{{volts}} *{{unit}} *= *{{counts}} *{_COUNT}",  # 1 mV = 400 counts
        rf"{{counts}} *{_COUNT} *= *{{volts}} *{{unit}}",
        rf"{_STEP_NAME}{_IS}{{volts}}[\s,;]*{{unit}}(?!{_PER})",  # Resolution: 4.88 uV
        rf"{_STEP_NAME}[ _]*[(\[]?{{unit}}{_IS}{{volts}}",  # Resolution (uV): 4.88
    )
]
_OTHER_GAIN = re.compile(rf"{_GAIN_NAME}[^:=,;\t\d]*{_IS}x? ?(\d+(?:[.,]\d+)?)")
_NOT_AMPLITUDE = re.compile(r"(?<![a-z])(?:[mc]m|ms|s|sec|k?hz|dpi|div|px|time|kg)\b|\d ?-?bits?\b|\(bits?\)")
_AMPLITUDE_WORD = re.compile(r"(?<![a-z])[num\xb5\u03bc]?v\b|volt|count|lsb|ad[cu]|bit|raw", re.IGNORECASE)
_SCALE_WORD = re.compile(r"\bper\b|bit|lsb|count|gain|scale|resolution|sensitiv", re.IGNORECASE)
# Not the unit of a figure, as in "2.1 mV", "10 mm / mV" or "Sokolow (mV): 2.1".
_VOLTAGE_WORD = re.compile(
    r"(?<![\w/])(?<![\d/] )(?:[um\xb5\u03bc]V|(?:micro|milli)volts?)(?![\w/])(?![)\]][\s:=,;]+-?\d)", re.IGNORECASE
)
_HOW_TO_STATE = "write it as in 'Gain: 200 counts/mV' or 'Resolution: 4.88 uV', or remove it"


def scales_uv(header: Header, values: Signal, file: Input) -> list[float]:
    """Microvolts in one unit of each lead's numbers."""
    given = given_uv(file)
    named = set(header.units) - {""}
    # "Unit" may also name a ward, or hold the gain.
    titled = title_value(header, r"(?:amplitude[ _-]?|signal[ _-]?)?units?", _is_unit)
    # Leads without a unit share the one that the others, or the title, state.
    common = next(iter(named)) if len(named) == 1 else "" if named else titled
    units = [unit or common for unit in header.units]
    if (gain_uv := _gain_to_apply(header, units, values, file)) is not None:
        if given:
            file.warn(f"the table states its own gain, which was used and not {file.unit}")
        return [gain_uv] * len(units)
    mentioned = "" if given or named else _mentioned_unit(header)
    scales = []
    for name, unit in zip(header.leads, units, strict=True):
        stated = uv_per_count(1.0, unit or mentioned, name) if unit or mentioned else None
        if stated is None and given is None:
            raise ReadError("the table does not state its unit: write it in the header, as in 'I (mV)', or give --unit")
        if stated and given and stated != given:
            file.warn(f"the table states its own unit, which was used and not {file.unit}", "uncertain_scale")
        scales.append(stated or given or 0.0)
    return scales


def _is_unit(text: str) -> bool:
    return bool(_AMPLITUDE_WORD.search(text)) and not text[0].isdecimal()


def _mentioned_unit(header: Header) -> str:
    """The voltage that a title such as 'Resting ECG in mV' names, if there is just one."""
    lines = (line for line in header.titles if not _SCALE_WORD.search(line))
    words = {uv_per(word): word for line in lines for word in _VOLTAGE_WORD.findall(line)}
    return next(iter(words.values())) if len(words) == 1 else ""


def _gain_to_apply(header: Header, units: list[str], values: Signal, file: Input) -> float | None:
    """Microvolts a count, or None if the table states no gain or its numbers are voltages already."""
    gains_uv = [gain_uv for line in header.titles for gain_uv in _gains_uv(line)]
    if not gains_uv:
        return None
    units_uv = {uv_per(unit) for unit in units} - {None}
    present = values[np.isfinite(values)]
    if units_uv and (present % 1).any():
        file.warn("the stated gain was not applied, since the table's numbers have a unit and are not whole counts")
        return None
    known_uv = [gain_uv for gain_uv in gains_uv if gain_uv]
    if len(known_uv) < len(gains_uv):
        raise ReadError(f"the table states a gain without saying of what: {_HOW_TO_STATE}")
    gain_uv = known_uv[0]
    if not all(math.isclose(gain_uv, other_uv, rel_tol=0.01) for other_uv in known_uv):
        raise ReadError("the table states different gains, and only one for all leads is supported")
    if 1.0 not in units_uv or gain_uv == 1:  # whole millivolts cannot be an ECG, but whole microvolts can
        return gain_uv
    chest = values[[name.startswith("V") for name in header.leads]]  # limb leads may be derived, in half steps
    if gain_uv > 1 and not (np.abs(chest - gain_uv * np.round(chest / gain_uv)) > ROUNDING_UV).any():
        return None
    raise ReadError(f"the table states both microvolts and a gain of {gain_uv:g} uV a count: remove the wrong one")


def _gains_uv(line: str) -> Iterator[float | None]:
    """Each gain that a title states, in microvolts a count; None for one that cannot be understood."""
    line = unicodedata.normalize("NFKC", line).casefold()
    line = re.sub(r"(?<![\d.])[\d.]++(?:,[\d.]++){2,}", lambda run: run[0].replace(",", ";"), line)  # no decimal commas
    for pattern in _GAINS:
        for match in pattern.finditer(line):
            volts, counts = (_amount(match.groupdict().get(name, "1")) for name in ("volts", "counts"))
            listed = re.match(r"(?:[\s,;]+[\d.]+(?![\w.]| ?[a-z]))*", line[match.end() :])  # one for each lead
            alike = listed is None or all(value in match[0] for value in re.findall(r"[\d.]+", listed[0]))
            yield volts / counts * (uv_per(match["unit"]) or 0) if volts and counts and alike else None
        line = pattern.sub("\0", line)
    for part in re.split(r"[;,\t] *(?=[a-z])", line):
        other = None if "\0" in part or _NOT_AMPLITUDE.search(part) else _OTHER_GAIN.search(part)
        if other and number(other[1]) != 1:
            yield None


def _amount(text: str) -> float | None:
    """None for 1,000, which may be thousands or decimals."""
    return None if re.fullmatch(r"[1-9]\d*,\d00", text) else number(text)
