"""Find a J wave so large that it runs into the R wave.

Such a wave hides its own start: what is left of the trough before it lies high on R, or is only a level shoulder. It is
told from a notched R wave by its breadth, and by how long after the R peak it comes.
"""

from dataclasses import dataclass

from jpeak.analysis.dsp import first, highest, lowest, peaks
from jpeak.analysis.jwave.trace import LATE_NOTCH_MS, Trace
from jpeak.analysis.jwave.wave import MIN_R_UV, TALL_R_UV

MIN_DOME_UV = 350.0  # a lower wave high on R cannot be told from a fragmented QRS
SLOPE_SPAN_MS = 4
FLAT_FRACTION = 0.12  # of the R wave's steepest fall: a dome's top is this level, and a slur's shoulder is not
MAX_SHOULDER_FRACTION = 0.5  # a steeper stretch is far from being a dome
MIN_DELAY_MS = 12  # from the R peak to Jp; the notches of an R wave itself come sooner
MIN_HALF_FALL_MS = 10  # from Jp down to half of it; the spikes of a fragmented QRS fall faster,
APART_FRACTION = 0.5  # unless the trough before it is under this fraction of a tall R
LOW_R_HALF_FALL_MS = 20  # for a dome that is taller than a low R wave; a narrower one is the R' of an rR'
MIN_BREADTH_MS = 26  # from the R peak to that point
MAX_HALF_FALL_MS = 70  # what falls more slowly is a raised ST segment
MAX_TROUGH_FRACTION = 0.8  # of R; two peaks with no more than this between them are one R wave,
OUTLASTS_MS = 34  # unless the second is still half as high this long after the main wave of V1 to V3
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
    starts = [top for top in tops if top <= LATEST_R_MS and uv.item(top) >= max(MIN_R_UV, MIN_R_FRACTION * trace.r_uv)]
    domes = [dome for r_peak in starts for dome in _domes(trace, r_peak)]
    return max(domes, key=lambda dome: dome.margin, default=None)


def _domes(trace: Trace, r_peak: int) -> list[Dome]:
    uv, half_span = trace.uv, SLOPE_SPAN_MS // 2
    late_uv = uv[r_peak + MIN_DELAY_MS - 2 : trace.qrs_end + LATE_NOTCH_MS]
    if not late_uv.size or highest(late_uv) < MIN_DOME_UV:  # most leads
        return []
    stretch = uv[r_peak : trace.qrs_end + LATE_NOTCH_MS + SLOPE_SPAN_MS]
    rises = stretch[SLOPE_SPAN_MS:] - stretch[:-SLOPE_SPAN_MS]
    stops_rising = uv[1:] <= uv[:-1]
    found = []
    for at in peaks(rises).tolist():
        steepest = -lowest(rises[:at])
        if steepest <= 0 or -rises.item(at) > MAX_SHOULDER_FRACTION * steepest:
            continue
        pause = r_peak + at + half_span
        jp = pause + (first(stops_rising[pause:]) or 0)
        if uv.item(jp) < MIN_DOME_UV:
            continue
        half_fall_ms = first(uv[jp : jp + MAX_HALF_FALL_MS] < uv[jp] / 2)
        # The lead's highest point is this R wave or this dome, and no wave between them.
        if half_fall_ms is not None and jp <= trace.qrs_end + LATE_NOTCH_MS and trace.r_peak in (r_peak, jp):
            jo = r_peak + int(uv[r_peak : jp + 1].argmin())
            flatness = (FLAT_FRACTION + float(rises[at]) / steepest) / FLAT_UNCERTAINTY
            found.append(Dome(jo, jp, min(flatness, _shape_margin(trace, r_peak, jo, jp, half_fall_ms))))
    return found


def _shape_margin(trace: Trace, r_peak: int, jo: int, jp: int, half_fall_ms: int) -> float:
    r_uv, trough_uv, top_uv = (trace.uv.item(at) for at in (r_peak, jo, jp))

    def by_ms(spare_ms: float) -> float:
        return spare_ms / TIME_UNCERTAINTY_MS

    def by_uv(spare_uv: float) -> float:
        return spare_uv / trace.uncertainty_uv

    end = jp + half_fall_ms
    is_late = by_ms(min(jp - r_peak - MIN_DELAY_MS, jp - trace.main_end, end - r_peak - MIN_BREADTH_MS))
    is_apart = by_uv(min(APART_FRACTION * r_uv - trough_uv, r_uv - TALL_R_UV))
    needed_ms = LOW_R_HALF_FALL_MS if r_uv < min(top_uv, TALL_R_UV) else MIN_HALF_FALL_MS
    is_broad = max(by_ms(half_fall_ms - needed_ms), is_apart)
    is_own_wave = max(by_uv(MAX_TROUGH_FRACTION * r_uv - trough_uv), by_ms(end - trace.main_end - OUTLASTS_MS))
    return min(is_late, is_broad, is_own_wave, by_uv(top_uv - MIN_DOME_UV))
