"""Small signal tools that the analysis stages share. Signals run along the last axis, at 500 Hz."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from jpeak.model import ANALYSIS_HZ, INDEPENDENT_LEADS, J_LEADS, ROW, Signal

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

SAMPLE_MS = 1000 / ANALYSIS_HZ
INDEPENDENT_ROWS = np.array([ROW[name] for name in INDEPENDENT_LEADS])
J_ROWS = np.array([ROW[name] for name in J_LEADS])


def samples(ms: float) -> int:
    return round(ms / SAMPLE_MS)


def smooth(uv: Signal, sigma_ms: float) -> Signal:
    """Gaussian smoothing: no delay and no ringing that could pass for a notch."""
    smoothed: Signal = ndimage.correlate1d(uv, _kernels(sigma_ms)[0], mode="nearest")
    return smoothed


def slope(uv: Signal, sigma_ms: float) -> Signal:
    """The smoothed first derivative, in microvolts per millisecond."""
    uv_per_ms: Signal = ndimage.correlate1d(uv, _kernels(sigma_ms)[1], mode="nearest")
    return uv_per_ms


@cache
def _kernels(sigma_ms: float) -> tuple[Signal, Signal]:
    reach = max(1, samples(3 * sigma_ms))
    t_ms = np.arange(-reach, reach + 1) * SAMPLE_MS
    bell = np.exp(-0.5 * (t_ms / sigma_ms) ** 2)
    return bell / bell.sum(), t_ms * bell / (t_ms**2 * bell).sum()


def magnitude(rows: Signal) -> Signal:
    """Root mean square over the leads."""
    rms: Signal = np.sqrt(np.einsum("ij,ij->j", rows, rows) / len(rows))
    return rms


def cosine(a: Signal, b: Signal) -> float:
    """The correlation of two signals about zero."""
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-9))


def quantile(values: Signal | Indices, fraction: float) -> Signal:
    """The nearest-rank quantile along the last axis; several times quicker than numpy's on short rows."""
    ranked: Signal = np.sort(values, axis=-1)[..., round(fraction * (values.shape[-1] - 1))].astype(np.float64)
    return ranked


def peaks(values: Signal) -> Indices:
    """Positions of the local maxima; a flat top counts once, at its start."""
    return np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1


def first(mask: Mask) -> int | None:
    """Position of the first true value."""
    if not mask.size:
        return None
    at = int(mask.argmax())
    return at if mask[at] else None


def windows(uv: Signal, centres: Indices, before: int, after: int) -> Signal:
    """A cut around each centre, as beats x leads x samples. Past an end of the signal, the end value repeats."""
    length = uv.shape[1]
    cuts = np.empty((len(centres), len(uv), before + after))
    for cut, centre in zip(cuts, centres.tolist(), strict=True):
        start, stop = centre - before, centre + after
        inside = start >= 0 and stop <= length
        cut[:] = uv[:, start:stop] if inside else uv[:, np.arange(start, stop).clip(0, length - 1)]
    return cuts


def until_below(velocity: Signal, limit: float, hold: int) -> float:
    """Samples until the velocity falls under the limit and stays there; until its minimum if it never does."""
    at = first(np.convolve(velocity < limit, np.ones(hold))[hold - 1 :] >= hold)
    if at is None:
        return float(velocity.argmin())
    return at - float((limit - velocity[at]) / (velocity[at - 1] - velocity[at])) if at else 0.0
