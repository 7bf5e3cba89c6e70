"""What the spread of the single beats says about the median beat."""

import math

import numpy as np
from scipy.special import stdtrit

from jpeak.analysis.dsp import SAMPLE_MS, magnitude, quantile, samples
from jpeak.analysis.measure.baseline import onset_level_uv
from jpeak.analysis.measure.qrs import Qrs
from jpeak.model import Signal

NOISE_SPAN = samples(50)  # from the QRS end: the nearest stretch to a J wave where timing jitter does not show
RIPPLE_SPAN = (samples(16), samples(140))  # after the QRS end
INTERQUARTILE_MEAN_ERROR = 1.1  # its standard error, against the plain mean's
CONFIDENCE = 0.95
MIN_BEATS_FOR_INTERVAL = 3


def noise_alone_uv(cuts_uv: Signal) -> Signal | None:
    """The beats averaged with alternating signs: the heart cancels, and noise like the median beat's is left."""
    count = len(cuts_uv) // 2 * 2
    if not count:
        return None
    signs = np.resize([1.0, -1.0], count)
    noise_uv: Signal = (signs / count) @ cuts_uv[:count].reshape(count, -1)
    return noise_uv.reshape(cuts_uv.shape[1:])


def standard_error_uv(cuts_uv: Signal, median_uv: Signal, qrs: Qrs) -> Signal:
    """For each lead, the error of a level at the QRS end, measured from the baseline, in the median beat."""
    count = len(cuts_uv)
    if count < 2:
        return np.zeros(len(median_uv))
    span = slice(qrs.end, qrs.end + NOISE_SPAN)
    own_baselines_uv = onset_level_uv(cuts_uv, qrs.onset) - onset_level_uv(median_uv, qrs.onset)
    residuals = cuts_uv[:, :, span] - median_uv[:, span] - own_baselines_uv[..., None]
    # The upper-middle beat speaks for the lead: the few beats that are worse are trimmed from the median as well.
    typical_uv = np.sqrt(quantile(np.einsum("blt,blt->lb", residuals, residuals), 0.65) / residuals.shape[2])
    error_uv: Signal = INTERQUARTILE_MEAN_ERROR * typical_uv / math.sqrt(count - 1)
    return error_uv


def ripple_uv(median_uv: Signal, qrs: Qrs) -> Signal:
    """For each lead, the rms of the fast noise that is left in the median beat's ST segment."""
    st_uv = median_uv[:, qrs.end + RIPPLE_SPAN[0] : qrs.end + RIPPLE_SPAN[1]]
    # A second difference over 4 ms steps answers most to ripples as wide as the smallest notch.
    bends_uv = st_uv[:, 4:] - 2 * st_uv[:, 2:-2] + st_uv[:, :-4]
    return magnitude(bends_uv.T) / math.sqrt(6)


def jp_in_each_beat_uv(lead_cuts_uv: Signal, qrs: Qrs, jp_ms: float, jp_uv: float) -> Signal:
    """One lead's Jp in every beat: the median beat's Jp, plus that beat's departure from the rest at that instant."""
    at = qrs.onset + round(jp_ms / SAMPLE_MS)
    levels_uv = lead_cuts_uv[:, at - 1 : at + 2].mean(axis=1) - onset_level_uv(lead_cuts_uv, qrs.onset)
    ordered = np.sort(levels_uv)
    each_uv: Signal = jp_uv + levels_uv - (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return each_uv


def half_interval_uv(each_uv: Signal) -> float | None:
    """Half the width of the confidence interval of Jp."""
    count = len(each_uv)
    if count < MIN_BEATS_FOR_INTERVAL:
        return None
    t = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))
    return t * INTERQUARTILE_MEAN_ERROR * float(each_uv.std(ddof=1)) / math.sqrt(count)
