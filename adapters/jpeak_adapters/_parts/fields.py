"""Numbers, measurements and statements: what the formats share about everything but the signal."""

import math
import re
from collections.abc import Iterable, Mapping

from jpeak.model import Cart, Filters, Measurements, MedianBeat
from jpeak.wire.input import Input

MAX_NUMBER = 1e15  # no field comes near, and products of smaller numbers stay finite
QTC_ROUNDING = 0.01  # a QTc from a whole heart rate and QT is this close to the cart's

_MEASUREMENT_CODES = {  # SCPECG, MDC, LOINC and SNOMED CT
    "hr_bpm": ("5.10.2.5-1", "2:16016", "2:16770", "8867-4", "11328-2", "76282-3", "364075005"),
    "rr_ms": ("5.10.2.1-3", "2:16168", "2:16000", "8637-1"),
    "p_ms": ("5.13.5-5", "2:16184", "8627-2"),
    "pr_ms": ("5.13.5-7", "2:15872", "8625-6"),
    "qrs_ms": ("5.13.5-9", "2:16156", "8633-0"),
    "qt_ms": ("5.13.5-11", "2:16160", "8634-8"),
    "qtc_ms": ("5.10.2.5-5", "2:15876", "2:16164", "8636-3"),
    "qtc_bazett_ms": ("2:15880", "76635-2"),
    "qtc_fridericia_ms": ("2:15892", "76634-5"),
    "p_axis_deg": ("5.10.3-11", "2:16128", "8626-4"),
    "qrs_axis_deg": ("5.10.3-13", "2:16132", "8632-2"),
    "t_axis_deg": ("5.10.3-15", "2:16136", "8638-9"),
}
_MEASUREMENT_BY_CODE = {code: name for name, codes in _MEASUREMENT_CODES.items() for code in codes}
_QTC_FORMULAS = {"qtc_bazett_ms": r"bazett|qtc[ _-]?b\b", "qtc_fridericia_ms": r"fr[ie]deri|qtc[ _-]?f\b"}
_MDC_PARTITION = 2**16

_SECONDS_PER_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6}

_VENTRICULAR_PACING = re.compile(
    r"\b(?:(?:bi-?)?ventricular(?:ly)?|v|a-?v(?: sequential)?|dual(?:[ -]chamber)?)[ -]"
    r"(?:demand |electronic )*pac(?:ed|ing|emaker)"
)
# A comparison also names what the earlier ECG showed, and a negation what this one does not.
_NOT_NOW = re.compile(r"has replaced.*|.*no longer.*|\b(?:no|not|without|previous|prior)\b[^,;.]*")


def number(text: str | None) -> float | None:
    """A finite number, with a decimal point or comma. None for anything else, such as `Failed`."""
    if not text:
        return None
    try:
        value = float(text.strip("\0 ").replace(",", "."))
    except ValueError:
        return None
    return value if abs(value) < MAX_NUMBER else None


def seconds_per(unit: str) -> float | None:
    """Seconds in one of the unit, or None if it is not s, ms or us in some spelling."""
    folded = re.sub(r"^mdc_dim_|[\s_]", "", unit.casefold())
    folded = re.sub(r"sec(?:ond)?s?$", "s", folded).replace("milli", "m")
    return _SECONDS_PER_UNIT.get(re.sub("micro|\u03bc", "u", folded))


def mdc_code(code: str) -> str:
    """An IEEE 11073 code such as 147842 as partition and term, 2:16770. Any other code is returned as it is."""
    return "{}:{}".format(*divmod(int(code), _MDC_PARTITION)) if code.isdecimal() and len(code) == 6 else code


def measurement_name(code: str, meaning: str) -> str | None:
    """The measurement that a code stands for. The code's text may name the formula of a QTc."""
    name = _MEASUREMENT_BY_CODE.get(mdc_code(code))
    formulas = _QTC_FORMULAS.items() if name == "qtc_ms" else ()
    return next((formula for formula, words in formulas if re.search(words, meaning, re.IGNORECASE)), name)


def measurement(name: str, value: float | None, unit: str) -> float | None:
    """A cart's measurement in the unit of its name. Intervals are in ms unless they are plainly in seconds."""
    return 1000 * value if value and name.endswith("_ms") and value < 10 and seconds_per(unit) == 1 else value


def filter_settings(highpass_hz: float | None, lowpass_hz: float | None, notch_hz: float | None) -> Filters:
    """Filter settings, where 0 means off or not stated."""
    highpass_hz, lowpass_hz, notch_hz = (hz if hz and hz > 0 else None for hz in (highpass_hz, lowpass_hz, notch_hz))
    if highpass_hz and lowpass_hz and highpass_hz > lowpass_hz:  # "low frequency" is often taken for "low pass"
        highpass_hz, lowpass_hz = lowpass_hz, highpass_hz
    return Filters(highpass_hz, lowpass_hz, notch_hz)


def cart_findings(
    median: MedianBeat | None,
    values: Mapping[str, float | None],
    statements: Iterable[str],
    *,
    paced: bool = False,
    bazett_by_default: bool = False,
) -> Cart:
    """The cart's findings. `values` are keyed as in `Measurements`, and `rr_ms` stands in for a missing rate.

    `qtc_ms` is a QTc of unstated formula. In a format whose QTc is `bazett_by_default`, it is also given as
    Bazett's if the cart's own QT and heart rate bear that out.
    """
    kept = {
        name: value
        for name, value in values.items()
        # Carts write 0, -1, 29999 or 32767 for what they did not measure.
        if value is not None and (abs(value) <= 360 if name.endswith("_deg") else 0 < value < 9999)
    }
    if rr_ms := kept.pop("rr_ms", None):
        kept.setdefault("hr_bpm", float(round(60_000 / max(rr_ms, 1))))
    qtc_ms, bazett_ms = kept.pop("qtc_ms", None), kept.get("qt_ms", 0) * math.sqrt(kept.get("hr_bpm", 0) / 60)
    if bazett_by_default and qtc_ms and math.isclose(qtc_ms, bazett_ms, rel_tol=QTC_ROUNDING):
        kept.setdefault("qtc_bazett_ms", qtc_ms)
    if all(name.endswith("_deg") and value == 0 for name, value in kept.items()):
        kept = {}
    lines = tuple(line for statement in statements if (line := " ".join(statement.split())))
    return Cart(median, Measurements(**kept), lines, paced or any(map(says_ventricular_pacing, lines)), qtc_ms)


def warn_unused_id(file: Input, message: str = "the file has an identifier that may be the patient's") -> None:
    """For a file that gives no patient ID where its format has one, but has something like one elsewhere."""
    file.warn(f"{message}; the result has no patient ID")


def warn_pacemaker(file: Input) -> None:
    """For a file that says only that the patient has one. Whether it paces this ECG is left to the signal."""
    file.warn("the file says that the patient has a pacemaker; check that the beats are not paced")


def says_ventricular_pacing(statement: str) -> bool:
    """Whether an English statement says that this ECG shows ventricular pacing."""
    folded = statement[:500].casefold()
    return "pac" in folded and bool(_VENTRICULAR_PACING.search(_NOT_NOW.sub("", folded)))
