"""Whether a reader would see a J wave on the printout, where a millimetre is 40 ms or 0.1 mV.

There the R downslope is an almost upright line, and a J wave is seen by what stands out beside it. The corner of a slur
can jump from one recording to the next, so the measure is a mean level beside that line, and does not depend on Jp.
"""

from jpeak.analysis.dsp import highest, mean
from jpeak.analysis.jwave.trace import Trace
from jpeak.analysis.jwave.wave import JWave, level_uv

SLOPE_SPAN_MS = 6
MAX_FOOT_MS = 14  # after Jo; the line of a slow downslope would run on past the wave
BESIDE_MS = (8, 24)  # after the foot of that line: the 0.4 mm next to it, once the line's own width is left out
DISTINCT_UV = 93.0  # about a millimetre; the other half of a recording agrees best near this level
RISE_WEIGHT = 0.5  # a notch's turn upwards draws the eye too, so this much of its rise is added
PLAIN_RISE_UV = 70.0  # a notch that rises this much is seen, however narrow it is or late it comes
TALL_RISE_UV = 30.0  # and one that rises this much,
TALL_NOTCH_UV = 200.0  # if it stands this far above the ST segment
# So is a level shelf, even beside a slow downslope that leaves nothing to stand out.
SHELF_MS = 12
SHELF_DROP_UV = 50.0
MIN_SHELF_UV = 140.0
MIN_DOME_MARGIN = 0.75  # uncertainties; a dome that barely counts reads as a fragment of the QRS,
PLAIN_DOME_UV = 540.0  # unless it is this tall
MIN_OVER_ST_UV = 50.0  # a lower wave is lost in a raised ST segment


def is_distinct(trace: Trace, wave: JWave) -> bool:
    jo_uv, jp_uv, jt_uv = (trace.uv.item(at) for at in (wave.jo, wave.jp, wave.jt))
    if wave.is_dome and wave.margin < MIN_DOME_MARGIN and jp_uv < PLAIN_DOME_UV:
        return False
    if jp_uv - jt_uv < MIN_OVER_ST_UV:
        return False
    is_shelf = trace.uv.item(wave.jo + SHELF_MS) >= max(MIN_SHELF_UV, jp_uv - SHELF_DROP_UV)
    is_plain = (
        wave.is_dome or is_shelf or jp_uv - jo_uv >= (TALL_RISE_UV if jp_uv - jt_uv >= TALL_NOTCH_UV else PLAIN_RISE_UV)
    )
    return is_plain or beside_r_uv(trace, wave) + RISE_WEIGHT * (jp_uv - jo_uv) >= DISTINCT_UV


def visible_uv(trace: Trace, wave: JWave) -> float:
    """The height that a reader would give the wave: its peak, or for a slur no more than its level beside R."""
    jp_uv = level_uv(trace, wave.shape, wave.jp)
    return jp_uv if wave.shape == "notch" or wave.is_dome else min(jp_uv, float(round(beside_r_uv(trace, wave))))


def beside_r_uv(trace: Trace, wave: JWave) -> float:
    """The mean level just after the point where the steepest part of the R downslope would reach the baseline."""
    start = min(trace.r_peak, wave.jo)
    downslope_uv = trace.uv[start : max(wave.jo, start + SLOPE_SPAN_MS) + 1]
    falls_uv = downslope_uv[:-SLOPE_SPAN_MS] - downslope_uv[SLOPE_SPAN_MS:]
    steepest = start + int(falls_uv.argmax()) + SLOPE_SPAN_MS // 2
    foot_ms = steepest + trace.uv.item(steepest) * SLOPE_SPAN_MS / max(highest(falls_uv), 1.0)
    foot = round(min(foot_ms, wave.jo + MAX_FOOT_MS, trace.qrs_end))
    return float(mean(trace.uv[foot + BESIDE_MS[0] : foot + BESIDE_MS[1]]))
