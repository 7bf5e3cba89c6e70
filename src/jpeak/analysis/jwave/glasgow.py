"""Find an end-QRS notch or slur by the method of Clark, Katibi and Macfarlane (2014)."""

import numpy as np

from jpeak.analysis.jwave.trace import Trace, angle_deg, reversals, termination
from jpeak.analysis.jwave.wave import SMALLEST_WAVE_UV, JWave, limited, no_wave
from jpeak.criteria import Criteria
from jpeak.model import Signal

# The paper's limits.
MIN_R_MS = 40
MIN_ONSET_BEFORE_END_MS = 10
MIN_AMPLITUDE_UV = 50.0
MAX_AMPLITUDE_UV = 500.0
# Ours, where the paper leaves it to the Glasgow program.
QRS_END_UV_PER_MS = 2.5  # the QRS of a lead ends where its fall slows to this
MIN_WAVE_UV = 30.0  # a smaller deflection is not a wave, so a shallower dip is not an S wave


def find_j_wave(trace: Trace, criteria: Criteria) -> JWave:
    """The notch or slur on the downslope of a terminal R wave."""
    uv, peak = trace.uv, trace.r_peak
    if uv[peak] < MIN_AMPLITUDE_UV:
        return no_wave(trace, "no_prominent_r")
    s_margin_uv = trace.lowest_uv + MIN_WAVE_UV
    if s_margin_uv < 0:
        return no_wave(trace, "s_wave", -s_margin_uv)
    end = termination(trace, peak, QRS_END_UV_PER_MS)  # the QRS end in this lead
    rises = reversals(trace, criteria.min_notch_rise_uv, MIN_AMPLITUDE_UV)
    turn_deg = None
    if rises:
        jo, jp = rises[-1].trough, rises[-1].top
        end = termination(trace, jp, QRS_END_UV_PER_MS)
    else:
        if end - peak < 2:
            return no_wave(trace, "smooth_downslope")
        jo = jp = peak + inflection_point(uv[peak : end + 1])
        turn_deg = angle_deg((uv[peak] - uv[jp]) / (jp - peak)) - angle_deg((uv[jp] - uv[end]) / (end - jp))
        if turn_deg < criteria.min_slur_angle_deg or uv[jp] < MIN_AMPLITUDE_UV:
            return no_wave(trace, "smooth_downslope")
    under_baseline = np.flatnonzero(uv[:peak] <= 0)
    r_ms = end - (under_baseline[-1] if under_baseline.size else 0)
    in_time = r_ms > MIN_R_MS and end - jo > MIN_ONSET_BEFORE_END_MS
    margin_uv = min(s_margin_uv, MAX_AMPLITUDE_UV - float(uv[jp])) if in_time else -SMALLEST_WAVE_UV
    wave = JWave("notch" if rises else "slur", {}, jo, jp, end, turn_deg)
    return limited(wave, {"outside_limits": margin_uv}, trace, criteria)


def inflection_point(slope_uv: Signal) -> int:
    """The point whose straight lines to both ends of the slope enclose the least area with the curve."""
    last = len(slope_uv) - 1
    t = np.arange(last + 1)
    point = t[1:-1, None]
    level_uv = slope_uv[1:-1, None]
    before = slope_uv[0] + (level_uv - slope_uv[0]) * t / point
    after = level_uv + (slope_uv[-1] - level_uv) * (t - point) / (last - point)
    return 1 + int(np.abs(np.where(t <= point, before, after) - slope_uv).sum(axis=1).argmin())
