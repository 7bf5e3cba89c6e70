"""The weighted first- and second-derivative QRS detector that Özel (2021) describes, on lead II."""

import numpy as np

from jpeak.analysis.beats.detect import pick_beats
from jpeak.analysis.dsp import Indices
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


def ozel_response(x: Signal) -> Signal:
    """The paper's y3: the moving average of 1.3 |first difference| + 1.1 |second difference|, its delay removed."""
    first = np.abs(x[4:] - x[2:-2])
    second = np.abs(x[4:] - 2 * x[2:-2] + x[:-4])
    combined = np.pad(FIRST_WEIGHT * first + SECOND_WEIGHT * second, 2)
    return np.convolve(combined, np.full(AVERAGE_SAMPLES, 1 / AVERAGE_SAMPLES), mode="same")


def detect_ozel(uv: Signal) -> Indices:
    """A sample near the middle of each QRS complex."""
    from scipy import ndimage, signal

    lead = uv[ROW["II"]]
    if len(lead) < ANALYSIS_HZ / 2 or not np.ptp(lead):
        return np.empty(0, dtype=np.intp)
    lead = lead - ndimage.uniform_filter1d(lead, int(ANALYSIS_HZ), mode="nearest")  # the paper assumes no drift
    lead = signal.sosfiltfilt(signal.butter(LOWPASS_ORDER, LOWPASS_HZ, fs=ANALYSIS_HZ, output="sos"), lead)
    lead = signal.resample_poly(lead, RATE_HZ, int(ANALYSIS_HZ))
    found = pick_beats(ozel_response(lead / np.abs(lead).max()), 1000 / RATE_HZ, MIN_HEIGHT)
    return (found * ANALYSIS_HZ / RATE_HZ).astype(np.intp)
