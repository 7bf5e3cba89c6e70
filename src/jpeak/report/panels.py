"""The evidence for each lead: its enlarged median beat, with its measurements in a column underneath."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from jpeak.model import ANALYSIS_HZ, J_LEADS, ROW, TERRITORY_LEADS
from jpeak.report.printout import MM_PER_MV, MM_PER_S
from jpeak.report.sheet import (
    FAINT,
    HEADING,
    INK,
    MUTED,
    NOTE,
    RULE,
    SMALL,
    WHITE,
    WIDTH_MM,
    Box,
    Point,
    Sheet,
    Style,
    number,
)
from jpeak.result import Evidence, LeadFinding, Result
from jpeak.statements import Statements, lead_sentence

_LABELS_MM = 19.0  # the table's first column
_GAP_MM = 1.2
_TERRITORY_GAP_MM = 2.4
_PANEL_MM = (WIDTH_MM - _LABELS_MM - _TERRITORY_GAP_MM - 7 * _GAP_MM) / len(J_LEADS)
_HEADS_MM = 10.5  # territory and lead names
_ROW_MM = 3.7
_WHY_MM = 7.6
_CAPTION_MM = 4.5
_LEADER_GAP_MM = 0.5
_START_MS = -16.0
_ZOOMS = (5, 4, 3, 2, 1)  # time and voltage grow alike, so a slur has the angle that it has on paper
_BELOW_BASELINE = 0.25  # share of a panel's height
_SQUARE_MS = 40.0  # a small square of the printout

_ST_TYPES = {"ascending": "ascending", "horizontal_descending": "horizontal/descending", None: number(None)}


def _mv(uv: float | None) -> str:
    return number(None if uv is None else uv / 1000, 3)


def _pair(first: str, second: str, between: str = " / ") -> str:
    return first if first == second == number(None) else first + between + second


_ROWS: tuple[tuple[str, Callable[[LeadFinding], str]], ...] = (
    (
        "Shape",
        lambda lead: lead.shape if lead.qualifies or lead.rejection not in (None, "bad_signal") else number(None),
    ),
    ("Jp, mV", lambda lead: _mv(lead.jp_uv)),
    ("Jp, 95% range", lambda lead: " to ".join(map(_mv, lead.jp_interval_uv or (None,)))),
    ("Jo / Jt, mV", lambda lead: _pair(_mv(lead.jo_uv), _mv(lead.jt_uv))),
    ("D1 / D2, ms", lambda lead: _pair(number(lead.d1_ms), number(lead.d2_ms))),
    ("Slur angle, deg", lambda lead: number(lead.slur_angle_deg)),
    ("ST segment", lambda lead: _ST_TYPES[lead.st_type]),
)
_TABLE_MM = len(_ROWS) * _ROW_MM + _WHY_MM + 1


@dataclass(frozen=True)
class _Axes:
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


def draw_leads(sheet: Sheet, area: Box, result: Result, statements: Statements | None) -> None:
    """Fill `area` with one column a lead, neighbouring leads side by side."""
    first = Box(_LABELS_MM, area.top + _HEADS_MM, _PANEL_MM, area.height - _HEADS_MM - _TABLE_MM - _CAPTION_MM)
    zoom = _zoom(first, result)
    _draw_row_labels(sheet, _Axes(first, zoom), result.evidence)
    left = first.left
    for territory, names in TERRITORY_LEADS.items():
        found = ": pattern present" if territory in result.territories else ""
        style = replace(HEADING, colour=sheet.palette.accent if found else INK)
        sheet.text(left, area.top + 3.4, f"{territory.capitalize()} leads{found}", style)
        for name in names:
            box, lead = replace(first, left=left), result.leads.get(name, LeadFinding())
            _draw_panel(sheet, _Axes(box, zoom), name, lead, result.evidence)
            _draw_head(sheet, box, name, lead, name in result.pattern_leads)
            _draw_column(sheet, box, lead, lead_sentence(result, name, statements))
            left += _PANEL_MM + _GAP_MM
        left += _TERRITORY_GAP_MM
    threshold_mv = result.evidence.jp_threshold_uv / 1000
    caption = (
        f"Median beats enlarged {zoom} times ({zoom * MM_PER_S:g} mm/s, {zoom * MM_PER_MV:g} mm/mV); "
        f"a square is 40 ms by 0.1 mV. Solid line: baseline. Dashed: the {threshold_mv:g} mV threshold. "
        "Dotted: ST slope. Jo, Jp, Jt: onset, peak and end of the J wave. D1: Jo to Jp. D2: Jo to Jt."
    )
    sheet.fitted(Box(0, area.bottom - _CAPTION_MM + 1, WIDTH_MM, 3.2), caption, NOTE)


def _points(lead: LeadFinding) -> dict[str, tuple[float, float]]:
    """The lead's measured points, as time and amplitude. A slur's Jo is its Jp."""
    named = {
        "Jo": (lead.jo_ms, lead.jo_uv) if lead.shape == "notch" else (None, None),
        "Jp": (lead.jp_ms, lead.jp_uv),
        "Jt": (lead.jt_ms, lead.jt_uv),
        "ST": (lead.st_end_ms, lead.st_end_uv),
    }
    return {name: (ms, uv) for name, (ms, uv) in named.items() if ms is not None and uv is not None}


def _zoom(box: Box, result: Result) -> int:
    """The largest enlargement that shows the whole QRS and every point of the leads that qualify."""
    points = [point for lead in result.leads.values() if lead.qualifies for point in _points(lead).values()]
    points.append(((result.evidence.qrs_end_ms or 0.0) + 2 * _SQUARE_MS, 0.0))
    return next((zoom for zoom in _ZOOMS if all(_Axes(box, zoom).holds(*point) for point in points)), _ZOOMS[-1])


def _draw_head(sheet: Sheet, panel: Box, name: str, lead: LeadFinding, in_pattern: bool) -> None:
    """A solid head for a lead of the pattern, a ruled one for a lead that qualifies on its own."""
    head, accent = Box(panel.left, panel.top - 5.4, panel.width, 5.4), sheet.palette.accent
    edge = (0.4, accent) if lead.qualifies else (0.15, RULE)
    sheet.frame(head, *edge, accent if in_pattern else None)
    sheet.frame(panel, *edge)
    colour = WHITE if in_pattern else INK
    sheet.text(head.left + 1.5, head.bottom - 1.5, name, Style(10.0, True, colour))
    if lead.qualifies:
        sheet.text(head.right - 1.5, head.bottom - 1.5, lead.shape, Style(8.5, True, colour), "right")


def _draw_panel(sheet: Sheet, axes: _Axes, name: str, lead: LeadFinding, evidence: Evidence) -> None:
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
        x = x0 + (evidence.median_start_ms + np.arange(uv.size) * 1000 / ANALYSIS_HZ) * axes.mm_per_ms
        shown = (x > box.left - 1) & (x < box.right + 1)
        sheet.trace(x[shown], y0 - uv[shown] * axes.mm_per_uv, 0.3)
        _draw_points(sheet, axes, lead, threshold_y)
    if lead.r_uv is not None:
        sheet.text(box.right - 1.2, box.top + 3.4, f"R {number(lead.r_uv / 1000, 2)} mV", NOTE, "right")


def _draw_points(sheet: Sheet, axes: _Axes, lead: LeadFinding, threshold_y: float) -> None:
    """Each point is named at the end of a leader that stops short of the trace."""
    points = {name: axes.at(*point) for name, point in _points(lead).items()}
    colour = sheet.palette.accent if lead.qualifies else MUTED
    if "Jt" in points and "ST" in points:
        sheet.line(points["Jt"], points["ST"], 0.35, colour, dash=(0.35, 0.5))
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


def _draw_row_labels(sheet: Sheet, axes: _Axes, evidence: Evidence) -> None:
    box = axes.box
    if evidence.median_uv is not None:
        zero_y, threshold_y = axes.at(0, 0)[1], axes.at(0, evidence.jp_threshold_uv)[1]
        sheet.text(box.left - 1.2, zero_y + 0.9, "baseline", NOTE, "right")
        threshold = f"{evidence.jp_threshold_uv / 1000:g} mV"
        sheet.text(box.left - 1.2, min(threshold_y, zero_y - 2.7) + 0.9, threshold, NOTE, "right")
    top = box.bottom + 1
    sheet.text(0, top + 2.6, "Why", NOTE)
    for index, (label, _) in enumerate(_ROWS):
        y = top + _WHY_MM + index * _ROW_MM
        sheet.line((0, y), (WIDTH_MM, y), 0.1, FAINT)
        sheet.text(0, y + 2.7, label, NOTE)
    sheet.line((0, box.bottom + _TABLE_MM), (WIDTH_MM, box.bottom + _TABLE_MM), 0.15, RULE)


def _draw_column(sheet: Sheet, panel: Box, lead: LeadFinding, why: str) -> None:
    top = panel.bottom + 1
    style = replace(SMALL, bold=lead.qualifies)
    sheet.fitted(Box(panel.left + 0.3, top + 0.2, panel.width - 0.6, _WHY_MM + 0.4), why, style, "centre")
    for index, (label, value) in enumerate(_ROWS):
        y = top + _WHY_MM + index * _ROW_MM + 2.7
        sheet.text(panel.centre[0], y, value(lead), style if label in ("Shape", "Jp, mV") else SMALL, "centre")
