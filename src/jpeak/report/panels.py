"""The evidence for each lead: its enlarged median beat, with its measurements in a column underneath."""

from collections.abc import Callable
from dataclasses import replace

from jpeak.model import J_LEADS, TERRITORY_LEADS
from jpeak.report.beat_panel import Axes, draw_panel, fitting_zoom, panel_caption
from jpeak.report.sheet import FAINT, HEADING, INK, NOTE, RULE, SMALL, WHITE, WIDTH_MM, Box, Sheet, Style, number
from jpeak.result import Evidence, LeadFinding, Result
from jpeak.statements import Statements, lead_sentence

_LABELS_MM = 19.0  # the table's first column
_GAP_MM = 1.2
_TERRITORY_GAP_MM = 2.4
_PANEL_MM = (WIDTH_MM - _LABELS_MM - _TERRITORY_GAP_MM - 7 * _GAP_MM) / len(J_LEADS)
_HEADS_MM = 10.5  # territory and lead names
_ROW_MM = 3.7
_WHY_MM = 7.6
_CAPTION_MM = 7.4

_ST_TYPES = {"ascending": "ascending", "horizontal_descending": "horizontal/descending", None: number(None)}


def _mv(uv: float | None) -> str:
    return number(None if uv is None else uv / 1000, 3)


def _pair(first: str, second: str, between: str = " / ") -> str:
    return first if first == second == number(None) else first + between + second


# The measurements of a lead, by their labels. The review page shows the same ones.
MEASUREMENT_ROWS: tuple[tuple[str, Callable[[LeadFinding], str]], ...] = (
    (
        "Shape",
        lambda lead: lead.shape if lead.qualifies or lead.rejection not in (None, "bad_signal") else number(None),
    ),
    ("Jp, mV", lambda lead: _mv(lead.jp_uv)),
    ("Jp, 95% range", lambda lead: " to ".join(map(_mv, lead.jp_interval_uv or (None,)))),
    ("Jo / Jt, mV", lambda lead: _pair(_mv(lead.jo_uv), _mv(lead.jt_uv))),
    ("D1 / D2, ms", lambda lead: _pair(number(lead.d1_ms), number(lead.d2_ms))),
    ("Slur angle, deg", lambda lead: number(lead.slur_angle_deg)),
    ("Slur score", lambda lead: number(lead.slur_score, 1)),
    ("ST segment", lambda lead: _ST_TYPES[lead.st_type]),
)
_TABLE_MM = len(MEASUREMENT_ROWS) * _ROW_MM + _WHY_MM + 1


def draw_leads(sheet: Sheet, area: Box, result: Result, statements: Statements | None) -> None:
    """Fill `area` with one column a lead, neighbouring leads side by side."""
    first = Box(_LABELS_MM, area.top + _HEADS_MM, _PANEL_MM, area.height - _HEADS_MM - _TABLE_MM - _CAPTION_MM)
    zoom = fitting_zoom(first, result)
    _draw_row_labels(sheet, Axes(first, zoom), result.evidence)
    left = first.left
    for territory, names in TERRITORY_LEADS.items():
        found = ": pattern present" if territory in result.territories else ""
        style = replace(HEADING, colour=sheet.palette.accent if found else INK)
        sheet.text(left, area.top + 3.4, f"{territory.capitalize()} leads{found}", style)
        for name in names:
            box, lead = replace(first, left=left), result.leads.get(name, LeadFinding())
            draw_panel(sheet, Axes(box, zoom), name, lead, result.evidence)
            _draw_head(sheet, box, name, lead, name in result.pattern_leads)
            _draw_column(sheet, box, lead, lead_sentence(result, name, statements))
            left += _PANEL_MM + _GAP_MM
        left += _TERRITORY_GAP_MM
    caption = panel_caption(zoom, result.evidence)
    sheet.fitted(Box(0, area.bottom - _CAPTION_MM + 1, WIDTH_MM, _CAPTION_MM - 1), caption, NOTE)


def _draw_head(sheet: Sheet, panel: Box, name: str, lead: LeadFinding, in_pattern: bool) -> None:
    """A solid head for a lead of the pattern, a ruled one for a lead that qualifies on its own."""
    head, accent = Box(panel.left, panel.top - 5.4, panel.width, 5.4), sheet.palette.accent
    edge = (0.4, accent) if lead.qualifies else (0.15, RULE)
    sheet.frame(head, *edge, accent if in_pattern else None)
    sheet.frame(panel, *edge)
    colour = WHITE if in_pattern else INK
    sheet.text(head.left + 1.5, head.bottom - 1.5, name, Style(10.0, True, colour))
    if lead.qualifies:
        sheet.text(
            head.right - 1.5,
            head.bottom - 1.5,
            f"{'distinct' if lead.distinct else 'subtle'} {lead.shape}",
            Style(8.5, True, colour),
            "right",
        )


def _draw_row_labels(sheet: Sheet, axes: Axes, evidence: Evidence) -> None:
    box = axes.box
    if evidence.median_uv is not None:
        zero_y, threshold_y = axes.at(0, 0)[1], axes.at(0, evidence.jp_threshold_uv)[1]
        sheet.text(box.left - 1.2, zero_y + 0.9, "baseline", NOTE, "right")
        threshold = f"{evidence.jp_threshold_uv / 1000:g} mV"
        sheet.text(box.left - 1.2, min(threshold_y, zero_y - 2.7) + 0.9, threshold, NOTE, "right")
    top = box.bottom + 1
    sheet.text(0, top + 2.6, "Why", NOTE)
    for index, (label, _) in enumerate(MEASUREMENT_ROWS):
        y = top + _WHY_MM + index * _ROW_MM
        sheet.line((0, y), (WIDTH_MM, y), 0.1, FAINT)
        sheet.text(0, y + 2.7, label, NOTE)
    sheet.line((0, box.bottom + _TABLE_MM), (WIDTH_MM, box.bottom + _TABLE_MM), 0.15, RULE)


def _draw_column(sheet: Sheet, panel: Box, lead: LeadFinding, why: str) -> None:
    top = panel.bottom + 1
    style = replace(SMALL, bold=lead.qualifies)
    sheet.fitted(Box(panel.left + 0.3, top + 0.2, panel.width - 0.6, _WHY_MM + 0.4), why, style, "centre")
    for index, (label, value) in enumerate(MEASUREMENT_ROWS):
        y = top + _WHY_MM + index * _ROW_MM + 2.7
        sheet.text(panel.centre[0], y, value(lead), style if label in ("Shape", "Jp, mV") else SMALL, "centre")
