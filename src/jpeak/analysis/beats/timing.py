"""How the beats of one group of leads lie in time against those of another."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jpeak.analysis.beats.align import align_beats
from jpeak.analysis.beats.columns import LIMB_ROWS, Column, as_twelve, obey_einthoven
from jpeak.analysis.beats.detect import detect_multilead
from jpeak.analysis.dsp import Indices, correlate, cosine, magnitude, mean, samples, slope, smooth, windows
from jpeak.model import ROW, Signal

REACH = samples(110)  # either side of a beat: its QRS
MAX_LAG = samples(60)  # between two groups' marks on one QRS
SLOPE_SIGMA_MS = 3.0
# Where the QRS begins and ends is alike in all leads, and where it is steepest is not. So slopes count only up to here.
SATURATION_FRACTION = 0.15  # of the steepest
MIN_SHARED_CORRELATION = 0.7  # a lead that matches itself less well than this is too noisy to time anything

# Groups are out of step if their beats lie further apart than any QRS explains, or by a lag that keeps changing.
MAX_NARROW_LAG = samples(30)
MAX_WIDE_LAG = samples(250)  # one group may mark a pacing pulse, even an atrial one, and the other the QRS
NARROW_QRS = (samples(36), samples(110))  # how long it moves fast; a pacing pulse is shorter
MAX_LAG_SPREAD = samples(12)  # the usual distance from the median lag; marks can hop between the humps of a QRS
MIN_LIKENESS = 0.85  # of a group's beats to each other; those of a noisier group cannot be timed
SIDE_BY_SIDE = samples(6000)  # columns are at most 5 s long, so a strip this short always gets the full test
MIN_ENVELOPE_CORRELATION = 0.6
_MIDDLE = REACH + MAX_LAG
_LIMBS, _CHEST = tuple(range(LIMB_ROWS)), tuple(range(LIMB_ROWS, 2 * LIMB_ROWS))
_GLANCE_ROWS = np.array([ROW[name] for name in ("I", "II", "V2", "V5")])
_GLANCE_STEP = samples(16)
_GLANCE_KERNEL = np.ones(3)


class _Beats(NamedTuple):
    dominant: Indices
    all: Indices
    mean_uv: Signal  # of the dominant ones, with their mark at `_MIDDLE`


def lag_by_shape(uv: Signal, reference_uv: Signal, middle: int) -> int | None:
    """Samples by which a mean beat is later than another of the same leads; None if the two are not alike."""
    lag, likeness = _best_lag(slope(uv, SLOPE_SIGMA_MS), slope(reference_uv, SLOPE_SIGMA_MS), middle)
    return lag if likeness >= MIN_SHARED_CORRELATION else None


def lag_by_extent(uv: Signal, reference_uv: Signal, middle: int) -> int:
    """Samples by which a mean beat is later than one of other leads, from when their QRS complexes move."""
    return _best_lag(_activity(uv, middle), _activity(reference_uv, middle), middle)[0]


def _activity(uv: Signal, middle: int) -> Signal:
    velocity = magnitude(slope(uv, SLOPE_SIGMA_MS))
    level = SATURATION_FRACTION * velocity[middle - REACH : middle + REACH].max() + 1e-9
    return smooth(velocity**2 / (velocity**2 + level**2), SLOPE_SIGMA_MS)[None]


def _best_lag(rows: Signal, reference: Signal, middle: int) -> tuple[int, float]:
    lags = np.arange(-MAX_LAG, MAX_LAG + 1)
    shifted = windows(rows, middle + lags, REACH, REACH).reshape(len(lags), -1)
    template = reference[:, middle - REACH : middle + REACH].ravel()
    best = int((shifted @ template).argmax())
    return int(lags[best]), cosine(shifted[best], template)


def out_of_step(uv: Signal, rows: list[int], other_rows: list[int]) -> bool:
    """Whether two groups of leads show beats at different times, and so cannot be simultaneous."""
    ours, theirs = _timed_beats(uv, rows), _timed_beats(uv, other_rows)
    if ours is None or theirs is None:
        return False
    offset = lag_by_extent(theirs.mean_uv, ours.mean_uv, _MIDDLE)
    # From each side in turn, since a noisy group can miss beats or add some.
    sides = [_lags(ours.dominant, theirs.all + offset), _lags(theirs.dominant + offset, ours.all)]
    if min(np.median(np.abs(lags - np.median(lags))) for lags in sides) > MAX_LAG_SPREAD:
        return True
    narrow = _is_narrow(ours.mean_uv) and _is_narrow(theirs.mean_uv)
    return bool(min(np.median(np.abs(lags)) for lags in sides) > (MAX_NARROW_LAG if narrow else MAX_WIDE_LAG))


def _lags(beats: Indices, others: Indices) -> Indices:
    """From each beat to the nearest of the others."""
    lags: Indices = others[np.abs(beats[:, None] - others).argmin(axis=1)] - beats
    return lags


def _is_narrow(mean_uv: Signal) -> bool:
    moving = np.flatnonzero(_activity(mean_uv, _MIDDLE)[0, _MIDDLE - REACH : _MIDDLE + REACH] >= 0.5)
    return bool(moving.size and NARROW_QRS[0] <= np.ptp(moving) <= NARROW_QRS[1])


def _timed_beats(uv: Signal, rows: list[int]) -> _Beats | None:
    """None where the beats are too few or too unlike to be timed."""
    twelve = as_twelve(uv, rows)
    beats = detect_multilead(twelve)
    whole = (beats >= REACH) & (beats < uv.shape[1] - REACH)
    if np.count_nonzero(whole) < 2:
        return None
    beats[whole], family = align_beats(twelve, beats[whole])
    dominant = beats[whole][family]
    cuts_uv = windows(uv[rows], dominant, _MIDDLE, _MIDDLE)
    shapes = slope(cuts_uv, 2 * SLOPE_SIGMA_MS)[..., MAX_LAG:-MAX_LAG].reshape(len(cuts_uv), -1)
    total = shapes.sum(axis=0)
    if len(dominant) < 2 or np.median([cosine(shape, total - shape) for shape in shapes]) < MIN_LIKENESS:
        return None
    return _Beats(dominant, beats, cuts_uv.mean(axis=0))


def columns_side_by_side(uv: Signal) -> list[Column]:
    """The columns of a printout that a table sets side by side as if they were simultaneous, if this is one."""
    if uv.shape[1] > SIDE_BY_SIDE and _in_step_at_a_glance(uv):
        return []
    groups = [_LIMBS, _CHEST]
    halves = [list(rows[half : half + 3]) for rows in groups for half in (0, 3)]
    # In four columns, each three limb leads agree among themselves, but not with the other three.
    in_threes = not obey_einthoven(uv, list(_LIMBS)) and all(obey_einthoven(uv, rows) for rows in halves[:2])
    if in_threes and any(out_of_step(uv, *pair) for pair in pairwise(halves)):
        return [Column(at * uv.shape[1], uv, tuple(rows)) for at, rows in enumerate(halves)]
    if out_of_step(uv, list(_LIMBS), list(_CHEST)):
        return [Column(at * uv.shape[1], uv, rows) for at, rows in enumerate(groups)]
    return []


def _in_step_at_a_glance(uv: Signal) -> bool:
    """Whether limb and chest leads move at the same times. Every ECG takes this test, so it is a cheap one."""
    coarse = uv[_GLANCE_ROWS, ::_GLANCE_STEP]
    moves = np.abs(coarse[:, 2:] - 2 * coarse[:, 1:-1] + coarse[:, :-2])
    envelopes = correlate(moves[::2] + moves[1::2], _GLANCE_KERNEL)
    limbs, chest = envelopes - mean(envelopes)[:, None]
    return cosine(limbs, chest) >= MIN_ENVELOPE_CORRELATION
