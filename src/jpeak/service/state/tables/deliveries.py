"""The messages of each destination's queue, and every change of their state."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

from jpeak.service.records.builds import Message
from jpeak.service.records.rows import TRIES_AT_THE_HEAD, TRIES_IN_ORDER, Delivery, DeliveryRow, DeliveryState, Version
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State

_UNSENT = "state IN ('queued', 'parked', 'rebuilding')"
_URGENCY = (
    "CASE WHEN 'urgent' IN (priority, signed_priority) THEN 0"
    " WHEN 'high' IN (priority, signed_priority) THEN 1 ELSE 2 END"
)
_QUEUE = "destination = ? AND kind = ? AND address = ?"
# A recording's messages keep their order, so that a withdrawal never overtakes what it withdraws.
# A withdrawal that keeps failing does not keep the result from its right chart.
_EARLIER_UNSENT = f"""
SELECT 1 FROM deliveries e INDEXED BY deliveries_by_recording WHERE e.recording = d.recording AND e.id < d.id
AND e.destination = d.destination AND e.state IN ('queued', 'rebuilding')
AND (e.result_id, e.version) != (d.result_id, d.version)
AND NOT (e.takes_back AND e.failures >= {TRIES_IN_ORDER} AND e.result_id != d.result_id)
"""


@dataclass(frozen=True)
class Tally:
    """The unsent messages of one destination at one address."""

    destination: str
    kind: str
    address: str
    queued: int
    parked: int
    oldest_at: float | None


def of_result(state: State, result_id: str) -> list[DeliveryRow]:
    return _where(state, "result_id = ? ORDER BY id", result_id)


def of_version(state: State, version: Version) -> list[DeliveryRow]:
    return _where(state, "result_id = ? AND version = ? ORDER BY id", version.result_id, version.number)


def parked(state: State, *, and_queued: bool = False) -> list[DeliveryRow]:
    return _where(state, "state IN ('parked', ?) ORDER BY id", "queued" if and_queued else "parked")


def tallies(state: State) -> list[Tally]:
    return state.all(
        Tally,
        "SELECT destination, kind, address, sum(state != 'parked') AS queued, sum(state = 'parked') AS parked,"
        " min(CASE WHEN state != 'parked' THEN queued_at END) AS oldest_at"
        f" FROM deliveries WHERE {_UNSENT} GROUP BY destination, kind, address",
    )


def has_queued(state: State, name: str, kind: str, address: str) -> bool:
    query = f"SELECT 1 FROM deliveries WHERE state = 'queued' AND {_QUEUE} LIMIT 1"
    return bool(state.value(query, name, kind, address))


def queues(state: State) -> list[tuple[str, str, str]]:
    """Every destination that has ever had a message: its name, kind and address."""
    return [tuple(row) for row in state.rows("SELECT DISTINCT destination, kind, address FROM deliveries")]


def in_queue(state: State, name: str, kind: str, address: str, *, only_unsent: bool) -> list[int]:
    query = f"SELECT id FROM deliveries WHERE {_QUEUE} AND {_UNSENT if only_unsent else 'TRUE'}"
    return [number for (number,) in state.rows(query, name, kind, address)]


def head(state: State, name: str, kind: str, address: str, longest_pause_s: float) -> DeliveryRow | None:
    """The next message that is due at a destination: urgent ones first, then high ones, then the rest."""
    now = time.time()
    for turn in ("failures < ? ORDER BY urgency, d.id", "failures >= ? ORDER BY not_before"):
        # A time further off than the longest pause means that the clock was set back.
        row = state.first(
            DeliveryRow,
            f"SELECT * FROM deliveries d INDEXED BY deliveries_by_turn WHERE state = 'queued' AND {_QUEUE}"
            f" AND (not_before <= ? OR not_before > ?) AND NOT EXISTS ({_EARLIER_UNSENT}) AND {turn} LIMIT 1",
            *(name, kind, address, now, now + longest_pause_s, TRIES_AT_THE_HEAD),
        )
        if row is not None:
            return row
    return None


def first_unsent(state: State, result_id: str) -> int:
    """No message of the result that is still to be sent, or to be made, has a lower number."""
    query = (
        f"SELECT coalesce(min(CASE WHEN +{_UNSENT} THEN id END), max(id) + 1, 0) FROM deliveries WHERE result_id = ?"
    )
    return int(state.value(query, result_id))


def was_exposed_from(state: State, result_id: str, first: int) -> bool:
    return bool(state.value("SELECT 1 FROM deliveries WHERE result_id = ? AND id >= ? AND exposures", result_id, first))


def is_outdated(state: State, delivery_id: int) -> bool:
    """Whether a later version has taken its place."""
    query = (
        "SELECT 1 FROM deliveries d JOIN versions v USING (result_id)"
        " WHERE d.id = ? AND NOT takes_back AND number > version AND (built OR status = 'withdrawn')"
    )
    return bool(state.value(query, delivery_id))


def add(
    state: State,
    version: Version,
    recording: int,
    message: Message,
    status: DeliveryState,
    document: str | None,
    queued_at: float,
) -> None:
    whose = {"ecg_id": version.ecg_id, "result_id": version.result_id, "version": version.number}
    where = {name: vars(message)[name] for name in ("destination", "kind", "address", "format", "takes_back")}
    what = {"document": document, "state": status, "reason": message.fault, "queued_at": queued_at}
    urgency = state.value(f"SELECT {_URGENCY} FROM results WHERE id = ?", version.result_id)
    marks = {"processing_id": message.processing_id, "sent_under": storable(version.envelope.patient.id)}
    state.insert("deliveries", {**whose, **where, **what, **marks, "recording": recording, "urgency": urgency})
    state.write(  # it waits for the recording's earlier messages, so they must not wait for the rest
        f"UPDATE deliveries SET urgency = ?1 WHERE recording = ?2 AND destination = ?3 AND urgency > ?1 AND +{_UNSENT}",
        *(urgency, recording, message.destination),
    )


def take(state: State, delivery_id: int) -> Delivery | None:
    """Count an attempt at a queued message, which the destination is then taken to hold. None if it is not queued."""
    if not state.write(
        "UPDATE deliveries SET exposures = exposures + 1 WHERE id = ? AND state = 'queued'", delivery_id
    ):
        return None
    (delivery,) = state.all(
        Delivery,
        "SELECT d.id, d.ecg_id, control_id, format, failures, queued_at AS received_at, content, '{}' AS given_ids"
        " FROM deliveries d"
        " JOIN versions v ON (v.result_id, number) = (d.result_id, version)"
        " JOIN documents ON documents.ecg_id = d.ecg_id AND name = document WHERE d.id = ?",
        delivery_id,
    )
    earlier = state.rows(
        "SELECT e.given_ids FROM deliveries d JOIN deliveries e USING (result_id, address)"
        " WHERE d.id = ? AND e.given_ids IS NOT NULL ORDER BY e.id",
        delivery_id,
    )
    return replace(
        delivery, given_ids={ours: theirs for (text,) in earlier for ours, theirs in json.loads(text).items()}
    )


def set_given_ids(state: State, delivery_id: int, given: Mapping[str, str]) -> None:
    _set(state, delivery_id, "given_ids = ?", given)


def not_taken(state: State, delivery_id: int) -> None:
    """The destination certainly did not keep the message at the last attempt."""
    _set(state, delivery_id, "exposures = max(exposures - 1, 0)")


def postpone(state: State, delivery_id: int, reason: str, delay_s: float) -> None:
    _set(state, delivery_id, "failures = failures + 1, not_before = ?, reason = ?", time.time() + delay_s, reason)


def make_due(state: State, delivery_id: int) -> None:
    _set(state, delivery_id, "not_before = 0")


def make_all_due(state: State) -> None:
    state.write("UPDATE deliveries SET not_before = 0 WHERE state = 'queued'")


def conclude(state: State, delivery_id: int, outcome: DeliveryState, answer: str | None, reason: str | None) -> None:
    _set(state, delivery_id, "state = ?, answer = ?, reason = ?", outcome, answer, reason)
    _set(state, delivery_id, "delivered_at = ?", time.time() if outcome == DeliveryState.DELIVERED else None)


def deliver_by_receipt(state: State, row: DeliveryRow) -> None:
    """Earlier versions are cancelled: sent now, they would take the place of this one."""
    _set(state, row.id, "state = 'delivered', exposures = 1, reason = NULL, answer = 'known from its receipt'")
    state.write(
        "UPDATE deliveries SET state = 'cancelled' WHERE +state IN ('queued', 'parked') AND NOT takes_back"
        " AND result_id = ? AND destination = ? AND version < ?",
        *(row.result_id, row.destination, row.version),
    )


def stop_behind_lost_version(state: State, delivery_id: int, outcome: DeliveryState, reason: str) -> bool:
    """False if it is no longer queued."""
    changes = "state = ?, reason = ?, exposures = 1, behind_lost_version = 1"
    query = f"UPDATE deliveries SET {changes} WHERE id = ? AND state = 'queued'"
    return bool(state.write(query, outcome, reason, delivery_id))


def park_in_doubt(state: State, version: Version, reason: str) -> bool:
    """Park a version's messages, and count each as one that may have arrived. False if none was queued."""
    which, key = "result_id = ? AND version = ?", (version.result_id, version.number)
    state.write(f"UPDATE deliveries SET exposures = 1 WHERE {which}", *key)
    query = f"UPDATE deliveries SET state = 'parked', reason = ? WHERE {which} AND +state = 'queued'"
    return bool(state.write(query, reason, *key))


def cancel(state: State, delivery_id: int) -> None:
    state.write(f"UPDATE deliveries SET state = 'cancelled' WHERE id = ? AND {_UNSENT}", delivery_id)


def cancel_failing(state: State, result_id: str) -> None:
    """For a new version, which would otherwise wait out the long pause of one that keeps failing."""
    query = "UPDATE deliveries SET state = 'cancelled' WHERE result_id = ? AND +state = 'queued' AND NOT takes_back"
    state.write(f"{query} AND failures >= ?", result_id, TRIES_IN_ORDER)


def dismiss(state: State, delivery_id: int) -> None:
    _set(state, delivery_id, "state = 'dismissed'")


def undismiss(state: State, delivery_id: int) -> bool:
    """Park a dismissed message again. False if a later version or a resend has taken its place."""
    replaced = (
        "SELECT 1 FROM deliveries d JOIN deliveries e USING (result_id, destination, format)"
        " WHERE d.id = ? AND e.id > d.id"
    )
    if is_outdated(state, delivery_id) or state.value(replaced, delivery_id):
        return False
    return bool(state.write("UPDATE deliveries SET state = 'parked' WHERE id = ? AND state = 'dismissed'", delivery_id))


def requeue(state: State, delivery_id: int, status: DeliveryState, name: str, address: str) -> None:
    changes = "state = ?, destination = ?, address = ?, failures = 0, not_before = 0, reason = NULL, answer = NULL"
    _set(state, delivery_id, f"{changes}, behind_lost_version = 0", status, name, address)


def rebuild_unsent(state: State, result_id: str) -> None:
    """A parked message stays parked. It loses its document, so it is built again when an operator retries it."""
    state.write("UPDATE deliveries SET state = 'rebuilding' WHERE result_id = ? AND +state = 'queued'", result_id)
    state.write("UPDATE deliveries SET document = NULL WHERE result_id = ? AND +state = 'parked'", result_id)


def queue_rebuilt(state: State, delivery_id: int, document: str, patient_id: str) -> None:
    _set(state, delivery_id, "state = 'queued', document = ?, sent_under = ?", document, storable(patient_id))


def rename(state: State, delivery_id: int, name: str) -> None:
    _set(state, delivery_id, "destination = ?", name)


def readdress(state: State, name: str, kind: str, old: str, new: str) -> None:
    state.write(f"UPDATE deliveries SET address = ? WHERE {_QUEUE}", new, name, kind, old)


def forget_content(state: State, ecg_id: int) -> None:
    state.write("UPDATE deliveries SET reason = NULL, document = NULL WHERE ecg_id = ?", ecg_id)


def _set(state: State, delivery_id: int, changes: str, *values: object) -> None:
    state.write(f"UPDATE deliveries SET {changes} WHERE id = ?", *values, delivery_id)


def _where(state: State, condition: str, *values: object) -> list[DeliveryRow]:
    return state.all(DeliveryRow, f"SELECT * FROM deliveries WHERE {condition}", *values)
