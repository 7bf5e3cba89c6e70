"""Turn a rhythm strip into its beats and their median."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from jpeak.analysis.beats.align import align_beats
from jpeak.analysis.beats.detect import detect_multilead
from jpeak.analysis.beats.mains import remove_mains
from jpeak.analysis.beats.ozel import detect_ozel
from jpeak.analysis.beats.wander import remove_wander
from jpeak.analysis.dsp import (
    INDEPENDENT_ROWS,
    SAMPLE_MS,
    Indices,
    Mask,
    magnitude,
    quantile,
    samples,
    slope,
    smooth,
    windows,
)
from jpeak.model import Signal

Detector = Literal["multilead", "ozel"]
Mains = Literal["auto", "off"]

BEFORE = samples(460)  # the median beat has room for a PR of 380 ms
AFTER = samples(660)  # and a QT of 700 ms
EDGE_BEFORE = samples(110)  # a beat nearer than this to the strip's start has no PQ segment
EDGE_AFTER = samples(200)  # and nearer than this to its end, no ST segment
PQ_SEARCH = (samples(130), samples(36))  # before the middle of the QRS
QUIET_FRACTION = 0.04  # of the peak slope: a segment with less slope is isoelectric enough for a knot


@dataclass(frozen=True, eq=False)
class AlignedBeats:
    """The beats of a strip. Positions are samples near the middle of each QRS."""

    strip_uv: Signal  # without wander and hum
    positions: Indices
    whole: Mask  # far enough from both ends to be judged
    dominant: Mask  # whole, and of the dominant shape
    cuts_uv: Signal  # the dominant beats: beats x leads x samples, with the position at sample BEFORE
    median_uv: Signal | None
    mains_hz: float | None

    @cached_property
    def rr_ms(self) -> Signal:
        return (self.positions[1:] - self.positions[:-1]) * SAMPLE_MS


def find_beats(uv: Signal, detector: Detector, mains: Mains) -> AlignedBeats:
    """Find, align and average the beats of a 500 Hz strip."""
    positions = detect_multilead(uv)
    mains_hz = None
    if mains == "auto":
        uv, mains_hz = remove_mains(uv, positions)
    if detector == "ozel":  # its derivatives magnify hum, so it runs on the clean strip
        positions = detect_ozel(uv)
    whole = (positions >= EDGE_BEFORE) & (positions < uv.shape[1] - EDGE_AFTER)
    dominant = whole.copy()
    if not whole.any():
        nothing = np.empty((0, len(uv), BEFORE + AFTER))
        return AlignedBeats(
            remove_wander(uv, positions[:0], positions), positions, whole, dominant, nothing, None, mains_hz
        )
    positions[whole], dominant[whole] = align_beats(uv, positions[whole])
    # Incomplete beats at the ends give a knot too, so that the spline need not extrapolate there.
    knots = positions - _pq_offset(uv, positions[dominant])
    uv = remove_wander(uv, knots[dominant | ~whole], knots)
    uv.flags.writeable = False  # so that the result shares it and makes no copy
    cuts_uv = windows(uv, positions[dominant], BEFORE, AFTER)
    return AlignedBeats(uv, positions, whole, dominant, cuts_uv, interquartile_mean(cuts_uv), mains_hz)


def interquartile_mean(cuts_uv: Signal) -> Signal:
    """The median beat: at each sample, the mean of the middle half of the beats.

    It ignores outliers as the plain median does, but is less noisy and has no steps from the cart's resolution.
    """
    trim = (len(cuts_uv) + 1) // 4
    # A sorting network orders all samples at once. For a dozen beats it is over twice as fast as np.sort.
    ordered = list(cuts_uv.astype(np.float32))
    spare = np.empty_like(ordered[0])
    for low, high in _sorting_network(len(ordered)):
        np.minimum(ordered[low], ordered[high], out=spare)
        np.maximum(ordered[low], ordered[high], out=ordered[high])
        ordered[low], spare = spare, ordered[low]
    middle = ordered[trim : len(ordered) - trim]
    total_uv: Signal = middle[0].astype(np.float64)
    for row_uv in middle[1:]:
        total_uv += row_uv
    total_uv *= 1 / len(middle)
    return total_uv


@cache
def _sorting_network(count: int) -> list[tuple[int, int]]:
    """The pairs to compare and exchange, in order: Batcher's odd-even merge sort."""
    powers = [2**exponent for exponent in range((count - 1).bit_length())]
    return [
        (low, low + gap)
        for run in powers  # sorted runs of this length are merged in twos
        for gap in reversed(powers[: run.bit_length()])
        for start in range(gap % run, count - gap, 2 * gap)
        for low in range(start, min(start + gap, count - gap))
        if low // (2 * run) == (low + gap) // (2 * run)
    ]


def _pq_offset(uv: Signal, positions: Indices) -> int:
    """Samples from the last isoelectric segment before the QRS to the beat's position."""
    earliest, latest = PQ_SEARCH
    mean_uv = windows(uv, positions, earliest, latest).sum(axis=0)[INDEPENDENT_ROWS] / len(positions)
    slopes = slope(mean_uv, 3.0)
    slopes -= quantile(slopes[:, : earliest - latest], 0.5)[:, None]  # the wander is not yet removed
    velocity = magnitude(slopes)
    mean_velocity = smooth(velocity, 6.0)[: earliest - latest]
    lowest = mean_velocity.min()
    isoelectric = mean_velocity <= max(1.3 * lowest, min(QUIET_FRACTION * velocity.max(), 2.5 * lowest))
    return earliest - int(isoelectric.nonzero()[0][-1]) + samples(4)
