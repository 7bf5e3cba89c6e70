"""Dates as spreadsheets write them. Whether the day or the month comes first is never guessed."""

import re
from collections.abc import Callable, Iterable
from datetime import datetime
from functools import cached_property

from jpeak.tables.csv_files import Row

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = (
    r"(?:[T\s,:]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?\s*(?P<half>[ap]m)?\s*(?:utc)?)?"
)
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]*"
_IN_EITHER_ORDER, *_IN_ONE_ORDER = (
    re.compile(form + _CLOCK, re.IGNORECASE)
    for form in (
        r"(?P<first>\d\d?)(?P<mark>[./-]) ?(?P<next>\d\d?)[./-] ?(?P<year>\d{4})",
        r"(?P<year>\d{4})[./-](?P<month>\d\d?)[./-](?P<day>\d\d?)",
        rf"(?P<day>\d\d?)[\s./-]*{_NAME}[\s.,/-]*(?P<year>\d{{4}})",
        rf"{_NAME}[\s.-]+(?P<day>\d\d?)[\s,-]+(?P<year>\d{{4}})",
    )
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d.*|[12]\d{7}(T.*)?")
_SHORT_YEAR = re.compile(r"\d\d?[./-](\d\d?|[a-z]{3})[./-]\d\d\b.*", re.IGNORECASE)
_ADVICE = "write a date like 2024-01-31 or 2024-01-31T09:30:00"


class DateColumn:
    """Reads one column. `all_rows` is called, once, only if a value like 05/03/2007 needs the others to settle it."""

    def __init__(self, name: str, all_rows: Callable[[], Iterable[Row]]) -> None:
        self._name, self._all_rows = name, all_rows

    def read(self, row: Row) -> datetime | None:
        """Local time: values with and without a zone must be comparable."""
        if not (text := row.value(self._name)):
            return None
        try:
            if match := _IN_EITHER_ORDER.fullmatch(text):
                day, month = ("first", "next") if self._is_day_first(match) else ("next", "first")
                return _time(match, match[day], match[month])
            if match := next(filter(None, (form.fullmatch(text) for form in _IN_ONE_ORDER)), None):
                return _time(match, match["day"], match["month"])
            if _ISO.fullmatch(text):
                return datetime.fromisoformat(text).replace(tzinfo=None)
        except _OrderError as error:
            raise row.error(self._name, f"{error}; {_ADVICE}") from None
        except ValueError:
            raise row.error(self._name, f"there is no such date; {_ADVICE}") from None
        raise row.error(self._name, "its century is unknown; " * bool(_SHORT_YEAR.fullmatch(text)) + _ADVICE)

    def _is_day_first(self, match: re.Match[str]) -> bool:
        if len(self._orders) > 1:
            raise _OrderError("some of the column's dates have the day first, and some the month")
        if not self._orders and match["mark"] != "." and int(match["first"]) != int(match["next"]):
            raise _OrderError("the day or the month could come first")  # with dots, it is always the day
        return "next" not in self._orders

    @cached_property
    def _orders(self) -> set[str]:
        """The places where the column has a number too large for a month."""
        matches = filter(None, (_IN_EITHER_ORDER.fullmatch(row.value(self._name)) for row in self._all_rows()))
        return {place for match in matches for place in ("first", "next") if int(match[place]) > len(_MONTHS)}


class _OrderError(Exception):
    pass


def looks_like_date(text: str) -> bool:
    return any(form.fullmatch(text) for form in (_ISO, _IN_EITHER_ORDER, *_IN_ONE_ORDER, _SHORT_YEAR))


def _time(match: re.Match[str], day: str, month: str) -> datetime:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].lower() == "pm")
    number = int(month) if month.isdigit() else _MONTHS.index(month.lower()) + 1
    return datetime(int(match["year"]), number, int(day), hour, minute, second)
