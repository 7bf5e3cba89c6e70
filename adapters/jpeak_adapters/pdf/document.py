"""The lines and the text of each page of a PDF, as PDFium finds them."""

import ctypes
import math
import re
import threading
import unicodedata
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pypdfium2
from pypdfium2 import raw

from jpeak.errors import ReadError
from jpeak.model import Signal
from jpeak_adapters.pdf.limits import check_limits, damaged
from jpeak_adapters.pdf.page import SAME_LINE, Page, Phrase

MM_PER_POINT = 25.4 / 72
JOIN_MM = 0.002  # a line that starts this near the end of the last one carries it on
# Gaps between letters, as fractions of their size. A blank is about 0.25.
WORD_GAP = 0.18
PHRASE_GAP = 0.65
MAX_PHRASES = 2000  # on a page; a printout has about 100, and each is compared with the others

_GRID_GLYPHS = re.compile(r"(.)\1{19}")  # CardioSoft draws its grid as rows of one letter in a font of squares
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0xAD], "-")
_LOCK = threading.Lock()  # PDFium is not thread-safe, even for different files


class _Letter(NamedTuple):
    text: str
    left: float
    right: float
    y: float
    size: float


def read_pages(data: bytes) -> list[Page]:
    with _LOCK:
        check_limits(data)
        try:
            document = pypdfium2.PdfDocument(data)
            try:
                return [_page(page) for page in document]
            finally:
                document.close()
        except pypdfium2.PdfiumError:
            raise ReadError(damaged(data)) from None


def _page(page: Any) -> Page:
    objects = [raw.FPDFPage_GetObject(page.raw, index) for index in range(raw.FPDFPage_CountObjects(page.raw))]
    drawn = list(_flattened(objects, np.eye(3)))
    for kind, item, _ in drawn:
        if kind == raw.FPDF_PAGEOBJ_TEXT:
            _give_outline(item)
    text_page = page.get_textpage()  # its handle is valid only while this name holds it
    # The text shows which way is up. The page's own rotation does not: a landscape printout may lie on its side.
    upright, letters = _letters(text_page.raw)
    runs: list[list[Signal]] = []
    has_picture, end = False, None
    for kind, item, matrix in drawn:
        has_picture |= kind == raw.FPDF_PAGEOBJ_IMAGE
        if kind != raw.FPDF_PAGEOBJ_PATH:
            end = None
            continue
        for line in _polylines(item, upright @ matrix):
            # Printer drivers split a long line into several paths, some into one for each step.
            if end is not None and math.dist(end, line[:, 0]) <= JOIN_MM:
                runs[-1].append(line[:, 1:])
            else:
                runs.append([line])
            end = line[:, -1]
    phrases = sorted(_phrases(letters), key=lambda phrase: (-round(phrase.y), phrase.left))
    if len(phrases) > MAX_PHRASES:
        raise ReadError(f"the PDF is over the limit of {MAX_PHRASES:,} pieces of text on a page")
    return Page([run[0] if len(run) == 1 else np.hstack(run) for run in runs], phrases, has_picture)


def _give_outline(text: Any) -> None:
    """PDFium drops text that covers no area, as Chinese does where the file embeds no font and the host has none."""
    raw.FPDFTextObj_SetTextRenderMode(text, raw.FPDF_TEXTRENDERMODE_STROKE)
    raw.FPDFPageObj_SetStrokeWidth(text, 1.0)
    raw.FPDFPageObj_Transform(text, 1, 0, 0, 1, 0, 0)  # makes it measure the text again


def _flattened(objects: list[Any], outer: Signal) -> Iterator[tuple[int, Any, Signal]]:
    """Each object in the order of drawing, with its kind and its matrix. Forms give way to what they hold."""
    own = raw.FS_MATRIX()
    for item in objects:
        kind, matrix = raw.FPDFPageObj_GetType(item), outer
        if kind in (raw.FPDF_PAGEOBJ_PATH, raw.FPDF_PAGEOBJ_FORM) and raw.FPDFPageObj_GetMatrix(item, own):
            matrix = outer @ np.array([[own.a, own.c, own.e], [own.b, own.d, own.f], [0, 0, 1]])
        if kind == raw.FPDF_PAGEOBJ_FORM:
            count = raw.FPDFFormObj_CountObjects(item)
            yield from _flattened([raw.FPDFFormObj_GetObject(item, index) for index in range(count)], matrix)
        else:
            yield kind, item, matrix


def _polylines(path: Any, matrix: Signal) -> list[Signal]:
    """The parts of a stroked path that are made of straight steps."""
    fill, stroke, x, y = ctypes.c_int(), ctypes.c_int(), ctypes.c_float(), ctypes.c_float()
    if not raw.FPDFPath_GetDrawMode(path, fill, stroke) or not stroke.value:
        return []
    points, starts = [], []
    for index in range(raw.FPDFPath_CountSegments(path)):
        segment = raw.FPDFPath_GetPathSegment(path, index)
        raw.FPDFPathSegment_GetPoint(segment, x, y)
        points.append((x.value, y.value, 1.0))
        if (kind := raw.FPDFPathSegment_GetType(segment)) == raw.FPDF_SEGMENT_MOVETO:
            starts.append(index)
        elif kind != raw.FPDF_SEGMENT_LINETO:
            return []  # a curve's points are no samples
    placed = matrix[:2] @ np.array(points).reshape(-1, 3).T
    if not np.isfinite(placed).all():
        return []
    stops = [*starts[1:], len(points)]
    return [placed[:, start:stop] for start, stop in zip(starts, stops, strict=False) if stop - start > 1]


def _letters(text_page: Any) -> tuple[Signal, list[_Letter]]:
    """The matrix from the page to upright millimetres, and the letters that then stand upright."""
    matrix, box, x, y = raw.FS_MATRIX(), raw.FS_RECTF(), ctypes.c_double(), ctypes.c_double()
    found = []
    for index in range(raw.FPDFText_CountChars(text_page)):
        if raw.FPDFText_IsGenerated(text_page, index) == 1:
            continue
        raw.FPDFText_GetMatrix(text_page, index, matrix)
        raw.FPDFText_GetLooseCharBox(text_page, index, box)
        raw.FPDFText_GetCharOrigin(text_page, index, x, y)
        size = abs(raw.FPDFText_GetFontSize(text_page, index)) * math.hypot(matrix.c, matrix.d) * MM_PER_POINT
        if not 0 < size < math.inf or not math.isfinite(x.value + y.value + matrix.a + matrix.b):
            continue
        turns = round(math.atan2(matrix.b, matrix.a) / (math.pi / 2)) % 4
        code = raw.FPDFText_GetUnicode(text_page, index)
        text = "-" if raw.FPDFText_IsHyphen(text_page, index) == 1 else chr(code if code < 0x110000 else 0)
        found.append((turns, text, x.value, y.value, (box.right, box.top, -box.left, -box.bottom)[turns], size))
    # Each different letter counts once, so that neither a grid of glyphs nor a stamp in the margin decides.
    votes = Counter(turns for turns, _ in {letter[:2] for letter in found})
    usual = votes.most_common(1)[0][0] if votes else 0
    cos, sin = (MM_PER_POINT * unit for unit in ((1, 0), (0, 1), (-1, 0), (0, -1))[usual])
    letters = [
        _Letter(text, cos * at_x + sin * at_y, MM_PER_POINT * right, cos * at_y - sin * at_x, size)
        for turns, text, at_x, at_y, right, size in found
        if turns == usual
    ]
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]), letters


def _phrases(letters: list[_Letter]) -> Iterator[Phrase]:
    run: list[_Letter] = []
    text, blank = "", False
    for letter in [*letters, _Letter("end", math.inf, math.inf, math.inf, 1.0)]:
        if letter.text.isspace():
            blank = True
            continue
        if run:
            gap = (letter.left - run[-1].right) / letter.size
            carries_on = abs(letter.y - run[-1].y) <= SAME_LINE * letter.size and letter.left >= run[-1].left
            if carries_on and gap <= PHRASE_GAP:
                text += " " * (blank or gap > WORD_GAP)
            else:
                if not _GRID_GLYPHS.search(text):
                    yield Phrase(_plain(text), run[0].left, run[-1].right, run[0].y, run[0].size)
                run, text = [], ""
        run.append(letter)
        text, blank = text + letter.text, False


def _plain(text: str) -> str:
    """Without ligatures, full-width forms or special dashes. A letter that has no Unicode value is marked."""
    whole = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    plain = unicodedata.normalize("NFKC", whole).translate(_DASHES)
    return "".join(letter if letter.isprintable() else "\N{REPLACEMENT CHARACTER}" for letter in plain)
