"""Turn a rhythm strip into its beats and their median."""

from collections.abc import Callable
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
    highest,
    lowest,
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

    # What follows differs where the leads were recorded in turn, so that each has only some of the beats.
    @property
    def rr_before_ms(self) -> list[float | None]:
        """For each beat, the interval from the one before."""
        return [None, *self.rr_ms.tolist()]

    @property
    def leads_without_beats(self) -> tuple[str, ...]:
        return ()

    @property
    def rhythm(self) -> "AlignedBeats":
        """An unbroken run of beats in simultaneous leads."""
        return self

    def lead_cuts_uv(self, row: int) -> Signal:
        return self.cuts_uv[:, row]

    def by_lead(self, measure: Callable[[Signal, Signal], Signal]) -> Signal:
        """A measure of the beats and their median that gives one row for each lead."""
        assert self.median_uv is not None
        return measure(self.cuts_uv, self.median_uv)

    def moderated(self, error_uv: Signal) -> Signal:
        """Each lead's standard error, allowing for how few beats it rests on."""
        return error_uv


def find_beats(uv: Signal, detector: Detector, mains: Mains) -> AlignedBeats:
    """Find, align and average the beats of a 500 Hz strip."""
    uv, positions, mains_hz = detect_beats(uv, detector, mains)
    whole = whole_beats(positions, uv.shape[1])
    dominant = whole.copy()
    if np.count_nonzero(whole):
        positions[whole], dominant[whole] = align_beats(uv, positions[whole])
    uv = without_wander(uv, positions, whole, dominant)
    uv.flags.writeable = False  # so that the result shares it and makes no copy
    cuts_uv = windows(uv, positions[dominant], BEFORE, AFTER)
    median_uv = interquartile_mean(cuts_uv) if len(cuts_uv) else None
    return AlignedBeats(uv, positions, whole, dominant, cuts_uv, median_uv, mains_hz)


def detect_beats(uv: Signal, detector: Detector, mains: Mains) -> tuple[Signal, Indices, float | None]:
    """The strip without hum, its beats, and the frequency of the hum."""
    positions = detect_multilead(uv)
    mains_hz = None
    if mains == "auto":
        uv, mains_hz = remove_mains(uv, positions)
    if detector == "ozel":  # its derivatives magnify hum, so it runs on the clean strip
        positions = detect_ozel(uv)
    return uv, positions, mains_hz


def whole_beats(positions: Indices, length: int) -> Mask:
    return (positions >= EDGE_BEFORE) & (positions < length - EDGE_AFTER)


def without_wander(uv: Signal, positions: Indices, whole: Mask, dominant: Mask) -> Signal:
    usual = positions[dominant]
    if not usual.size:
        return remove_wander(uv, usual, positions)
    # Incomplete beats at the ends give a knot too, so that the spline need not extrapolate there.
    knots = positions - _pq_offset(uv, usual)
    return remove_wander(uv, knots[dominant | ~whole], knots)


def interquartile_mean(cuts_uv: Signal) -> Signal:
    """The median beat: at each sample, the mean of the middle half of the beats.

    It ignores outliers as the plain median does, but is less noisy and has no steps from the cart's resolution.
    """
    trim = (len(cuts_uv) + 1) // 4
    # A sorting network orders all samples at once. For a dozen beats it is over twice as fast as np.sort.
    ordered = list(cuts_uv.astype(np.float32))
    spare = np.empty_like(ordered[0])
    for low, high in _trimming_network(len(ordered), trim):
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
def _trimming_network(count: int, trim: int) -> list[tuple[int, int]]:
    """A sorting network less its last steps within the low, the middle and the high part, whose order is not needed."""
    part = [0] * trim + [1] * (count - 2 * trim) + [2] * trim
    kept, used_later = [], set[int]()
    for low, high in reversed(_sorting_network(count)):
        if part[low] != part[high] or low in used_later or high in used_later:
            kept.append((low, high))
            used_later |= {low, high}
    return kept[::-1]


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
    mean_uv = windows(uv, positions, earliest, latest).sum(axis=0).take(INDEPENDENT_ROWS, axis=0) / len(positions)
    slopes = slope(mean_uv, 3.0)
    slopes -= quantile(slopes[:, : earliest - latest], 0.5)[:, None]  # the wander is not yet removed
    velocity = magnitude(slopes)
    mean_velocity = smooth(velocity, 6.0)[: earliest - latest]
    slowest = lowest(mean_velocity)
    isoelectric = mean_velocity <= max(1.3 * slowest, min(QUIET_FRACTION * highest(velocity), 2.5 * slowest))
    return earliest - int(isoelectric.nonzero()[0][-1]) + samples(4)
