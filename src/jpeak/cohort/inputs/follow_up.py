"""The user's follow-up table: its IDs, times, events and covariates."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.covariates import Covariate, choose_covariates
from jpeak.errors import ConfigError
from jpeak.tables.csv_files import Row, fold, numbers
from jpeak.tables.dates import DateColumn, looks_like_date
from jpeak.tables.keyed import read_keyed
from jpeak.wire.csv_dialect import parse_number

ID_COLUMNS = ("patient_id", "id", "record")
# Durations start near zero. Dates that are stored as numbers (Excel, SAS, R, Unix, 202103) are all large and close.
MIN_DATE_NUMBER = 10_000
MAX_DATE_RATIO = 3
CALENDAR_YEARS = (1900, 2100)
SAME_TIME_CORRELATION = 0.999  # one duration in two units, each rounded


@dataclass(frozen=True)
class Request:
    """What the user said of the table. Columns that are not named are found by their usual names."""

    id_column: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    end_date_column: str | None = None
    skip_early_ends: bool = False
    event_columns: Sequence[str] = ()
    censoring: Literal["blank", "none"] | None = None
    covariates: Sequence[str] | None = None
    categorical: Sequence[str] = ()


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
    events: Mapping[str, Sequence[bool | None]]
    covariates: Sequence[Covariate]
    warnings: tuple[str, ...]

    @property
    def ignored(self) -> tuple[str, ...]:
        used = {*ID_COLUMNS, self.id_column, self.time_column, *self.events, *(one.name for one in self.covariates)}
        return tuple(name for name in self.header if name not in used)


def read_follow_up(path: Path, request: Request) -> FollowUp:
    id_column, rows = read_keyed(path, (fold(request.id_column),) if request.id_column else ID_COLUMNS, "patient")
    header = tuple(rows[0].cells)
    given_time = fold(request.end_date_column or request.time_column or "")
    events = list(map(fold, request.event_columns))
    events = events or [name for name in header if names.is_event(name) and name != given_time] or ["event"]
    time_column = given_time or _find_time(path, rows, events)
    time_option = "--end-date-column" if request.end_date_column else "--time-column"
    for option, wanted in ((time_option, [time_column]), ("--event-column", events)):
        if missing := [name for name in wanted if name not in header]:
            raise ConfigError(f"{path.name} has no column {missing[0]}; give {option} from: {', '.join(header)}")
    if time_column in events:
        raise ConfigError(f"{time_column} cannot be both {time_option} and --event-column")
    times: Sequence[float | datetime | None]
    if request.end_date_column:
        unit: str | None = "years"
        times = list(map(DateColumn(time_column, lambda: rows).read, rows))
    else:
        unit = request.time_unit or names.unit_of(time_column)
        times = _durations(rows, time_column, unit)
    flags = {name: _events(rows, name, blank_is_censored=request.censoring == "blank") for name in events}
    covariates, warnings = choose_covariates(
        rows,
        {*ID_COLUMNS, id_column, time_column, *events},
        None if request.covariates is None else [name for name in map(fold, request.covariates) if name],
        [name for name in map(fold, request.categorical) if name],
    )
    warnings += [
        f"1 in {name} is taken for the event, despite its name." for name in events if names.means_no_event(name)
    ]
    ids = [row.text(id_column) for row in rows]
    return FollowUp(request, header, id_column, ids, time_column, unit, times, flags, covariates, tuple(warnings))


def _find_time(path: Path, rows: Sequence[Row], events: Sequence[str]) -> str:
    header = list(rows[0].cells)
    candidates = [name for name in header if names.may_be_time(name) or names.is_time_of(name, events)]
    if "time" in header:  # it yields only to another time of these very endpoints
        rivals = [name for name in candidates if name != "time" and names.is_time_of(name, events)]
        candidates = ["time", *(name for name in rivals if not _same_durations(rows, "time", name))]
    if len(candidates) == 1 and names.is_clearly_time(candidates[0], events):
        return candidates[0]
    if not candidates:
        raise ConfigError(
            f"{path.name} has no column time; give --time-column, or --end-date-column, from: {', '.join(header)}"
        )
    raise ConfigError(
        f"the follow-up time in {path.name} is ambiguous: it may be {' or '.join(candidates)}"
        f"{', or another column' * (len(candidates) == 1)}; give --time-column, or --end-date-column"
    )


def _same_durations(rows: Sequence[Row], one: str, other: str) -> bool:
    parsed = ((parse_number(row.value(one)), parse_number(row.value(other))) for row in rows)
    pairs = [(x, y) for x, y in parsed if x is not None and y is not None]
    try:
        return statistics.correlation([x for x, _ in pairs], [y for _, y in pairs]) >= SAME_TIME_CORRELATION
    except statistics.StatisticsError:  # the other column holds no durations
        return True


def _durations(rows: Sequence[Row], column: str, unit: str | None) -> list[float | None]:
    advice = f"give --end-date-column {column}, or a --time-column of durations"
    dated = [row for row in rows if looks_like_date(row.value(column))]
    if dated and (2 * len(dated) > len(rows) or not dated[0].value(column).isdigit()):  # seconds can have 8 digits
        raise dated[0].error(column, f"this is a date, not a plain number for a duration; {advice}")
    times = numbers(rows, column)
    for row, time in zip(rows, times, strict=True):
        if time is not None and time < 0:
            raise row.error(column, "follow-up runs forward from the ECG, so it cannot be negative")
    if known := sorted(time for time in times if time is not None):
        low, high = known[len(known) // 20], known[-1 - len(known) // 20]  # without codes such as 0 or 9999
        are_years = unit != "days" and CALENDAR_YEARS[0] <= low <= high <= CALENDAR_YEARS[1]
        if are_years or (low >= MIN_DATE_NUMBER and high < MAX_DATE_RATIO * low):
            raise ConfigError(
                f"{column} runs from {low:.12g} to {high:.12g}: these are dates or years, not durations; "
                f"write them like 2024-01-31 and {advice}"
            )
    return times


def _events(rows: Sequence[Row], column: str, *, blank_is_censored: bool) -> list[bool | None]:
    return [False if blank_is_censored and not row.text(column) else row.flag(column) for row in rows]
