"""One lead's QRS and ST segment on a 1 ms grid, and the readings that all three J-wave methods take from it."""

import math
from dataclasses import dataclass

import numpy as np

from jpeak.analysis.dsp import J_ROWS, SAMPLE_MS, highest, lowest, magnitude, mean, peaks, samples, smooth
from jpeak.model import ROW, Signal

MM_PER_MS = 0.025  # angles are those of the standard printout: 25 mm/s
MM_PER_UV = 0.01  # and 10 mm/mV
TRACE_AFTER_QRS_MS = 200
SHAPE_SIGMA_MS = 1.0  # damps noise; a notch 15 ms wide keeps 95% of its height
ST_LEVEL_MS = (4, 14)  # after the QRS end
RIGHT_ROWS = slice(ROW["V1"], ROW["V3"] + 1)
MAIN_WAVE_FRACTION = 0.8  # of its peak

READING_UV = 6.0  # how much the choice of baseline moves a level, even without noise
NOISE_FACTOR = 1.5  # standard errors in the uncertainty of a level
MIN_RISE_MS = 3  # a rise from one sample to the next is noise
STEEP_RISE_UV = 50.0  # smoothing spreads a jump of this size over a millisecond more
MIN_NOTCH_FALL_UV = 15.0  # after Jp; without it the trace has only risen into the ST segment
NOTCH_FALL_WITHIN_MS = 30
LATE_NOTCH_MS = 12  # a notch in few leads can peak this long after the global QRS end
JT_SEARCH_MS = 20  # after the QRS end, or after the steep part of the J wave if that is later
MAX_J_FALL_MS = 90  # a broad J wave in few leads can outlast the global QRS by far
STEEP_J_UV_PER_MS = 3.0  # no ST segment descends this fast
JT_UV_PER_MS = 1.2  # the J wave has ended when it falls no faster than a descending ST segment can

_MIDPOINT = np.array([-1, 9, 9, -1]) / 16  # four samples to the middle of the cubic through them


@dataclass(frozen=True, eq=False)
class Trace:
    """Microvolts above the baseline. An index is a time in ms from the global QRS onset."""

    uv: Signal  # lightly smoothed: for shapes
    exact_uv: Signal  # as averaged: for a notch's height
    qrs_end: int
    main_end: int  # when the main wave of V1 to V3 has begun to fall
    noise_uv: float  # standard error of the median beat
    r_peak: int
    r_uv: float
    lowest_uv: float  # from the R peak to the QRS end
    st_uv: float  # just after the QRS end
    is_fragmented: bool = False

    @property
    def uncertainty_uv(self) -> float:
        """How far a level could move in a second recording."""
        return READING_UV + NOISE_FACTOR * self.noise_uv


@dataclass(frozen=True)
class Reversal:
    """A rise that interrupts the R downslope."""

    trough: int
    top: int
    fall_uv: float  # after the top


def j_lead_traces(median_uv: Signal, onset: int, end: int, noise_uv: Signal) -> list[Trace]:
    """The traces of the inferior and lateral leads, from a median beat whose baseline is zero."""
    span = np.arange(onset - 1, end + samples(TRACE_AFTER_QRS_MS))
    rows = median_uv.take(J_ROWS, axis=0).take(span, axis=1, mode="clip")
    both = _double_rate(np.concatenate([smooth(rows, SHAPE_SIGMA_MS), rows]))
    shaped, exact = both[: len(rows)], both[len(rows) :]
    qrs_end = round((end - onset) * SAMPLE_MS)
    r_peaks = shaped[:, : qrs_end + 1].argmax(axis=1).tolist()
    st_uv = mean(shaped[:, qrs_end + ST_LEVEL_MS[0] : qrs_end + ST_LEVEL_MS[1]])
    leads = zip(shaped, exact, noise_uv[J_ROWS].tolist(), r_peaks, st_uv.tolist(), strict=True)
    right_uv = magnitude(median_uv[RIGHT_ROWS, onset : end + 1])
    main_end = round(int((right_uv >= MAIN_WAVE_FRACTION * highest(right_uv)).nonzero()[0][-1]) * SAMPLE_MS)
    return [
        Trace(uv, exact_uv, qrs_end, main_end, error_uv, peak, uv.item(peak), lowest(uv[peak : qrs_end + 1]), level_uv)
        for uv, exact_uv, error_uv, peak, level_uv in leads
    ]


def _double_rate(rows: Signal) -> Signal:
    """Cubic interpolation, starting at the second sample."""
    doubled = np.empty((len(rows), 2 * (rows.shape[1] - 3)))
    doubled[:, ::2] = rows[:, 1:-2]
    doubled[:, 1::2] = np.correlate(rows.ravel(), _MIDPOINT, "same").reshape(rows.shape)[:, 2:-1]
    return doubled


def angle_deg(uv_per_ms: float) -> float:
    """The angle at which a slope is drawn."""
    return math.degrees(math.atan(uv_per_ms * MM_PER_UV / MM_PER_MS))


def reversals(trace: Trace, min_rise_uv: float, min_top_uv: float) -> list[Reversal]:
    """Each rise of the R downslope that is followed by a fall."""
    since = trace.r_peak
    tops = (since + peaks(trace.uv[since : trace.qrs_end + LATE_NOTCH_MS + 2])).tolist()
    if not tops:
        return []
    uv, found = trace.uv[: tops[-1] + NOTCH_FALL_WITHIN_MS].tolist(), []
    for top in (top for top in tops if uv[top] >= min_top_uv):
        trough = uv.index(min(uv[since:top]), since)
        rise_uv = max(uv[top] - uv[trough], trace.exact_uv.item(top) - trace.exact_uv.item(trough) - 2 * trace.noise_uv)
        after = uv[top : top + NOTCH_FALL_WITHIN_MS]
        overtaken = next((at for at, level_uv in enumerate(after) if level_uv > uv[top]), None)
        fall_uv = uv[top] - min(after[:overtaken])
        lasts = top - trough >= MIN_RISE_MS + (rise_uv >= STEEP_RISE_UV)
        if rise_uv >= min_rise_uv and lasts and fall_uv >= MIN_NOTCH_FALL_UV:
            found.append(Reversal(trough, top, fall_uv))
            since = top
    return found


def termination(trace: Trace, jp: int, level_uv_per_ms: float = JT_UV_PER_MS) -> int:
    """Jt: where the fall from Jp levels out into the ST segment."""
    steep_until = _levels_out(trace, jp, jp + MAX_J_FALL_MS, STEEP_J_UV_PER_MS)
    return _levels_out(trace, jp, max(steep_until, trace.qrs_end) + JT_SEARCH_MS, level_uv_per_ms)


def _levels_out(trace: Trace, start: int, stop: int, uv_per_ms: float) -> int:
    fall = trace.uv[start + 1 : stop]
    # Take the minimum of the trace tilted by the limiting slope, so that a pause in the fall cannot end it early.
    return start + 1 + int((fall + uv_per_ms * np.arange(len(fall))).argmin())
