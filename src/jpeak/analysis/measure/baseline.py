"""The zero level that amplitudes are measured from."""

import numpy as np

from jpeak.analysis.dsp import mean, samples, smooth
from jpeak.model import Signal

ONSET_LEVEL = (samples(12), samples(2))  # before the QRS onset: long enough to average noise, too short to reach P
HISTOGRAM_BIN_UV = 5.0  # the resolution of most carts
HISTOGRAM_SIGMA_MS = 4.0
PQ_WITHOUT_P = samples(40)
MIN_PQ = samples(16)
CLOSE_MODES_UV = 15.0  # equally common levels this close are averaged
MAX_SHIFT_UV = 50.0  # a level further than this from zero is not trusted
NEXT_MOST_COMMON = 3


def onset_level_uv(uv: Signal, onset: int) -> Signal:
    """The level at QRS onset, for each lead of a median beat or of every beat."""
    start = max(0, onset - ONSET_LEVEL[0])
    return mean(uv[..., start : max(start + 1, onset - ONSET_LEVEL[1])])


def histogram_level_uv(median_uv: Signal, p_end: int | None, onset: int) -> Signal:
    """Moilanen's baseline (3.1.3): in each lead, the most common level between the P wave and the QRS."""
    start = onset - PQ_WITHOUT_P if p_end is None else min(p_end, onset - MIN_PQ)
    segments = smooth(median_uv[:, max(0, start) : max(1, onset)], HISTOGRAM_SIGMA_MS)
    return np.array([_most_common_uv(segment) for segment in segments])


def _most_common_uv(segment_uv: Signal) -> float:
    bins, counts = np.unique(np.round(segment_uv / HISTOGRAM_BIN_UV), return_counts=True)
    levels_uv = bins * HISTOGRAM_BIN_UV
    modes_uv = levels_uv[counts == counts.max()]
    if np.ptp(modes_uv) > CLOSE_MODES_UV:
        return float(min(modes_uv, key=abs))
    if abs(modes_uv.mean()) > MAX_SHIFT_UV:
        return float(min(levels_uv[np.argsort(-counts, kind="stable")[: 1 + NEXT_MOST_COMMON]], key=abs))
    return float(modes_uv.mean())
