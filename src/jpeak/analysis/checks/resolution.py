"""The limits of the cart's converter: coarse amplitude steps, and clipping."""

import math

import numpy as np

from jpeak.analysis.dsp import INDEPENDENT_ROWS, Mask, has_gaps, quantile_of
from jpeak.model import LEADS, Signal

USUAL_STEP_UV = 5.0  # what most carts store
COARSE_STEP_UV = 12.0  # a larger step than the smallest notch's rise gets a caution
TOO_COARSE_STEP_UV = 30.0  # near a third of the Jp limit, the steps make and unmake notches
STEP_SAMPLES = 1000  # hold a beat or two, and with them the smallest step
ROUNDING_UV = 0.01  # a smaller difference is that of floating point

CLIP_RUN = 3  # samples at the lead's very extreme
CLIP_MS = 6.0
CLIP_ENTRY_UV_PER_MS = 12.0  # a real peak is approached slowly; an amplifier's limit is hit on a steep slope
CLIP_ENTRY_STEPS = 4.0  # a sample; a cart with coarse steps holds a level until the signal has left it by two
CLIP_MIN_UV = 200.0  # from the lead's usual level


def step_uv(recorded_uv: Signal) -> float:
    """The smallest change from one sample to the next, in the typical lead. It is 0 where that cannot be told."""
    starts_late = has_gaps(recorded_uv[:, :1])  # as the columns of a printout do
    rows = recorded_uv[INDEPENDENT_ROWS, : None if starts_late else STEP_SAMPLES]
    changes_uv = np.abs(rows[:, 1:] - rows[:, :-1])
    smallest_uv = quantile_of(np.where(changes_uv > ROUNDING_UV, changes_uv, np.inf).min(axis=1, initial=np.inf), 0.4)
    return smallest_uv if smallest_uv < np.inf else 0.0


def clipped_leads(recorded_uv: Signal, sampling_hz: float, step_uv: float) -> Mask:
    """Which leads are held at their extreme, in two beats or more, after running into it."""
    # Rounding flattens a real peak too, for a time that grows as the square root of the step.
    run = round(max(CLIP_RUN, CLIP_MS * sampling_hz / 1000) * math.sqrt(max(1.0, step_uv / USUAL_STEP_UV)))
    entry_uv = max(CLIP_ENTRY_UV_PER_MS * 1000 / sampling_hz, CLIP_ENTRY_STEPS * step_uv)
    clipped = np.zeros(len(LEADS), dtype=bool)
    for extremes_uv in (np.fmax.reduce(recorded_uv, axis=1), np.fmin.reduce(recorded_uv, axis=1)):
        at_limit = recorded_uv == extremes_uv[:, None]
        counts = np.bincount(at_limit.ravel().nonzero()[0] // at_limit.shape[1])  # quicker than a sum along each row
        for row in [row for row, count in enumerate(counts.tolist()) if count >= 2 * run]:
            lead, held = recorded_uv[row], np.flatnonzero(at_limit[row])
            starts = held[: 1 - run][held[run - 1 :] - held[: 1 - run] == run - 1]
            starts = starts[(starts >= 2) & (lead[starts - 1] != lead[starts])]  # the first sample of each run
            hits = np.count_nonzero(np.abs(lead[starts] - lead[starts - 2]) >= 2 * entry_uv)
            clipped[row] |= hits >= 2 and abs(extremes_uv[row] - np.nanmedian(lead)) >= CLIP_MIN_UV
    return clipped
