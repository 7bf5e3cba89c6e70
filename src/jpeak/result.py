"""What the analysis says about one ECG. Every output is a function of one `Result` and its `Ecg`.

Amplitudes are relative to the lead's baseline. Times inside a beat count from the global QRS onset.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from datetime import datetime
from typing import Any, Literal

import numpy as np

from jpeak.frozen import Frozen
from jpeak.model import J_LEADS, TERRITORY_LEADS, Measurements, Signal, Territory
from jpeak.statements import interpretation
from jpeak.version import __version__

SCHEMA_VERSION = 1

Verdict = Literal["positive", "negative", "excluded", "manual_review"]
Shape = Literal["notch", "slur", "none"]
StType = Literal["ascending", "horizontal_descending"]
SlurForm = Literal["shoulder", "gentle"]
Priority = Literal["urgent", "high"]
MorphologyType = Literal["A", "B", "C"]

EXCLUSION_REASONS = ("wide_qrs", "paced", "pre_excitation")
REVIEW_REASONS = (
    "flat_lead",
    "clipped_lead",
    "noise",
    "too_few_beats",
    "no_dominant_beat",
    "implausible_gain",
    "flutter",
    "fragmented_qrs",  # Moilanen's check: more than two peaks almost as high as R
    "inconsistent_leads",  # the limb leads contradict each other
    "invalid_signal",  # the file itself marks leads as test data, disconnected, invalid or uncalibrated
    "low_sampling_rate",
)
# In the order of reporting. The three lead faults are cautions when they cannot change the verdict.
CAUTIONS = (
    "st_elevation",
    "brugada_type_1",
    "infarct_signs",  # pathological Q waves or inverted T waves
    "lead_reversal",
    "irregular_rhythm",
    "ectopic_beats",
    "low_bandwidth",
    "child",
    "flat_lead",
    "clipped_lead",
    "noise",
    "median_only",  # the input has no rhythm strip, so rhythm and noise went unchecked
    "no_cart_median",  # the cart's median was asked for, but the file has none and ours was used
    "nonstandard_leads",  # limb electrodes on the torso, or 12 leads derived from another system
    "uncertain_scale",  # the sampling rate or the unit was inferred, or is contradicted
    "questionable_data",  # a failed checksum, missing samples, or the file's own mark
    "simulated_data",
    "uncertain_identity",  # an embedded file's name or sex is not that of its message
)
OBSERVATIONS = (
    "inferior_notch",
    "high_jp",  # 0.2 mV or more in two leads
    "horizontal_descending_st",
    "both_territories",
    "low_t_r_ratio",
    "pause_augmentation",  # the J wave grows after a pause
    "jp_change",  # since the prior ECG
)
# With ST elevation, each of these makes a result `urgent`.
INJURY_SIGNS = ("reciprocal_depression", "q_waves", "convex_st", "inverted_t", "marked_elevation")
# Each of these gives the priority `high`.
HIGH_PRIORITY_FINDINGS = ("brugada_type_1", "high_jp_flat_st", "jp_change", "pause_augmentation")
# Why a lead does not qualify.
LEAD_REJECTIONS = (
    "no_prominent_r",
    "s_wave",
    "smooth_downslope",
    "low_jp",
    "high_on_r",
    "below_baseline",
    "slurs_not_counted",
    "outside_limits",  # the criteria set's own limits on duration or amplitude
    "bad_signal",
)


@dataclass(frozen=True)
class LeadFinding:
    """The end of the QRS in one lead. For a slur, Jo and Jp coincide and `d1_ms` is None."""

    shape: Shape = "none"
    qualifies: bool = False
    jo_uv: float | None = None
    jp_uv: float | None = None
    jt_uv: float | None = None
    d1_ms: float | None = None
    d2_ms: float | None = None
    slur_angle_deg: float | None = None  # between R downslope and slur, at 25 mm/s and 10 mm/mV
    st_type: StType | None = None
    rejection: str | None = None  # one of LEAD_REJECTIONS when the lead does not qualify
    second_look: bool = False  # qualified only under Moilanen's relaxed limits
    slur_form: SlurForm | None = None
    jp_interval_uv: tuple[float, float] | None = None  # 95%, from the spread of the beats
    jo_ms: float | None = None
    jp_ms: float | None = None
    jt_ms: float | None = None
    st_end_ms: float | None = None  # the ST slope runs from Jt to this point
    st_end_uv: float | None = None
    st_slope_deg: float | None = None
    r_uv: float | None = None
    st_j_uv: float | None = None  # ST level at the global QRS end
    j_early_ms: float | None = None  # the two Minnesota J points; equal without a notch or slur
    j_late_ms: float | None = None
    slur_score: float | None = None  # the fitted log odds that the corner is a slur; it counts from zero
    slur_slope_fraction: float | None = None  # the slope of the slur over that of the R wave before it


@dataclass(frozen=True)
class Bite:
    """The largest end-QRS concavity of the vectorcardiographic loop."""

    amplitude_uv: float
    duration_ms: float
    area_uv2: float


@dataclass(frozen=True)
class Beat(Frozen):
    """One detected beat. `jp_uv` has the leads with a notch or slur, and is empty outside the median."""

    onset_s: float  # QRS onset, from the start of the analysed part
    rr_ms: float | None  # from the beat before
    in_median: bool
    jp_uv: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Prior(Frozen):
    """What a comparison needs of an earlier ECG: small enough for the service to keep.

    `jp_uv` is Jp in each measured lead, or the ST level at QRS end where there was no notch or slur.
    `j_wave_leads` names the leads that had one. The other fields are empty in a prior stored by state version 1.
    """

    acquired_at: datetime | None
    verdict: Verdict
    jp_uv: Mapping[str, float]
    j_wave_leads: tuple[str, ...]
    jp_ms: Mapping[str, float] = field(default_factory=dict)
    traces_uv: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # from the QRS onset, at `ANALYSIS_HZ`
    noise_uv: Mapping[str, float] = field(default_factory=dict)  # standard error of each trace


@dataclass(frozen=True)
class Comparison(Frozen):
    """This ECG against the same patient's earlier one."""

    acquired_at: datetime | None  # of the earlier ECG
    verdict: Verdict  # of the earlier ECG
    jp_change_uv: Mapping[str, float]  # now minus then; empty when the two cannot be compared
    changed_leads: tuple[str, ...]  # where the traces differ by more than both ECGs' uncertainty


@dataclass(frozen=True)
class Provenance(Frozen):
    """Which input, and which part of it, a result describes."""

    format: str
    sha256: str | None
    patient_id: str | None
    acquired_at: datetime | None
    duration_s: float
    analysed_s: tuple[float, float] | None  # start and end in the strip; None for a median-only input
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Method:
    """How the beat that was measured came about."""

    median: Literal["jpeak", "cart"] = "jpeak"
    detector: Literal["multilead", "ozel"] = "multilead"
    mains_removed_hz: float | None = None


@dataclass(frozen=True, eq=False)
class Loop(Frozen):
    """The QRS loop in the plane that shows its bite largest, or in the transverse plane without one."""

    xy_uv: Signal  # 2 rows
    bite_span: tuple[int, int] | None  # columns of the bite's first and last point


@dataclass(frozen=True, eq=False)
class Evidence(Frozen):
    """The signals behind a result, for drawing. They are at `ANALYSIS_HZ` and not part of the JSON."""

    strip_uv: Signal | None = None  # the analysed part, without wander and hum; 12 rows
    median_uv: Signal | None = None  # 12 rows; zero is the baseline
    median_start_ms: float = 0.0  # time of the median's first sample (negative)
    p_onset_ms: float | None = None
    p_end_ms: float | None = None
    qrs_end_ms: float | None = None
    t_end_ms: float | None = None
    loop: Loop | None = None
    jp_threshold_uv: float = 100.0  # of the criteria set that was applied
    noise_uv: tuple[float, ...] = ()  # standard error of the median beat; 12 leads
    beat_starts: tuple[int, ...] = ()  # for each beat of the median, the strip's sample under the median's first
    strip_baseline_uv: tuple[float, ...] = ()  # the strip's level at the median's zero; 12 leads

    @property
    def beats_uv(self) -> Signal | None:
        """The beats of the median, on its time axis and baseline: beats x 12 leads x samples."""
        if self.strip_uv is None or self.median_uv is None or not self.beat_starts:
            return None
        at = np.add.outer(self.beat_starts, np.arange(self.median_uv.shape[1]))
        cuts_uv: Signal = self.strip_uv.take(at, axis=1, mode="clip").swapaxes(0, 1)
        cuts_uv -= np.array(self.strip_baseline_uv)[:, None]
        return cuts_uv


@dataclass(frozen=True, eq=False)
class Result(Frozen):
    """The verdict on one ECG, with the measurements and evidence behind it.

    `territories`, `st_type` and `morphology_type` are set only for a positive verdict.
    """

    verdict: Verdict
    criteria: str
    source: Provenance
    borderline: bool = False
    reasons: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    affected_leads: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by reason or caution
    territories: tuple[Territory, ...] = ()
    st_type: StType | None = None
    morphology_type: MorphologyType | None = None
    measurements: Measurements = field(default_factory=Measurements)
    leads: Mapping[str, LeadFinding] = field(default_factory=lambda: dict.fromkeys(J_LEADS, LeadFinding()))
    bite: Bite | None = None
    observations: tuple[str, ...] = ()
    t_r_ratio: float | None = None  # the lower of leads II and V5
    shanghai_ecg_points: float | None = None
    beats: tuple[Beat, ...] = ()
    prior: Comparison | None = None
    method: Method = Method()
    software_version: str = __version__
    evidence: Evidence = field(default=Evidence(), repr=False)
    priority: Priority | None = None  # None is no reassurance
    st_type_borderline: bool = False
    priority_reasons: tuple[str, ...] = ()  # from INJURY_SIGNS and HIGH_PRIORITY_FINDINGS

    @property
    def pattern_leads(self) -> tuple[str, ...]:
        """The qualifying leads of the positive territories."""
        names = (name for territory in self.territories for name in TERRITORY_LEADS[territory])
        return tuple(name for name in names if name in self.leads and self.leads[name].qualifies)

    def __repr__(self) -> str:
        """The verdict, the main measurements, the sentences and the J waves. It names no patient."""
        return "\n  ".join(_summary(self))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values, with the sentences of the packaged statements template.

        Returns
        -------
        dict
            A new copy, with the keys of the JSON result.

        Examples
        --------
        >>> import jpeak
        >>> values = jpeak.analyze(jpeak.read("samples/ecgs/notch-inferior.dcm")).to_dict()
        >>> values["status"], values["territories"]
        ('unconfirmed', ['inferior'])
        """
        values = {item.name: _plain(getattr(self, item.name)) for item in fields(self) if item.name != "evidence"}
        sentences = [statement.text for statement in interpretation(self)]
        return {"schema_version": SCHEMA_VERSION, "status": "unconfirmed", **values, "statements": sentences}


def _summary(result: Result) -> Iterator[str]:
    marks = ", borderline" * result.borderline + (f", {result.priority} priority" if result.priority else "")
    yield f"Result: {result.verdict}{marks} ({result.criteria} criteria)"
    of = result.measurements
    shown = {"Rate {} bpm": of.hr_bpm, "PR {} ms": of.pr_ms, "QRS {} ms": of.qrs_ms, "QT {} ms": of.qt_ms}
    if measured := [text.format(f"{value:.0f}") for text, value in shown.items() if value is not None]:
        yield " | ".join(measured)
    yield from (statement.text for statement in interpretation(result))
    for name in result.pattern_leads:
        lead = result.leads[name]
        yield f"  {name:<4} {lead.shape:<6}" + ("" if lead.jp_uv is None else f" Jp {lead.jp_uv / 1000:.2f} mV")


def _plain(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, datetime):
        return value.isoformat()
    if is_dataclass(value):
        value = vars(value)
    assert isinstance(value, Mapping)
    return {key: _plain(item) for key, item in value.items()}
