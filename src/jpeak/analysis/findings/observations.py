"""Features of a pattern that the literature links to higher risk. They describe the ECG, not the patient."""

from collections.abc import Mapping, Sequence
from statistics import fmean, median, stdev

import numpy as np

from jpeak.analysis.dsp import samples
from jpeak.analysis.findings.pattern import territories
from jpeak.analysis.jwave.trace import MIN_R_UV
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.model import ROW, TERRITORY_LEADS
from jpeak.result import Beat, LeadFinding, StType

HIGH_JP_UV = 200.0  # Tikkanen 2011, and the Shanghai score
MIN_LEADS = 2  # the Shanghai score asks each item of two leads
LOW_T_R_RATIO = 0.25  # ours: between the means of Roten's cases (0.18) and controls (0.30)
T_START_MS = 80.0  # after the QRS end
PAUSE_FRACTION = 1.2  # of the usual RR interval
MIN_GROWTH_UV = 30.0
MIN_GROWTH_FRACTION = 0.15
MIN_GROWTH_SDS = 3.0  # of Jp in the other beats
MIN_OTHER_BEATS = 3
POINTS_HIGH_AND_FLAT = 2.0
POINTS_DYNAMIC = 1.5
POINTS_PATTERN = 1.0


def observe(
    pattern: Mapping[str, LeadFinding], st_type: StType | None, ratio: float | None, beats: Sequence[Beat]
) -> tuple[str, ...]:
    """The observations on a positive ECG, given the leads of its pattern."""
    seen = {
        "inferior_notch": any(
            pattern[name].shape == "notch" for name in TERRITORY_LEADS["inferior"] if name in pattern
        ),
        "high_jp": len(_high(pattern)) >= MIN_LEADS,
        "horizontal_descending_st": st_type == "horizontal_descending",
        "both_territories": len(territories(pattern)) == len(TERRITORY_LEADS),
        "low_t_r_ratio": ratio is not None and ratio < LOW_T_R_RATIO,
        "pause_augmentation": _grows_after_pause(pattern, beats),
    }
    return tuple(code for code, present in seen.items() if present)


def shanghai_points(pattern: Mapping[str, LeadFinding]) -> float:
    """The ECG points of the Shanghai score that one ECG can earn. Only the highest item counts."""
    if sum(finding.st_type == "horizontal_descending" for finding in _high(pattern)) >= MIN_LEADS:
        return POINTS_HIGH_AND_FLAT
    return POINTS_PATTERN if pattern else 0.0


def t_r_ratio(beat: MeasuredMedian, unusable: frozenset[str]) -> float | None:
    """T over R amplitude in lead II or V5, whichever is lower (Roten 2016). An inverted T makes it negative."""
    start = beat.qrs.end + samples(T_START_MS)
    if beat.t_end is None or beat.t_end <= start:
        return None
    ratios = []
    for uv in (beat.uv[ROW[name]] for name in ("II", "V5") if name not in unusable):
        r_uv, t_wave_uv = uv[beat.qrs.onset : beat.qrs.end + 1].max(), uv[start : beat.t_end]
        if r_uv >= MIN_R_UV:
            ratios.append(float(t_wave_uv[np.abs(t_wave_uv).argmax()] / r_uv))
    return round(min(ratios), 2) if ratios else None


def _high(pattern: Mapping[str, LeadFinding]) -> list[LeadFinding]:
    return [finding for finding in pattern.values() if (finding.jp_uv or 0) >= HIGH_JP_UV]


def _grows_after_pause(pattern: Mapping[str, LeadFinding], beats: Sequence[Beat]) -> bool:
    points = [(beat.rr_ms, fmean(beat.jp_uv[name] for name in pattern)) for beat in beats if beat.rr_ms and beat.jp_uv]
    if not points:
        return False
    pause_ms = PAUSE_FRACTION * median(rr_ms for rr_ms, _ in points)
    paused = [jp_uv for rr_ms, jp_uv in points if rr_ms >= pause_ms]
    others = [jp_uv for rr_ms, jp_uv in points if rr_ms < pause_ms]
    if not paused or len(others) < MIN_OTHER_BEATS:
        return False
    needed_uv = max(MIN_GROWTH_UV, MIN_GROWTH_FRACTION * fmean(others), MIN_GROWTH_SDS * stdev(others))
    return fmean(paused) - fmean(others) >= needed_uv
