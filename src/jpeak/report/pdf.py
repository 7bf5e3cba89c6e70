"""The report as a vector PDF: the printout with its interpretation, then the evidence."""

import threading
from collections.abc import Sequence
from io import BytesIO

from reportlab import rl_config
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from jpeak.decision import Decision
from jpeak.model import Ecg
from jpeak.report import header, labels, panels, plots
from jpeak.report.fonts import load_fonts
from jpeak.report.header import BAND_MM, FOOTER_MM, INTERPRETATION_LEFT_MM, SUMMARY_MM, Line
from jpeak.report.layout import PAPER_MM, Layout, load_layout
from jpeak.report.pdf_sheet import PdfSheet
from jpeak.report.printout import CAPTION_MM, LARGE_SQUARE_MM, draw_printout
from jpeak.report.sheet import COLOUR, GREY, NOTE, SMALL, WIDTH_MM, Box, Sheet, Style
from jpeak.report.st_levels import draw_st_levels
from jpeak.result import Result
from jpeak.statements import FIRST_CAUTION, Revision, Statement, Statements, details, interpretation

# A long interpretation takes room from the grid: type sizes in points, each with the least grid that it may leave.
_LEAST_GRID_MM = {9.0: 125.0, 8.0: 110.0, 7.0: 105.0}
_PLOTS_MM = 44.0
_NOTES_MM = 3.2
_HEADLINE_MM = 26.0  # the most that the verdict may take of the evidence page
_DETAILS_MM = 22.0  # and the details
_HEADLINE_CODES = (FIRST_CAUTION, "urgent", "high", "borderline", "overruled")
_DRAWING = threading.Lock()  # reportlab's fonts and settings are shared by the whole process


def render_pdf(
    ecg: Ecg,
    result: Result,
    *,
    statements: Statements | None = None,
    layout: Layout | None = None,
    decision: Decision | None = None,
    revision: Revision | None = None,
) -> bytes:
    """The report of one ECG. The same arguments always give the same bytes.

    With a `decision`, page 1 shows what the physician signed and page 2 jpeak's own evidence.
    A withdrawn report is one page without the ECG, which may be another patient's.
    """
    layout = layout or load_layout()
    sentences = interpretation(result, statements, decision=decision, revision=revision)
    if warnings := labels.reading_warnings(result.source):
        sentences += (Statement("warnings", warnings, "warning"),)
    site_name = layout.site_name or ecg.acquisition.institution
    status = revision if revision in ("corrected", "withdrawn") else "final" if decision else "unconfirmed"
    with _DRAWING:
        file = BytesIO()
        canvas, sheet = _open(file, ecg, result, layout, status)
        on_first_page, rest = _set_interpretation(sheet, sentences)
        pages = 1 if status == "withdrawn" else 2 + len(rest)
        for page in range(1, pages + 1):
            header.draw_band(sheet, ecg, status)
            if status == "withdrawn":
                header.draw_lines(sheet, header.set_lines(sheet, sentences[:1], WIDTH_MM, 9.0), 0, BAND_MM)
            elif page == 1:
                _draw_first_page(sheet, ecg, decision.applied_to(result) if decision else result, on_first_page, layout)
            elif page == 2:
                _draw_evidence_page(sheet, ecg, result, sentences, statements)
            else:
                header.draw_lines(sheet, rest[page - 3], INTERPRETATION_LEFT_MM, BAND_MM)
            header.draw_footer(sheet, result, site_name, page, pages)
            canvas.showPage()
        _save(canvas)
    return file.getvalue()


def _open(file: BytesIO, ecg: Ecg, result: Result, layout: Layout, status: str) -> tuple[Canvas, Sheet]:
    fonts, paper_mm = load_fonts(layout.extra_font), PAPER_MM[layout.paper]
    canvas = Canvas(
        file,
        pagesize=(paper_mm[0] * mm, paper_mm[1] * mm),
        invariant=1,
        pageCompression=1,
        # Or Helvetica is listed, and not embedded. The stubs have this argument's type wrong.
        initialFontName=fonts.regular.fontName,  # type: ignore[arg-type]
    )
    # The metadata names no patient: it shows in window titles and search indexes.
    canvas.setTitle(f"ECG: early repolarization prescreen ({status})")
    canvas.setAuthor("jpeak")
    canvas.setCreator(f"jpeak {result.software_version}")
    canvas.setSubject(f"Input SHA-256 {result.source.sha256 or 'unknown'}")
    if time := ecg.acquisition.time:  # dated by its recording, not the clock, so that the bytes repeat
        canvas.setDateFormatter(lambda *_: f"D:{time.year:04}{time:%m%d%H%M%S}")
    canvas.setViewerPreference("PrintScaling", "None")  # "fit to page" would falsify the grid
    return canvas, PdfSheet(canvas, paper_mm, fonts, COLOUR if layout.colour else GREY)


def _save(canvas: Canvas) -> None:
    # ASCII85 makes streams a quarter larger and is slow, and reportlab has only a global switch for it.
    before, rl_config.useA85 = rl_config.useA85, 0
    try:
        canvas.save()
    finally:
        rl_config.useA85 = before


def _grid_bottom(sheet: Sheet) -> float:
    return sheet.height - FOOTER_MM - CAPTION_MM


def _set_interpretation(sheet: Sheet, sentences: Sequence[Statement]) -> tuple[list[Line], list[list[Line]]]:
    """The lines of the first page, and of further pages if a site's sentences are too long even in small type."""
    for size_pt, grid_mm in _LEAST_GRID_MM.items():
        room = _grid_bottom(sheet) - grid_mm - BAND_MM
        lines = header.set_lines(sheet, sentences, WIDTH_MM - INTERPRETATION_LEFT_MM, size_pt)
        if sum(line.height for line in lines) <= room:
            return lines, []
    pointer = Line("The interpretation continues on page 3.", Style(bold=True), gap_after=1.0)
    first = [*_take(lines, room - pointer.height), pointer]
    rest = []
    while lines:
        rest.append(_take(lines, sheet.height - FOOTER_MM - BAND_MM))
    return first, rest


def _take(lines: list[Line], room: float) -> list[Line]:
    """Remove from `lines` as many as fit in `room`, and return them."""
    taken = []
    while lines and (room := room - lines[0].height) >= 0:
        taken.append(lines.pop(0))
    return taken


def _draw_first_page(sheet: Sheet, ecg: Ecg, result: Result, lines: Sequence[Line], layout: Layout) -> None:
    header.draw_summary(sheet, ecg, result.measurements)
    text_bottom = max(header.draw_lines(sheet, lines, INTERPRETATION_LEFT_MM, BAND_MM), BAND_MM + SUMMARY_MM + 1)
    height = (_grid_bottom(sheet) - text_bottom) // LARGE_SQUARE_MM * LARGE_SQUARE_MM
    draw_printout(sheet, Box(0, _grid_bottom(sheet) - height, WIDTH_MM, height), ecg, result, layout.rhythm_lead)


def _draw_evidence_page(
    sheet: Sheet, ecg: Ecg, result: Result, sentences: Sequence[Statement], statements: Statements | None
) -> None:
    headline = [item for item in sentences if labels.role(item) == "verdict" or item.code in _HEADLINE_CODES]
    if any(item.code == "overruled" for item in headline):
        headline.append(Statement("own_evidence", "This page shows the automated analysis, unchanged.", "signed"))
    if reasons := [item.text for item in sentences if item.kind == "reason"]:
        headline.append(Statement("reasons", " ".join(reasons), "reason"))
    lines = _take(header.set_lines(sheet, headline, WIDTH_MM, max(_LEAST_GRID_MM)), _HEADLINE_MM)
    top = header.draw_lines(sheet, lines, 0, BAND_MM - 0.5)
    if text := " ".join(item.text for item in details(result, statements)):
        height = min(_DETAILS_MM, len(sheet.wrap(text, SMALL, WIDTH_MM)) * SMALL.line_mm + 0.1)
        sheet.fitted(Box(0, top, WIDTH_MM, height), text, SMALL)
        top += height
    notes = Box(0, sheet.height - FOOTER_MM - _NOTES_MM, WIDTH_MM, _NOTES_MM)
    plots_top = notes.top - _PLOTS_MM - 1.5
    panels.draw_leads(sheet, Box(0, top, WIDTH_MM, plots_top - top - 2), result, statements)
    if result.priority == "urgent" and result.amplitudes:
        draw_st_levels(sheet, Box(0, plots_top, 186, _PLOTS_MM), result)
    else:
        plots.draw_loop(sheet, Box(0, plots_top, 88, _PLOTS_MM), result)
        plots.draw_beats(sheet, Box(96, plots_top, 90, _PLOTS_MM), result)
    plots.draw_intervals(sheet, Box(194, plots_top, WIDTH_MM - 194, _PLOTS_MM), result.measurements, ecg.cart)
    sheet.fitted(notes, _method(result), NOTE)


def _method(result: Result) -> str:
    """Where the measured beat and the input came from."""
    used, source = sum(beat.in_median for beat in result.beats), result.source
    parts = []
    if result.evidence.median_uv is not None:
        ours = result.method.median == "jpeak"
        own = ", each lead from those in its own seconds" * ("sequential_leads" in result.cautions)
        parts.append(f"Median of {used} of {len(result.beats)} beats{own}." if ours else "The cart's own median beat.")
    parts.append(f"Input: {source.format}" + (f", SHA-256 {source.sha256[:16]}." if source.sha256 else "."))
    return " ".join(parts)
