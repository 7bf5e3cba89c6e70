"""The rows of samples under a table's header."""

import csv
import math
import re
import unicodedata
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Signal
from jpeak.wire import csv_dialect
from jpeak.wire.input import MAX_SAMPLES_PER_LEAD, check_length
from jpeak_adapters._parts.fields import number
from jpeak_adapters.table.header import Header

MAX_LINES = MAX_SAMPLES_PER_LEAD + 1000  # with room for titles; counted before any row is parsed
MAX_ROW_CHARS = 2**16

_MISSING = csv_dialect.MISSING | {"none", "-"}  # as a sample; in other tables these may be values
_CLOCK = re.compile(r"(?:\d{4}-\d\d-\d\d[T ]|\d+ days? )?\[?(?:(\d+):)?(\d+):(\d+(?:[.,]\d*)?)(?:Z|[+-]\d\d:?\d\d)?\]?")


@dataclass(frozen=True, eq=False)
class Body:
    """The numbers under the header."""

    leads: Signal  # one row for each lead of the header, in the table's own unit
    times: Signal  # empty without a time column
    clock_times: bool  # written as minutes and seconds
    patient_id: str


def read_body(text: str, header: Header) -> Body:
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        check_length(MAX_LINES)
    samples, times = array("d"), array("d")
    marks: set[str] = set()  # the decimal marks seen
    ids: dict[int, str] = {}
    clock_times = False
    needed = max(header.columns) + 1
    for line, row in _rows(text, header):
        if len(row) < needed:
            raise ReadError(
                f"line {line} is cut off or is not a row of samples: it has {len(row)} of {header.width} cells"
            )
        if "".join(row[header.width :]).strip():
            raise ReadError(
                f"line {line} has more cells than the header; decimal commas need quotes, semicolons or tabs"
            )
        for column in header.id_columns:
            if (name := "".join(row[column : column + 1]).strip()) and ids.setdefault(column, name) != name:
                raise ReadError(f"the table holds more than one ECG: the patient or record ID changes in line {line}")
        cells = [row[column] for column in header.columns]
        try:
            samples.extend([float(cell) for cell in cells])
            if "." not in marks and any("." in cell for cell in cells):
                marks.add(".")
        except ValueError:
            samples.extend(
                [_value(cell, marks, line, f"lead {name}") for cell, name in zip(cells, header.leads, strict=True)]
            )
        if header.time_column is not None:
            cell = "".join(row[header.time_column : header.time_column + 1]).strip("' ")
            clock = _CLOCK.fullmatch(cell) if ":" in cell else None
            clock_times |= clock is not None
            parts = (
                [number(part) or 0 for part in clock.groups()]
                if clock
                else [0, 0, _value(cell, set(), line, "the time")]
            )
            times.append(3600 * parts[0] + 60 * parts[1] + parts[2])
    if len(marks) > 1:
        raise ReadError("the table mixes decimal points and commas: save it without thousands separators")
    patient_id = "" if header.patient_column is None else ids.get(header.patient_column, "")
    leads = np.asarray(samples).reshape(-1, len(header.columns)).T
    if leads.size == 0:
        raise ReadError("no waveform: the table has no rows of samples")
    _refuse_thousands(leads)
    return Body(leads, np.asarray(times), clock_times, "" if patient_id.lower() in _MISSING else patient_id)


def _value(cell: str, marks: set[str], line: int, what: str) -> float:
    """A number in any spelling. Of a point and a comma together, the later is the decimal mark."""
    plain = unicodedata.normalize("NFKC", cell).strip().strip("'")
    if plain.lower() in _MISSING:
        return math.nan
    if mark := csv_dialect.last_mark(plain):
        marks.add(mark)
    value = csv_dialect.parse_number(plain, mark)
    if value is None:
        raise ReadError(f"line {line}: the cell for {what} is not a number")
    return value


def _refuse_thousands(values: Signal) -> None:
    """Whole numbers up to 999 beside a few such as 1.234, and none between: the mark parts thousands."""
    size = np.abs(values[np.isfinite(values)])
    broken = size[size % 1 != 0]
    if (
        broken.size
        and 2 * broken.size < size.size
        and broken.min() > 1
        and broken.max() < 100
        and 500 < size.max() < 1000
    ):
        raise ReadError(
            "numbers such as 1,234 or 1.234 are ambiguous here: save the table without thousands separators"
        )


def _rows(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty or a comment, with its line number."""
    rows = csv_dialect.split_rows(_lines(text, header.end), header.delimiter)
    try:
        for line, row in enumerate(rows, start=header.lines + 1):
            if row and not csv_dialect.COMMENT.match(row[0]) and "".join(row).strip():
                yield line, row
    except csv.Error:
        raise ReadError("the table has a quotation mark that is never closed") from None


def _lines(text: str, start: int) -> Iterator[str]:
    for line in csv_dialect.LINE.finditer(text, start):
        if line.end() - line.start() > MAX_ROW_CHARS:
            raise ReadError("the table has a row far longer than its header")
        yield line[1]
