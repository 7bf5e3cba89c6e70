"""Remove baseline wander with a spline through the PQ segments.

A high-pass filter would bend the ST segment. The spline is drawn only through points where the heart is
silent, so a beat's own shape cannot change it.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from jpeak.dsp import Indices, samples, windows
from jpeak.model import Signal

KNOT_REACH = samples(10)  # a knot is the mean of 20 ms: one cycle of any hum that is left
STEP = 10  # samples between the points where the spline is evaluated; straight lines join them
MAX_EXTRAPOLATION = samples(600)  # past the outer knots the wander keeps its slope this far, then stays level


def remove_wander(uv: Signal, knots: Indices) -> Signal:
    """The strip with the level at each knot brought to zero."""
    knots = np.unique(knots[(knots >= KNOT_REACH) & (knots <= uv.shape[1] - KNOT_REACH)])
    if not knots.size:
        return uv - np.median(uv, axis=1, keepdims=True)
    levels_uv = windows(uv, knots, KNOT_REACH, KNOT_REACH).mean(axis=2)
    if knots.size == 1:
        return uv - levels_uv.T
    spline = CubicSpline(knots, levels_uv, bc_type="natural")
    grid = np.arange(0, uv.shape[1] + STEP, STEP)
    inside = grid.clip(knots[0], knots[-1])
    beyond = (grid - inside).clip(-MAX_EXTRAPOLATION, MAX_EXTRAPOLATION)
    coarse = (spline(inside) + beyond[:, None] * spline(inside, 1)).T
    ramp = np.arange(STEP) / STEP
    fine: Signal = np.stack([coarse[:, :-1], coarse[:, 1:]], axis=2) @ np.stack([1 - ramp, ramp])
    return uv - fine.reshape(len(uv), -1)[:, : uv.shape[1]]
