"""Find a J wave so large that it runs into the R wave.

Such a wave hides its own start: what is left of the trough before it lies high on R, or is only a level shoulder. It is
told from a notched R wave by its breadth, and by how long after the R peak it comes.
"""

from dataclasses import dataclass

from jpeak.analysis.dsp import first, peaks
from jpeak.analysis.jwave.trace import LATE_NOTCH_MS, Trace
from jpeak.analysis.jwave.wave import MIN_R_UV

MIN_DOME_UV = 430.0  # just under a giant J wave; lower ones high on R cannot be told from a fragmented QRS
SLOPE_SPAN_MS = 4
FLAT_FRACTION = 0.12  # of the R wave's steepest fall: a dome's top is this level, and a slur's shoulder is not
MAX_SHOULDER_FRACTION = 0.5  # a steeper stretch is far from being a dome
MIN_DELAY_MS = 15  # from the R peak to Jp; the notches of an R wave itself come sooner
MIN_HALF_FALL_MS = 10  # from Jp down to half of it; the spikes of a fragmented QRS fall faster
MIN_BREADTH_MS = 26  # from the R peak to that point
MAX_HALF_FALL_MS = 70  # what falls more slowly is a raised ST segment
MAX_TROUGH_FRACTION = 0.8  # of R; two peaks with no more than this between them are one R wave
MIN_R_FRACTION = 0.5  # of a dome that is taller than R; a smaller first wave is the r of an rR'
LATEST_R_MS = 70  # an R wave that peaks later is slow itself, as in a bundle branch block
# How far each reading could move in a second recording.
FLAT_UNCERTAINTY = 0.08
TIME_UNCERTAINTY_MS = 2.0


@dataclass(frozen=True)
class Dome:
    """`margin` says how safely it has a dome's shape. Positions are indices of the trace."""

    jo: int
    jp: int
    margin: float


def find_dome(trace: Trace) -> Dome | None:
    """The stretch after the R peak that is most like a dome."""
    if trace.r_uv < MIN_DOME_UV:
        return None
    uv = trace.uv[: trace.qrs_end + LATE_NOTCH_MS + SLOPE_SPAN_MS]
    tops = peaks(uv[: trace.r_peak + 2]).tolist()
    starts = [top for top in tops if top <= LATEST_R_MS and uv[top] >= max(MIN_R_UV, MIN_R_FRACTION * trace.r_uv)]
    domes = [dome for r_peak in starts for dome in _domes(trace, r_peak)]
    return max(domes, key=lambda dome: dome.margin, default=None)


def _domes(trace: Trace, r_peak: int) -> list[Dome]:
    uv, half_span = trace.uv, SLOPE_SPAN_MS // 2
    if uv[r_peak + MIN_DELAY_MS - 2 : trace.qrs_end + LATE_NOTCH_MS].max(initial=0) < MIN_DOME_UV:  # nearly always
        return []
    stretch = uv[r_peak : trace.qrs_end + LATE_NOTCH_MS + SLOPE_SPAN_MS]
    rises = stretch[SLOPE_SPAN_MS:] - stretch[:-SLOPE_SPAN_MS]
    found = []
    for at in peaks(rises).tolist():
        pause = r_peak + at + half_span
        jp = pause + (first(uv[pause + 1 :] <= uv[pause:-1]) or 0)
        steepest = -float(rises[:at].min())
        if uv[jp] < MIN_DOME_UV or steepest <= 0 or -rises[at] > MAX_SHOULDER_FRACTION * steepest:
            continue
        half_fall_ms = first(uv[jp : jp + MAX_HALF_FALL_MS] < uv[jp] / 2)
        if (
            half_fall_ms is None
            or not trace.r_peak <= jp <= trace.qrs_end + LATE_NOTCH_MS
            or jp > trace.r_peak > r_peak
        ):
            continue
        jo = r_peak + int(uv[r_peak : jp + 1].argmin())
        spare_ms = min(
            jp - r_peak - MIN_DELAY_MS, half_fall_ms - MIN_HALF_FALL_MS, jp + half_fall_ms - r_peak - MIN_BREADTH_MS
        )
        margins = (
            min(spare_ms, jp - trace.main_end) / TIME_UNCERTAINTY_MS,
            (FLAT_FRACTION + rises[at] / steepest) / FLAT_UNCERTAINTY,
            min(MAX_TROUGH_FRACTION * uv[r_peak] - uv[jo], uv[jp] - MIN_DOME_UV) / trace.uncertainty_uv,
        )
        found.append(Dome(jo, jp, float(min(margins))))
    return found
