"""Lead names, units and scaling: from what a file stores to twelve rows in microvolts."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import INDEPENDENT_LEADS, LEADS, LIMB_WEIGHTS, ROW, Signal, lead_name, stack_leads
from jpeak.wire.input import Input, check_length
from jpeak_adapters._parts.fields import mdc_code

Leads = dict[str, Signal]

INVERTED_AVR = "-aVR"  # as the Cabrera sequence shows it
# Lead numbers of SCP-ECG, which DICOM and IEEE 11073 (MDC) took over.
LEAD_BY_NUMBER = {
    **dict(enumerate(INDEPENDENT_LEADS, start=1)),
    **dict(enumerate(("III", "aVR", "aVL", "aVF", INVERTED_AVR), start=61)),
}
MISSING = -32768
INT16_FILLERS = (MISSING, 32767)


NONSTANDARD_LEADS = re.compile(r"mason|likar|(?<![a-z])easi(?![a-z])|dower|torso", re.IGNORECASE)

_LEAD_BY_SNOMED = {
    "272729005": "I",
    "272730000": "II",
    "272731001": "III",
    "257474006": "aVR",
    "257473000": "aVL",
    "257472005": "aVF",
    "257475007": "V1",
    "257476008": "V2",
    "257477004": "V3",
    "257478009": "V4",
    "257479001": "V5",
    "257480003": "V6",
}
_LEAD_NUMBER = re.compile(r"(?:5\.6\.3-9-|2:)([0-9]{1,5})")  # SCPECG or MDC
_LABEL = re.compile(
    r"(?:mdc_ecg_(?:lead|elec_potl)_|(?:ecg|ekg)[ _-]*)?(?:(?:lead(?: site)?|ableitung|d[e\xe9]rivation)[ ._,-]*)?"
    r"(?:d(?=i))?"
    r"(?P<lead>i{1,3}|-?a ?vr|avrneg|a ?v[lf]|v ?[1-6])"
    r"(?:[ _-]lead| \((?:einthoven|goldberger|wilson|body structure)\))?"
    r"(?:, augmented voltage, \w+)?"
)
_DERIVED_WEIGHTS = np.array(list(LIMB_WEIGHTS.values()))
_UV_PER_UNIT = {"nv": 1e-3, "uv": 1.0, "mv": 1e3, "v": 1e6}
_UNIT_WORDS = (("nano", "n"), ("micro", "u"), ("milli", "m"), ("\u03bc", "u"), ("volts", "v"), ("volt", "v"))


@dataclass(frozen=True, eq=False)
class Group:
    """Leads that a file stores together. `start_s` is None where the file does not say when they start."""

    leads: Leads
    sampling_hz: float
    start_s: float | None = None
    series: str = ""  # tells apart the waveforms of one HL7 order, such as a strip and a median beat
    scales: dict[str, tuple[float, float]] | None = None  # zero count and uV a count, where `leads` are counts

    def rows(self) -> Signal:
        """The twelve rows in microvolts."""
        return twelve(self.leads) if self.scales is None else _scaled_twelve(self.leads, self.scales)

    @property
    def duration_s(self) -> float:
        return max(map(len, self.leads.values()), default=0) / self.sampling_hz


def lead_of(label: str) -> str | None:
    """The lead that a label such as `AVF`, `Lead I (Einthoven)` or `MDC_ECG_LEAD_V1` names, if one of the twelve."""
    return _lead_of(label.strip("\0 \t\r\n")[:80])


@lru_cache(maxsize=256)
def _lead_of(label: str) -> str | None:
    match = _LABEL.fullmatch(label.casefold())
    if match is None:
        return None
    name = match["lead"].replace(" ", "")
    return INVERTED_AVR if name in ("-avr", "avrneg") else lead_name(name)


def coded_lead(codes: Iterable[str], labels: Iterable[str] = ()) -> str | None:
    """The lead by its SNOMED CT, MDC or SCP-ECG code. Names count only where no code settles it."""
    codes = [code.strip()[:80] for code in codes]
    for code in codes:
        if code in _LEAD_BY_SNOMED:
            return _LEAD_BY_SNOMED[code]
        # 0 and 256 are "unspecified". The potential of a lead has the lead's own term plus 256.
        if (match := _LEAD_NUMBER.fullmatch(mdc_code(code))) and (term := int(match[1])) not in (0, 256):
            return LEAD_BY_NUMBER.get(term - 256 if term > 256 else term)
    return next(filter(None, map(lead_of, [*codes, *labels])), None)


def uv_per(unit: str) -> float | None:
    """Microvolts in one of the unit, or None if it is not a voltage."""
    return _uv_per(unit[:80])


@lru_cache(maxsize=256)
def _uv_per(unit: str) -> float | None:
    folded = re.sub(r"^mdc_dim_|[\s_\0]", "", unicodedata.normalize("NFKC", unit).casefold()).removesuffix(".")
    for word, letter in _UNIT_WORDS:
        folded = folded.replace(word, letter)
    return _UV_PER_UNIT.get(folded)


def given_uv(file: Input) -> float | None:
    """Microvolts in the caller's unit, if one was given."""
    if file.unit and uv_per(file.unit) is None:
        raise ReadError(f"unknown unit {file.unit[:20]!r}: use uV, mV or V")
    return uv_per(file.unit or "")


def uv_per_count(scale: float | None, unit: str, lead: str) -> float:
    """A lead's stated resolution in microvolts. Neither the number nor its unit is ever assumed."""
    if not scale:
        raise ReadError(f"lead {lead} states no amplitude scale (sensitivity)")
    factor = uv_per(unit)
    if factor is None:
        raise ReadError(
            f"lead {lead} has the unknown amplitude unit {unit[:20]!r}"
            if unit
            else f"lead {lead} states no amplitude unit"
        )
    return scale * factor


def stated_rate(sampling_hz: float | None) -> float:
    if sampling_hz is None or not sampling_hz > 0:
        raise ReadError("the file states no sampling rate")
    return sampling_hz


def rate_of_interval(interval_s: float | None) -> float:
    """The rate of a sample interval, which files round: 0.003333 s is 300 Hz."""
    sampling_hz = 1 / stated_rate(interval_s)
    whole = float(np.round(sampling_hz))
    return whole if abs(whole - sampling_hz) <= 5e-4 * sampling_hz else sampling_hz


def with_gaps(counts: np.ndarray, markers: Iterable[float]) -> Signal:
    """The counts as floats, with NaN for each one that marks a missing sample."""
    samples: Signal = counts.astype(np.float64)
    for marker in markers:
        samples[counts == marker] = np.nan
    return samples


def add_counts(group: Group, name: str, counts: np.ndarray, scale_uv: float, zero: float = 0.0) -> None:
    """Store a lead in a group that has `scales`."""
    assert group.scales is not None
    add_lead(group.leads, name, counts)
    if group.scales.setdefault(name, (zero, scale_uv)) != (zero, scale_uv):
        raise ReadError(f"lead {name} is given twice, with different scales")


def add_lead(leads: Leads, name: str, uv: Signal) -> None:
    """Store a lead. A second copy is accepted only if it is the same."""
    check_length(len(uv))
    if name in leads and not np.array_equal(leads[name], uv, equal_nan=True):
        raise ReadError(f"lead {name} is given twice, with different samples")
    leads[name] = uv


def twelve(leads: Leads) -> Signal:
    """The twelve rows. Any two limb leads give the other four."""
    if not leads:
        raise ReadError("no waveform: the file holds none of the 12 ECG leads")
    leads = dict(leads)
    if INVERTED_AVR in leads:
        leads.setdefault("aVR", -leads.pop(INVERTED_AVR))
    weights = {"I": (1.0, 0.0), "II": (0.0, 1.0), **LIMB_WEIGHTS}
    pair = [name for name in weights if name in leads][:2]
    if len(pair) == 2 and pair != ["I", "II"] and len(leads[pair[0]]) == len(leads[pair[1]]):
        i, ii = np.linalg.inv([weights[name] for name in pair]) @ np.stack([leads[name] for name in pair])
        leads = {"I": i, "II": ii, **leads}
    return stack_leads(leads)


def _scaled_twelve(counts: Leads, scales: Mapping[str, tuple[float, float]]) -> Signal:
    """As `twelve`, from counts. The usual sets of leads are scaled in place, since copies take most of the time."""
    names = next((names for names in (INDEPENDENT_LEADS, LEADS) if counts.keys() == set(names)), None)
    if names is None or len(lengths := set(map(len, counts.values()))) > 1:
        return twelve(
            {name: _scale(counts[name], *scale, np.empty(len(counts[name]))) for name, scale in scales.items()}
        )
    uv = np.empty((len(LEADS), *lengths))
    for name in names:
        _scale(counts[name], *scales[name], uv[ROW[name]])
    if names == INDEPENDENT_LEADS:
        np.matmul(_DERIVED_WEIGHTS, uv[:2], out=uv[2:6])
    return uv


def _scale(counts: np.ndarray, zero: float, scale_uv: float, out: Signal) -> Signal:
    out[:] = counts
    if counts.itemsize == 2 and len(counts) and counts[counts.argmin()] == MISSING:
        out[counts == MISSING] = np.nan
    if zero:
        out -= zero
    out *= scale_uv
    return out


def check_declared(lead: str, held: int, declared: float | None) -> None:
    if declared and held < declared:
        raise ReadError(f"lead {lead} is cut off: {held} of {declared:.0f} samples")


def warn_nonstandard(file: Input) -> None:
    file.warn("the file states other electrode positions than the standard ones, or derived leads", "nonstandard_leads")
