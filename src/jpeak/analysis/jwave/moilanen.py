"""Find an end-QRS notch or slur by the method of Moilanen (2020), sections 3.1.2, 3.1.5 and 3.1.6.

The thesis gives the steps but few numbers. Those without a section number below are ours.
"""

from itertools import pairwise

import numpy as np

from jpeak.analysis.dsp import first, peaks
from jpeak.analysis.jwave.trace import Trace, angle_deg, reversals, termination
from jpeak.analysis.jwave.wave import MIN_R_UV, MIN_REPORTED_JP_UV, SMALLEST_WAVE_UV, JWave, limited, no_wave
from jpeak.criteria import Criteria

MAX_JP_FRACTION = 0.5  # of R (3.1.5)
SLUR_SEARCH_FRACTION = 0.52  # of R (3.1.6)
UNDER_BASELINE_UV = 50.0  # "significantly under the baseline", for an S wave
BASELINE_TOLERANCE_UV = 5.0  # one step of a cart's resolution: a notch that ends on the baseline is not under it
STEEPNESS_SPAN_MS = 4
SUDDEN_CHANGE_FRACTION = 0.18  # of the greatest steepness
SHOULDER_END_FACTOR = 1.5  # a shoulder ends where the fall is this much steeper than at its flattest
MIN_SHOULDER_UV_PER_MS = 2.0  # and steeper by at least this
MIN_SLUR_MS = 10
RIVAL_PEAK_FRACTION = 0.8  # "almost as high" as R (3.1.2)
RIVAL_DIP_UV = 50.0  # between two peaks, for them to be two
MAX_RIVAL_PEAKS = 2  # (3.1.2)


def find_j_wave(trace: Trace, criteria: Criteria) -> JWave:
    """The notch of this lead or, if it has no notch of any height, its slur."""
    uv = trace.uv
    if trace.r_uv < MIN_R_UV:
        return no_wave(trace, "no_prominent_r", max(MIN_R_UV - trace.r_uv, SMALLEST_WAVE_UV))
    rises = reversals(trace, criteria.min_notch_rise_uv, MIN_REPORTED_JP_UV)
    if candidates := [rise for rise in rises if uv[rise.top] < MAX_JP_FRACTION * trace.r_uv]:
        notch = max(candidates, key=lambda rise: uv[rise.top])
        jt = termination(trace, notch.top)
        above_uv = float(min(uv[notch.trough], uv[jt] + BASELINE_TOLERANCE_UV))  # both Jo and Jt (3.1.5)
        return limited(JWave("notch", {}, notch.trough, notch.top, jt), {"below_baseline": above_uv}, trace, criteria)
    if rises:
        return no_wave(trace, "high_on_r")
    s_margin_uv = trace.lowest_uv + UNDER_BASELINE_UV
    if s_margin_uv < 0:
        return no_wave(trace, "s_wave", -s_margin_uv)
    return _slur(trace, s_margin_uv, criteria) or no_wave(trace, "smooth_downslope")


def _slur(trace: Trace, s_margin_uv: float, criteria: Criteria) -> JWave | None:
    uv, peak = trace.uv, trace.r_peak
    at = np.arange(peak, trace.qrs_end + 1)
    steepness = (uv[at] - uv[at + STEEPNESS_SPAN_MS]) / STEEPNESS_SPAN_MS
    steepest = np.maximum.accumulate(steepness)
    change = first((uv[at] <= SLUR_SEARCH_FRACTION * uv[peak]) & (steepness <= SUDDEN_CHANGE_FRACTION * steepest))
    if change is None:
        return None
    jp = peak + change + 1  # the span that first reads slow starts just before the corner
    jt = termination(trace, jp)
    if uv[jp] < MIN_REPORTED_JP_UV or jt - jp < MIN_SLUR_MS:
        return None
    onward = steepness[change : jt - peak]
    flattest = np.minimum.accumulate(onward)
    shoulder_ms = first(onward > np.maximum(SHOULDER_END_FACTOR * flattest, flattest + MIN_SHOULDER_UV_PER_MS))
    end = jp + shoulder_ms if shoulder_ms else jt
    turn_deg = angle_deg(steepest[change]) - angle_deg((uv[jp] - uv[end]) / (end - jp))
    if turn_deg <= criteria.min_slur_angle_deg:
        return None
    wave = JWave("slur", {}, jp, jp, jt, turn_deg, "shoulder" if shoulder_ms else "gentle")
    margins_uv = {"high_on_r": float(MAX_JP_FRACTION * uv[peak] - uv[jp]), "s_wave": s_margin_uv}
    return limited(wave, margins_uv, trace, criteria)


def is_fragmented(trace: Trace) -> bool:
    """The thesis's check for an abnormal signal: more than two peaks almost as high as R."""
    uv = trace.uv[: trace.qrs_end + 1]
    if uv.max() < MIN_R_UV:
        return False
    tops = [top for top in peaks(uv).tolist() if uv[top] >= RIVAL_PEAK_FRACTION * uv.max()]
    dips = sum(min(uv[a], uv[b]) - uv[a:b].min() >= RIVAL_DIP_UV for a, b in pairwise(tops))
    return bool(dips + 1 > MAX_RIVAL_PEAKS)
