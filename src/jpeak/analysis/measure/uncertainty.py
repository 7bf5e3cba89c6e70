"""What the spread of the single beats says about the median beat."""

import math
from functools import cache
from statistics import median

import numpy as np

from jpeak.analysis.dsp import magnitude, quantile, samples
from jpeak.analysis.measure.baseline import onset_level_uv
from jpeak.analysis.measure.qrs import Qrs
from jpeak.model import Signal

NOISE_SPAN = samples(50)  # from the QRS end: the nearest stretch to a J wave where timing jitter does not show
RIPPLE_SPAN = (samples(16), samples(140))  # after the QRS end
INTERQUARTILE_MEAN_ERROR = 1.1  # its standard error over that of the plain mean
CONFIDENCE = 0.95
MIN_BEATS_FOR_INTERVAL = 3


def noise_alone_uv(cuts_uv: Signal) -> Signal:
    """The beats averaged with alternating signs: the heart cancels, and noise like the median beat's is left."""
    count = len(cuts_uv) // 2 * 2
    if not count:
        return np.zeros(cuts_uv.shape[1:])
    noise_uv: Signal = np.array([1 / count, -1 / count] * (count // 2)).dot(cuts_uv[:count].reshape(count, -1))
    return noise_uv.reshape(cuts_uv.shape[1:])


def standard_error_uv(cuts_uv: Signal, median_uv: Signal, qrs: Qrs) -> Signal:
    """For each lead, the error of a level at the QRS end, measured from the baseline, in the median beat."""
    count = len(cuts_uv)
    if count < 2:
        return ripple_uv(median_uv, qrs)  # one beat has no spread, but shows its fast noise
    span = slice(qrs.end, qrs.end + NOISE_SPAN)
    own_baselines_uv = onset_level_uv(cuts_uv, qrs.onset) - onset_level_uv(median_uv, qrs.onset)
    residuals = cuts_uv[:, :, span] - median_uv[:, span] - own_baselines_uv[..., None]
    # Use the 65th percentile of the per-beat residual: the few noisier beats are trimmed from the median beat too.
    typical_uv = np.sqrt(quantile(np.vecdot(residuals, residuals).T, 0.65) / residuals.shape[2])
    error_uv: Signal = typical_uv * (INTERQUARTILE_MEAN_ERROR / math.sqrt(count - 1))
    return error_uv


def ripple_uv(median_uv: Signal, qrs: Qrs) -> Signal:
    """For each lead, the rms of the fast noise that is left in the median beat's ST segment."""
    st_uv = median_uv[:, qrs.end + RIPPLE_SPAN[0] : qrs.end + RIPPLE_SPAN[1]].T.copy()  # samples x leads
    # A second difference over 4 ms steps is most sensitive to ripples as wide as the smallest notch.
    curvature_uv = st_uv[4:] - 2 * st_uv[2:-2] + st_uv[:-4]
    return magnitude(curvature_uv) / math.sqrt(6)


def jp_in_each_beat_uv(lead_cuts_uv: Signal, qrs: Qrs, jp_ms: float, jp_uv: float) -> tuple[list[float], float | None]:
    """One lead's Jp in every beat, and half the width of its confidence interval.

    A beat's Jp is the median beat's, plus that beat's departure from the others at that instant.
    """
    count = len(lead_cuts_uv)
    if not count:
        return [], None
    at = qrs.onset + samples(jp_ms)
    levels_uv = (lead_cuts_uv[:, at - 1 : at + 2].sum(axis=1) / 3 - onset_level_uv(lead_cuts_uv, qrs.onset)).tolist()
    offset_uv, mean_uv = jp_uv - median(levels_uv), sum(levels_uv) / count
    each_uv = [float(round(level_uv + offset_uv)) for level_uv in levels_uv]
    if count < MIN_BEATS_FOR_INTERVAL:
        return each_uv, None
    error_uv = math.sqrt(sum((level_uv - mean_uv) ** 2 for level_uv in levels_uv) / (count * (count - 1)))
    return each_uv, critical_t(count - 1) * INTERQUARTILE_MEAN_ERROR * error_uv


@cache
def critical_t(degrees_of_freedom: int) -> float:
    """Student's two-sided t for CONFIDENCE, to six digits. Importing scipy for it would slow every worker's start."""
    # With t = sqrt(df) * tan(angle), the density of the angle is proportional to cos(angle) ** (df - 1).
    edges = np.linspace(0, np.pi / 2, 10_001)
    cumulative = (np.cos((edges[:-1] + edges[1:]) / 2) ** (degrees_of_freedom - 1)).cumsum()
    return math.sqrt(degrees_of_freedom) * math.tan(np.interp(CONFIDENCE * cumulative[-1], cumulative, edges[1:]))
