"""From the pages of a PDF to the one ECG that they show."""

import re

from jpeak.errors import ReadError
from jpeak.model import INDEPENDENT_LEADS, Ecg
from jpeak.wire.input import Input
from jpeak_adapters.pdf.document import read_pages
from jpeak_adapters.pdf.findings import read_cart, read_filters
from jpeak_adapters.pdf.identity import printed_id, printed_moment, read_acquisition, read_order, read_patient
from jpeak_adapters.pdf.page import Page
from jpeak_adapters.pdf.shapes import find_traces, has_traces
from jpeak_adapters.pdf.strip import Piece, joined, pieces_of

# A site can reword the footer, and a program that saves the report again can drop its author.
_OWN_AUTHOR = b"/Author (jpeak)"
_OWN_FOOTER = re.compile(r"^jpeak \d+\.\d+", re.MULTILINE)
_EXPORT = "export the ECG with its samples, or as a vector PDF straight from the ECG system"


def read_printout(file: Input) -> Ecg:
    pages = read_pages(file.data)
    if _OWN_AUTHOR in file.data or any(_OWN_FOOTER.search(page.text) for page in pages):
        raise ReadError("no waveform: the PDF is jpeak's own report, whose traces are filtered; read the original ECG")
    drawn = [page for page in pages if has_traces(page)]
    if not drawn and any(page.has_picture for page in pages):
        raise ReadError(f"no waveform: the PDF is a scan or a picture, which holds no samples; {_EXPORT}")
    if not drawn:
        raise ReadError(f"no waveform: the PDF has no ECG traces; {_EXPORT}")
    for detail in (printed_id, printed_moment):
        if len(set(filter(None, map(detail, drawn)))) > 1:
            raise ReadError("the PDF holds more than one ECG: split it into one ECG a file")
    first, traces_top, pieces = _leads(drawn)
    strip = joined(pieces, file)
    return Ecg(
        strip.rows(),
        strip.sampling_hz,
        patient=read_patient(first, file),
        order=read_order(first),
        acquisition=read_acquisition(first, file),
        filters=read_filters(first),
        cart=read_cart(first, traces_top),
        from_printout=True,
    )


def _leads(pages: list[Page]) -> tuple[Page, float, list[Piece]]:
    """The first page with leads, the level of its highest trace, and the traces of as many pages as the leads take."""
    first: tuple[Page, float] | None = None
    pieces: list[Piece] = []
    for page in pages:
        if traces := find_traces(page):
            first = first or (page, max(trace.row for trace in traces))
            pieces += pieces_of(page, traces)
        if {piece.lead for piece in pieces} >= set(INDEPENDENT_LEADS):
            break
    if first is None:
        raise ReadError("a lead is in doubt: the printout's traces have no lead names that can be read as text")
    return *first, pieces
