"""One lead's enlarged median beat with its J points, as the PDF and the review page draw it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jpeak.model import ANALYSIS_HZ, ROW, Signal
from jpeak.report.printout import MM_PER_MV, MM_PER_S
from jpeak.report.sheet import FAINT, INK, MUTED, NOTE, Box, Colour, Point, Sheet, Style, number
from jpeak.result import Evidence, LeadFinding, Result

_LEADER_GAP_MM = 0.5
_START_MS = -16.0
_ZOOMS = (5, 4, 3, 2, 1)  # time and voltage grow alike, so a slur has the angle that it has on paper
_BELOW_BASELINE = 0.25  # fraction of a panel's height
_EARLIER = (0.68, 0.68, 0.68)
_SQUARE_MS = 40.0  # a small square of the printout


@dataclass(frozen=True)
class Axes:
    box: Box
    zoom: int

    @property
    def mm_per_ms(self) -> float:
        return self.zoom * MM_PER_S / 1000

    @property
    def mm_per_uv(self) -> float:
        return self.zoom * MM_PER_MV / 1000

    def at(self, ms: float, uv: float) -> Point:
        baseline = self.box.bottom - _BELOW_BASELINE * self.box.height
        return self.box.left + (ms - _START_MS) * self.mm_per_ms, baseline - uv * self.mm_per_uv

    def holds(self, ms: float, uv: float) -> bool:
        x, y = self.at(ms, uv)
        return self.box.left <= x <= self.box.right and self.box.top <= y <= self.box.bottom


def _points(lead: LeadFinding) -> dict[str, tuple[float, float]]:
    """The lead's measured points, as time and amplitude. A slur's Jo is its Jp."""
    named = {
        "Jo": (lead.jo_ms, lead.jo_uv) if lead.shape == "notch" else (None, None),
        "Jp": (lead.jp_ms, lead.jp_uv),
        "Jt": (lead.jt_ms, lead.jt_uv),
        "ST": (lead.st_end_ms, lead.st_end_uv),
    }
    return {name: (ms, uv) for name, (ms, uv) in named.items() if ms is not None and uv is not None}


def fitting_zoom(box: Box, result: Result) -> int:
    """The largest enlargement that shows the whole QRS and every point of the leads that qualify."""
    points = [point for lead in result.leads.values() if lead.qualifies for point in _points(lead).values()]
    points.append(((result.evidence.qrs_end_ms or 0.0) + 2 * _SQUARE_MS, 0.0))
    return next((zoom for zoom in _ZOOMS if all(Axes(box, zoom).holds(*point) for point in points)), _ZOOMS[-1])


def panel_caption(zoom: int, evidence: Evidence) -> str:
    return (
        ("Grey: the earlier ECG. " if evidence.prior_uv else "")
        + f"Median beats enlarged {zoom} times ({zoom * MM_PER_S:g} mm/s, {zoom * MM_PER_MV:g} mm/mV); "
        "a square is 40 ms by 0.1 mV. Solid line: baseline. "
        f"Dashed: the {evidence.jp_threshold_uv / 1000:g} mV threshold. "
        "Dotted: line fitted to ST. Jo, Jp, Jt: onset, peak and end of the J wave. D1: Jo to Jp. D2: Jo to Jt. "
        "A slur counts by its score, from 0; a steep one has a small angle however much it slows."
    )


def draw_beat(sheet: Sheet, axes: Axes, uv: Signal, start_ms: float, width: float, colour: Colour = INK) -> None:
    """A beat at `ANALYSIS_HZ`, whose first sample is at `start_ms` from QRS onset."""
    x0, y0 = axes.at(0, 0)
    x = x0 + (start_ms + np.arange(uv.size) * 1000 / ANALYSIS_HZ) * axes.mm_per_ms
    shown = (x > axes.box.left - 1) & (x < axes.box.right + 1)
    sheet.trace(x[shown], y0 - uv[shown] * axes.mm_per_uv, width, colour)


def draw_panel(
    sheet: Sheet,
    axes: Axes,
    name: str,
    lead: LeadFinding,
    evidence: Evidence,
    underlay: Callable[[], None] | None = None,
) -> None:
    """`underlay` draws what belongs between the grid and the median beat."""
    box = axes.box
    uv = None if evidence.median_uv is None else evidence.median_uv[ROW[name]]
    if uv is None or not np.isfinite(uv).any():
        sheet.text(*box.centre, "No median beat", NOTE, "centre")
        return
    x0, y0 = axes.at(0, 0)
    with sheet.clipped(box):
        side = _SQUARE_MS * axes.mm_per_ms
        upright = [((x, box.top), (x, box.bottom)) for x in np.arange(x0, box.right, side)]
        level = [((box.left, y), (box.right, y)) for y in np.arange(box.top + (y0 - box.top) % side, box.bottom, side)]
        sheet.lines(upright + level, 0.08, FAINT)
        sheet.line((box.left, y0), (box.right, y0), 0.15, MUTED)
        threshold_y = axes.at(0, evidence.jp_threshold_uv)[1]
        sheet.line((box.left, threshold_y), (box.right, threshold_y), 0.15, MUTED, dash=(1.0, 0.7))
        if underlay:
            underlay()
        if name in evidence.prior_uv:
            draw_beat(sheet, axes, np.array(evidence.prior_uv[name], float), evidence.prior_start_ms, 0.5, _EARLIER)
        draw_beat(sheet, axes, uv, evidence.median_start_ms, 0.3)
        _draw_points(sheet, axes, lead, threshold_y)
    if lead.r_uv is not None:
        sheet.text(box.right - 1.2, box.top + 3.4, f"R {number(lead.r_uv / 1000, 2)} mV", NOTE, "right")


def _st_start(points: dict[str, Point], lead: LeadFinding) -> Point:
    """The fitted line at the time of Jt, which it need not pass through. Both axes are enlarged alike."""
    (start_x, _), (end_x, end_y) = points["Jt"], points["ST"]
    return start_x, end_y + (end_x - start_x) * math.tan(math.radians(lead.st_slope_deg or 0))


def _draw_points(sheet: Sheet, axes: Axes, lead: LeadFinding, threshold_y: float) -> None:
    """Each point is named at the end of a leader that stops short of the trace."""
    points = {name: axes.at(*point) for name, point in _points(lead).items()}
    colour = sheet.palette.accent if lead.qualifies else MUTED
    if "Jt" in points and "ST" in points:
        sheet.line(_st_start(points, lead), points["ST"], 0.35, colour, dash=(0.35, 0.5))
        sheet.circle(points["ST"], 0.35, colour, solid=True)
    # Jp is named above the threshold line, and Jo and Jt below the baseline, where no line crosses the name.
    baseline = axes.at(0, 0)[1]
    for name, dx in (("Jo", -1.2), ("Jp", 2.4), ("Jt", 1.2)):
        if name in points:
            x, y = points[name]
            end_y = min(y - 4.4, threshold_y - 1.5) if name == "Jp" else max(y + 3, baseline + 1.6)
            start = _LEADER_GAP_MM / math.hypot(dx, end_y - y)
            sheet.line((x + start * dx, y + start * (end_y - y)), (x + dx, end_y), 0.18, colour)
            label_y = end_y + (-0.9 if name == "Jp" else 2.5)
            sheet.text(x + 1.3 * dx, label_y, name, Style(7.0, lead.qualifies, colour), "centre")
