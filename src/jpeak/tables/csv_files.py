"""Tables as spreadsheets save them, and cells that a spreadsheet will not run."""

import codecs
import csv
import logging
import re
import stat
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from io import StringIO
from itertools import islice
from pathlib import Path
from typing import TextIO

from jpeak.errors import ConfigError
from jpeak.tables import workbook
from jpeak.tables.limits import MAX_COLUMNS, MAX_HELD_BYTES, MAX_HELD_CELLS, MAX_LINE_BYTES, too_large
from jpeak.wire.csv_dialect import (
    DELIMITERS,
    GROUPED,
    MISSING,
    evident_decimal_mark,
    parse_number,
    split_line,
)
from jpeak.wire.text import decode, wide_encoding

Cell = str | float | bool | None

MAX_TITLE_LINES = 20  # above the header
_FORMULA_STARTS = ("=", "+", "-", "@", "'")  # the guard itself is guarded, so that it can be undone
# Stata's and SAS's .a to .z, a spreadsheet's #NULL! or #DIV/0!, and what pandas and SQL dumps write.
_OTHER_MISSING = re.compile(r"\.[a-zA-Z_]|#[A-Z/0]+[!?]|<NA>|NaT|\\N")
YES_NO = dict.fromkeys(("1", "true", "yes", "y"), True) | dict.fromkeys(("0", "false", "no", "n"), False)


@dataclass(frozen=True)
class Row:
    """One row of a table, by folded column name. Blank cells and absent columns read as empty."""

    place: str  # file and line, for messages
    cells: Mapping[str, str]
    delimiter: str = ","  # empty in a workbook
    header: Sequence[str] = ()  # every column of the table, also those that were not read

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def value(self, column: str) -> str:
        """The cell, or nothing where it holds a usual mark for a missing value."""
        text = self.text(column)
        return "" if text.casefold() in MISSING or _OTHER_MISSING.fullmatch(text) else text

    def flag(self, column: str) -> bool | None:
        text = self.value(column).casefold()
        if not text or text in YES_NO:
            return YES_NO.get(text)
        if (number := parse_number(text)) not in (0, 1):
            raise self.error(column, "write 1 or 0")
        return number == 1

    def number(self, column: str, decimal_mark: str | None = None) -> float | None:
        """The cell as a number. `decimal_mark` settles values such as 1,234."""
        text = self.value(column)
        if not text:
            return None
        if decimal_mark is None and any(pattern.fullmatch(text) for pattern in GROUPED.values()):
            raise self.error(column, "this could be thousands or decimals; use one decimal mark in the column")
        number = parse_number(text, decimal_mark)
        if number is None:
            raise self.error(column, "write a plain number, without a unit")
        return number

    def error(self, column: str, advice: str) -> ConfigError:
        return ConfigError(f"{self.place}: {column} is {self.text(column)!r}: {advice}")


@lru_cache(maxsize=1024)
def fold(name: str) -> str:
    """A column's name without its case and spacing."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def read_sheet(
    path: Path, key_columns: Collection[str], wanted: Collection[str] | None = None, *, streamed: bool = False
) -> Iterator[Row]:
    """The rows below the first line that names one of `key_columns`, with all columns or the `wanted` ones.

    The file is CSV or an .xlsx workbook. A CSV file may be of any length only if the caller keeps it `streamed`.
    """
    try:
        if not stat.S_ISREG((status := path.stat()).st_mode):
            raise ConfigError(f"{path.name} is not a regular file, and may be endless; save the table to a file")
        if status.st_size > MAX_HELD_BYTES and not streamed:
            raise too_large(path, f"{MAX_HELD_BYTES >> 20} MiB")
        with path.open("rb") as file:
            start = file.read(MAX_LINE_BYTES)
        if start.startswith(workbook.SIGNATURES):
            yield from _workbook_rows(path, key_columns, wanted)
        else:
            yield from _csv_rows(path, start, key_columns, wanted, streamed)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from error
    except (UnicodeError, csv.Error) as error:
        raise ConfigError(f"{path.name} is not a readable CSV file ({error}); save it as CSV UTF-8") from error


def numbers(rows: Sequence[Row], column: str) -> list[float | None]:
    """A column of numbers. Its unambiguous values show whether the decimal mark is a point or a comma."""
    marks = {mark for row in rows if (mark := evident_decimal_mark(row.value(column)))}
    if rows and not rows[0].delimiter:
        marks = marks or {"."}
    if rows and not marks:
        usual, unusual = ",." if rows[0].delimiter == ";" else ".,"
        # 850 beside 1.234, and never 12.5, is the look of whole numbers with a thousands separator.
        has_hundreds = any(re.fullmatch(r"\d{3}", row.value(column)) for row in rows)
        for row in rows:
            if GROUPED[unusual].fullmatch(text := row.value(column)) or (
                has_hundreds and GROUPED[usual].fullmatch(text)
            ):
                raise row.error(column, "this could be thousands or decimals; write it without a thousands separator")
        marks = {usual}
    decimal_mark = marks.pop() if len(marks) == 1 else None
    return [row.number(column, decimal_mark) for row in rows]


def csv_cells(values: Iterable[Cell]) -> list[str | float]:
    """Values for `csv.writer`. Text that starts like a formula gets a leading apostrophe."""
    return [
        _guard(value) if isinstance(value, str) else "" if value is None else value + 0  # True becomes 1
        for value in values
    ]


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Iterable[Cell]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(csv_cells(header))
        writer.writerows(map(csv_cells, rows))


def _guard(text: str) -> str:
    return f"'{text}" if text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS) else text


def clean(cell: str) -> str:
    """A cell without the marks that keep a spreadsheet from altering it."""
    cell = cell.strip()
    if cell.startswith("'"):
        return cell[1:].strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's way to keep zeros


def _csv_rows(
    path: Path, start: bytes, key_columns: Collection[str], wanted: Collection[str] | None, streamed: bool
) -> Iterator[Row]:
    if len(start) == MAX_LINE_BYTES:  # a large file that is no such table is refused from its start
        _line_count(path, start)
        _header(StringIO(decode(start)[0], newline=""), path.name, key_columns)
    encoding, lines = _survey(path, start)
    with path.open(encoding=encoding, newline="") as file:
        header_line, delimiter, columns = _header(file, path.name, key_columns)
        if lines * len(columns) > MAX_HELD_CELLS and not streamed:
            raise too_large(path, f"{MAX_HELD_CELLS:,} cells")
        reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
        placed = ((f"{path.name} line {header_line + reader.line_num}", cells) for cells in reader)
        yield from _rows(placed, columns, wanted, delimiter)


def _workbook_rows(path: Path, key_columns: Collection[str], wanted: Collection[str] | None) -> Iterator[Row]:
    with workbook.open_sheets(path) as sheets:
        tables = {}
        for title, lines in sheets.items():
            numbered = enumerate(lines, 1)
            headers = (_columns(cells, path.name, key_columns) for _, cells in islice(numbered, MAX_TITLE_LINES))
            if columns := next(filter(None, headers), None):
                tables[title] = columns, numbered
        if not tables:
            raise _no_header(path.name, key_columns)
        if len(tables) > 1:
            raise ConfigError(f"{path.name} has such a table in the sheets {' and '.join(tables)}; keep or show one")
        ((columns, numbered),) = tables.values()
        placed = ((f"{path.name} row {number}", cells[: len(columns)]) for number, cells in numbered)
        yield from _rows(placed, columns, wanted, "")


def _survey(path: Path, start: bytes) -> tuple[str, int]:
    """The file's encoding, and about how many lines it has."""
    encoding, lines = wide_encoding(start) or "utf-8-sig", 0
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        for block in iter(partial(file.read, MAX_LINE_BYTES), b""):
            lines += _line_count(path, block)
            try:
                if encoding == "utf-8-sig":
                    decoder.decode(block)
            except UnicodeDecodeError:
                logging.getLogger(__name__).warning(
                    "%s is not UTF-8 and is read as Windows-1252; if that is wrong, save it as CSV UTF-8", path.name
                )
                encoding = "cp1252"
    return encoding, lines


def _line_count(path: Path, block: bytes) -> int:
    count = block.count(b"\n") or block.count(b"\r")
    if not count and len(block) == MAX_LINE_BYTES:
        raise ConfigError(f"{path.name} is not a table: a line is too long, over {MAX_LINE_BYTES >> 20} MiB")
    return count


def _header(file: TextIO, name: str, key_columns: Collection[str]) -> tuple[int, str, list[str]]:
    """The header's line number, delimiter and column names."""
    for line_number, line in enumerate(islice(file, MAX_TITLE_LINES), 1):
        splits = {mark: split_line(line, mark) for mark in DELIMITERS}
        for delimiter in sorted(splits, key=lambda mark: -len(splits[mark])):
            if columns := _columns(splits[delimiter], name, key_columns):
                return line_number, delimiter, columns
    raise _no_header(name, key_columns)


def _columns(cells: Sequence[str], name: str, key_columns: Collection[str]) -> list[str] | None:
    """The folded names, if these cells are the header."""
    if len(cells) > MAX_COLUMNS:
        raise too_large(Path(name), f"{MAX_COLUMNS:,} columns")
    columns = [fold(cell.lstrip("\ufeff# ")) for cell in cells]
    if not any(column in key_columns for column in columns):
        return None
    if twice := [column for column, count in Counter(columns).items() if column and count > 1]:
        raise ConfigError(f"{name} has two columns named {twice[0]}")
    return columns


def _no_header(name: str, key_columns: Collection[str]) -> ConfigError:
    return ConfigError(f"{name} has no header line with a column named {' or '.join(key_columns)}")


def _rows(
    placed: Iterable[tuple[str, list[str]]], columns: Sequence[str], wanted: Collection[str] | None, delimiter: str
) -> Iterator[Row]:
    kept = {column: index for index, column in enumerate(columns) if column and (wanted is None or column in wanted)}
    for place, cells in placed:
        if not any(cell.strip().strip("\x1a") for cell in cells):
            continue
        if any(map(str.strip, cells[len(columns) :])):
            raise ConfigError(f"{place} has {len(cells)} cells, but the header has {len(columns)}")
        if all(fold(cell.lstrip("\ufeff")) == column for cell, column in zip(cells, columns, strict=False)):
            continue  # the header again, where two files were joined
        cells += [""] * (len(columns) - len(cells))
        yield Row(place, {column: clean(cells[index]) for column, index in kept.items()}, delimiter, columns)
