"""Features of a pattern that the literature links to higher risk. They describe the ECG, not the patient."""

from collections.abc import Sequence
from statistics import fmean, median, stdev

from jpeak.analysis.jwave.wave import MIN_R_UV
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.result import Beat

LOW_T_UV = 100.0  # Roten 2016: a low T wave is under this
LOW_T_FRACTION = 0.1  # and under this fraction of R,
LOW_T_LEADS = ("I", "II", "V4", "V5", "V6")  # in any of these leads
PAUSE_FRACTION = 1.2  # of the usual RR interval
MIN_GROWTH_UV = 30.0
MIN_GROWTH_FRACTION = 0.15
MIN_GROWTH_SDS = 3.0  # of Jp in the other beats
MIN_OTHER_BEATS = 3


def t_r_ratio(beat: MeasuredMedian, unusable: frozenset[str]) -> float | None:
    """T over R amplitude in lead II or V5, whichever is lower (Roten 2016). An inverted T makes it negative."""
    ratios = [t_uv / r_uv for t_uv, r_uv in _t_and_r_uv(beat, ("II", "V5"), unusable).values()]
    return round(min(ratios), 2) if ratios and beat.t_end is not None else None


def low_t_leads(beat: MeasuredMedian, unusable: frozenset[str]) -> tuple[str, ...]:
    """The leads with Roten's low T wave. An inverted one is low too."""
    waves_uv = _t_and_r_uv(beat, LOW_T_LEADS, unusable)
    return tuple(name for name, (t_uv, r_uv) in waves_uv.items() if t_uv < min(LOW_T_UV, LOW_T_FRACTION * r_uv))


def _t_and_r_uv(beat: MeasuredMedian, names: Sequence[str], unusable: frozenset[str]) -> dict[str, tuple[float, float]]:
    """In those of the leads that have a prominent R wave."""
    r_uv = {name: beat.amplitudes[name].r_uv for name in names if name not in unusable}
    return {name: (beat.amplitudes[name].t_uv, r_uv[name]) for name in r_uv if r_uv[name] >= MIN_R_UV}


def grows_after_pause(pattern: Sequence[str], beats: Sequence[Beat]) -> bool:
    """Whether the mean Jp of these leads is higher in the beats that follow a pause."""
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
