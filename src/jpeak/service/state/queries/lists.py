"""The operator's lists, a page at a time. None takes longer as more results are stored."""

from dataclasses import dataclass

from jpeak.result import Priority
from jpeak.service.records.rows import TRIES_AT_THE_HEAD, DeliveryState, EcgRow, FlagKind
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State

_RESULT = "JOIN results r ON r.id = x.result_id"
_STUCK = f"takes_back AND (x.state = 'parked' OR failures >= {TRIES_AT_THE_HEAD})"
_FLAGGED = "SELECT x.ecg_id AS ecg, received_at, patient_id, priority, reason FROM flags x " + _RESULT
_MESSAGES = f"""
SELECT x.ecg_id AS ecg, queued_at AS received_at, coalesce(sent_under, patient_id) AS patient_id, priority, reason,
    destination, kind, address, format, x.state, failures, not_before, EXISTS (
        SELECT 1 FROM deliveries e INDEXED BY deliveries_by_recording WHERE e.recording = x.recording AND e.id < x.id
        AND e.destination = x.destination AND e.state IN ('queued', 'rebuilding')
    ) AS is_behind
FROM deliveries x {_RESULT}
"""
_MESSAGE_LISTS = {
    "rejected_withdrawals": (f"x.state IN ('parked', 'queued') AND {_STUCK}", "x.id DESC"),
    "parked": ("x.state = 'parked' AND NOT takes_back", "urgency, x.id DESC"),
    "queued": ("x.state IN ('queued', 'rebuilding')", "urgency, x.id"),
}
_INPUT_LISTS = {
    "in_conflict": "state = 'held' AND conflict IS NOT NULL",
    "held": "state = 'held' AND conflict IS NULL",
    "quarantined": "state = 'quarantined'",
    "waiting": "state IN ('waiting', 'incomplete')",
}


@dataclass(frozen=True)
class Flagged:
    ecg: int
    received_at: float
    patient_id: str
    priority: Priority | None
    reason: str | None


@dataclass(frozen=True)
class Unsent(Flagged):
    destination: str
    kind: str
    address: str
    format: str
    state: DeliveryState
    failures: int
    not_before: float
    is_behind: bool  # an earlier message of its recording


@dataclass(frozen=True)
class Dismissed:
    ecg_id: int
    entry_of: str
    time: float
    why: str


def messages(state: State, name: str, offset: int, limit: int) -> tuple[int, list[Unsent]]:
    """Here and below: how long the list is, and one page of it."""
    condition, order = _MESSAGE_LISTS[name]
    page = f"SELECT x.id FROM deliveries x WHERE {condition} ORDER BY {order} LIMIT ? OFFSET ?"
    rows = state.all(Unsent, f"{_MESSAGES} WHERE x.id IN ({page}) ORDER BY {order}", limit, offset)
    return state.value(f"SELECT count(*) FROM deliveries x WHERE {condition}"), rows


def inputs(state: State, name: str, offset: int, limit: int) -> tuple[int, list[EcgRow]]:
    chosen = f"FROM ecgs INDEXED BY ecgs_by_state WHERE {_INPUT_LISTS[name]}"
    rows = state.all(EcgRow, f"SELECT * {chosen} ORDER BY id DESC LIMIT ? OFFSET ?", limit, offset)
    return state.value(f"SELECT count(*) {chosen}"), rows


def flagged(state: State, kind: FlagKind, offset: int, limit: int) -> tuple[int, list[Flagged]]:
    query = f"{_FLAGGED} WHERE kind = ? ORDER BY x.ecg_id DESC LIMIT ? OFFSET ?"
    rows = state.all(Flagged, query, kind, limit, offset)
    return state.value("SELECT count(*) FROM flags WHERE kind = ?", kind), rows


def dismissed(state: State, offset: int, limit: int) -> tuple[int, list[Dismissed]]:
    rows = state.all(Dismissed, "SELECT * FROM dismissals ORDER BY rowid DESC LIMIT ? OFFSET ?", limit, offset)
    return state.value("SELECT count(*) FROM dismissals"), rows


def unfiled(state: State, text: str, limit: int) -> list[EcgRow]:
    """The held, quarantined and dismissed inputs with this number or file name, or that state this ID or name."""
    return state.all(
        EcgRow,
        "SELECT * FROM ecgs WHERE state IN ('held', 'quarantined', 'dismissed') AND ?1 != ''"
        " AND (CAST(id AS TEXT) = ?1 OR origin = ?1 OR EXISTS (SELECT 1 FROM json_tree(stated) WHERE atom = ?1"
        " COLLATE NOCASE AND (key IN ('id', 'family_name', 'given_name') OR key LIKE '%number')))"
        " ORDER BY id DESC LIMIT ?2",
        *(storable(text.strip()), limit),
    )


def urgent_undelivered(state: State) -> dict[str, float]:
    """By destination: since when its oldest urgent message has been queued or parked."""
    query = (
        f"SELECT destination, min(queued_at) FROM deliveries x {_RESULT}"
        " WHERE x.state IN ('queued', 'parked', 'rebuilding') AND urgency = 0 AND priority = 'urgent' AND NOT training"
        " GROUP BY destination"
    )
    return dict(map(tuple, state.rows(query)))


def urgent_unread(state: State) -> tuple[int, float | None]:
    """How many live urgent results no physician has signed, and when the oldest arrived."""
    ((count, since),) = state.rows(
        "SELECT count(*), min(received_at) FROM results INDEXED BY results_urgent_unread WHERE priority = 'urgent'"
        " AND signed_verdict IS NULL AND has_input AND status != 'withdrawn' AND NOT training AND mode = 'live'"
    )
    return count, since


def unsent_by_processing_id(state: State) -> list[tuple[str, str, str, str, int]]:
    """A destination's name, kind and address, a processing ID, and how many unsent messages have them."""
    query = (
        "SELECT destination, kind, address, processing_id, count(*) FROM deliveries"
        " WHERE state IN ('queued', 'parked', 'rebuilding') AND processing_id IS NOT NULL GROUP BY 1, 2, 3, 4"
    )
    return [tuple(row) for row in state.rows(query)]
