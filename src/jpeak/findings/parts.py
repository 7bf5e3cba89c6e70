"""The parts of a result.

Amplitudes are relative to the lead's baseline. Times inside a beat count from the global QRS onset.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import numpy as np

from jpeak.findings.codes import Shape, SlurForm, StType, Verdict
from jpeak.frozen import Frozen
from jpeak.model import Sex, Signal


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
    distinct: bool = False  # it qualifies, and a reader would see it at 25 mm/s and 10 mm/mV
    visible_uv: float | None = None  # the height that a reader would give it, which the alerts use


@dataclass(frozen=True)
class Amplitudes:
    """The waves of one lead, from the level at QRS onset. Q and S are depths, and a missing wave is 0."""

    q_uv: float
    r_uv: float
    s_uv: float
    j_uv: float  # at the global QRS end
    st60_uv: float  # 60 ms later
    t_uv: float  # negative if inverted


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
    `j_wave_leads` names the leads that had one. The other fields may be empty in a prior that an
    earlier release stored.
    """

    acquired_at: datetime | None
    verdict: Verdict
    jp_uv: Mapping[str, float]
    j_wave_leads: tuple[str, ...]
    jp_ms: Mapping[str, float] = field(default_factory=dict)
    traces_uv: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # from the QRS onset, at `ANALYSIS_HZ`
    noise_uv: Mapping[str, float] = field(default_factory=dict)  # standard error of each trace
    jt_ms: Mapping[str, float] = field(default_factory=dict)
    distinct_leads: tuple[str, ...] = ()  # of the pattern
    hr_bpm: float | None = None
    qrs_axis_deg: float | None = None
    low_bandwidth: bool = False
    st_uv: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # at the J point and 60 ms later; 12 leads
    priority_reasons: tuple[str, ...] = ()
    signed: bool = False  # the verdict and the leads are a physician's


@dataclass(frozen=True)
class Comparison(Frozen):
    """This ECG against the same patient's earlier one."""

    acquired_at: datetime | None  # of the earlier ECG
    verdict: Verdict  # of the earlier ECG
    jp_change_uv: Mapping[str, float]  # now minus then; empty when the two cannot be compared
    changed_leads: tuple[str, ...]  # where a distinct J wave has come, gone or changed beyond everyday variation
    signed: bool = False  # the earlier verdict is a physician's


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
    age_years: float | None = None  # as the analysis was given them
    sex: Sex | None = None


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
    prior_uv: Mapping[str, tuple[int, ...]] = field(default_factory=dict)  # the earlier ECG's traces, after a change
    prior_start_ms: float = 0.0  # time of their first sample, once aligned with the median

    @property
    def beats_uv(self) -> Signal | None:
        """The beats of the median, on its time axis and baseline: beats x 12 leads x samples."""
        if self.strip_uv is None or self.median_uv is None or not self.beat_starts:
            return None
        at = np.add.outer(self.beat_starts, np.arange(self.median_uv.shape[1]))
        cuts_uv: Signal = self.strip_uv.take(at, axis=1, mode="clip").swapaxes(0, 1)
        cuts_uv -= np.array(self.strip_baseline_uv)[:, None]
        return cuts_uv
