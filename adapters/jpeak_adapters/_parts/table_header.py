"""The header of a table: which line it is, its delimiter, and what each column holds."""

import csv
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from jpeak.errors import ReadError
from jpeak.wire.input import HEAD_BYTES
from jpeak_adapters._parts import fields as _fields
from jpeak_adapters._parts import leads as _leads

MAX_TITLE_LINES = 200
MAX_HEADER_CHARS = 4096
NUMBERED_ROWS = 10  # no lead counts up from 0 or 1 for so long

LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")
_DELIMITERS = ",;\t| "
_WITH_UNIT = re.compile(r"(.+?)(?: ?[(\[]([^()\[\]]*)[)\]]|(?:[ ._/,-]+| in )([^ ._/,-]+)[._]?)")  # R writes I..mV.
_TIME_NAME = re.compile(r"(?:elapsed[ ._]?)?time(?:[ _]?stamp)?|elapsed|t|zeit|temps|tiempo|tempo", re.IGNORECASE)
PATIENT_ID = r"patient[ ._-]?id|mrn"
_RECORD_ID = re.compile(rf"({PATIENT_ID})|(?:ecg|record|exam|study|subject)[ ._-]?id", re.IGNORECASE)
_SCALE_WORD = re.compile(r"\bper\b|bit|lsb|count|gain|scale|resolution|sensitiv", re.IGNORECASE)
# Not the unit of a figure, as in "2.1 mV", "10 mm / mV" or "Sokolow (mV): 2.1".
_VOLTAGE_WORD = re.compile(
    r"(?<![\w/])(?<![\d/] )(?:[um\xb5\u03bc]V|(?:micro|milli)volts?)(?![\w/])(?![)\]][\s:=,;]+-?\d)", re.IGNORECASE
)


@dataclass(frozen=True)
class Header:
    titles: tuple[str, ...]  # the lines above it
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

    @property
    def title_unit(self) -> str:
        """The voltage that a title such as 'Resting ECG in mV' names, if there is just one."""
        lines = (line for line in self.titles if not _SCALE_WORD.search(line))
        words = {_leads.uv_per(word): word for line in lines for word in _VOLTAGE_WORD.findall(line)}
        return next(iter(words.values())) if len(words) == 1 else ""


def find_header(text: str) -> Header | None:
    """The line with the most lead names, if any has two. Of equals it is the last, since a title may list the leads."""
    lines = []
    best: tuple[int, int, str] = (1, -1, "")
    for index, line in enumerate(islice(LINE.finditer(text, 0, HEAD_BYTES), MAX_TITLE_LINES)):
        lines.append(line)
        if len(line[1]) <= MAX_HEADER_CHARS and re.search("[IiVv]", line[1]):
            for delimiter in _DELIMITERS[::-1]:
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
    below = next((at for at in range(index + 1, len(lines)) if lines[at][1].strip(_DELIMITERS)), index)
    under = [cell.strip("()[]") for cell in _cells(lines[below][1][:MAX_HEADER_CHARS], delimiter)] + [""] * len(cells)
    if below > index and any(_leads.uv_per(cell) or _fields.seconds_per(cell) for cell in under):
        index = below  # a row of units
    else:
        under = [""] * len(cells)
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
        patient_column=next((column for column, match in ids.items() if match[1]), None),
        lines=index + 1,
        end=lines[index].end(),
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
        rf'(?:^|[#,;\t])[\s"]*(?:{key})(?: ?[(\[]hz[)\]])?"?\s*[:=,;\t][\s,;"]*([^,;\t"]+(?:(?<=\d),\d+)?)',
        re.IGNORECASE,
    )
    values = {match[1].strip() for line in header.titles for match in pattern.finditer(line) if wanted(match[1])}
    if len(values) > 1:
        raise ReadError("the lines above the header contradict each other")
    return values.pop() if values else ""


def _cells(line: str, delimiter: str) -> list[str]:
    line = unicodedata.normalize("NFKC", line).lstrip("#")
    if delimiter == " ":
        return [cell.strip("'\"") for cell in re.sub(r" (?=[(\[])", "", line).split()]
    try:
        return [
            cell.strip("' \t\xa0\ufeff")
            for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error:
        return []


def _lead(cell: str) -> tuple[str | None, str]:
    """The lead that a header cell names, and the unit after it."""
    if len(cell) > 60:
        return None, ""
    if name := _leads.lead_of(cell):
        return name, ""
    match = _WITH_UNIT.fullmatch(cell)
    # What stands in brackets is a unit even if unknown, so that 'I (counts)' is refused by name.
    if match and (match[2] is not None or _leads.uv_per(match[3])):
        return _leads.lead_of(match[1]), (match[2] or match[3] or "").strip()
    return None, ""


def _time_column(cells: list[str], under: list[str]) -> tuple[int | None, float | None]:
    for column, cell in enumerate(cells):
        if _TIME_NAME.fullmatch(cell):
            return column, _fields.seconds_per(under[column])
        match = _WITH_UNIT.fullmatch(cell[:60])
        if match and _TIME_NAME.fullmatch(match[1]):
            unit = match[2] or match[3] or ""
            if (seconds := _fields.seconds_per(unit)) or ":" in unit:
                return column, seconds
        elif seconds := _fields.seconds_per(re.sub("(?i)^time", "", cell)):
            return column, seconds
    return None, None
