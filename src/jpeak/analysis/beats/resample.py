"""Bring a signal to the analysis rate, with no gaps."""

from fractions import Fraction

import numpy as np

from jpeak.analysis.dsp import has_gaps
from jpeak.model import ANALYSIS_HZ, Signal

MAX_RATE_DENOMINATOR = 1000  # keeps the filter short; the rate is then off by under 0.05%
KAISER_BETA = 8.0  # passband ripple under 0.02%, so a steep R wave leaves no ripple that could pass for a notch
# Under 200 Hz the QRS reaches the Nyquist frequency. A sharp filter then rings before it, which passes for Q waves.
SLOW_SAMPLING_HZ = 200.0
SHORT_FILTER_REACH = 3  # recorded samples, either side
SHORT_FILTER_CUTOFF = 0.85  # of the Nyquist frequency
SHORT_FILTER_BETA = 5.0


def to_analysis_rate(uv: Signal, sampling_hz: float) -> Signal:
    """The signal at 500 Hz, with missing samples bridged by straight lines."""
    uv = _bridge_gaps(uv)
    if sampling_hz == ANALYSIS_HZ:
        return uv
    ratio = Fraction(ANALYSIS_HZ / sampling_hz).limit_denominator(MAX_RATE_DENOMINATOR)
    if ratio == 1 or uv.shape[1] < 2:
        return uv
    from scipy.signal import firwin, resample_poly  # half a second to import, and most carts record at 500 Hz

    up, window = ratio.numerator, ("kaiser", KAISER_BETA)
    if sampling_hz < SLOW_SAMPLING_HZ:
        window = firwin(2 * SHORT_FILTER_REACH * up + 1, SHORT_FILTER_CUTOFF / up, window=("kaiser", SHORT_FILTER_BETA))
    offset_uv = uv.mean(axis=1, keepdims=True)
    resampled: Signal = resample_poly(uv - offset_uv, up, ratio.denominator, axis=1, window=window, padtype="edge")
    resampled += offset_uv
    return resampled


def _bridge_gaps(uv: Signal) -> Signal:
    if not has_gaps(uv):
        return uv
    bridged = uv.copy()
    for row, gaps in zip(bridged, np.isnan(uv), strict=True):
        known = np.flatnonzero(~gaps)
        row[gaps] = np.interp(np.flatnonzero(gaps), known, row[known]) if known.size else 0.0
    return bridged
