"""Find an end-QRS notch or slur as the 2015 consensus defines them."""

from dataclasses import replace

from jpeak.analysis.dsp import lowest
from jpeak.analysis.jwave import slur
from jpeak.analysis.jwave.dome import Dome, find_dome
from jpeak.analysis.jwave.trace import READING_UV, Reversal, Trace, reversals, termination
from jpeak.analysis.jwave.wave import (
    MIN_R_UV,
    MIN_REPORTED_JP_UV,
    SMALLEST_WAVE_UV,
    TALL_R_UV,
    JWave,
    first_unmet,
    limit_margins,
    no_wave,
)
from jpeak.criteria import Criteria
from jpeak.result import Shape

LOWER_HALF = 0.5  # of the R wave's height
HALF_R_UNCERTAINTY = 0.02  # of R: its height varies by about twice this with breathing
FRAGMENT_UV = 100.0  # with this many rises of this size the QRS is fragmented, and its last spike is no giant J wave
MIN_FRAGMENTS = 3
S_WAVE_UV = 40.0  # a dip this far under both the baseline and the ST level is an S wave
DEEP_S_WAVE_UV = 100.0  # and one this far under the baseline is, however depressed the ST segment
TROUGH_TOLERANCE_UV = 20.0  # a notch's trough is still on the baseline: a fifth of a millimetre on paper
MIN_FALL_UV = 25.0  # after Jp; with less, the R wave has only ended on a raised ST segment
SLUR_FALL_MS = (3, 40)  # after a corner; before that the R wave itself is still falling
SLUR_SETTLES_MS = 1  # a slur must be in the lower half this long after its corner, which is rounded
ANGLE_UNCERTAINTY_DEG = 2.0
NOT_A_J_WAVE = frozenset({"no_prominent_r", "s_wave", "high_on_r", "smooth_downslope"})  # no shape is reported


def find_j_wave(trace: Trace, criteria: Criteria) -> JWave:
    """The notch or slur at the end of this lead's QRS."""
    lead_margins_uv = _lead_margins_uv(trace)
    worst_uv, rejection = min(lead_margins_uv.values()), first_unmet(lead_margins_uv)
    waves = candidates(trace, criteria) if worst_uv > -SMALLEST_WAVE_UV else []
    if not waves:
        short_by_uv = -worst_uv if worst_uv <= -SMALLEST_WAVE_UV else criteria.min_jp_uv
        return no_wave(trace, rejection or "smooth_downslope", short_by_uv)
    wave = max(waves, key=_preference) if len(waves) > 1 else waves[0]
    rejection = rejection or wave.rejection
    # The lead is as safe as its best candidate, whichever one is reported.
    margins = {rejection or "low_jp": min(worst_uv / trace.uncertainty_uv, max(each.margin for each in waves))}
    if rejection in NOT_A_J_WAVE:
        return JWave("none", margins)
    jt = termination(trace, wave.jp)
    if wave.shape == "notch" or wave.is_dome:
        return replace(wave, margins=margins, jt=jt)
    angle_deg, fraction, form = slur.describe(trace, wave.jp)
    return replace(wave, margins=margins, jt=jt, angle_deg=angle_deg, form=form, slope_fraction=fraction)


def lead_rejection(trace: Trace) -> str | None:
    """Why this lead can have no J wave at all."""
    return first_unmet(_lead_margins_uv(trace))


def candidates(trace: Trace, criteria: Criteria) -> list[JWave]:
    """Each notch and corner of the R wave's last downslope, with its margins."""
    rises = reversals(trace, criteria.min_notch_rise_uv, min(MIN_REPORTED_JP_UV, criteria.min_jp_uv))
    if are_fragments(trace, rises):
        trace = replace(trace, is_fragmented=True)
    # A rise in the upper half is part of the R wave. It stays a candidate, since it may lie near that limit.
    start = max([trace.r_peak] + [rise.top for rise in rises if _rise_under_half(trace, rise) < 0])
    waves = [_notch(trace, start, rise, criteria) for rise in rises if rise.top >= start]
    waves += [_slur(trace, corner, rises, criteria) for corner in slur.corners(trace, start)]
    return [*waves, _dome(trace, dome, criteria)] if not trace.is_fragmented and (dome := find_dome(trace)) else waves


def are_fragments(trace: Trace, rises: list[Reversal]) -> bool:
    return sum(trace.uv.item(rise.top) - trace.uv.item(rise.trough) >= FRAGMENT_UV for rise in rises) >= MIN_FRAGMENTS


def _lead_margins_uv(trace: Trace) -> dict[str, float]:
    s_limit_uv = max(min(0.0, trace.st_uv) - S_WAVE_UV, -DEEP_S_WAVE_UV)
    return {"no_prominent_r": trace.r_uv - MIN_R_UV, "s_wave": trace.lowest_uv - s_limit_uv}


def _preference(wave: JWave) -> tuple[bool, bool, bool, bool, float]:
    """Report a wave that qualifies, then one that has the shape; among those the plainest: a dome, or a notch."""
    has_shape = all(margin >= 0 for code, margin in wave.margins.items() if code in NOT_A_J_WAVE)
    return wave.margin >= 0, has_shape, has_shape and wave.is_dome, has_shape and wave.shape == "notch", wave.margin


def _under_half(trace: Trace, at: int) -> float:
    room_uv = LOWER_HALF * trace.r_uv - trace.uv.item(at)
    return room_uv / (trace.uncertainty_uv + HALF_R_UNCERTAINTY * trace.r_uv)


def _rise_under_half(trace: Trace, rise: Reversal) -> float:
    """A notch lies where it starts. But a peak over half of R is an R' after an S wave, and a fragment of a low R."""
    if trace.is_fragmented:
        return _under_half(trace, rise.top)
    spare_uv = min(trace.r_uv - TALL_R_UV, trace.uv.item(rise.trough) + TROUGH_TOLERANCE_UV)
    return max(_under_half(trace, rise.top), min(_under_half(trace, rise.trough), spare_uv / trace.uncertainty_uv))


def _notch(trace: Trace, start: int, notch: Reversal, criteria: Criteria) -> JWave:
    lowest_uv = lowest(trace.uv[min(start, notch.trough) : notch.top])
    margins_uv = {
        "smooth_downslope": notch.fall_uv - MIN_FALL_UV,
        "below_baseline": lowest_uv + TROUGH_TOLERANCE_UV,
    }
    margins = {"high_on_r": _rise_under_half(trace, notch)}
    margins |= limit_margins("notch", notch.top, margins_uv, trace, criteria)
    return JWave("notch", margins, notch.trough, notch.top)


def _dome(trace: Trace, dome: Dome, criteria: Criteria) -> JWave:
    """A dome is a notch, or a slur if its top is only level."""
    trough_uv = trace.uv.item(dome.jo)
    is_notch = trace.uv.item(dome.jp) - trough_uv >= criteria.min_notch_rise_uv
    shape: Shape = "notch" if is_notch else "slur"
    margins = limit_margins(shape, dome.jp, {"below_baseline": trough_uv + TROUGH_TOLERANCE_UV}, trace, criteria)
    return JWave(shape, {"high_on_r": dome.margin} | margins, dome.jo if is_notch else dome.jp, dome.jp, is_dome=True)


def _slur(trace: Trace, corner: int, rises: list[Reversal], criteria: Criteria) -> JWave:
    score = slur.score(slur.features(trace, corner), slur.MODEL)
    after_uv = trace.uv[corner + SLUR_FALL_MS[0] : corner + SLUR_FALL_MS[1]].tolist()
    falls = (after_uv[0] - min(after_uv) - MIN_FALL_UV) / READING_UV
    # A later rise in the upper half would make this corner part of the R wave.
    later = [_rise_under_half(trace, rise) for rise in rises if rise.top > corner]
    margins = {
        "smooth_downslope": min(score / slur.score_uncertainty(trace), falls),
        "high_on_r": min([_under_half(trace, corner + SLUR_SETTLES_MS), *later]),
    }
    if criteria.min_slur_angle_deg:
        angle_deg, _, _ = slur.describe(trace, corner)
        margins["outside_limits"] = (angle_deg - criteria.min_slur_angle_deg) / ANGLE_UNCERTAINTY_DEG
    margins |= limit_margins("slur", corner, {}, trace, criteria)
    return JWave("slur", margins, corner, corner, score=score)
