"""Small signal tools that the analysis stages share. Signals run along the last axis, at 500 Hz.

Most arrays in the analysis are so small that numpy's Python wrappers (`np.mean`, `np.diff`, `np.flatnonzero`) cost more
than the arithmetic. Code that runs for every ECG therefore uses slices, array methods and the helpers here.
"""

import math
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray

from jpeak.model import ANALYSIS_HZ, INDEPENDENT_LEADS, J_LEADS, ROW, Signal

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

SAMPLE_MS = 1000 / ANALYSIS_HZ
INDEPENDENT_ROWS = np.array([ROW[name] for name in INDEPENDENT_LEADS])
J_ROWS = np.array([ROW[name] for name in J_LEADS])
SHORT_KERNEL = 11  # taps; np.correlate is quick up to here, and a matrix product beyond
BLOCK = 32  # samples that one row of that product filters


def samples(ms: float) -> int:
    return round(ms / SAMPLE_MS)


def correlate(uv: Signal, kernel: Signal) -> Signal:
    """Apply a centred FIR kernel of odd length. Past an end of the signal, the end value repeats.

    Like scipy.ndimage.correlate1d, but about twice as fast here, and no worker has to import scipy.
    """
    reach, length = len(kernel) // 2, uv.shape[-1]
    if len(kernel) <= SHORT_KERNEL:  # the padding keeps the rows apart, so all are filtered in one call
        padded = uv.take(np.arange(-reach, length + reach), axis=-1, mode="clip")
        return np.correlate(padded.ravel(), kernel, "same").reshape(padded.shape)[..., reach:-reach]
    blocks = uv.take(_block_samples(math.ceil(length / BLOCK), reach), axis=-1, mode="clip")
    filtered: Signal = blocks.reshape(-1, blocks.shape[-1]).dot(_toeplitz(kernel.tobytes()))
    return filtered.reshape(*uv.shape[:-1], -1)[..., :length]


@lru_cache(maxsize=128)
def _block_samples(count: int, reach: int) -> Indices:
    """The positions in each block, with the kernel's reach on either side."""
    return BLOCK * np.arange(count)[:, None] + np.arange(-reach, BLOCK + reach)


@cache
def _toeplitz(kernel_bytes: bytes) -> Signal:
    """The matrix that filters one such block."""
    kernel = np.frombuffer(kernel_bytes)
    matrix = np.zeros((BLOCK + len(kernel) - 1, BLOCK))
    for column in range(BLOCK):
        matrix[column : column + len(kernel), column] = kernel
    return matrix


def smooth(uv: Signal, sigma_ms: float) -> Signal:
    """Gaussian smoothing: no delay and no ringing that could pass for a notch."""
    return correlate(uv, _kernels(sigma_ms)[0])


def slope(uv: Signal, sigma_ms: float) -> Signal:
    """The smoothed first derivative, in microvolts per millisecond."""
    return correlate(uv, _kernels(sigma_ms)[1])


def band_pass(uv: Signal, narrow_ms: float, wide_ms: float) -> Signal:
    """The difference of two Gaussian smoothings, in one pass."""
    return correlate(uv, _band_kernel(narrow_ms, wide_ms))


@cache
def _band_kernel(narrow_ms: float, wide_ms: float) -> Signal:
    narrow, kernel = _kernels(narrow_ms)[0], -_kernels(wide_ms)[0]
    start = (len(kernel) - len(narrow)) // 2
    kernel[start : start + len(narrow)] += narrow
    return kernel


@cache
def _kernels(sigma_ms: float) -> tuple[Signal, Signal]:
    reach = max(1, samples(3 * sigma_ms))
    t_ms = np.arange(-reach, reach + 1) * SAMPLE_MS
    bell = np.exp(-0.5 * (t_ms / sigma_ms) ** 2)
    return bell / bell.sum(), t_ms * bell / (t_ms**2 * bell).sum()


def magnitude(rows: Signal) -> Signal:
    """Root mean square over the leads, of leads x samples."""
    rms: Signal = np.sqrt(_equal_weights(len(rows)).dot(rows * rows))
    return rms


@lru_cache(maxsize=64)
def _equal_weights(count: int) -> Signal:
    return np.ones(count) / count


def mean(values: Signal) -> Signal:
    """The mean along the last axis."""
    means: Signal = np.add.reduce(values, axis=-1) / values.shape[-1]
    return means


def highest(values: Signal) -> float:
    """The maximum, in a quarter of the time that `max` takes on a short array."""
    return values.item(values.argmax())


def lowest(values: Signal) -> float:
    return values.item(values.argmin())


def has_gaps(uv: Signal) -> bool:
    """Whether any sample is missing."""
    return math.isnan(uv.max(initial=0))


def cosine(a: Signal, b: Signal) -> float:
    """The correlation of two signals about zero."""
    return float(a.dot(b)) / (math.sqrt(a.dot(a) * b.dot(b)) + 1e-9)


def quantile(values: Signal | Indices, fraction: float) -> Signal:
    """The nearest-rank quantile along the last axis; on rows this short, 18 times as fast as np.quantile."""
    ranked = values.astype(np.float64)
    ranked.sort()
    return ranked[..., round(fraction * (values.shape[-1] - 1))]


def quantile_of(values: Signal | Indices, fraction: float) -> float:
    """That quantile of one row, as a plain number."""
    ranked = values.copy()
    ranked.sort()
    return float(ranked.item(round(fraction * (len(values) - 1))))


def peaks(values: Signal) -> Indices:
    """Positions of the local maxima; a flat top counts once, at its start."""
    rises = values[1:] > values[:-1]
    return (rises[:-1] > rises[1:]).nonzero()[0] + 1


def first(mask: Mask) -> int | None:
    """Position of the first true value."""
    if not mask.size:
        return None
    at = int(mask.argmax())
    return at if mask[at] else None


def windows(uv: Signal, centres: Indices, before: int, after: int) -> Signal:
    """A cut around each centre, as beats x leads x samples. Past an end of the signal, the end value repeats."""
    length, starts = uv.shape[1], (centres - before).tolist()
    if starts and min(starts) >= 0 and max(starts) + before + after <= length:
        cuts: Signal = sliding(uv, before + after)[starts]
        return cuts
    cuts = np.empty((len(centres), len(uv), before + after))
    for beat, start in enumerate(starts):
        stop = start + before + after
        inside = start >= 0 and stop <= length
        cuts[beat] = uv[:, start:stop] if inside else uv.take(np.arange(start, stop), axis=1, mode="clip")
    return cuts


def sliding(uv: Signal, length: int) -> Signal:
    """Every stretch of this length, as starts x rows x samples. Like sliding_window_view, without its slow checks."""
    uv = np.ascontiguousarray(uv)
    shape = (uv.shape[-1] - length + 1, *uv.shape[:-1], length)
    return np.ndarray(shape, uv.dtype, uv, strides=(uv.itemsize, *uv.strides))


def until_below(velocity: Signal, limit: float, hold: int) -> float:
    """Samples until the velocity falls under the limit and stays there; until its minimum if it never does."""
    at = (velocity < limit).tobytes().find(bytes([True] * hold))  # the first run of `hold` true values
    if at < 0:
        return float(velocity.argmin())
    return at - (limit - velocity.item(at)) / (velocity.item(at - 1) - velocity.item(at)) if at else 0.0
