"""The evidence of an urgent result: the median beat of each of the 12 leads, with its measured ST levels."""

from dataclasses import replace

import numpy as np

from jpeak.findings.codes import INJURY_SIGNS
from jpeak.model import ANALYSIS_HZ, LEADS, ROW
from jpeak.report.printout import MM_PER_MV, MM_PER_S
from jpeak.report.sheet import FAINT, HEADING, INK, MUTED, NOTE, RULE, SMALL, Box, Point, Sheet, Style
from jpeak.result import Result

_LABELS_MM = 12.0
_TITLE_MM = 5.0
_ROW_MM = 3.5
_START_MS = -60.0
_ST_MS = 60.0


def draw_st_levels(sheet: Sheet, area: Box, result: Result) -> None:
    """The beats are at the printout's scale. The levels of the leads that the alert names are set in bold."""
    sheet.text(area.left, area.top + 3.2, "ST levels behind the alert", HEADING)
    note = "Median beats at 25 mm/s and 10 mm/mV. Levels in mV from the QRS onset, at the J point and 60 ms later."
    sheet.text(area.right, area.top + 3.2, note, NOTE, "right")
    named = {name for code in ("st_elevation", *INJURY_SIGNS) for name in _alert_leads(result, code)}
    width = (area.width - _LABELS_MM) / len(LEADS)
    first = Box(area.left + _LABELS_MM, area.top + _TITLE_MM, width, area.height - _TITLE_MM - 2 * _ROW_MM)
    for row, label in enumerate(("J", "J + 60 ms"), start=1):
        sheet.text(area.left, first.bottom + row * _ROW_MM - 0.6, label, NOTE)
    for index, name in enumerate(LEADS):
        box = replace(first, left=first.left + index * width)
        _draw_beat(sheet, box, result, name, named=name in named)
        lead = result.amplitudes[name]
        for row, level_uv in enumerate((lead.j_uv, lead.st60_uv), start=1):
            style = replace(SMALL, bold=name in named)
            sheet.text(box.centre[0], box.bottom + row * _ROW_MM - 0.6, f"{level_uv / 1000:+z.2f}", style, "centre")


def _alert_leads(result: Result, code: str) -> tuple[str, ...]:
    """The leads with an ST shift. Q waves and inverted T waves are not levels."""
    is_shift = code == "st_elevation" or (code in result.priority_reasons and code not in ("q_waves", "inverted_t"))
    return result.affected_leads.get(code, ()) if is_shift else ()


def _draw_beat(sheet: Sheet, box: Box, result: Result, name: str, *, named: bool) -> None:
    evidence, lead = result.evidence, result.amplitudes[name]
    colour = sheet.palette.alert if named else MUTED

    def at(ms: float, uv: float) -> Point:
        return box.left + 1 + (ms - _START_MS) * MM_PER_S / 1000, box.centre[1] - uv * MM_PER_MV / 1000

    if evidence.median_uv is not None and evidence.qrs_end_ms is not None:
        uv = evidence.median_uv[ROW[name]]
        ms = evidence.median_start_ms + np.arange(uv.size) * 1000 / ANALYSIS_HZ
        x, y = at(0, 0)[0] + ms * MM_PER_S / 1000, at(0, 0)[1] - uv * MM_PER_MV / 1000
        with sheet.clipped(box):
            sheet.line((box.left, box.centre[1]), (box.right, box.centre[1]), 0.15, FAINT)
            sheet.trace(x[ms >= _START_MS], y[ms >= _START_MS], 0.22)
            for after_ms, level_uv in ((0, lead.j_uv), (_ST_MS, lead.st60_uv)):
                sheet.circle(at(evidence.qrs_end_ms + after_ms, level_uv), 0.35, colour, solid=True)
    sheet.frame(box, 0.15, RULE)
    sheet.text(box.right - 1, box.top + 3.4, name, Style(8.0, True, colour if named else INK), "right")
