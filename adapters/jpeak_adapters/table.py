"""CSV and TSV tables with one column a lead, as spreadsheets and research exports save them."""

import csv
import math
import re
import unicodedata
from array import array
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import MAX_SAMPLING_HZ, MIN_SAMPLING_HZ, Ecg, Order, Patient, Signal, parse_sex
from jpeak.wire.input import MAX_SAMPLES_PER_LEAD, Input, check_length
from jpeak_adapters._parts import leads as _leads
from jpeak_adapters._parts.fields import number
from jpeak_adapters._parts.table_header import LINE, PATIENT_ID, Header, find_header, title_value

MAX_LINES = MAX_SAMPLES_PER_LEAD + 1000  # with room for titles; counted before any row is parsed
MAX_ROW_CHARS = 2**16
DAY_S = 86_400

_MISSING = frozenset(("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "."))
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", **dict.fromkeys(" \xa0\u202f\u2009'\u2019", "")})
_CLOCK = re.compile(r"(?:\d{4}-\d\d-\d\d[T ]|\d+ days? )?\[?(?:(\d+):)?(\d+):(\d+(?:[.,]\d*)?)(?:Z|[+-]\d\d:?\d\d)?\]?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|N?V$|##+$)")  # but not a spreadsheet's #DIV/0! or #N/A
_RATE = r"sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?|hz)|fs"
_BARE_RATE = re.compile(r"(?<![\d.,\u2013-])(?<![\u2013-] )(?<!to )(\d+(?:[.,]\d+)?) ?(k?)hz\b", re.IGNORECASE)
_AMPLITUDE_WORD = re.compile(r"(?<![a-z])[num\xb5\u03bc]?v\b|volt|count|lsb|ad[cu]|bit|raw", re.IGNORECASE)
_FILTER_WORD = re.compile(r"filter|pass|notch|mains|band|cut|response|\b[hl]pf?\b|\bac\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Body:
    """The numbers under the header."""

    leads: Signal  # one row for each lead of the header, in the table's own unit
    times: Signal  # empty without a time column
    clock_times: bool  # written as minutes and seconds
    patient_id: str


def recognises(file: Input) -> bool:
    return (
        "\0" not in file.head.rstrip("\0")
        and not file.head.lstrip().startswith("<")
        and find_header(file.head) is not None
    )


def read(file: Input) -> Ecg:
    text = file.text()
    header = find_header(text)
    if header is None:
        raise ReadError("the table has no header with lead names")
    _leads.twelve(dict.fromkeys(header.leads, np.empty(0)))  # name missing leads before any work
    scales_uv = _scales_uv(header, file)
    if max(text.count("\n"), text.count("\r")) > MAX_LINES:
        check_length(MAX_LINES)
    body = _body(text, header)
    if body.leads.size == 0:
        raise ReadError("no waveform: the table has no rows of samples")
    _refuse_thousands(body.leads)
    leads: _leads.Leads = {}
    for name, row, scale_uv in zip(header.leads, body.leads, scales_uv, strict=True):
        _leads.add_lead(leads, name, row * scale_uv)
    return Ecg(
        _leads.twelve(leads),
        _sampling_hz(header, body, file),
        patient=Patient(
            id=_patient_id(header, body),
            age_years=number(title_value(header, "age").partition(" y")[0]),
            sex=parse_sex(title_value(header, "sex|gender")),
        ),
        order=Order(placer_number=title_value(header, r"order[ _-]?(?:number|id)")),
    )


def _patient_id(header: Header, body: _Body) -> str:
    ids = {title_value(header, PATIENT_ID), body.patient_id} - {""}
    if len(ids) > 1:
        raise ReadError("the patient ID above the header is not the one in its column")
    return "".join(ids)


def _scales_uv(header: Header, file: Input) -> list[float]:
    given = _leads.uv_per(file.unit) if file.unit else None
    if file.unit and given is None:
        raise ReadError(f"unknown unit {file.unit[:20]!r}: use uV, mV or V")
    named = set(header.units) - {""}
    # "Unit" may also name a ward. A unit that a title only mentions yields to the caller's.
    in_title = title_value(header, r"(?:amplitude[ _-]?|signal[ _-]?)?units?", _AMPLITUDE_WORD.search)
    in_title = in_title or ("" if given else header.title_unit)
    # Leads without a unit share the one that the others, or the title, state.
    common = next(iter(named)) if len(named) == 1 else "" if named else in_title
    scales_uv = []
    for name, unit in zip(header.leads, header.units, strict=True):
        stated = _leads.uv_per_count(1.0, unit or common, name) if unit or common else None
        if stated is None and given is None:
            raise ReadError("the table does not state its unit: write it in the header, as in 'I (mV)', or give --unit")
        if stated and given and stated != given:
            file.warn(f"the table states its own unit, which was used and not {file.unit}", "uncertain_scale")
        scales_uv.append(stated or given or 0.0)
    return scales_uv


def _rows(text: str, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty or a comment, with its line number."""
    lines = _lines(text, header.end)
    if header.delimiter == " ":
        rows: Iterator[list[str]] = (line.split(None, header.width + 1) for line in lines)
    else:
        rows = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    try:
        for line, row in enumerate(rows, start=header.lines + 1):
            if row and not _COMMENT.match(row[0]) and "".join(row).strip():
                yield line, row
    except csv.Error:
        raise ReadError("the table has a quotation mark that is never closed") from None


def _lines(text: str, start: int) -> Iterator[str]:
    for line in LINE.finditer(text, start):
        if line.end() - line.start() > MAX_ROW_CHARS:
            raise ReadError("the table has a row far longer than its header")
        yield line[1]


def _body(text: str, header: Header) -> _Body:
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
    return _Body(leads, np.asarray(times), clock_times, "" if patient_id.lower() in _MISSING else patient_id)


def _value(cell: str, marks: set[str], line: int, what: str) -> float:
    """A number in any spelling. Of a point and a comma together, the later is the decimal mark."""
    plain = unicodedata.normalize("NFKC", cell).strip().translate(_SPELLING)
    if plain.lower() in _MISSING:
        return math.nan
    if mark := max(".,", key=plain.rfind) if "." in plain or "," in plain else "":
        marks.add(mark)
        plain = plain.replace("," if mark == "." else ".", "").replace(mark, ".")
    try:
        return float(plain)
    except ValueError:
        raise ReadError(f"line {line}: the cell for {what} is not a number") from None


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


def _sampling_hz(header: Header, body: _Body, file: Input) -> float:
    titled = _named_rate(header)
    timed = _rate_of_times(header, body, titled or file.sampling_hz, file)
    if titled and timed and not math.isclose(titled, timed, rel_tol=0.01):
        raise ReadError(f"the title gives {titled:g} Hz but the time column gives {timed:g} Hz")
    stated = titled or timed
    if stated and file.sampling_hz and not math.isclose(stated, file.sampling_hz, rel_tol=0.01):
        file.warn(f"the table states {stated:g} Hz, which was used and not {file.sampling_hz:g} Hz", "uncertain_scale")
    sampling_hz = stated or file.sampling_hz or _mentioned_rate(header, file)
    if sampling_hz is None:
        raise ReadError(
            "the table does not state its sampling rate: add a column such as 'time (s)', or give --sampling-hz"
        )
    return float(sampling_hz)


def _named_rate(header: Header) -> float | None:
    named = re.match(r"(\d+(?:[.,]\d+)?) ?(k?)", title_value(header, _RATE), re.IGNORECASE)
    return _hz(named) if named else None


def _mentioned_rate(header: Header, file: Input) -> float | None:
    """From a title such as "Resting ECG, 500 Hz", but not a line about filters. It is the last resort."""
    lines = (line for line in header.titles if not _FILTER_WORD.search(line))
    rates = {_hz(match) for line in lines for match in _BARE_RATE.finditer(line)}
    rates = {rate for rate in rates if rate >= 2 * MIN_SAMPLING_HZ}  # a lower figure may well be a bandwidth
    if len(rates) != 1:
        return None
    file.warn(f"the {min(rates):g} Hz in the title was taken as the sampling rate")
    return min(rates)


def _hz(match: re.Match[str]) -> float:
    return (number(match[1]) or 0) * (1000 if match[2] else 1)


def _is_coarse(times: Signal, rows: np.ndarray, known_hz: float) -> bool:
    """Whether the times are those of the known rate in seconds, rounded so far that they repeat."""
    steps = np.diff(times)
    if steps.min() != 0:
        return False
    ticks = steps[steps > 0]
    return not ticks.size or bool(np.ptp(times - rows / known_hz) <= 1.01 * ticks.min())


def _rate_of_times(header: Header, body: _Body, known_hz: float | None, file: Input) -> float | None:
    rows = np.flatnonzero(np.isfinite(body.times))
    if len(rows) < 2:
        return None
    times = np.unwrap(body.times[rows], period=DAY_S) if body.clock_times else body.times[rows]  # past midnight
    if known_hz and _is_coarse(times, rows, known_hz):
        return None
    step = (times[-1] - times[0]) / (rows[-1] - rows[0])
    drift = times - step * rows
    # Rounding moves a time by under a step; a lost row doubles one.
    if not step > 0 or np.abs(np.diff(drift)).max() > 0.75 * step or np.ptp(drift) > 1.5 * step:
        raise ReadError(
            "the time column does not rise in even steps: rows are missing, out of order or rounded too far"
        )
    seconds = 1.0 if body.clock_times else header.time_unit_s
    if seconds is None:
        if step == 1:  # milliseconds at 1000 Hz, or just the number of the sample
            return None
        # The units are a factor of 1000 apart and the possible rates less, so at most one unit fits.
        seconds = next(
            (unit for unit in (1, 1e-3, 1e-6) if MIN_SAMPLING_HZ <= round(1 / (step * unit)) <= MAX_SAMPLING_HZ), None
        )
        if seconds is None:
            return None
        if known_hz is None:
            file.warn(
                f"the time column states no unit; the only possible rate, {1 / (step * seconds):.0f} Hz, was used"
            )
    return _leads.rate_of_interval(step * seconds)
