"""The event columns of a follow-up table, and what each of their codes means."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.request import Request
from jpeak.errors import ConfigError
from jpeak.tables.codes import as_code, is_usual_code
from jpeak.tables.csv_files import YES_NO, Row
from jpeak.wire.csv_dialect import parse_number

CENSORED, EVENT, COMPETING = 0, 1, 2
MAX_CODES = 50  # a column with more is no list of causes
_CENSORING_WORDS = {"censored", "censor", "alive", "living", "survived", "none", "lost", "emigrated", "withdrew"}
_CENSORING_WORDS |= {"withdrawn", "no"}
_UNKNOWN_WORDS = {"unknown", "missing", "unk"}


@dataclass(frozen=True)
class Endpoint:
    outcomes: Sequence[int | None]  # CENSORED, EVENT or COMPETING for each row
    meanings: dict[int, str]  # for each of those, how the table gives it
    ends_are_known: bool  # whether censoring can be told from a competing event


def read_endpoints(rows: Sequence[Row], columns: Sequence[str], request: Request) -> dict[str, Endpoint]:
    """The endpoints share one time, so a row that has only another endpoint has ended in a competing event."""
    own = {name: _read(rows, name, request) for name in columns}
    ended = [EVENT in outcomes for outcomes in zip(*(one.outcomes for one in own.values()), strict=True)]
    endpoints = {}
    for name, one in own.items():
        outcomes = [COMPETING if end and its == CENSORED else its for its, end in zip(one.outcomes, ended, strict=True)]
        causes = [one.meanings[COMPETING], "another endpoint" * (outcomes != one.outcomes)]
        meanings = one.meanings | {COMPETING: " or ".join(filter(None, causes))}
        endpoints[name] = replace(one, outcomes=outcomes, meanings=meanings)
    return endpoints


def _code(text: str) -> str:
    return str(int(YES_NO[code])) if (code := as_code(text)) in YES_NO else code


def _read(rows: Sequence[Row], column: str, request: Request) -> Endpoint:
    codes = [_code(row.value(column)) for row in rows]
    found = Counter(filter(None, codes))
    listed = ", ".join(sorted(found)[:MAX_CODES])
    events, competing = (
        set(map(_code, one.of(column))) - {""} for one in (request.event_values, request.competing_values)
    )
    is_flag = found.keys() <= {"0", "1"}
    if not events and names.means_no_event(column):
        raise ConfigError(
            f"{column} is named like a flag for censoring, where 0 is the event. If it is one, give --event-value 0; "
            "if 1 is the event despite the name, give --event-value 1"
        )
    if not events and not is_flag:
        row = next(row for row, code in zip(rows, codes, strict=True) if code not in ("", "0", "1"))
        raise row.error(
            column, f"write 1 or 0, or give --event-value from {listed}; a code for an unknown outcome needs --missing"
        )
    events = events or {"1"}
    if len(found) > MAX_CODES:
        raise ConfigError(f"{column} has over {MAX_CODES} different values, too many for the codes of events")
    if absent := sorted((events | competing) - found.keys() - ({"0", "1"} if is_flag else set())):
        raise ConfigError(f"{column} is never {absent[0]}; give --event-value or --competing-value from: {listed}")
    if both := events & competing:
        raise ConfigError(f"{min(both)} cannot be both --event-value and --competing-value")
    rest = found.keys() - events - competing
    if "" not in request.missing.of(column) and (
        doubtful := [code for code in sorted(rest) if _is_unknown(code, found)]
    ):
        raise ConfigError(
            f"{column} is {doubtful[0]} in {found[doubtful[0]]} rows, which looks like a code for a missing value. "
            f"Give --missing {column}={doubtful[0]}, or name it in --competing-value if it is another event"
        )
    censored = rest if request.competing_values.of(column) else _censored(column, rest, events, request)
    known = censored is not None
    censored = rest if censored is None else censored
    sets = {CENSORED: censored, EVENT: events, COMPETING: competing | (rest - censored)}
    outcome_of = {code: outcome for outcome, some in sets.items() for code in some}
    blank_is_censored = request.censoring == "blank"
    outcomes = [
        CENSORED if blank_is_censored and not row.text(column) else outcome_of.get(code)
        for row, code in zip(rows, codes, strict=True)
    ]
    sets[CENSORED] = censored | ({"blank"} if blank_is_censored else set())
    return Endpoint(outcomes, {outcome: " or ".join(sorted(some)) for outcome, some in sets.items()}, known)


def _censored(column: str, rest: set[str], events: set[str], request: Request) -> set[str] | None:
    """Of the codes that are not the event, those of censoring. None if nothing shows which they are."""
    if "0" in events and names.means_no_event(column):  # CDISC numbers the reasons for censoring from 1
        return rest
    evident = {code for code in rest if code == "0" or names.words(code) & _CENSORING_WORDS}
    if evident or request.censoring:
        return evident
    return rest if len(rest) <= 1 else None


def _is_unknown(code: str, found: Counter[str]) -> bool:
    """A word like unknown, or a number like 9 that does not continue the other codes."""
    if (number := parse_number(code)) is None:
        return names.words(code) <= _UNKNOWN_WORDS and not any(map(str.isdigit, code))
    is_usual = is_usual_code(number) and len(found) > 2
    below = number - 1
    while is_usual and number > 0 and is_usual_code(below) and as_code(str(below)) in found:
        below -= 1
    return is_usual and (number < 0 or as_code(str(below)) not in found)
