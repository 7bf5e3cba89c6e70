"""The sheets of an .xlsx workbook, as rows of text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from typing import Any

from jpeak.errors import ConfigError
from jpeak.extras import require
from jpeak.tables.limits import MAX_HELD_BYTES, MAX_HELD_CELLS, too_large

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_ROWS = 1 << 20  # as in Excel
_ZERO_PADDED = re.compile(r"00+")  # the number format that shows 42 as 000042


@contextmanager
def open_sheets(path: Path) -> Iterator[dict[str, Iterator[list[str]]]]:
    """The rows of each visible sheet, by its title. A formula reads as the value that was saved with it."""
    require("openpyxl", "research", "An .xlsx table")
    import openpyxl

    with path.open("rb") as file:  # openpyxl would judge a path by its suffix
        with _reading(path):
            with zipfile.ZipFile(file) as archive:
                unpacked_bytes = sum(member.file_size for member in archive.infolist())
            if unpacked_bytes > MAX_HELD_BYTES:
                raise too_large(path, f"{MAX_HELD_BYTES >> 20} MiB when unpacked")
            with warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield {sheet.title: _rows(path, sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}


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
