"""Lead names, units and beats: what the formats share about the signal."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import INDEPENDENT_LEADS, LEADS, LIMB_WEIGHTS, ROW, MedianBeat, Signal, lead_name, peak_uv, stack_leads
from jpeak.wire.input import Input, check_length
from jpeak.wire.samples import NOT_SIMULTANEOUS, without_fill

Leads = dict[str, Signal]

INVERTED_AVR = "-aVR"  # as the Cabrera sequence shows it
# Lead numbers of SCP-ECG, which DICOM and IEEE 11073 (MDC) took over.
LEAD_BY_NUMBER = {
    **dict(enumerate(INDEPENDENT_LEADS, start=1)),
    **dict(enumerate(("III", "aVR", "aVL", "aVF", INVERTED_AVR), start=61)),
}
NO_STRIP: Signal = np.empty((len(LEADS), 0))
MISSING = -32768
INT16_FILLERS = (MISSING, 32767)

MAX_BEAT_S = 2.5  # median beats are 1.2 s; the longest buffer seen is 2.4 s
MIN_BEAT_S = 0.2
MAX_BEAT_UV = 20_000.0  # in all chest leads at once, this is a filler such as 32767 counts
MAX_SKEW_S = 0.004  # leads sampled in turn by one converter differ by less than a sample at 250 Hz
MAX_JITTER_S = 0.05  # between the time stamps of consecutive blocks; a lost block is far longer
MAX_COLUMN_S = 6.0  # a column of a printout is 2.5 or 5 s

NONSTANDARD_LEADS = re.compile(r"mason|likar|(?<![a-z])easi(?![a-z])|dower|torso", re.IGNORECASE)

_LABEL = re.compile(
    r"(?:mdc_ecg_(?:lead|elec_potl)_|(?:ecg|ekg)[ _-]*)?(?:lead[ ._,-]*)?(?:d(?=i))?"
    r"(?P<lead>i{1,3}|-?a ?vr|avrneg|a ?v[lf]|v ?[1-6])(?:[ _-]lead| \((?:einthoven|goldberger|wilson)\))?"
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


def uv_per(unit: str) -> float | None:
    """Microvolts in one of the unit, or None if it is not a voltage."""
    return _uv_per(unit[:80])


@lru_cache(maxsize=256)
def _uv_per(unit: str) -> float | None:
    folded = re.sub(r"^mdc_dim_|[\s_\0]", "", unit.casefold())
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


def simultaneous(groups: Sequence[Group]) -> Group:
    """The longest group that has every lead, or else the groups joined, if they cover the same time."""
    groups = sorted((group for group in groups if group.leads), key=lambda group: -group.duration_s)
    if not groups:
        raise ReadError("no waveform: the file holds none of the 12 ECG leads")
    for group in groups:
        if _complete(group.leads):
            return group
    leads: Leads = {}
    for group in reversed(groups):
        leads |= group.leads
    if len(groups) == 1 or not _complete(leads):
        return Group(leads, groups[0].sampling_hz)  # `twelve` names what is missing
    starts = [group.start_s for group in groups if group.start_s is not None]
    if len(starts) < len(groups):
        raise ReadError("the leads are stored in separate groups, and nothing shows that they are simultaneous")
    check_starts(starts)
    if groups[-1].duration_s < MAX_COLUMN_S:
        raise ReadError(f"{NOT_SIMULTANEOUS}: they are stored in groups of {groups[-1].duration_s:.3g} s")
    if len({group.sampling_hz for group in groups}) > 1:
        raise ReadError("the leads differ in sampling rate")
    return Group(leads, groups[0].sampling_hz, starts[0])


def chosen_strip(groups: Sequence[Group], file: Input) -> Group | None:
    """The strip among a file's groups of leads, if it has any."""
    if not groups:
        return None
    strip = simultaneous(groups)
    if sum(group.leads.keys() >= strip.leads.keys() for group in groups) > 1:
        file.warn("the file holds several rhythm strips; the first of the longest was read", "questionable_data")
    return strip


def joined_in_time(groups: Iterable[Group]) -> list[Group]:
    """The groups, with each that carries on where an earlier one ends joined to it."""
    runs: list[list[Group]] = []
    for group in groups:
        run = next((run for run in reversed(runs) if follows(group, run[-1])), None)
        if run is None:
            runs.append([group])
        else:
            run.append(group)
    return [concatenated(run) for run in runs]


def follows(later: Group, earlier: Group) -> bool:
    """Whether `later` carries on the same leads where `earlier` ends."""
    if later.start_s is None or earlier.start_s is None or later.start_s == earlier.start_s:
        return False
    if later.leads.keys() != earlier.leads.keys() or later.sampling_hz != earlier.sampling_hz:
        return False
    # Times in whole seconds cannot show where a block of 2.5 s ends more closely than that.
    coarse = later.start_s % 1 == earlier.start_s % 1 == 0 and earlier.duration_s % 1 != 0
    return abs(later.start_s - earlier.start_s - earlier.duration_s) < (1.0 if coarse else MAX_JITTER_S)


def concatenated(groups: Sequence[Group]) -> Group:
    """Consecutive groups of the same leads as one."""
    if len(groups) == 1:
        return groups[0]
    first = groups[0]
    check_length(sum(max(map(len, group.leads.values())) for group in groups))
    leads = {name: np.concatenate([group.leads[name] for group in groups]) for name in first.leads}
    return Group(leads, first.sampling_hz, first.start_s)


def check_declared(lead: str, held: int, declared: float | None) -> None:
    if declared and held < declared:
        raise ReadError(f"lead {lead} is cut off: {held} of {declared:.0f} samples")


def warn_nonstandard(file: Input) -> None:
    file.warn("the file states other electrode positions than the standard ones, or derived leads", "nonstandard_leads")


def check_starts(starts_s: Sequence[float]) -> None:
    if starts_s and (spread_s := max(starts_s) - min(starts_s)) > MAX_SKEW_S:
        raise ReadError(f"{NOT_SIMULTANEOUS}: their start times differ by {spread_s:.3g} s")


def median_beat(beat: Group | None, file: Input) -> MedianBeat | None:
    """The cart's beat without its filler. One that is unusable is left out, since the strip is enough."""
    if beat is None or not any(map(len, beat.leads.values())):
        return None
    try:
        uv = beat.rows()
        if peak_uv(uv[-1]) > MAX_BEAT_UV:
            uv[:, (np.abs(uv[6:]) > MAX_BEAT_UV).all(axis=0)] = np.nan
        uv = without_fill(uv, beat.sampling_hz)
        if not peak_uv(uv):
            return None  # carts write an empty beat when they found no QRS
        whole = np.flatnonzero(~np.isnan(uv).any(axis=0))
        if len(whole) < MIN_BEAT_S * beat.sampling_hz or whole[-1] - whole[0] >= len(whole):
            raise ReadError("samples are missing")
        return MedianBeat(uv[:, whole[0] : whole[-1] + 1], beat.sampling_hz)
    except ReadError as error:
        file.warn(f"the cart's median beat was left out: {error}")
        return None


def strip_or_beat(strip: Group | None, beat: Group | None) -> tuple[Signal, float]:
    """`uv` and `sampling_hz` for an Ecg. A file with only a median beat gives a strip without samples."""
    if strip is not None and any(map(len, strip.leads.values())):
        uv = strip.rows()
        uv.flags.writeable = False  # so that the Ecg need not copy it
        return uv, strip.sampling_hz
    if beat is None:
        raise ReadError("no waveform: the file holds neither a rhythm strip nor a median beat")
    beat.rows()  # with no strip, a missing lead is the cause to name
    return NO_STRIP, beat.sampling_hz


def _complete(leads: Leads) -> bool:
    chest = sum(name.startswith("V") for name in leads)
    return chest == 6 and len(leads) - chest >= 2
