"""The columns that say where follow-up starts: the date of its ECG, and the time of a late entry."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.covariates import read_numbers
from jpeak.cohort.inputs.request import Request
from jpeak.errors import ConfigError
from jpeak.tables.csv_files import Row
from jpeak.tables.dates import DateColumn, looks_like_date
from jpeak.wire.csv_dialect import parse_number

MAX_DAYS_BEFORE = 30  # an ECG this long before follow-up starts is still its baseline
MAX_DAYS_AFTER = 1  # a repeat after midnight is too; a later ECG would give immortal time
MIN_ROWS_IN_ORDER = 20  # in fewer, one time can always be below another by chance

Times = Sequence[float | datetime | None]


@dataclass(frozen=True)
class Start:
    """A column without a name has no values. The ECG's own age, as the entry, has a name and no values."""

    date_column: str
    dates: Sequence[datetime | None]
    entry_column: str
    entries: Times


def find_start(rows: Sequence[Row], time_column: str, times: Times, unit: str | None, request: Request) -> Start:
    entry_column = request.entry_column or ""
    free = [name for name in rows[0].cells if name not in (time_column, entry_column, *request.variables)]
    dated = [name for name in free if _holds_dates(rows, name)]
    of_ecg, others = list(filter(names.is_ecg_date, dated)), list(filter(names.is_start_date, dated))
    date_column = request.ecg_date_column
    if date_column is None:
        candidates = of_ecg or others
        if not candidates:
            _refuse_day_numbers(rows, free)
        if len({tuple(row.value(name) for row in rows) for name in candidates}) > 1:
            raise ConfigError(f"follow-up may start at {' or '.join(candidates)}; give --ecg-date-column")
        date_column = candidates[0] if candidates else ""
    dates = _dates(rows, date_column) if date_column else []
    if request.entry_column is None:
        late = [name for name in others if dates and _is_later(_dates(rows, name), dates)]
        late += [name for name in free if name not in dated and _is_entry(rows, name, time_column, times)]
        if late:
            raise ConfigError(
                f"{late[0]} looks like the time at which each patient came under observation. Ignoring it would count "
                f"time in which no event could be seen: give --entry-column {late[0]}, or --entry-column '' for none"
            )
    return Start(date_column, dates, entry_column, _entries(rows, entry_column, unit, request))


def _refuse_day_numbers(rows: Sequence[Row], columns: Sequence[str]) -> None:
    """Excel, SAS and Stata count days from different years, so such a number gives no date."""
    for name in columns:
        if names.is_start_date(name) or (names.is_ecg_date(name) and "time" not in names.words(name)):
            row = next((row for row in rows if row.value(name)), rows[0])
            if parse_number(row.value(name)) is not None:
                raise row.error(name, "write a date like 2024-01-31, or give --ecg-date-column '' to ignore the column")


def _holds_dates(rows: Sequence[Row], name: str) -> bool:
    return looks_like_date(next(filter(None, (row.value(name) for row in rows)), ""))


def _dates(rows: Sequence[Row], name: str) -> list[datetime | None]:
    return list(map(DateColumn(name, lambda: rows).read, rows))


def _is_later(dates: Sequence[datetime | None], starts: Sequence[datetime | None]) -> bool:
    return any(one and start and (one - start).days > MAX_DAYS_BEFORE for one, start in zip(dates, starts, strict=True))


def _is_entry(rows: Sequence[Row], name: str, time_column: str, times: Times) -> bool:
    """By its name; or as a further `time` that is always below the follow-up time, like time1 beside time2."""
    is_named = names.is_entry(name)
    if not is_named and not (names.words(name) in ({"time"}, {"t"}) and names.words(time_column) <= {"time", "t"}):
        return False
    values = [parse_number(row.value(name)) for row in rows]
    pairs = [(value, time) for value, time in zip(values, times, strict=True) if value is not None and time is not None]
    earlier = [isinstance(time, datetime) or value <= time for value, time in pairs]
    is_in_order = 2 * sum(earlier) > len(pairs) if is_named else all(earlier) and len(pairs) >= MIN_ROWS_IN_ORDER
    return is_in_order and any(value > 0 for value, _ in pairs) and any(value != time for value, time in pairs)


def _entries(rows: Sequence[Row], column: str, unit: str | None, request: Request) -> Times:
    if column not in rows[0].cells:
        return []
    if _holds_dates(rows, column):
        if not unit:
            raise ConfigError(f"{column} holds dates, so the follow-up time needs its unit: give --time-unit")
        return _dates(rows, column)
    if unit and names.unit_of(column) not in (None, unit):
        raise ConfigError(f"{column} is in {names.unit_of(column)} and the follow-up time in {unit}; use one unit")
    entries = read_numbers(rows, column, request, is_time=True, unit=unit)
    for row, entry in zip(rows, entries, strict=True):
        if entry is not None and entry < 0:
            raise row.error(column, "an entry cannot be negative; if this means unknown, give it as --missing")
    return entries
