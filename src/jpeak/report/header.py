"""The text around the drawings: who and when on every page, and the measurements and interpretation on the first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from jpeak.model import Ecg, Measurements
from jpeak.report import labels
from jpeak.report.sheet import BODY, INK, MUTED, NOTE, RULE, WHITE, WIDTH_MM, Box, Sheet, Style, number
from jpeak.result import Result
from jpeak.statements import Statement

BAND_MM = 9.5  # the strip that names the patient, with the gap under it
FOOTER_MM = 4.0
SUMMARY_MM = 27.0  # the least height of the demographics and measurements
INTERPRETATION_LEFT_MM = 106.0
_INDENT_MM = 4.6  # room for a caution's sign
_PARAGRAPH_GAP_MM = 0.9
_BOLD_ROLES = ("alert", "elevation", "verdict", "qualifier", "signature")


@dataclass(frozen=True)
class Line:
    """One set line of the interpretation."""

    text: str
    style: Style
    indent: float = 0.0
    sign: bool = False
    gap_after: float = 0.0

    @property
    def height(self) -> float:
        return self.style.line_mm + self.gap_after


def draw_band(sheet: Sheet, ecg: Ecg, status: str) -> None:
    """Name, ID and time, so that a page parted from the other still finds its patient."""
    strong = Style(12.0, bold=True)
    sheet.fitted(Box(0, 0, 102, 6.4), labels.patient_name(ecg.patient), strong)
    sheet.fitted(Box(INTERPRETATION_LEFT_MM, 0, 68, 6.4), labels.patient_id(ecg.patient), strong)
    sheet.text(226, 4.1, labels.recorded(ecg), Style(10.0), "right")
    stamp = Box(WIDTH_MM - 29, 0.2, 29, 5.4)
    sheet.frame(stamp, 0.3)
    sheet.text(stamp.centre[0], 4.05, status.upper(), Style(9.0, bold=True), "centre")
    sheet.line((0, 7.2), (WIDTH_MM, 7.2), 0.3)


def draw_footer(sheet: Sheet, result: Result, site_name: str, page: int, pages: int) -> None:
    box = Box(0, sheet.height - 3.2, 150, 3.2)
    maker = f"jpeak {result.software_version}, a prescreening aid and not a certified medical device"
    sheet.fitted(box, f"{maker}. Criteria: {result.criteria}.", NOTE)
    sheet.fitted(replace(box, left=152, width=88), site_name, NOTE, "right")
    sheet.fitted(replace(box, left=WIDTH_MM - 20, width=20), f"Page {page} of {pages}", NOTE, "right")


def measurement_rows(m: Measurements) -> list[tuple[str, str, str]]:
    """The label, value and unit of each global measurement."""
    rows = [
        ("Heart rate", [m.hr_bpm], "bpm"),
        ("PR interval", [m.pr_ms], "ms"),
        ("QRS duration", [m.qrs_ms], "ms"),
        ("QT interval", [m.qt_ms], "ms"),
        ("QTc Bazett", [m.qtc_bazett_ms], "ms"),
        ("QTc Fridericia", [m.qtc_fridericia_ms], "ms"),
        ("P-R-T axes", [m.p_axis_deg, m.qrs_axis_deg, m.t_axis_deg], "deg"),
    ]
    return [(label, "/".join(map(number, values)), unit) for label, values, unit in rows]


def draw_summary(sheet: Sheet, ecg: Ecg, measurements: Measurements) -> None:
    """Demographics and global measurements, where a cart prints them."""
    step = 3.8
    for index, fact in enumerate(labels.facts(ecg)):
        sheet.fitted(Box(0, BAND_MM + index * step, 48, step), fact, BODY)
    for index, (label, value, unit) in enumerate(measurement_rows(measurements)):
        y = BAND_MM + 2.75 + index * step
        sheet.text(52, y, label)
        sheet.text(92, y, value, Style(bold=True), "right")
        sheet.text(93.2, y, unit, Style(colour=MUTED))
    rule_x = INTERPRETATION_LEFT_MM - 3
    sheet.line((rule_x, BAND_MM), (rule_x, BAND_MM + SUMMARY_MM - 0.5), 0.15, RULE)


def set_lines(sheet: Sheet, statements: Sequence[Statement], width: float, size_pt: float) -> list[Line]:
    """The statements as lines. What needs action has a line of its own; descriptions share lines."""
    lines: list[Line] = []
    for role, group in groupby(statements, key=labels.role):
        texts = [statement.text for statement in group]
        signed = role in ("alert", "elevation", "caution")
        indent = _INDENT_MM * signed
        # Large type gives way a little where that saves a line.
        sizes_pt = {
            "alert": (11.0, 10.0),
            "elevation": (10.0, 9.5),
            "verdict": (13.0, 12.0, 11.0),
            "small_print": (min(size_pt, 7.5),),
        }
        colour = {"alert": sheet.palette.alert, "small_print": MUTED}.get(role, INK)
        styles = [Style(size, role in _BOLD_ROLES, colour) for size in sizes_pt.get(role, (size_pt,))]
        style = min(styles, key=lambda style: len(sheet.wrap(texts[0], style, width - indent)))
        for text in _packed(sheet, texts, style, width) if role == "description" else texts:
            wrapped = sheet.wrap(text, style, width - indent)
            lines += [Line(line, style, indent, signed and index == 0) for index, line in enumerate(wrapped)]
        lines[-1] = replace(lines[-1], gap_after=_PARAGRAPH_GAP_MM)
    return lines


def draw_lines(sheet: Sheet, lines: Sequence[Line], left: float, top: float) -> float:
    """Draw set lines, and return where they end."""
    for line in lines:
        baseline = top + 0.78 * line.style.line_mm
        if line.sign:
            _draw_sign(sheet, left, baseline, line.style)
        sheet.text(left + line.indent, baseline, line.text, line.style)
        top += line.height
    return top


def _packed(sheet: Sheet, texts: Sequence[str], style: Style, width: float) -> list[str]:
    """Sentences joined wherever they fit on one line, so that none is broken needlessly."""
    packed: list[str] = []
    for text in texts:
        if packed and sheet.width_of(f"{packed[-1]} {text}", style) <= width:
            packed[-1] += f" {text}"
        else:
            packed.append(text)
    return packed


def _draw_sign(sheet: Sheet, left: float, baseline: float, style: Style) -> None:
    """A warning triangle as tall as the text; solid beside bold text."""
    size, foot = style.size_pt * 0.29, baseline + 0.15
    middle = left + 1.75
    corners = [(middle - 0.55 * size, foot), (middle + 0.55 * size, foot), (middle, foot - size)]
    sheet.shape(corners, 0.18, style.colour, style.colour if style.bold else None)
    strokes = [
        ((middle, foot - start * size), (middle, foot - end * size)) for start, end in ((0.1, 0.21), (0.29, 0.64))
    ]
    sheet.lines(strokes, 0.11 * size, WHITE if style.bold else INK)
