"""Score each corner of the R downslope as a slur.

Eight measurements each earn points on a rising line, and the sum is the log odds that a reader would call the corner a
slur. The points are in slur_model.json, which `python -m fitting.slur` writes.
"""

import json
import math
from bisect import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.resources import files
from operator import sub

import numpy as np

from jpeak.analysis.dsp import peaks
from jpeak.analysis.jwave.trace import Trace, angle_deg
from jpeak.analysis.jwave.wave import MIN_REPORTED_JP_UV
from jpeak.result import SlurForm

CORNER_SPAN_MS = 6  # a corner is where the slope over this span before most exceeds the slope over it after
CORNER_OFFSET_UV_PER_MS = 5.0  # added to both slopes, so that the corner is not drawn down into the flat ST segment
SLOPE_OFFSET_UV_PER_MS = 2.0  # added to a slope before its logarithm; slower ones differ only by noise
MAX_CORNER_FRACTION = 0.65  # of R; a higher corner is far outside the lower half
MAX_REBOUND_UV = 15.0  # a corner this far above an earlier trough lies on a notch, not on the downslope
SLOWING_SPAN_MS = 10
MIN_SLOWING = 1.3  # the steepest fall before a corner, over the fall in that span after it; under it nothing slows
SHOULDER_FRACTION = 0.8  # a shoulder keeps this much of its first slope, or steepens; a gentle slur goes on slowing
SCORE_UNCERTAINTY = 0.6  # log odds, without noise
SCORE_UNCERTAINTY_PER_UV = 0.06  # more for each microvolt of standard error


@dataclass(frozen=True)
class Model:
    """`points` has, for each feature, rising knots and the points at each. Beyond the outer knots they stay level."""

    intercept: float
    points: Mapping[str, tuple[list[float], list[float]]]


MODEL = Model(**json.loads(files(__package__).joinpath("slur_model.json").read_text(encoding="utf-8")))


def corners(trace: Trace, start: int) -> list[int]:
    """The points of the downslope, after `start`, where its fall slows most sharply."""
    span, first = CORNER_SPAN_MS, max(start, CORNER_SPAN_MS)
    stretch = trace.uv[first - span : trace.qrs_end + span + 2]
    falls = np.maximum(stretch[:-span] - stretch[span:], 0) + CORNER_OFFSET_UV_PER_MS * span
    uv = trace.uv[: trace.qrs_end + SLOWING_SPAN_MS + 1].tolist()
    return [
        at
        for at in (first + peaks(falls[:-span] / falls[span:])).tolist()
        if MIN_REPORTED_JP_UV <= uv[at] <= MAX_CORNER_FRACTION * trace.r_uv
        and uv[at] <= min(uv[start:at]) + MAX_REBOUND_UV
        and _steepest_uv_per_ms(uv, trace.r_peak, at)
        > MIN_SLOWING * (uv[at] - uv[at + SLOWING_SPAN_MS]) / SLOWING_SPAN_MS
    ]


def features(trace: Trace, corner: int) -> dict[str, float]:
    """What the score rests on. More of each speaks for a slur."""
    uv = trace.uv.item

    def log_fall(start_ms: int, stop_ms: int) -> float:
        fall_uv = uv(max(0, corner + start_ms)) - uv(corner + stop_ms)
        return math.log(max(0.0, fall_uv) / (stop_ms - start_ms) + SLOPE_OFFSET_UV_PER_MS)

    before, after = log_fall(-4, 0), log_fall(0, 10)
    return {
        # The smooth foot of an R wave slows by the same factor at every step. A slur slows once, and then runs on.
        "abruptness": (before - after) - (after - log_fall(10, 20)),
        "slowing": log_fall(-8, 0) - log_fall(0, 3),
        "lasting_slowing": before - log_fall(0, 14),
        "flatness": -after,
        "bulge_uv": uv(corner + 8) - (uv(corner) + uv(corner + 16)) / 2,  # a shoulder is convex
        "height_uv": uv(corner + 6),
        "over_st_uv": uv(corner + 6) - trace.st_uv,  # a drop onto a raised ST segment has none
        "lowest_uv": trace.lowest_uv,  # a dip after it is nearly an S wave
    }


def score(values: Mapping[str, float], model: Model) -> float:
    return model.intercept + sum(_interpolate(values[name], *line) for name, line in model.points.items())


def score_uncertainty(trace: Trace) -> float:
    return SCORE_UNCERTAINTY + SCORE_UNCERTAINTY_PER_UV * trace.noise_uv


def describe(trace: Trace, corner: int) -> tuple[float, float, SlurForm]:
    """The angle between the R downslope and the slur, the ratio of their slopes, and the slur's form."""
    uv = trace.uv[: corner + 15].tolist()
    steepest = _steepest_uv_per_ms(uv, trace.r_peak, corner)
    flattest = max(0.0, min(uv[at] - uv[at + 6] for at in range(corner, corner + 5)) / 6)
    keeps_slope = (uv[corner + 6] - uv[corner + 14]) / 8 >= SHOULDER_FRACTION * (uv[corner + 1] - uv[corner + 6]) / 5
    fraction = flattest / steepest if steepest > 0 else 1.0
    return angle_deg(steepest) - angle_deg(flattest), fraction, "shoulder" if keeps_slope else "gentle"


def _steepest_uv_per_ms(uv: list[float], r_peak: int, corner: int) -> float:
    downslope = uv[r_peak : corner + 1]
    span_earlier = downslope[:1] * CORNER_SPAN_MS + downslope  # but no earlier than the R peak
    steepest_uv: float = max(map(sub, span_earlier, downslope))
    return steepest_uv / CORNER_SPAN_MS


def _interpolate(value: float, knots: list[float], points: list[float]) -> float:
    """Like np.interp, which takes five times as long for one value."""
    at = bisect(knots, value)
    if at in (0, len(knots)):
        return points[max(0, at - 1)]
    return points[at - 1] + (points[at] - points[at - 1]) * (value - knots[at - 1]) / (knots[at] - knots[at - 1])
