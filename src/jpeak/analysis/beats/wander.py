"""Remove baseline wander with a spline through the PQ segments.

A high-pass filter would bend the ST segment. The spline is drawn only through isoelectric
points, so a beat's own shape cannot change it.
"""

from itertools import pairwise

import numpy as np

from jpeak.analysis.dsp import Indices, mean, samples
from jpeak.model import Signal

KNOT_SPAN = np.arange(-samples(10), samples(10))  # a knot is the mean of 20 ms: one cycle of any hum that is left
STEP = 10  # samples between the points where the spline is evaluated; straight lines join them
MAX_EXTRAPOLATION = samples(600)  # past the outer knots the wander keeps its slope this far, then stays level
# In a slow rhythm one knot a beat cannot follow breathing, so the TP segment gives a second one.
TP_AFTER_PQ = samples(520)  # at the least: after the T wave
TP_BEFORE_PQ = samples(260)  # at the least: before the next P wave
MIN_TP_KNOTS = 3

_LINE_WEIGHTS = np.array([1 - np.arange(STEP) / STEP, np.arange(STEP) / STEP])  # a step's two ends to its samples


def remove_wander(uv: Signal, knots: Indices, all_knots: Indices) -> Signal:
    """The strip with the level at each knot brought to zero. `all_knots` has those of ectopic beats too."""
    knots = _inside(uv, sorted(set(knots.tolist())))
    if not knots.size:
        return uv - np.median(uv, axis=1, keepdims=True)
    levels_uv = _levels_uv(uv, knots)
    if knots.size == 1:
        return uv - levels_uv
    between = _tp_knots(uv, knots, sorted(all_knots.tolist()))
    if between.size >= MIN_TP_KNOTS:
        # The TP level differs from the PQ level by the same amount in every beat. The rest is wander.
        between_uv = _levels_uv(uv, between)
        offsets_uv = np.sort(between_uv - natural_spline(knots, levels_uv, between), axis=1)
        trim = between.size // 5
        between_uv -= mean(offsets_uv[:, trim : between.size - trim])[:, None]
        knots = np.concatenate([knots, between])  # a TP knot lies clear of every PQ knot, so none repeats
        order = knots.argsort()
        knots, levels_uv = knots[order], np.concatenate([levels_uv, between_uv], axis=1).take(order, axis=1)
    coarse_uv = natural_spline(knots, levels_uv, np.arange(0, uv.shape[1] + STEP, STEP))
    ends_uv = np.empty((len(uv), coarse_uv.shape[1] - 1, 2))
    ends_uv[..., 0], ends_uv[..., 1] = coarse_uv[:, :-1], coarse_uv[:, 1:]
    wander_uv = np.empty((len(uv), ends_uv.shape[1] * STEP))
    np.matmul(ends_uv.reshape(-1, 2), _LINE_WEIGHTS, out=wander_uv.reshape(-1, STEP))
    if wander_uv.shape != uv.shape:
        wander_uv = wander_uv[:, : uv.shape[1]]
    return np.subtract(uv, wander_uv, out=wander_uv)


def _inside(uv: Signal, knots: list[int]) -> Indices:
    """Those whose span lies within the strip."""
    start, stop = -KNOT_SPAN.item(0), uv.shape[1] - KNOT_SPAN.item(-1)
    return np.array([knot for knot in knots if start <= knot < stop], dtype=np.intp)


def _levels_uv(uv: Signal, knots: Indices) -> Signal:
    return mean(uv.take(knots[:, None] + KNOT_SPAN, axis=1))


def _tp_knots(uv: Signal, knots: Indices, all_knots: list[int]) -> Indices:
    cycles = sorted(later - knot for knot, later in pairwise(all_knots))
    cycle = cycles[round((len(cycles) - 1) / 2)]
    lag = max(TP_AFTER_PQ, cycle // 2)
    following = dict(pairwise([*all_knots, all_knots[-1] + cycle]))
    return _inside(uv, [knot + lag for knot in knots.tolist() if following[knot] - knot >= lag + TP_BEFORE_PQ])


def natural_spline(knots: Indices, levels: Signal, at: Indices) -> Signal:
    """The natural cubic spline of each row, continued in a straight line.

    For the 12 to 24 knots of a strip, this is 3 to 4 times as fast as scipy's CubicSpline.
    """
    # In its radial form the spline is a line plus a weighted |distance|^3 from each knot.
    x = knots / 1000
    t = np.minimum(np.maximum(at, knots.item(0) - MAX_EXTRAPOLATION), knots.item(-1) + MAX_EXTRAPOLATION) / 1000
    basis = _basis(x, np.concatenate([x, t]))
    system = np.zeros((len(x) + 2, len(x) + 2))
    system[:, :-2] = basis[:, : len(x)]
    system[:-2, -2:] = system[-2:, :-2].T
    values: Signal = levels.dot(np.linalg.inv(system)[:-2]) @ basis[:, len(x) :]
    return values


def _basis(x: Signal, t: Signal) -> Signal:
    distance = np.abs(x[:, None] - t)
    basis = np.empty((len(x) + 2, len(t)))
    np.multiply(distance * distance, distance, out=basis[:-2])
    basis[-2], basis[-1] = 1, t
    return basis
