"""The counts and lists of `jpeak status`."""

from collections import Counter
from dataclasses import dataclass

from jpeak.result import Priority
from jpeak.service.records.rows import TRIES_AT_THE_HEAD, EcgState, FlagKind
from jpeak.service.state.database import State

_LISTED = (
    "SELECT ecgs.id AS ecg, ecgs.received_at, results.id AS result_id, patient_id, priority, x.reason{} FROM {} x"
    " JOIN ecgs ON ecgs.id = x.ecg_id JOIN results ON results.id = x.result_id WHERE {} ORDER BY 1"
)


@dataclass(frozen=True)
class ListedResult:
    ecg: int
    received_at: float
    result_id: str
    patient_id: str
    priority: Priority | None
    reason: str | None


@dataclass(frozen=True)
class ListedMessage(ListedResult):
    destination: str
    format: str


def parked(state: State) -> list[ListedMessage]:
    return _messages(state, "x.state = 'parked'")


def undelivered_alerts(state: State) -> list[ListedMessage]:
    return _messages(state, "x.state IN ('queued', 'rebuilding') AND urgency < 2 AND priority IS NOT NULL")


def retrying(state: State) -> list[ListedMessage]:
    return _messages(state, "x.state = 'queued' AND failures")


def rejected_withdrawals(state: State) -> list[ListedMessage]:
    """Those that are parked, or keep failing. Their results are still in a chart where they do not belong."""
    stuck = f"x.state = 'parked' OR (x.state = 'queued' AND failures >= {TRIES_AT_THE_HEAD})"
    return _messages(state, f"takes_back AND x.state IN ('parked', 'queued') AND ({stuck})")


def flagged(state: State, kind: FlagKind) -> list[ListedResult]:
    return state.all(ListedResult, _LISTED.format("", "flags", "kind = ?"), kind)


def ecg_counts(state: State) -> Counter[EcgState]:
    return Counter({EcgState(name): count for name, count in _totals(state, "ecgs").items()})


def flag_counts(state: State) -> Counter[FlagKind]:
    return Counter({FlagKind(name): n for name, n in state.rows("SELECT kind, count(*) FROM flags GROUP BY kind")})


def later_versions_to_build(state: State) -> int:
    """Those whose input is not itself counted as waiting."""
    query = "SELECT count(*) FROM versions JOIN ecgs ON ecgs.id = ecg_id WHERE NOT built AND state != 'waiting'"
    return int(state.value(query))


def delivered_counts(state: State) -> Counter[str]:
    """By destination, for the ECGs that are still kept."""
    return _totals(state, "delivered")


def _totals(state: State, kind: str) -> Counter[str]:
    return Counter(dict(map(tuple, state.rows("SELECT name, count FROM totals WHERE kind = ?", kind))))


def _messages(state: State, condition: str) -> list[ListedMessage]:
    return state.all(ListedMessage, _LISTED.format(", destination, format", "deliveries", condition))
