"""The user's follow-up table: its IDs, times, events and covariates."""

import statistics
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.covariates import Column, Covariate, choose_covariates, read_column, read_numbers
from jpeak.cohort.inputs.events import Endpoint, read_endpoints
from jpeak.cohort.inputs.request import Request
from jpeak.cohort.inputs.start import Start, find_start
from jpeak.errors import ConfigError
from jpeak.tables.codes import blanked
from jpeak.tables.csv_files import Row
from jpeak.tables.dates import DateColumn, looks_like_date
from jpeak.tables.keyed import read_keyed
from jpeak.tables.sources import Source
from jpeak.wire.csv_dialect import parse_number

ID_COLUMNS = ("patient_id", "id", "record")
# Durations start near zero. Dates that are stored as numbers (Excel, SAS, R, Unix, 202103) are all large and close.
MIN_DATE_NUMBER = 10_000
MAX_DATE_RATIO = 3
CALENDAR_YEARS = (1900, 2100)
SAME_TIME_CORRELATION = 0.999  # one duration in two units, each rounded


@dataclass(frozen=True)
class FollowUp:
    """Columns of equal length, with None for a blank cell."""

    request: Request
    header: tuple[str, ...]
    id_column: str
    ids: Sequence[str]
    time_column: str
    time_unit: str | None
    times: Sequence[float | datetime | None]  # durations, or end dates
    start: Start
    events: Mapping[str, Endpoint]
    covariates: Sequence[Covariate]
    columns: Mapping[str, Column]  # the covariates that this table gives, and its columns in --by
    ignored: Mapping[str, str]  # the columns that are not used, and why
    coded_missing: Mapping[str, int]  # by column, the cells that --missing has blanked
    warnings: tuple[str, ...]


def read_follow_up(source: Source, request: Request) -> FollowUp:
    id_column, rows = read_keyed(source, (request.id_column,) if request.id_column else ID_COLUMNS, "patient")
    header = tuple(rows[0].cells)
    rows, coded_missing = blanked(rows, request.missing, set(header) - {id_column})
    request = _with_stata_columns(request, header)
    given_time = request.end_date_column or request.time_column
    events = request.event_columns or [name for name in header if names.is_event(name) and name != given_time]
    events = events or ["event"]
    starts = [name for name in (request.entry_column, request.ecg_date_column) if name]
    time_column = given_time or _find_time(source.name, rows, events, starts)
    time_option = "--end-date-column" if request.end_date_column else "--time-column"
    for option, wanted in (
        (time_option, [time_column]),
        ("--event-column", events),
        ("--event-value", request.event_values.columns),
        ("--competing-value", request.competing_values.columns),
        ("--entry-column", [name for name in [request.entry_column] if name and name not in ("age", "age_years")]),
        ("--ecg-date-column", [name for name in [request.ecg_date_column] if name]),
    ):
        if missing := [name for name in wanted if name not in header]:
            raise ConfigError(f"{source.name} has no column {missing[0]}; give {option} from: {', '.join(header)}")
    if time_column in (*events, *starts):
        raise ConfigError(f"{time_column} cannot be {time_option} and also the event or the start of follow-up")
    times: Sequence[float | datetime | None]
    if request.end_date_column:
        unit: str | None = "years"
        times = list(map(DateColumn(time_column, lambda: rows).read, rows))
    else:
        unit = request.time_unit or names.unit_of(time_column)
        times = _durations(rows, time_column, unit, request)
    endpoints = read_endpoints(rows, events, request)
    start = find_start(rows, time_column, times, unit, request)
    choice = choose_covariates(rows, {id_column, time_column, start.entry_column, start.date_column, *events}, request)
    columns = {one.name: one.values for one in choice.covariates if one.values}
    for name in (name for name in request.by if name in header and name not in columns):
        if name in (time_column, *events):
            raise ConfigError(f"--by {name} would group the patients by their outcome; name something known at the ECG")
        columns[name] = read_column(rows, name, request, required=True) or []
    ids = [row.text(id_column) for row in rows]
    return FollowUp(
        *(request, header, id_column, ids, time_column, unit, times, start, endpoints, choice.covariates, columns),
        ignored=choice.ignored,
        coded_missing=coded_missing,
        warnings=tuple(choice.warnings),
    )


def _with_stata_columns(request: Request, header: Sequence[str]) -> Request:
    """Stata's stset writes the time, the event and the entry under names that are reserved for them."""
    if not {"_t", "_d"} <= set(header) or request.end_date_column or request.time_column not in (None, "_t"):
        return request
    entry_column = "_t0" if request.entry_column is None and "_t0" in header else request.entry_column
    return replace(request, time_column="_t", event_columns=request.event_columns or ("_d",), entry_column=entry_column)


def _find_time(table: str, rows: Sequence[Row], events: Sequence[str], taken: Collection[str]) -> str:
    header = list(rows[0].cells)
    free = [name for name in header if name not in taken and not names.is_entry(name)]
    candidates = [name for name in free if names.may_be_time(name) or names.is_time_of(name, events)]
    if "time" in header:  # it yields only to another time of these very endpoints
        rivals = [name for name in candidates if name != "time" and names.is_time_of(name, events)]
        candidates = ["time", *(name for name in rivals if not _same_durations(rows, "time", name))]
    if len(candidates) == 1 and names.is_clearly_time(candidates[0], events):
        return candidates[0]
    if not candidates:
        raise ConfigError(
            f"{table} has no column time; give --time-column, or --end-date-column, from: {', '.join(header)}"
        )
    raise ConfigError(
        f"the follow-up time in {table} is ambiguous: it may be {' or '.join(candidates)}"
        f"{', or another column' * (len(candidates) == 1)}; give --time-column, or --end-date-column"
    )


def _same_durations(rows: Sequence[Row], one: str, other: str) -> bool:
    parsed = ((parse_number(row.value(one)), parse_number(row.value(other))) for row in rows)
    pairs = [(x, y) for x, y in parsed if x is not None and y is not None]
    try:
        return statistics.correlation([x for x, _ in pairs], [y for _, y in pairs]) >= SAME_TIME_CORRELATION
    except statistics.StatisticsError:  # the other column holds no durations
        return True


def _durations(rows: Sequence[Row], column: str, unit: str | None, request: Request) -> list[float | None]:
    advice = f"give --end-date-column {column}, or a --time-column of durations"
    dated = [row for row in rows if looks_like_date(row.value(column))]
    if dated and (2 * len(dated) > len(rows) or not dated[0].value(column).isdigit()):  # seconds can have 8 digits
        raise dated[0].error(column, f"this is a date, not a plain number for a duration; {advice}")
    times = read_numbers(rows, column, request, is_time=True, unit=unit)
    for row, time in zip(rows, times, strict=True):
        if time is not None and time < 0:
            raise row.error(column, "follow-up cannot be negative; if this means unknown, give it as --missing")
    if known := sorted(time for time in times if time is not None):
        low, high = known[len(known) // 20], known[-1 - len(known) // 20]  # without codes such as 0 or 9999
        are_years = unit != "days" and CALENDAR_YEARS[0] <= low <= high <= CALENDAR_YEARS[1]
        if are_years or (low >= MIN_DATE_NUMBER and high < MAX_DATE_RATIO * low):
            raise ConfigError(
                f"{column} runs from {low:.12g} to {high:.12g}: these are dates or years, not durations; "
                f"write them like 2024-01-31 and {advice}"
            )
    return times
