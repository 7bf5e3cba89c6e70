"""The default QRS detector: slope in the QRS band, pooled over the eight independent leads."""

from collections.abc import Callable
from functools import partial

import numpy as np

from jpeak.analysis.dsp import (
    INDEPENDENT_ROWS,
    SAMPLE_MS,
    Indices,
    Mask,
    correlate,
    lowest,
    magnitude,
    peaks,
    quantile_of,
)
from jpeak.model import Signal

DECIMATION = 4  # 125 Hz is enough to find a QRS; alignment restores the precision
STEP_MS = DECIMATION * SAMPLE_MS
# A second difference of 24 ms means. It passes about 8 to 25 Hz: the QRS, but little of T waves, wander or hum.
QRS_BAND = np.convolve([1, 2, 2, 1], [-1, 0, 0, 2, 0, 0, -1]) / 6
ENVELOPE_MS = 88.0  # about one QRS, so that its three swings merge into one peak
NOISE_FLOOR_UV = 6.0  # a lead with less noise than this gets no further weight
REFRACTORY_MS = 200.0  # 300 bpm
MIN_BEAT_FRACTION = 0.3  # of a typical beat's height above the floor
T_WAVE_WITHIN_MS = 380.0  # a weak peak this soon after a beat is its T wave
P_WAVE_WITHIN_MS = 280.0  # and this soon before one, its P wave or an atrial pacing pulse
WEAK_NEIGHBOUR_FRACTION = 0.5
SLOWEST_RR_MS = 2000.0  # 30 bpm: the strip holds at least this many beats
MIN_PEAK_TO_FLOOR = 1.5  # noise alone peaks at about 1.3 times its floor
MIN_QRS_UV = 8.0  # band-limited and pooled; a QRS of 0.1 mV gives more
# A tall T wave outweighs its QRS in that band, but bends less over a short step than over a long one.
TALL_T_WITHIN_MS = 460.0  # of its QRS
BEND_STEPS = (2, 8)  # 16 and 64 ms
MAX_T_BEND_FRACTION = 0.2  # of the two; a bell 150 ms wide has 0.15, and a broad QRS 0.3
MAX_T_SHARPNESS = 0.6  # its short bend over that of the QRS
_BEND_AT = np.arange(-12, 13)  # steps around a peak
_STEP_WEIGHTS = np.full(DECIMATION, 1 / DECIMATION)


def detect_multilead(uv: Signal) -> Indices:
    """A sample near the middle of each QRS complex."""
    steps = uv.shape[1] // DECIMATION
    if steps < len(QRS_BAND):
        return np.empty(0, dtype=np.intp)
    coarse = uv[:, : steps * DECIMATION].reshape(-1, DECIMATION).dot(_STEP_WEIGHTS)
    coarse = coarse.reshape(-1, steps).take(INDEPENDENT_ROWS, axis=0)
    band = np.abs(correlate(coarse, QRS_BAND))
    envelopes = _moving_average(band, round(ENVELOPE_MS / STEP_MS))
    ordered = np.sort(envelopes[:, ::2], axis=1)
    floors, tops = (ordered[:, int(fraction * (ordered.shape[1] - 1))] for fraction in (0.4, 0.96))
    # Weight each lead by its inverse noise floor, and cap its artefacts near the height of its own beats.
    weights = 1 / np.maximum(floors, NOISE_FLOOR_UV)
    pooled = weights.dot(np.minimum(envelopes, 1.5 * tops[:, None])) / weights.sum()
    return pick_beats(pooled, STEP_MS, MIN_QRS_UV, partial(_are_t_waves, coarse)) * DECIMATION + DECIMATION // 2


def _are_t_waves(coarse_uv: Signal, before: Indices, after: Indices) -> Mask:
    """Which of the peaks `after` are tall T waves of the peaks `before`: broad, and far less sharp than those."""
    cuts_uv = coarse_uv.take(np.add.outer(np.concatenate([before, after]), _BEND_AT), axis=1, mode="clip")
    near_uv, far_uv = (_bend_uv(cuts_uv, steps) for steps in BEND_STEPS)
    is_broad = near_uv[len(before) :] < MAX_T_BEND_FRACTION * far_uv[len(before) :]
    found: Mask = is_broad & (near_uv[len(before) :] < MAX_T_SHARPNESS * near_uv[: len(before)])
    return found


def _bend_uv(cuts_uv: Signal, steps: int) -> Signal:
    """The largest second difference in each cut, over all leads."""
    bends_uv = cuts_uv[..., 2 * steps :] - 2 * cuts_uv[..., steps:-steps] + cuts_uv[..., : -2 * steps]
    largest_uv: Signal = magnitude(bends_uv.reshape(len(cuts_uv), -1)).reshape(bends_uv.shape[1:]).max(axis=1)
    return largest_uv


def _moving_average(rows: Signal, width: int) -> Signal:
    """Centred, and with zeros past the ends of each row."""
    padded = np.zeros((len(rows), rows.shape[1] + width))
    padded[:, :-width] = rows
    return np.correlate(padded.ravel(), np.full(width, 1 / width), "same").reshape(padded.shape)[:, :-width]


def pick_beats(
    envelope: Signal, step_ms: float, min_height: float, are_t_waves: Callable[[Indices, Indices], Mask] | None = None
) -> Indices:
    """The peaks of a detector's output that are beats. `are_t_waves` tells them by shape, where height cannot."""
    tops, reach = peaks(envelope), round(REFRACTORY_MS / step_ms) - 1
    highest_near = envelope.take(np.arange(-reach, reach + 1)[:, None] + tops, mode="clip").max(axis=0)
    found: Indices = tops[envelope[tops] >= highest_near]
    if not found.size:
        return found
    floor = quantile_of(envelope, 0.2)
    if are_t_waves and (soon := (found[1:] - found[:-1]) * step_ms <= TALL_T_WITHIN_MS).any():
        heights = envelope[found] - floor
        tall = heights >= WEAK_NEIGHBOUR_FRACTION * MIN_BEAT_FRACTION * quantile_of(heights, 0.75)
        rivals = tall[:-1] & (heights[1:] >= MIN_BEAT_FRACTION * heights[:-1])
        at = (rivals & soon).nonzero()[0]
        if at.size:
            found = np.delete(found, 1 + at[are_t_waves(found[at], found[at + 1])])
    heights = envelope[found] - floor
    # The weakest of the beats that must be there: large ectopic beats and artefacts rank above it.
    certain = min(max(1, int(len(envelope) * step_ms / SLOWEST_RR_MS)), len(found))
    ranked = sorted(heights.tolist(), reverse=True)
    typical = max(ranked[certain - 1], 0.5 * ranked[certain // 2])
    if typical < min_height or typical + floor < MIN_PEAK_TO_FLOOR * floor:
        return found[:0]
    strong = heights >= MIN_BEAT_FRACTION * typical
    beats: Indices = found[strong]
    heights, gaps_ms = heights[strong], (beats[1:] - beats[:-1]) * step_ms
    if not gaps_ms.size or lowest(gaps_ms) > max(REFRACTORY_MS, T_WAVE_WITHIN_MS, P_WAVE_WITHIN_MS):  # most strips
        return beats
    # Beside a large ectopic beat an ordinary one is not weak.
    weak_below = WEAK_NEIGHBOUR_FRACTION * np.minimum(heights, 1.5 * typical)
    keep = np.ones(len(beats), dtype=bool)
    keep[1:] &= (gaps_ms >= REFRACTORY_MS) & ((gaps_ms > T_WAVE_WITHIN_MS) | (heights[1:] >= weak_below[:-1]))
    keep[:-1] &= (gaps_ms > P_WAVE_WITHIN_MS) | (heights[:-1] >= weak_below[1:])
    kept: Indices = beats[keep]
    return kept
