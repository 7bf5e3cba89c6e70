"""Align the beats with each other and find the dominant shape among them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jpeak.analysis.dsp import INDEPENDENT_ROWS, Indices, Mask, quantile, samples, windows
from jpeak.model import Signal

QRS_REACH = samples(80)  # either side of the beat: the whole QRS and little else
MAX_SHIFT = samples(40)  # a detector's mark can sit on either hump of a wide complex
SLOPE_SPAN = samples(10)  # shapes are compared by slope, which ignores wander; this span damps muscle noise and hum
MIN_CORRELATION = 0.85  # correlation between beats of one family; breathing keeps it above 0.9
MAX_SIZE_RATIO = 1.6  # between beats of one family
NOISY_CORRELATION_FRACTION = 0.9  # in a noisy strip, the fraction of the usual best match that still counts as alike
RIVAL_FRACTION = 0.6  # a family this large against the largest is dominant if it is narrower, as in bigeminy
NARROWER_FRACTION = 0.85


def align_beats(uv: Signal, beats: Indices) -> tuple[Indices, Mask]:
    """Each beat's position after alignment with the dominant shape, and whether it has that shape."""
    reach = QRS_REACH + MAX_SHIFT
    cuts = windows(uv[INDEPENDENT_ROWS], beats, reach + SLOPE_SPAN // 2, reach + SLOPE_SPAN - SLOPE_SPAN // 2)
    slopes = cuts[..., SLOPE_SPAN:] - cuts[..., :-SLOPE_SPAN]
    # No lead may outvote the rest, be it by size or by noise.
    sizes = quantile(np.sqrt(np.einsum("blt,blt->lb", slopes, slopes)), 0.75)
    slopes /= np.maximum(sizes, max(float(quantile(sizes, 0.5)), 1.0))[:, None]

    as_marked = slopes[..., MAX_SHIFT:-MAX_SHIFT]
    shifts = _best_shifts(slopes, as_marked[_most_typical(as_marked)])
    family = _dominant_family(_shapes(slopes, shifts))
    # Keep the family's marks where the detector put them on average: near the middle of the QRS.
    template = _shapes(slopes, (shifts - int(quantile(shifts[family], 0.5)) + MAX_SHIFT).clip(0, 2 * MAX_SHIFT))
    shifts = _best_shifts(slopes, template[family].mean(axis=0))
    return beats + shifts - MAX_SHIFT, family


def _shapes(slopes: Signal, starts: Indices) -> Signal:
    return np.array([beat[:, at : at + 2 * QRS_REACH] for beat, at in zip(slopes, starts.tolist(), strict=True)])


def _best_shifts(slopes: Signal, template: Signal) -> Indices:
    padded = np.zeros((len(template), template.shape[1] + 4 * MAX_SHIFT))
    padded[:, 2 * MAX_SHIFT : -2 * MAX_SHIFT] = template
    # The template at every shift, as rows: one matrix product is then the cross-correlation of all beats.
    shifted = sliding_window_view(padded, slopes.shape[2], axis=1)[:, ::-1].transpose(1, 0, 2)
    shifted = shifted.reshape(2 * MAX_SHIFT + 1, -1)
    best: Indices = (slopes.reshape(len(slopes), -1) @ shifted.T).argmax(axis=1)
    return best


def _correlation(shapes: Signal) -> tuple[Signal, Signal]:
    flat = shapes.reshape(len(shapes), -1)
    products = flat @ flat.T
    sizes = np.sqrt(products.diagonal()) + 1e-9
    return products / np.outer(sizes, sizes), sizes


def _most_typical(shapes: Signal) -> int:
    return int((_correlation(shapes)[0].clip(0) ** 4).sum(axis=1).argmax())


def _dominant_family(shapes: Signal) -> Mask:
    correlation, sizes = _correlation(shapes)
    best_match = np.sort(correlation, axis=1)[:, -min(2, len(shapes))]
    needed = np.clip(NOISY_CORRELATION_FRACTION * quantile(best_match, 0.5), 0.6, MIN_CORRELATION)
    ratios = sizes[:, None] / sizes
    alike: Mask = (correlation >= needed) & (ratios < MAX_SIZE_RATIO) & (ratios > 1 / MAX_SIZE_RATIO)
    np.fill_diagonal(alike, True)
    support = (alike * correlation).sum(axis=1)
    family: Mask = alike[support.argmax()]
    rival: Mask = alike[np.where(family, 0, support).argmax()] & ~family
    rivals = rival.sum() >= max(3, RIVAL_FRACTION * family.sum())
    return rival if rivals and _width(shapes[rival]) < NARROWER_FRACTION * _width(shapes[family]) else family


def _width(shapes: Signal) -> float:
    """Samples that hold the middle 80% of a family's movement."""
    travelled = np.abs(shapes.mean(axis=0)).sum(axis=0).cumsum()
    return float(np.ptp(np.searchsorted(travelled, travelled[-1] * np.array([0.1, 0.9]))))
