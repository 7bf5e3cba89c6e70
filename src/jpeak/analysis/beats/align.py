"""Align the beats with each other and find the dominant shape among them."""

import numpy as np

from jpeak.analysis.dsp import INDEPENDENT_ROWS, Indices, Mask, quantile, quantile_of, samples, sliding, windows
from jpeak.model import Signal

QRS_REACH = samples(80)  # either side of the beat: the whole QRS and little else
MAX_SHIFT = samples(40)  # a detector's mark can sit on either hump of a wide complex
SLOPE_SPAN = samples(10)  # shapes are compared by slope, which ignores wander; this span damps muscle noise and hum
MIN_CORRELATION = 0.85  # correlation between beats of one family; breathing keeps it above 0.9
MAX_SIZE_RATIO = 1.6  # between beats of one family
NOISY_CORRELATION_FRACTION = 0.9  # in a noisy strip, the fraction of the usual best match that counts as a match
RIVAL_FRACTION = (
    0.6  # a family with this fraction of the largest one's beats is dominant if it is narrower, as in bigeminy
)
NARROWER_FRACTION = 0.85
MIN_RIVAL_BEATS = 3


def align_beats(uv: Signal, beats: Indices) -> tuple[Indices, Mask]:
    """Each beat's position after alignment with the dominant shape, and whether it has that shape."""
    reach = QRS_REACH + MAX_SHIFT
    cuts = windows(uv, beats, reach + SLOPE_SPAN // 2, reach + SLOPE_SPAN - SLOPE_SPAN // 2).take(INDEPENDENT_ROWS, 1)
    slopes = cuts[..., SLOPE_SPAN:] - cuts[..., :-SLOPE_SPAN]
    # Normalise the larger leads, so that no large or noisy lead dominates the correlation.
    sizes = quantile(np.sqrt(np.vecdot(slopes, slopes).T), 0.75)
    slopes *= 1 / np.maximum(sizes, max(quantile_of(sizes, 0.5), 1.0))[:, None]

    as_marked = slopes[..., MAX_SHIFT:-MAX_SHIFT]
    shifts = _best_shifts(slopes, as_marked[_most_typical(as_marked)])
    family = _dominant_family(_shapes(slopes, np.arange(len(beats)), shifts))
    # Keep the family's marks where the detector put them on average: near the middle of the QRS.
    members = family.nonzero()[0]
    starts = shifts[members] + (MAX_SHIFT - int(quantile_of(shifts[members], 0.5)))
    template = _shapes(slopes, members, np.minimum(np.maximum(starts, 0), 2 * MAX_SHIFT)).sum(axis=0)
    return beats + _best_shifts(slopes, template) - MAX_SHIFT, family


def narrowest(uv: Signal, beats: Indices) -> Mask:
    """The beats that are not clearly wider than another."""
    cuts = windows(uv, beats, QRS_REACH, QRS_REACH + SLOPE_SPAN).take(INDEPENDENT_ROWS, 1)
    widths = np.array([_width(shape[None]) for shape in cuts[..., SLOPE_SPAN:] - cuts[..., :-SLOPE_SPAN]])
    narrow: Mask = NARROWER_FRACTION * widths <= widths.min()
    return narrow


def _shapes(slopes: Signal, beats: Indices, starts: Indices) -> Signal:
    return sliding(slopes, 2 * QRS_REACH)[starts, beats]


def _best_shifts(slopes: Signal, template: Signal) -> Indices:
    """For each beat, the lag at which its cross-correlation with the template, summed over the leads, peaks."""
    # With the leads laid end to end, and zeros between those of the template, one call covers all leads.
    padded = np.zeros(slopes.shape[1:])
    padded[:, : template.shape[1]] = template
    kernel = padded.ravel()[: -2 * MAX_SHIFT]
    shifts: Indices = (sliding(slopes.reshape(len(slopes), -1), len(kernel)) @ kernel).argmax(axis=0)
    return shifts


def _correlation(shapes: Signal) -> tuple[Signal, Signal]:
    flat = shapes.reshape(len(shapes), -1)
    products = flat.dot(flat.T)
    sizes = np.sqrt(products.diagonal()) + 1e-9
    return products / (sizes[:, None] * sizes), sizes


def _most_typical(shapes: Signal) -> int:
    squared = np.maximum(_correlation(shapes)[0], 0) ** 2
    return int(np.vecdot(squared, squared).argmax())


def _dominant_family(shapes: Signal) -> Mask:
    correlation, sizes = _correlation(shapes)
    best_match = np.sort(correlation, axis=1)[:, -min(2, len(shapes))]
    needed = min(max(NOISY_CORRELATION_FRACTION * quantile_of(best_match, 0.5), 0.6), MIN_CORRELATION)
    ratios = sizes[:, None] / sizes
    matches: Mask = (correlation >= needed) & (ratios < MAX_SIZE_RATIO) & (ratios > 1 / MAX_SIZE_RATIO)
    matches.flat[:: len(shapes) + 1] = True  # each beat matches itself
    support = np.vecdot(matches, correlation)
    family: Mask = matches[support.argmax()]
    if len(family) - np.count_nonzero(family) < MIN_RIVAL_BEATS:
        return family
    rival: Mask = matches[np.where(family, 0, support).argmax()] & ~family
    rivals = rival.sum() >= max(MIN_RIVAL_BEATS, RIVAL_FRACTION * family.sum())
    return rival if rivals and _width(shapes[rival]) < NARROWER_FRACTION * _width(shapes[family]) else family


def _width(shapes: Signal) -> float:
    """QRS width in samples: the span of the middle 80% of the family's cumulative absolute slope."""
    cumulative = np.abs(shapes.mean(axis=0)).sum(axis=0).cumsum()
    return float(np.ptp(np.searchsorted(cumulative, cumulative[-1] * np.array([0.1, 0.9]))))
