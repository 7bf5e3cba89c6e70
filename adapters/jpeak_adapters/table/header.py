"""The header of a table: which line it is, its delimiter, and what each column holds."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from jpeak.errors import ReadError
from jpeak.wire.csv_dialect import BLANKS, DELIMITERS, LINE, MAX_TITLE_LINES, find_numeric_rows, split_line
from jpeak.wire.input import HEAD_BYTES
from jpeak_adapters._parts.details import PATIENT_ID, SUBJECT_ID, is_label
from jpeak_adapters._parts.fields import number, seconds_per
from jpeak_adapters._parts.leads import lead_of, uv_per

MAX_HEADER_CHARS = 4096
NUMBERED_ROWS = 10  # no lead counts up from 0 or 1 for so long

_ALL_DELIMITERS = DELIMITERS + BLANKS
_WITH_UNIT = re.compile(r"(.+?)(?: ?[(\[]([^()\[\]]*)[)\]]|(?:[ ._/,-]+| in )([^ ._/,-]+)[._]?)")  # R writes I..mV.
_TIME_NAME = re.compile(r"(?:elapsed[ ._]?)?time(?:[ _]?stamp)?|elapsed|t|zeit|temps|tiempo|tempo", re.IGNORECASE)
_RECORD_ID = re.compile(rf"({PATIENT_ID})|({SUBJECT_ID})|(?:ecg|record|exam|study)[ ._-]?id", re.IGNORECASE)
_GAIN_NAME = re.compile("gain|resolution|scale", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    titles: tuple[str, ...]  # the lines above it, and the first cell of any column of gains or details
    delimiter: str
    width: int  # in cells
    leads: tuple[str, ...]
    columns: tuple[int, ...]  # of each lead
    units: tuple[str, ...]  # of each lead; empty where not stated
    time_column: int | None
    time_unit_s: float | None
    id_columns: tuple[int, ...]  # of patient and record IDs
    patient_column: int | None
    lines: int  # before the first row of samples
    end: int  # offset in the text of that row


def find_header(text: str) -> Header | None:
    """The line with the most lead names, if any has two. Of equals it is the last, since a title may list the leads."""
    lines = _first_lines(text)
    best: tuple[int, int, str] = (1, -1, "")
    for index, line in enumerate(lines):
        if len(line[1]) <= MAX_HEADER_CHARS and re.search("[IiVv]", line[1]):
            for delimiter in _ALL_DELIMITERS[::-1]:
                count = len({_lead(cell)[0] for cell in _cells(line[1], delimiter)} - {None})
                if count >= max(best[0], 2):
                    best = (count, index, delimiter)
    _, index, delimiter = best
    if index < 0:
        return None
    cells = _cells(lines[index][1], delimiter)
    if _has_row_names(cells, [line[1] for line in lines[index + 1 : index + 1 + NUMBERED_ROWS]], delimiter):
        cells = ["", *cells]
    titles = tuple(line[1][:MAX_HEADER_CHARS] for line in lines[:index])
    below = next((at for at in range(index + 1, len(lines)) if lines[at][1].strip(_ALL_DELIMITERS)), index)
    under = [cell.strip("()[]") for cell in _cells(lines[below][1][:MAX_HEADER_CHARS], delimiter)] + [""] * len(cells)
    if below > index and any(uv_per(cell) or seconds_per(cell) for cell in under):
        index = below  # a row of units
    else:
        under = [""] * len(cells)
    return _header(cells, under, delimiter, titles, lines, index + 1)


def given_header(text: str, names: Sequence[str]) -> Header:
    """The header that the caller's names make for a table without one."""
    rows = find_numeric_rows(text[:HEAD_BYTES])
    if rows is None or not any(_lead(name)[0] for name in names):
        raise ReadError("the table has no header, and none of the 12 leads is among the names given")
    lines = _first_lines(text)
    cells = _cells(lines[rows.line][1], rows.delimiter)
    if not rows.width <= len(names) <= max(rows.width, len(cells)):  # the last columns may be empty
        raise ReadError(
            f"the table has {rows.width} columns but {len(names)} names were given: "
            "name every column, with - for one to ignore"
        )
    titles = tuple(line[1][:MAX_HEADER_CHARS] for line in lines[: rows.line])
    numbers = [number(cell) for cell in cells if cell]
    numbered = any(numbers == list(range(start, start + len(numbers))) for start in (0, 1))  # as pandas heads columns
    return _header(list(names), [""] * len(names), rows.delimiter, titles, lines, rows.line + numbered)


def _first_lines(text: str) -> list[re.Match[str]]:
    return list(islice(LINE.finditer(text, 0, HEAD_BYTES), MAX_TITLE_LINES))


def _header(
    cells: list[str], under: list[str], delimiter: str, titles: tuple[str, ...], lines: list[re.Match[str]], first: int
) -> Header:
    """`under` is the row of units, and `first` the index of the first line of samples."""
    first_row = _cells(lines[first][1][:MAX_HEADER_CHARS], delimiter) if first < len(lines) else []
    titles += tuple(
        f"{name}: {cell}"
        for name, cell in zip(cells, first_row, strict=False)
        if _GAIN_NAME.search(name) or is_label(name)
    )
    found = [(column, *_lead(cell)) for column, cell in enumerate(cells)]
    leads = [(name, column, unit or under[column].strip("-")) for column, name, unit in found if name]
    time_column, time_unit_s = _time_column(cells, under)
    names, columns, units = zip(*leads, strict=True)
    ids = {column: match for column, cell in enumerate(cells) if (match := _RECORD_ID.fullmatch(cell))}
    return Header(
        titles,
        delimiter,
        len(cells),
        names,
        columns,
        units,
        time_column,
        time_unit_s,
        id_columns=tuple(ids),
        patient_column=next((column for kind in (1, 2) for column, match in ids.items() if match[kind]), None),
        lines=first,
        end=lines[first - 1].end() if first else 0,
    )


def _has_row_names(header: list[str], lines: list[str], delimiter: str) -> bool:
    """R's write.table numbers the rows and gives that column no place in the header."""
    rows = [_cells(line[:MAX_HEADER_CHARS], delimiter) for line in lines]
    if not rows or any(len(row) != len(header) + 1 or not row[-1] for row in rows):
        return False
    counting = [[str(start + at) for at in range(NUMBERED_ROWS)] for start in (0, 1)]
    # Under any other heading, unquoted numbers may be that column's own.
    return [row[0] for row in rows] in counting and bool(_lead(header[0])[0] or lines[0].startswith('"'))


def title_value(header: Header, key: str, wanted: Callable[[str], object] = bool) -> str:
    """The value of a title such as `Patient ID: 7`, `fs=500` or `Unit;mV`. `key` is a regular expression."""
    pattern = re.compile(
        rf'(?:^|[#,;\t])[\s"]*(?:{key})"?\s*[:=,;\t][\s,;"]*([^,;\t"]+(?:(?<=\d),\d+)?)',
        re.IGNORECASE,
    )
    values = {match[1].strip() for line in header.titles for match in pattern.finditer(line) if wanted(match[1])}
    if len(values) > 1:
        raise ReadError("the lines above the header contradict each other")
    return values.pop() if values else ""


def names_a_channel(cell: str) -> bool:
    """Whether a heading is that of a lead or of the times."""
    return _lead(cell)[0] is not None or _time_column([cell], [""])[0] is not None


def _cells(line: str, delimiter: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line).lstrip("#")
    if delimiter == BLANKS:
        line = re.sub(r'"| (?=[(\[])', "", line)  # a unit stays with its lead
    return [cell.strip("' \t\xa0\ufeff") for cell in split_line(line, delimiter)]


def _lead(cell: str) -> tuple[str | None, str]:
    """The lead that a header cell names, and the unit after it."""
    if len(cell) > 60:
        return None, ""
    if name := lead_of(cell):
        return name, ""
    match = _WITH_UNIT.fullmatch(cell)
    # What stands in brackets is a unit even if unknown, so that 'I (counts)' is refused by name.
    if match and (match[2] is not None or uv_per(match[3])):
        return lead_of(match[1]), (match[2] or match[3] or "").strip()
    return None, ""


def _time_column(cells: list[str], under: list[str]) -> tuple[int | None, float | None]:
    for column, cell in enumerate(cells):
        if _TIME_NAME.fullmatch(cell):
            return column, seconds_per(under[column])
        match = _WITH_UNIT.fullmatch(cell[:60])
        if match and _TIME_NAME.fullmatch(match[1]):
            unit = match[2] or match[3] or ""
            if (seconds := seconds_per(unit)) or ":" in unit:
                return column, seconds
        elif seconds := seconds_per(re.sub("(?i)^time", "", cell)):
            return column, seconds
    return None, None
