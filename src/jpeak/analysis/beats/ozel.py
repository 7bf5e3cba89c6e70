"""The weighted first- and second-derivative QRS detector that Özel (2021) describes, on lead II."""

import numpy as np

from jpeak.analysis.beats.detect import pick_beats
from jpeak.analysis.dsp import Indices, Mask, quantile
from jpeak.model import ANALYSIS_HZ, ROW, Signal

RATE_HZ = 200  # the weights and the window are given for this rate
LOWPASS_HZ = 90.0
LOWPASS_ORDER = 8
FIRST_WEIGHT = 1.3
SECOND_WEIGHT = 1.1
AVERAGE_SAMPLES = 8
# The paper's fixed threshold of 1.0 suits its one example: a less steep QRS stays under it.
# Peaks are judged against the strip's own beats instead, down to this height.
MIN_HEIGHT = 0.05
PAPER_THRESHOLD = 1.0
THRESHOLD_FRACTION = 0.3  # of the median peak: the threshold of the confirmation, where that is under the paper's
CONFIRM_SAMPLES = 8
MIN_CONFIRMING = 6


def weighted_derivatives(x: Signal) -> Signal:
    """The paper's y2: 1.3 |first difference| + 1.1 |second difference|, its delay removed."""
    first = np.abs(x[4:] - x[2:-2])
    second = np.abs(x[4:] - 2 * x[2:-2] + x[:-4])
    return np.pad(FIRST_WEIGHT * first + SECOND_WEIGHT * second, 2)


def ozel_response(x: Signal) -> Signal:
    """The paper's y3: the moving average of y2."""
    return np.convolve(weighted_derivatives(x), np.full(AVERAGE_SAMPLES, 1 / AVERAGE_SAMPLES), mode="same")


def confirmed(y2: Signal, threshold: float) -> Mask:
    """The samples that the paper takes for QRS: six of the eight after a crossing also pass the threshold."""
    passes, segment = y2 > threshold, np.ones(CONFIRM_SAMPLES)
    following = np.convolve(passes, segment)[CONFIRM_SAMPLES:]
    crossings = passes[:-1] & (following >= MIN_CONFIRMING)
    inside: Mask = np.convolve(crossings, np.ones(CONFIRM_SAMPLES + 1))[: len(y2)] > 0
    return inside


def detect_ozel(uv: Signal) -> Indices:
    """A sample near the middle of each QRS complex."""
    from scipy import ndimage, signal

    lead = uv[ROW["II"]]
    if len(lead) < ANALYSIS_HZ / 2 or not np.ptp(lead):
        return np.empty(0, dtype=np.intp)
    lead = lead - ndimage.uniform_filter1d(lead, int(ANALYSIS_HZ), mode="nearest")  # the paper assumes no drift
    lead = signal.sosfiltfilt(signal.butter(LOWPASS_ORDER, LOWPASS_HZ, fs=ANALYSIS_HZ, output="sos"), lead)
    lead = signal.resample_poly(lead, RATE_HZ, int(ANALYSIS_HZ))
    lead /= np.abs(lead).max()
    response, step_ms = ozel_response(lead), 1000 / RATE_HZ
    found = pick_beats(response, step_ms, MIN_HEIGHT)
    if found.size:
        threshold = min(PAPER_THRESHOLD, THRESHOLD_FRACTION * float(quantile(response[found], 0.5)))
        found = found[confirmed(weighted_derivatives(lead), threshold)[found]]
    return (found * ANALYSIS_HZ / RATE_HZ).astype(np.intp)
