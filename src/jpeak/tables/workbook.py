"""The sheets of an .xlsx workbook, as rows of text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat

from jpeak.errors import ConfigError
from jpeak.extras import require
from jpeak.tables.limits import MAX_COLUMNS, MAX_HELD_BYTES, MAX_HELD_CELLS, too_large

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_ROWS = 1 << 20  # as in Excel
MAX_SHARED_TEXTS = 4 * MAX_ROWS  # four columns of a full sheet in which no text repeats
MAX_HELD_TAGS = 500_000  # in one row, or outside the rows; Excel's 65,490 cell formats take about 200,000
MAX_TAG_BYTES = 4 << 20  # the longest list the ranges of a conditional format, in some kilobytes
_UNREAD_PARTS = ("xl/calcChain", "xl/pivotCache/", "xl/externalLinks/", "xl/media/")  # large, and never loaded
_ZERO_PADDED = re.compile(r"00+")  # the number format that shows 42 as 000042


@contextmanager
def open_sheets(path: Path) -> Iterator[dict[str, Iterator[list[str]]]]:
    """The rows of each visible sheet, by its title. A formula reads as the value that was saved with it."""
    require("openpyxl", "research", "An .xlsx table")
    import openpyxl

    with path.open("rb") as file:  # openpyxl would judge a path by its suffix
        with _reading(path):
            with zipfile.ZipFile(file) as archive:
                _check_size(path, archive)
            with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield {sheet.title: _rows(path, sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}


def _check_size(path: Path, archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > MAX_HELD_BYTES:
        raise too_large(path, f"{MAX_HELD_BYTES >> 20} MiB when unpacked")
    for member in archive.infolist():
        if not member.filename.startswith(_UNREAD_PARTS):
            with archive.open(member) as part, suppress(expat.ExpatError):  # openpyxl reports a part that it needs
                _check_tags(path, part)


def _check_tags(path: Path, part: IO[bytes]) -> None:
    """Count a part's tags as they stream by. openpyxl holds a whole row, and all outside the rows, before it yields."""
    held = before_row = cells = 0
    counts = {"row": 0, "si": 0}  # a shared text is released as a row is

    def start(name: str, _attributes: object) -> None:
        nonlocal held, before_row, cells
        if (name := name.rpartition(":")[2]) == "c":
            cells += 1
        elif name in counts:
            before_row, cells = held, 0
        held += 1
        if cells > MAX_COLUMNS:
            raise too_large(path, f"{MAX_COLUMNS:,} cells in a row")
        if held > MAX_HELD_TAGS:
            raise too_large(path, f"{MAX_HELD_TAGS:,} XML tags in a row, or outside the rows")

    def end(name: str) -> None:
        nonlocal held
        if (name := name.rpartition(":")[2]) in counts:
            held = before_row
            counts[name] += 1
            if counts["row"] > MAX_ROWS or counts["si"] > MAX_SHARED_TEXTS:
                raise too_large(path, f"{MAX_ROWS:,} rows or {MAX_SHARED_TEXTS:,} different texts")

    def refuse_entities(*_: object) -> None:
        raise ValueError("a workbook declares no entities")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, refuse_entities
    while block := part.read(2**20):
        parser.Parse(block)
        if part.tell() - parser.CurrentByteIndex > MAX_TAG_BYTES:  # the parser starts an open tag again at each block
            raise too_large(path, f"{MAX_TAG_BYTES >> 20} MiB in one XML tag")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except ConfigError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ConfigError(f"{path.name} is not a readable .xlsx workbook; save it as .xlsx or CSV") from error


def _rows(path: Path, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some writers state too few rows, or the whole grid
    cells = 0
    with _reading(path):
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells += len(row)
            if number > MAX_ROWS or cells > MAX_HELD_CELLS:
                raise too_large(path, f"{MAX_ROWS:,} rows or {MAX_HELD_CELLS:,} cells")
            yield [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if abs(value) >= 1e15:  # Excel has dropped the later digits
        return f"{value:.14E}"
    if value != int(value):
        return repr(value)
    return str(int(value)).zfill(len(cell.number_format) if _ZERO_PADDED.fullmatch(cell.number_format or "") else 0)
