"""Dates and times of day in any usual form. One that cannot be read is left out with a warning."""

import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone

from jpeak.wire.input import Input

MIN_YEAR = 1850  # earlier years are placeholders, such as 1-1-1
MAX_DATE_CHARS = 80  # "Wednesday, 23 September 2025 at 09:05:00.000 AM +02:00" has 54
RECORDING_DATE = "date of the recording"

# How each month starts in English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt|mae", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic"),
)
_FILLERS = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|er|t|at|of|de|um|uhr|a|[\u5e74\u6708\u65e5]")
_ZONE = r"(?:\s*(?:utc|gmt)?(?P<offset>[+-]\d\d(?::?\d\d)?)|\s*(?P<utc>z|utc|gmt)\b|\s+[a-z]{1,3}[sde]t\b)?"
_HALF = r"(?:\s*(?P<half>[ap])\.?m\b\.?)?"
_CLOCK = re.compile(rf"(?<!\d)(?P<h>\d\d?)[:h](?P<m>\d\d?)(?::(?P<s>\d\d?)(?:[.,]\d+)?)?(?!\d){_HALF}{_ZONE}")
# Without colons, a time can only be told from a date by its place.
_BARE_CLOCK = re.compile(
    rf"(?P<h>\d\d|\d(?=[.-]|\s*[ap]))(?:[.-]?(?P<m>\d\d)(?:[.-]?(?P<s>\d\d)(?:\.?\d+)?)?)?{_HALF}{_ZONE}"
)
_DAY_THEN_REST = re.compile(r"(\d{8}|\d{1,4}\W+\w+?\W+\d{1,4})[t\s_,]+(\S.*)")
_NO_CLOCK = re.compile(r"[x?*:. -]*|00?:00?:?|255:255:255")  # blank, masked, or a binary format's "unknown"
_TIMESTAMP = re.compile(r"(\d{8})(?:(\d\d)(\d\d)?(\d\d)?(\.\d+)?)?(Z|[+-]\d\d:?\d\d)?")
_DAY_WITH_ZONE = re.compile(r"(\d{4}-\d\d-\d\d)(?:z|[+-]\d\d:\d\d)")


def calendar_day(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day) if year >= MIN_YEAR else None
    except (ValueError, OverflowError):
        return None


def stored_day(year: int, month: int, day: int, what: str, file: Input) -> date | None:
    """The date in a binary format's three numbers, where a year of 0 or of all ones means not stated."""
    stated = year not in (0, 0xFFFF)
    return parse_date(f"{year:04d}-{month}-{day}", what, file) if stated else None


def parse_date(text: str, what: str, file: Input, *, month_first: bool = False) -> date | None:
    """A date whose day and month cannot be mistaken. `month_first` is for a format that lays down MM-DD-YYYY."""
    if not text:
        return None
    if moment := timestamp(text):
        return moment.date()
    readings = _readings(_day_and_clock(text)[0], month_first) - {None}
    if len(readings) == 1:
        return readings.pop()
    fault = "ambiguous (day or month first)" if readings else "not a valid date"
    file.warn(f"the {what} is {fault} and was left out")
    return None


def parse_birth_date(text: str, file: Input) -> date | None:
    return parse_date(text, "birth date", file)


def at_time(day: date | None, clock: str, file: Input) -> datetime | None:
    """The day at a time of day such as 13:05:00 or 1:05 PM. A day without a time is given as midnight."""
    if day is None:
        return None
    clock = _folded(clock)
    if _NO_CLOCK.fullmatch(clock):
        return datetime.combine(day, time())
    match = _CLOCK.fullmatch(clock) or _BARE_CLOCK.fullmatch(clock)
    try:
        if match and not (match["half"] and int(match["h"]) > 12 and match["half"] == "a"):
            hour, minute, second = (int(part or 0) for part in match.group("h", "m", "s"))
            hour = hour % 12 + 12 * (match["half"] == "p") if match["half"] and hour < 24 else hour
            zone = UTC if match["utc"] else _zone(match["offset"])
            return datetime.combine(day, time(hour, minute, second - (second == 60)), zone)
    except ValueError:
        pass
    file.warn("the time of the recording is not a valid time of day, so the date and time were left out")
    return None


def recording_time(text: str, file: Input, clock: str = "", *, month_first: bool = False) -> datetime | None:
    """When the ECG was recorded, from a date that may have the time of day in it, or else in `clock`."""
    if not clock and (moment := timestamp(text)):
        return moment
    day = parse_date(text, RECORDING_DATE, file, month_first=month_first)
    return at_time(day, clock or _day_and_clock(text)[1], file)


def timestamp(text: str) -> datetime | None:
    """A YYYYMMDD[HHMMSS[.F]][+ZZZZ] time as HL7 and DICOM write it, or its ISO 8601 form."""
    match = _TIMESTAMP.fullmatch(text)
    try:
        if match is None:
            # Python would take the offset after a bare day for a time of day.
            moment = datetime.fromisoformat(day[1] if (day := _DAY_WITH_ZONE.fullmatch(text.lower())) else text)
        else:
            hour, minute, second = (int(part or 0) for part in match.group(2, 3, 4))
            clock = time(hour, minute, min(second, 59), int(float(match[5] or 0) * 1e6), _zone(match[6]))
            moment = datetime.combine(date.fromisoformat(match[1]), clock)
    except ValueError:
        return None
    return moment if moment.year >= MIN_YEAR else None


def epoch_s(moment: datetime | None) -> float | None:
    """Seconds on one scale, for comparing times within a file. A time without a zone is taken as it stands."""
    return None if moment is None else (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _folded(text: str) -> str:
    """In lower case and without accents. Text too long for a date becomes one that no pattern matches."""
    if len(text) > MAX_DATE_CHARS:
        return "!"
    letters = unicodedata.normalize("NFKD", text.casefold().strip())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _day_and_clock(text: str) -> tuple[str, str]:
    """The two parts of a text, whose time of day may stand before, after or inside the date."""
    text = _folded(text)
    if clock := _CLOCK.search(text):
        return f"{text[: clock.start()]} {text[clock.end() :]}", clock[0]
    parts = _DAY_THEN_REST.fullmatch(text)
    return (parts[1], parts[2]) if parts and re.search(r"\d{4}", parts[1]) else (text, "")


def _readings(text: str, month_first: bool) -> set[date | None]:
    """Each date that the text could be. The year must have four digits."""
    words = [word for word in re.findall(r"[0-9]+|[^\W0-9_]+", text) if not _FILLERS.fullmatch(word)]
    numbers = [word for word in words if word.isascii() and word.isdecimal()]
    months = [at for word in words for at, names in enumerate(_MONTHS, 1) if re.match(names, word)]
    if len(words) != len(numbers) + len(months):
        return set()
    match len(months), [len(word) for word in numbers], [int(word) for word in numbers]:
        case (1, [1 | 2, 4], [day, year]) | (1, [4, 1 | 2], [year, day]):
            return {calendar_day(year, months[0], day)}
        case 0, [8], [packed]:
            return {calendar_day(packed // 10_000, packed // 100 % 100, packed % 100)}
        case 0, [4, 1 | 2, 1 | 2], [year, month, day]:
            return {calendar_day(year, month, day)}
        case 0, [1 | 2, 1 | 2, 4], [first, second, year]:
            if month_first and "-" in text:
                return {calendar_day(year, first, second)}
            return {calendar_day(year, first, second), calendar_day(year, second, first)}
    return set()


def _zone(text: str | None) -> timezone | None:
    if not text:
        return None
    digits = text[1:].replace(":", "").ljust(4, "0")
    offset = timedelta(hours=int(digits[:2]), minutes=int(digits[2:]))
    return timezone(-offset if text[0] == "-" else offset)
