"""Global boundaries of the P and T waves. Positions are samples of the median beat."""

from functools import cache

import numpy as np

from jpeak.analysis.dsp import (
    INDEPENDENT_ROWS,
    SAMPLE_MS,
    band_pass,
    first,
    highest,
    magnitude,
    peaks,
    quantile_of,
    samples,
    slope,
    smooth,
    until_below,
)
from jpeak.analysis.measure.qrs import Qrs
from jpeak.model import ROW, Signal

T_SIGMA_MS = 15.0
T_START_MS = 50.0  # after the QRS end
MAX_QT_MS = 600.0  # at 60 bpm; it scales with the square root of RR
MAX_T_PEAK_MS = 450.0  # likewise; a later peak is a U wave
NEXT_QRS_GAP_MS = 40.0
MIN_T_UV = 15.0  # over the leads; a flatter T wave has no end to find
T_FALL_WITHIN_MS = 110.0  # of the T peak lies the steepest point of its fall
T_END_FRACTION = 0.2  # of that steepest fall
T_VALLEY_FRACTION = 0.45  # a local minimum of the velocity under this fraction ends T: a U or P wave follows

P_SIGMA_MS = 7.0
P_GAP_MS = 16.0  # before the QRS onset, so that the smoothing does not reach into it
MAX_PR_MS = 400.0
P_ONSET_FRACTION = 0.25  # of the P wave's peak velocity
P_END_FRACTION = 0.4  # higher, since atrial repolarization keeps the PQ segment moving
P_CORE_FRACTION = 0.45
P_CORE_REACH_MS = 80.0
P_HOLD_MS = 10.0
MIN_P_UV = 12.0  # over the leads
P_TO_NOISE = 2.0
P_RANGE_MS = (40.0, 200.0)
P_ROWS = np.array([ROW[name] for name in ("I", "II", "III", "aVR", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")])


def find_t_end(median_uv: Signal, qrs: Qrs, rr_ms: float | None) -> int | None:
    """Where the T wave's fall, over all leads, has slowed to a fraction of its steepest."""
    rr_ms = rr_ms or 1000.0
    scale = (rr_ms / 1000) ** 0.5
    start = qrs.end + samples(T_START_MS)
    widening_ms = max(0.0, qrs.duration_ms - 100)
    stop = qrs.onset + samples(min(MAX_QT_MS * scale + widening_ms, rr_ms - NEXT_QRS_GAP_MS))
    rows = median_uv[:, start:stop].take(INDEPENDENT_ROWS, axis=0)
    if rows.shape[1] < samples(40):
        return None
    size = smooth(magnitude(rows), T_SIGMA_MS)
    tops = peaks(size[: max(3, qrs.onset + samples(MAX_T_PEAK_MS * scale + widening_ms) - start)])
    peak = int(tops[size[tops].argmax()]) if tops.size else int(size[: len(size) // 2].argmax())
    if size[peak] < MIN_T_UV:
        return None
    velocity = magnitude(slope(rows, T_SIGMA_MS))
    steepest = peak + int(velocity[peak : peak + samples(T_FALL_WITHIN_MS * scale)].argmax())
    after = velocity[steepest:] / max(float(velocity[steepest]), 1e-9)
    valley = (after[:-1] < T_VALLEY_FRACTION) & (after[1:] > after[:-1])
    end = first((after[:-1] < T_END_FRACTION) | valley)
    return start + steepest + (int(after.argmin()) if end is None else end)


def find_p(
    median_uv: Signal, qrs: Qrs, t_end: int | None, rr_ms: float | None, noise_uv: Signal
) -> tuple[int, int] | None:
    """Onset and end of the P wave, or None when no P wave stands clear of the noise."""
    start = max(0, qrs.onset - samples(MAX_PR_MS))
    if rr_ms is not None and t_end is not None:
        start = max(start, t_end - samples(rr_ms))
    rows = median_uv[:, start : max(start, qrs.onset - samples(P_GAP_MS) // 2)].take(P_ROWS, axis=0)
    if rows.shape[1] < samples(P_RANGE_MS[0]) + samples(P_GAP_MS):
        return None
    velocity = magnitude(slope(rows, P_SIGMA_MS))
    # The P wave is the highest peak of the band-passed leads; the slow tail of a T or U wave is filtered out.
    band_uv = magnitude(band_pass(rows, 8.0, 30.0))
    tops = peaks(band_uv[: -samples(P_GAP_MS)])
    if not tops.size:
        return None
    top = int(tops[band_uv[tops].argmax()])
    near = max(0, top - samples(P_CORE_REACH_MS))
    around = velocity[near : min(top + samples(P_CORE_REACH_MS), len(velocity) - samples(P_GAP_MS) // 2)]
    peak, floor = highest(around), quantile_of(velocity, 0.1)
    core = (near + (around >= floor + P_CORE_FRACTION * (peak - floor)).nonzero()[0]).tolist()
    if not core:
        return None
    hold = samples(P_HOLD_MS)
    onset = core[0] - round(until_below(velocity[core[0] :: -1], floor + P_ONSET_FRACTION * (peak - floor), hold))
    end = core[-1] + round(until_below(velocity[core[-1] :], floor + P_END_FRACTION * (peak - floor), hold))
    if not P_RANGE_MS[0] <= (end - onset) * SAMPLE_MS <= P_RANGE_MS[1]:
        return None
    wave = rows[:, onset : end + 1]
    chord = wave[:, :: end - onset].dot(_chord_weights(end - onset + 1))
    height_uv = highest(magnitude(wave - chord))
    if height_uv < max(MIN_P_UV, P_TO_NOISE * quantile_of(noise_uv, 0.5)):
        return None
    return start + onset, start + end


@cache
def _chord_weights(length: int) -> Signal:
    """The two ends of a straight line to all its samples."""
    return np.array([np.linspace(1, 0, length), np.linspace(0, 1, length)])
