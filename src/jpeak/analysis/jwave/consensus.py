"""Find an end-QRS notch or slur as the 2015 consensus defines them."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from jpeak.analysis.jwave.trace import (
    MIN_R_UV,
    MIN_REPORTED_JP_UV,
    MM_PER_MS,
    MM_PER_UV,
    NO_WAVE_MARGIN_UV,
    JWave,
    Trace,
    reversals,
    termination,
)
from jpeak.criteria import Criteria
from jpeak.result import SlurForm

LOWER_HALF = 0.5  # of the R wave's height
S_WAVE_UV = 30.0  # a dip this far under both the baseline and the ST level is an S wave
DEEP_S_WAVE_UV = 100.0  # and one this far under the baseline is, however depressed the ST segment
BASELINE_TOLERANCE_UV = 5.0  # one step of a cart's resolution

STEEP_SPAN_MS = 10  # the R wave's steepness is its best fall over this span
STEEP_WITHIN_MS = 16  # that ends this soon before Jp: a slur is an abrupt change
MIN_STEEP_UV_PER_MS = 15.0  # an R wave that falls more slowly is all slur and has no corner
SLUR_SPAN_MS = 10
SLUR_FRACTION = 0.5  # of the R wave's steepness, over that span
BODY_MS = 6  # this long after Jp a slur is still above the ST level
BODY_UV = 40.0  # by this much; a drop onto a raised ST segment is not
# A gentle slur goes on slowing, as the smooth foot of any R wave does. It must be much slower at Jp already.
GENTLE_FRACTION = 0.3  # of the R wave's steepness
GENTLE_UV_PER_MS = 10.0  # the foot of a tall R wave still falls faster than this at 0.1 mV
# A shoulder keeps its slope, or falls faster again, which a smooth foot never does.
STRAIGHT_FRACTION = 0.8  # of its first slope, over its span
SHOULDER_FRACTION = 0.25  # of the R wave's steepness, at Jp
KINK_FRACTION = 0.5  # or of the steepness just before Jp,
RAMP_MS = 20  # if a straight ramp this long follows
KINK_SPAN_MS = 4
SHOULDER_UV_PER_MS = 20.0  # a faster fall is over before it can be seen as a shoulder


def find_j_wave(trace: Trace, criteria: Criteria) -> JWave:
    """The notch or slur at the end of this lead's QRS."""
    uv, peak = trace.uv, trace.r_peak
    r_uv = float(uv[peak])
    if r_uv < MIN_R_UV:
        return JWave("none", min(r_uv - MIN_R_UV, NO_WAVE_MARGIN_UV), "no_prominent_r")
    s_limit_uv = max(min(0.0, trace.st_uv) - S_WAVE_UV, -DEEP_S_WAVE_UV)
    s_margin_uv = float(uv[peak : trace.qrs_end + 1].min()) - s_limit_uv
    if s_margin_uv < NO_WAVE_MARGIN_UV:
        return JWave("none", s_margin_uv, "s_wave")

    rises = reversals(trace, criteria.min_notch_rise_uv)
    # A second peak in the upper half is part of the R wave, and the last downslope starts there.
    peak = max([peak] + [top for _, top in rises if uv[top] >= LOWER_HALF * r_uv])
    notches = [(trough, top) for trough, top in rises if top > peak and uv[top] >= MIN_REPORTED_JP_UV]
    waves = []
    if notches:
        waves.append(_notch(trace, *max(notches, key=lambda notch: uv[notch[1]]), r_uv))
    if slur := _slur(trace, peak, notches[0][0] if notches else trace.qrs_end, criteria):
        waves.append(slur)
    if s_margin_uv < 0:
        return JWave("none", s_margin_uv + (0 if waves else NO_WAVE_MARGIN_UV), "s_wave")
    if not waves:
        return JWave("none", NO_WAVE_MARGIN_UV, "high_on_r" if peak != trace.r_peak else "smooth_downslope")
    # The notch is the plainer sign, so a slur above it is reported only when the notch is too low to count.
    wave = next((wave for wave in waves if uv[wave.jp] >= criteria.min_jp_uv), waves[0])
    return replace(wave, margin_uv=min(wave.margin_uv, s_margin_uv))


def _notch(trace: Trace, jo: int, jp: int, r_uv: float) -> JWave:
    above_uv = float(trace.uv[jo]) + BASELINE_TOLERANCE_UV
    margin_uv = min(above_uv, LOWER_HALF * r_uv - float(trace.uv[jp]))
    return JWave("notch", margin_uv, "below_baseline" if above_uv < 0 else None, jo, jp, termination(trace, jp))


def _slur(trace: Trace, peak: int, stop: int, criteria: Criteria) -> JWave | None:
    """The first point in the lower half of the downslope where the fall slows abruptly, and stays slow."""
    uv = trace.uv
    at = np.arange(peak, min(stop, trace.qrs_end - BODY_MS) + 1)
    if at.size < 2:
        return None
    falls = (uv[np.maximum(at - STEEP_SPAN_MS, peak)] - uv[at]) / STEEP_SPAN_MS
    steep = ndimage.maximum_filter1d(falls, STEEP_WITHIN_MS + 1, origin=STEEP_WITHIN_MS // 2, mode="nearest")
    now = (uv[at] - uv[at + 2]) / 2
    onward = (uv[at] - uv[at + SLUR_SPAN_MS]) / SLUR_SPAN_MS
    drawn = MM_PER_UV / MM_PER_MS
    turn_deg = np.degrees(np.arctan(steep * drawn) - np.arctan(now * drawn))
    gentle = (turn_deg >= max(10, criteria.min_slur_angle_deg)) & (
        now <= np.minimum(GENTLE_FRACTION * steep, GENTLE_UV_PER_MS)
    )
    # On a tall R wave even a plain shoulder is drawn almost upright, so the angle alone would miss it.
    just_before = (uv[np.maximum(at - KINK_SPAN_MS, peak)] - uv[at]) / KINK_SPAN_MS
    ramp = (uv[at] - uv[at + RAMP_MS]) / RAMP_MS >= STRAIGHT_FRACTION * now
    abrupt = (now <= SHOULDER_FRACTION * steep) | (ramp & (now <= KINK_FRACTION * just_before))
    shoulder = abrupt & (onward >= STRAIGHT_FRACTION * now) & (now <= SHOULDER_UV_PER_MS)
    slow = (gentle | shoulder) & (onward <= SLUR_FRACTION * steep) & (steep >= MIN_STEEP_UV_PER_MS)
    half_uv = LOWER_HALF * float(uv[peak])
    onset = slow & (uv[at] <= half_uv) & (uv[at] >= MIN_REPORTED_JP_UV) & (uv[at + BODY_MS] >= trace.st_uv + BODY_UV)
    onset[1:] &= ~slow[:-1]
    if not onset.any():
        return None
    index = int(onset.argmax())
    jp = int(at[index])
    form: SlurForm = "shoulder" if shoulder[index] else "gentle"
    return JWave("slur", half_uv - float(uv[jp]), None, jp, jp, termination(trace, jp), float(turn_deg[index]), form)
