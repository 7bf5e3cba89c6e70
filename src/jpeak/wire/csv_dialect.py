"""CSV as spreadsheets and scripts write it: delimiters, missing values, and the spellings of a number."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

DELIMITERS = ",;\t|"
BLANKS = " "  # as a delimiter: any run of white space
LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|N?V$|##+$)")  # but not a spreadsheet's #DIV/0! or #N/A
MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "."))
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}  # 1,234 or 1.234.567
MAX_TITLE_LINES = 200  # above a table of samples
MIN_NUMERIC_ROWS = 5  # in a run; fewer may be figures in a title

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MINUS_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_GROUP_SPACING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}\b)|(?<=^-) ")


@dataclass(frozen=True)
class NumericRows:
    """Where a table's rows of numbers start."""

    line: int  # counted from 0
    delimiter: str
    width: int


def split_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """The cells of each row. Raises csv.Error."""
    if delimiter == BLANKS:
        return (line.split() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line; none if it cannot be split."""
    try:
        return next(split_rows([line], delimiter), [])
    except csv.Error:
        return []


def parse_number(text: str, decimal_mark: str | None = None) -> float | None:
    """The finite number that a cell spells, or None. `decimal_mark` settles values such as 1,234."""
    text = _GROUP_SPACING.sub("", text.translate(_MINUS_SIGNS))
    decimal_mark = decimal_mark or evident_decimal_mark(text) or "."
    whole, mark, fraction = text.partition(decimal_mark)
    thousands = "," if decimal_mark == "." else "."
    if GROUPED[thousands].fullmatch(whole):
        whole = whole.replace(thousands, "")
    plain = f"{whole}.{fraction}" if mark else whole
    if thousands in whole or not _NUMBER.fullmatch(plain):
        return None
    return float(plain) if math.isfinite(float(plain)) else None


def last_mark(text: str) -> str | None:
    """The last point or comma."""
    mark = max(".,", key=text.rfind)
    return mark if mark in text else None


def evident_decimal_mark(text: str) -> str | None:
    """The decimal mark that a value shows by itself, which 1,234 does not."""
    mark = last_mark(text)
    return mark if mark and not GROUPED[mark].fullmatch(text) else None


def find_numeric_rows(text: str) -> NumericRows | None:
    """The first run of rows that hold mostly numbers and are equally wide, in a table that may have no header."""
    lines = [(index, line[1]) for index, line in enumerate(islice(LINE.finditer(text), MAX_TITLE_LINES))]
    lines = [(index, line) for index, line in lines if line.strip(DELIMITERS + BLANKS) and not COMMENT.match(line)]
    # The comma comes last: beside another delimiter it is a decimal mark. Blanks may only pad other delimiters.
    for delimiter in (*reversed(DELIMITERS[1:]), BLANKS, ","):
        widths = [numeric_width(line, delimiter) for _, line in lines]
        for at, width in enumerate(widths):
            if width > 1 and widths[at : at + MIN_NUMERIC_ROWS] == [width] * MIN_NUMERIC_ROWS:
                while at and widths[at - 1]:  # a damaged first row is a row, not a title
                    at -= 1
                return NumericRows(lines[at][0], delimiter, width)
    return None


def numeric_width(line: str, delimiter: str) -> int:
    """The number of cells, or 0 unless most are numbers or missing values."""
    cells = [cell.strip("' \t") for cell in split_line(line.rstrip(delimiter + " "), delimiter)]
    if delimiter == BLANKS and any(cell.endswith(tuple(DELIMITERS)) for cell in cells):
        return 0
    numeric = sum(cell.casefold() in MISSING or parse_number(cell, last_mark(cell)) is not None for cell in cells)
    return len(cells) if 2 * numeric > len(cells) else 0
