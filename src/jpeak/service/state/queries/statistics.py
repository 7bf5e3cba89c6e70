"""The counts and times behind `jpeak stats`."""

from dataclasses import dataclass
from datetime import date

from jpeak.result import PatternGrade, Priority, Verdict
from jpeak.service.records.environment import Mode
from jpeak.service.records.rows import Codes
from jpeak.service.state.database import State

# The day of the recording, which is stored in the site's zone, or else of the arrival.
_DAY = "coalesce(substr(acquired_at, 1, 10), date(received_at, 'unixepoch', 'localtime'))"
_CHOSEN = f"NOT training AND status != 'withdrawn' AND {_DAY} BETWEEN ?1 AND ?2 AND (?3 IS NULL OR mode = ?3)"


@dataclass(frozen=True)
class Choice:
    """Which results are counted. A withdrawn one never is, nor one whose sender marked it as a test."""

    since: date | None = None
    until: date | None = None
    mode: Mode | None = None


@dataclass(frozen=True)
class Group:
    """Results that the statistics cannot tell apart."""

    mode: Mode
    verdict: Verdict
    pattern_grade: PatternGrade | None
    priority: Priority | None
    priority_new: bool | None
    codes: Codes
    cart: str
    location: str
    count: int


@dataclass(frozen=True)
class Day:
    day: str
    ecgs: int
    alerts: int


@dataclass(frozen=True)
class Wait:
    """How many waits there were, and their quantiles by nearest rank."""

    destination: str | None
    priority: Priority | None
    count: int
    median_s: float
    p95_s: float
    longest_s: float


def groups(state: State, choice: Choice) -> list[Group]:
    columns = "mode, verdict, pattern_grade, priority, priority_new, codes, cart, location"
    query = f"SELECT {columns}, count(*) AS count FROM results WHERE {_CHOSEN} GROUP BY {columns}"
    return state.all(Group, query, *_values(choice))


def days(state: State, choice: Choice) -> list[Day]:
    query = f"SELECT {_DAY} AS day, count(*) AS ecgs, count(priority) AS alerts FROM results WHERE {_CHOSEN} GROUP BY 1"
    return state.all(Day, f"{query} ORDER BY 1", *_values(choice))


def patients(state: State, choice: Choice) -> tuple[int, int]:
    """All, and those with an alert."""
    each = f"SELECT count(priority) AS alerts FROM results WHERE {_CHOSEN} GROUP BY patient_id, issuer"
    ((count, alerted),) = state.rows(f"SELECT count(*), count(nullif(alerts, 0)) FROM ({each})", *_values(choice))
    return count, alerted


def delivery_waits(state: State, choice: Choice) -> list[Wait]:
    """From an ECG's arrival until a destination first confirmed its result."""
    return _waits(
        state,
        choice,
        "SELECT destination, priority, min(delivered_at) - received_at AS wait_s FROM deliveries"
        f" JOIN results ON results.id = result_id WHERE delivered_at IS NOT NULL AND {_CHOSEN}"
        " GROUP BY result_id, destination",
    )


def signature_waits(state: State, choice: Choice) -> list[Wait]:
    """From an ECG's arrival until its first signature."""
    return _waits(
        state,
        choice,
        "SELECT NULL AS destination, priority, max(signed_at - received_at, 0) AS wait_s FROM results"
        f" WHERE signed_at IS NOT NULL AND {_CHOSEN}",
    )


def _waits(state: State, choice: Choice, waits: str) -> list[Wait]:
    return state.all(
        Wait,
        "SELECT destination, priority, count(*) AS count, min(CASE WHEN share >= 0.5 THEN wait_s END) AS median_s,"
        " min(CASE WHEN share >= 0.95 THEN wait_s END) AS p95_s, max(wait_s) AS longest_s FROM ("
        f" SELECT *, cume_dist() OVER (PARTITION BY destination, priority ORDER BY wait_s) AS share FROM ({waits})"
        ") GROUP BY destination, priority ORDER BY destination, priority DESC",
        *_values(choice),
    )


def _values(choice: Choice) -> tuple[str | None, ...]:
    return (choice.since or date.min).isoformat(), (choice.until or date.max).isoformat(), choice.mode
