"""One lead's QRS and ST segment on a 1 ms grid, and what the three notch and slur methods have in common."""

import math
from dataclasses import dataclass

import numpy as np

from jpeak.analysis.dsp import J_ROWS, SAMPLE_MS, first, peaks, samples, smooth
from jpeak.model import Signal
from jpeak.result import Shape, SlurForm

MM_PER_MS = 0.025  # angles are those of the standard printout: 25 mm/s
MM_PER_UV = 0.01  # and 10 mm/mV
TRACE_AFTER_QRS_MS = 160
SHAPE_SIGMA_MS = 1.0  # takes the edge off noise; a notch 15 ms wide keeps 95% of its height
ST_LEVEL_MS = (4, 14)  # after the QRS end

MIN_R_UV = 200.0  # a "prominent" R wave: twice the Jp limit, so that its lower half can hold a J wave at all
MIN_REPORTED_JP_UV = 50.0  # lower ripples are not called notches or slurs
NO_WAVE_MARGIN_UV = -50.0  # a smooth downslope would take a bump of about this size to become a J wave
MIN_NOTCH_FALL_UV = 15.0  # after Jp; without it the trace has only risen into the ST segment
NOTCH_FALL_WITHIN_MS = 30
LATE_NOTCH_MS = 12  # a notch in few leads moves too little to hold the global QRS end open
JT_SEARCH_MS = 20  # after the QRS end, or after Jp if that is later
JT_UV_PER_MS = 1.2  # the J wave has ended when it falls no faster than a descending ST segment can
LEAD_END_SPAN_MS = 6
LEAD_END_UV_PER_MS = 2.5  # faster than any ST segment rises


@dataclass(frozen=True, eq=False)
class Trace:
    """Microvolts above the baseline. An index is a time in ms from the global QRS onset."""

    uv: Signal  # lightly smoothed: for shapes
    exact_uv: Signal  # as averaged: for a notch's height
    qrs_end: int
    noise_uv: float  # standard error of the median beat

    @property
    def r_peak(self) -> int:
        return int(self.uv[: self.qrs_end + 1].argmax())

    @property
    def st_uv(self) -> float:
        start, stop = ST_LEVEL_MS
        return float(self.uv[self.qrs_end + start : self.qrs_end + stop].sum() / (stop - start))


@dataclass(frozen=True)
class JWave:
    """A notch or slur, or the reason why the lead has none. Positions are indices of the trace.

    `margin_uv` is how far the trace would have to move to change that: positive for a wave that meets every
    limit but the one on Jp, which is the criteria set's to apply.
    """

    shape: Shape
    margin_uv: float
    rejection: str | None = None
    jo: int = 0
    jp: int = 0
    jt: int = 0
    angle_deg: float | None = None
    form: SlurForm | None = None


def j_lead_traces(median_uv: Signal, onset: int, end: int, noise_uv: Signal) -> list[Trace]:
    """The traces of the inferior and lateral leads, from a median beat whose baseline is zero."""
    span = np.arange(onset - 1, end + samples(TRACE_AFTER_QRS_MS)).clip(0, median_uv.shape[1] - 1)
    rows = median_uv[J_ROWS][:, span]
    exact, shaped = _double_rate(rows), _double_rate(smooth(rows, SHAPE_SIGMA_MS))
    qrs_end = round((end - onset) * SAMPLE_MS)
    return [Trace(shaped[at], exact[at], qrs_end, float(noise_uv[row])) for at, row in enumerate(J_ROWS)]


def _double_rate(rows: Signal) -> Signal:
    """Cubic interpolation, starting at the second sample."""
    doubled = np.empty((len(rows), 2 * (rows.shape[1] - 3)))
    doubled[:, ::2] = rows[:, 1:-2]
    doubled[:, 1::2] = (9 * (rows[:, 1:-2] + rows[:, 2:-1]) - rows[:, :-3] - rows[:, 3:]) / 16
    return doubled


def angle_deg(uv_per_ms: float) -> float:
    """The angle at which a slope is drawn."""
    return math.degrees(math.atan(uv_per_ms * MM_PER_UV / MM_PER_MS))


def reversals(trace: Trace, min_rise_uv: float) -> list[tuple[int, int]]:
    """Trough and top of each rise that interrupts the R downslope and then falls again."""
    uv, since = trace.uv, trace.r_peak
    found = []
    for top in (since + peaks(uv[since : trace.qrs_end + LATE_NOTCH_MS + 2])).tolist():
        trough = since + int(uv[since:top].argmin())
        after = uv[top : top + NOTCH_FALL_WITHIN_MS]
        before_higher = after[: first(after > uv[top])]
        rise_uv = max(uv[top] - uv[trough], trace.exact_uv[top] - trace.exact_uv[trough] - 2 * trace.noise_uv)
        if rise_uv >= min_rise_uv and uv[top] - before_higher.min() >= MIN_NOTCH_FALL_UV:
            found.append((trough, top))
            since = top
    return found


def termination(trace: Trace, jp: int, level_uv_per_ms: float = JT_UV_PER_MS) -> int:
    """Jt: where the fall from Jp levels out into the ST segment."""
    fall = trace.uv[jp : max(jp, trace.qrs_end) + JT_SEARCH_MS]
    # The lowest point of the trace once it is tilted by the limiting slope: no pause on the way can stop it early.
    return jp + 1 + int((fall + level_uv_per_ms * np.arange(len(fall)))[1:].argmin())


def lead_qrs_end(trace: Trace) -> int:
    """The J point of a lead without a notch or slur: where its last QRS movement gives way to the ST segment."""
    uv = trace.uv[: trace.qrs_end + 1]
    moving = np.flatnonzero(
        np.abs(uv[LEAD_END_SPAN_MS:] - uv[:-LEAD_END_SPAN_MS]) > LEAD_END_UV_PER_MS * LEAD_END_SPAN_MS
    )
    return int(moving[-1]) + LEAD_END_SPAN_MS // 2 if moving.size else trace.qrs_end
