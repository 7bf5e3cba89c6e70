"""The median beat of leads that were recorded in turn: each lead's from its own beats, and all on one time axis."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jpeak.analysis.beats.align import QRS_REACH, align_beats, narrowest
from jpeak.analysis.beats.columns import LIMB_ROWS, Column, as_twelve, with_all_limb_leads
from jpeak.analysis.beats.detect import REFRACTORY_MS, detect_multilead
from jpeak.analysis.beats.median import (
    AFTER,
    BEFORE,
    EDGE_AFTER,
    AlignedBeats,
    Detector,
    Mains,
    detect_beats,
    interquartile_mean,
    whole_beats,
    without_wander,
)
from jpeak.analysis.beats.timing import lag_by_extent, lag_by_shape, out_of_step
from jpeak.analysis.dsp import SAMPLE_MS, Indices, Mask, samples, slope, smooth, windows
from jpeak.model import LEADS, ROW, Signal

CUT_QRS = samples(50)  # a beat this near the end of its column may be half a QRS, whose mark is then off
USUAL_LEAD_WEIGHT = 2  # in beats; the large errors then match how far the median is from that of the whole 10 s
MAX_UNCOVERED = 0.1  # of a run of beats: a lead that misses less of it shows its rhythm
MAX_LIMB_DIFFERENCE = 0.5  # of the QRS's slope, between two columns; breathing changes it by up to a third
LIMB_SIGMA_MS = 6.0
JOIN_SIGMA_MS = 100.0  # spreads the step between two columns' baselines too thin to pass for a wave
REFRACTORY = samples(REFRACTORY_MS)


@dataclass(frozen=True, eq=False)
class SequentialBeats(AlignedBeats):
    """`strip_uv` is missing outside each lead's time. In `cuts_uv`, a lead's median stands in for beats it lacks."""

    recorded: Mask  # dominant beats x leads: whether the lead has that beat
    timed: Mask  # for each pair of beats in a row: whether no unrecorded time can lie between them

    @cached_property
    def rr_ms(self) -> Signal:
        return np.diff(self.positions)[self.timed] * SAMPLE_MS

    @property
    def rr_before_ms(self) -> list[float | None]:
        intervals_ms = zip((np.diff(self.positions) * SAMPLE_MS).tolist(), self.timed.tolist(), strict=True)
        return [None, *(ms if timed else None for ms, timed in intervals_ms)]

    @property
    def leads_without_beats(self) -> tuple[str, ...]:
        return tuple(name for name in LEADS if not self.recorded[:, ROW[name]].any())

    def lead_cuts_uv(self, row: int) -> Signal:
        return self.cuts_uv[self.recorded[:, row], row]

    def by_lead(self, measure: Callable[[Signal, Signal], Signal]) -> Signal:
        assert self.median_uv is not None
        values = np.zeros_like(measure(self.cuts_uv, self.median_uv))
        for beats, rows in _groups(self.recorded):
            values[rows] = measure(self.cuts_uv[beats][:, rows], self.median_uv[rows])
        return values

    def moderated(self, error_uv: Signal) -> Signal:
        """The spread of two or three beats is often far too large or too small, so the usual lead's is mixed in."""
        counts = np.maximum(self.recorded.sum(axis=0), 1)
        variances, freedom = counts * error_uv**2, np.maximum(counts - 1, 1)
        mixed = (freedom * variances + USUAL_LEAD_WEIGHT * np.median(variances)) / (freedom + USUAL_LEAD_WEIGHT)
        moderated_uv: Signal = np.sqrt(mixed / counts)
        return moderated_uv

    @property
    def rhythm(self) -> AlignedBeats:
        """The beats that lead II has, in the leads that cover them all.

        An interval across two columns may be wrong, but a rhythm counts as irregular only if its P waves differ too.
        """
        known = ~np.isnan(self.strip_uv)
        run = np.flatnonzero(known[ROW["II"]].take(self.positions, mode="clip"))
        run = np.arange(run[0], run[-1] + 1) if run.size else np.arange(len(self.positions))
        start, stop = max(0, self.positions[run[0]] - BEFORE), self.positions[run[-1]] + AFTER
        covered = known[:, start:stop].mean(axis=1)
        rows = np.flatnonzero(covered >= covered.max() - MAX_UNCOVERED).tolist()
        strip_uv = np.nan_to_num(self.strip_uv[:, start:stop])
        strip_uv[[row for row in range(len(LEADS)) if row not in rows]] = 0
        if ROW["III"] not in rows:  # flutter is sought in the mean of II and III
            strip_uv[ROW["III"]] = strip_uv[ROW["II"]]
        positions, dominant = self.positions[run] - start, self.dominant[run]
        cuts_uv = windows(strip_uv, positions[dominant], BEFORE, AFTER)
        return AlignedBeats(strip_uv, positions, self.whole[run], dominant, cuts_uv, None, self.mains_hz)


@dataclass(frozen=True, eq=False)
class _Found:
    """The beats of one column. Positions count from its start."""

    column: Column
    positions: Indices
    whole: Mask
    dominant: Mask
    mains_hz: float | None

    @property
    def cuts_uv(self) -> Signal:
        """The dominant beats, missing beyond the column's ends and in the leads that it lacks."""
        padded = np.full((len(LEADS), BEFORE + self.column.uv.shape[1] + AFTER), np.nan)
        padded[self.column.rows, BEFORE:-AFTER] = self.column.uv[self.column.rows]
        return windows(padded, self.positions[self.dominant] + BEFORE, BEFORE, AFTER)

    @cached_property
    def mean_uv(self) -> Signal:
        mean_uv: Signal = windows(self.column.uv, self.positions[self.dominant], BEFORE, AFTER).mean(axis=0)
        return mean_uv


def find_sequential_beats(uv: Signal, columns: list[Column], detector: Detector, mains: Mains) -> SequentialBeats:
    """`uv` is the strip with its gaps bridged. Only its rhythm strips are read outside the columns."""
    columns = [
        replace(column, shared=()) if column.shared and _strip_is_apart(column) else column for column in columns
    ]
    widened = [with_all_limb_leads(column) for column in columns]
    found = _detected(uv, widened, detector, mains)
    if not _limb_columns_agree(placed := _on_one_axis(found)):  # the limb-lead check is then to name the fault
        placed = _on_one_axis(_detected(uv, columns, detector, mains))
    return _joined(uv, placed)


def _strip_is_apart(column: Column) -> bool:
    """A cart can print its rhythm strip from other seconds than a column."""
    return out_of_step(column.uv, list(column.own), list(column.shared))


def _strip_rows(columns: list[Column]) -> list[int]:
    """The leads that run through all columns."""
    return sorted(set.intersection(*(set(column.shared) for column in columns)))


def _detected(uv: Signal, columns: list[Column], detector: Detector, mains: Mains) -> list[_Found]:
    found = []
    for column in columns:
        clean_uv, positions, mains_hz = detect_beats(as_twelve(column.uv, column.rows), detector, mains)
        positions = positions[(positions >= CUT_QRS) & (positions < clean_uv.shape[1] - CUT_QRS)]
        whole = whole_beats(positions, clean_uv.shape[1])
        found.append(_Found(replace(column, uv=clean_uv), positions, whole, whole.copy(), mains_hz))
    marks = np.concatenate([each.column.start + each.positions[each.whole] for each in found])
    if (rows := _strip_rows(columns)) and marks.size:
        # Among two or three beats an ectopic one cannot be told. Among all those of the strip it can.
        usual = marks[align_beats(as_twelve(uv, rows), marks)[1]]
        found = [replace(each, dominant=np.isin(each.column.start + each.positions, usual)) for each in found]
    return [_aligned(each, bool(rows)) for each in found]


def _aligned(found: _Found, has_strip: bool) -> _Found:
    """With the column's dominant beats aligned to each other, and its wander removed."""
    uv, positions, dominant = found.column.uv, found.positions.copy(), found.dominant.copy()
    if dominant.any():
        positions[dominant], family = align_beats(uv, positions[dominant])
        if 2 * np.count_nonzero(family) <= len(family):
            # With no majority, the ectopic beats are the wide ones. A strip has vouched for the others.
            narrow = narrowest(uv, positions[dominant])
            family = narrow if has_strip or not (narrow & family).any() else narrow & family
        dominant[dominant] = family
    column = replace(found.column, uv=without_wander(uv, positions, found.whole, dominant))
    return replace(found, column=column, positions=positions, dominant=dominant)


def _on_one_axis(found: list[_Found]) -> list[_Found]:
    """Move each column's marks to the same instant of the QRS: by a lead in common, or else by the QRS's extent."""
    reference_uv = np.zeros((len(LEADS), BEFORE + AFTER))
    known: list[int] = []
    placed = []
    for each in found:
        if each.dominant.any():
            rows = each.column.rows
            if known:
                common = [row for row in rows if row in known]
                lag = lag_by_shape(each.mean_uv[common], reference_uv[common], BEFORE) if common else None
                if lag is None:
                    lag = lag_by_extent(each.mean_uv[rows], reference_uv[known], BEFORE)
                each = replace(each, positions=each.positions + lag)
            new = [row for row in rows if row not in known]
            reference_uv[new] = each.mean_uv[new]
            known += new
        placed.append(each)
    return placed


def _limb_columns_agree(found: list[_Found]) -> bool:
    """Whether the columns that gave all six limb leads show the same QRS."""
    limbs = set(range(LIMB_ROWS))
    means = (one.mean_uv[:LIMB_ROWS] for one in found if one.dominant.any() and limbs <= set(one.column.rows))
    shapes = [slope(uv, LIMB_SIGMA_MS)[:, BEFORE - QRS_REACH : BEFORE + QRS_REACH] for uv in means]
    return all(np.linalg.norm(one - shapes[0]) <= MAX_LIMB_DIFFERENCE * np.linalg.norm(shapes[0]) for one in shapes)


def _joined(uv: Signal, found: list[_Found]) -> SequentialBeats:
    columns = [each.column for each in found]
    cuts_uv = np.concatenate([each.cuts_uv for each in found])
    recorded = ~np.isnan(cuts_uv[..., BEFORE])
    median_uv = np.zeros((len(LEADS), BEFORE + AFTER))
    for beats, rows in _groups(recorded):
        own = np.ix_(beats, rows)
        cuts_uv[own] = _completed(cuts_uv[own])
        median_uv[rows] = interquartile_mean(cuts_uv[own])
    cuts_uv = np.where(recorded[..., None], cuts_uv, median_uv)
    positions, whole, dominant, timed = _all_beats(uv, found)
    strip_uv = np.full((len(LEADS), max(column.stop for column in columns)), np.nan)
    for column in columns:
        strip_uv[column.rows, column.start : column.stop] = column.uv[column.rows]
    for row in _strip_rows(columns):
        strip_uv[row] = _unbroken(uv[row, : strip_uv.shape[1]], strip_uv[row], [column.start for column in columns[1:]])
    mains_hz = next((each.mains_hz for each in found if each.mains_hz), None)
    return SequentialBeats(
        strip_uv, positions, whole, dominant, cuts_uv, median_uv if len(cuts_uv) else None, mains_hz, recorded, timed
    )


def _groups(recorded: Mask) -> list[tuple[Indices, Indices]]:
    """Each set of beats that some leads have, with those leads."""
    sets, which = np.unique(recorded, axis=1, return_inverse=True)
    return [(beats.nonzero()[0], np.flatnonzero(which == at)) for at, beats in enumerate(sets.T) if beats.any()]


def _completed(cuts_uv: Signal) -> Signal:
    """Beats that a column's end cuts short go on as the others do, so that the median has no step where one ends."""
    steps = np.diff(cuts_uv, axis=2, prepend=cuts_uv[..., :1])
    known = ~np.isnan(steps)
    usual = np.nansum(steps, axis=0) / np.maximum(known.sum(axis=0), 1)
    rises = np.where(known, steps, usual).cumsum(axis=2)
    completed: Signal = rises + (cuts_uv - rises)[..., BEFORE, None]
    return completed


def _unbroken(recorded_uv: Signal, clean_uv: Signal, joins: list[int]) -> Signal:
    """A rhythm strip without the steps and gaps that cleaning it column by column leaves."""
    known = np.flatnonzero(~np.isnan(clean_uv))
    removed_uv = np.interp(np.arange(len(clean_uv)), known, (recorded_uv - clean_uv)[known])
    wander_uv = smooth(removed_uv, JOIN_SIGMA_MS)
    near_join = smooth(np.isin(np.arange(len(clean_uv)), joins).astype(float), JOIN_SIGMA_MS) > 0
    return recorded_uv - np.where(near_join, wander_uv, removed_uv)


def _all_beats(uv: Signal, found: list[_Found]) -> tuple[Indices, Mask, Mask, Mask]:
    """The positions of the beats in the whole strip, and `whole`, `dominant` and `timed` for them."""
    beats = [
        (each.column.start + at, whole, dominant, number)
        for number, each in enumerate(found)
        for at, whole, dominant in zip(each.positions.tolist(), each.whole, each.dominant, strict=True)
    ]
    if rows := _strip_rows([each.column for each in found]):
        # The strip adds the beats that no column holds whole.
        for at in detect_multilead(as_twelve(uv, rows)).tolist():
            inside = any(each.column.start + EDGE_AFTER < at < each.column.stop - EDGE_AFTER for each in found)
            if not inside and all(abs(at - beat[0]) >= REFRACTORY for beat in beats):
                beats.append((at, False, False, 0))
    positions, whole, dominant, numbers = np.array(sorted(beats), dtype=np.intp).reshape(-1, 4).T
    timed = (np.diff(numbers) == 0) | bool(rows)
    return positions, whole.astype(bool), dominant.astype(bool), timed
