"""Fit a median beat that the cart stored into the frame of our own."""

import numpy as np

from jpeak.analysis.beats.median import AFTER, BEFORE
from jpeak.analysis.dsp import INDEPENDENT_ROWS, magnitude, peaks, samples, slope, smooth, windows
from jpeak.model import Signal

MIN_LENGTH = samples(300)  # PQ segment, QRS and 100 ms of ST segment
QRS_SIGMA_MS = 20.0
NEIGHBOUR_FRACTION = 0.6  # at a fast rate the stored window holds other beats about as large as its own
USUAL_PLACE = 0.42  # of the window: carts put the QRS a little before the middle
MIN_UV_PER_MS = 0.5
MATCH_REACH = samples(60)
MAX_SHIFT = samples(40)


def frame_stored_median(uv: Signal, ours_uv: Signal | None) -> Signal | None:
    """The 500 Hz beat with its QRS where ours has it; None if it holds no QRS."""
    if uv.shape[1] < MIN_LENGTH:
        return None
    activity = smooth(magnitude(slope(uv[INDEPENDENT_ROWS], 3.0)), QRS_SIGMA_MS)
    tops = peaks(activity)
    if not tops.size or activity[tops].max() < MIN_UV_PER_MS:
        return None
    tops = tops[activity[tops] >= NEIGHBOUR_FRACTION * activity[tops].max()]
    middle = tops[[np.abs(tops - USUAL_PLACE * uv.shape[1]).argmin()]]
    if ours_uv is not None:  # the single beats are then in step with the cart's median too
        shifted = middle + np.arange(-MAX_SHIFT, MAX_SHIFT + 1)
        ours = np.diff(ours_uv[:, BEFORE - MATCH_REACH : BEFORE + MATCH_REACH])
        middle = shifted[
            [np.einsum("slt,lt->s", np.diff(windows(uv, shifted, MATCH_REACH, MATCH_REACH)), ours).argmax()]
        ]
    framed: Signal = windows(uv, middle, BEFORE, AFTER)[0]
    return framed
