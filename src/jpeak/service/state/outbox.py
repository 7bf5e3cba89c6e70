"""The queue of each destination. A delivery is `queued` until it is `delivered`, `parked`, `dismissed` or `cancelled`.

Its bytes are stored with the result, so every attempt sends the same message. `exposures` counts the attempts that
may have reached the destination, which decides whether it needs a withdrawal.
"""

import sqlite3
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from jpeak.service.config.settings import Outbound
from jpeak.service.state import destinations, receipts, replay
from jpeak.service.state.database import State, audit

TRIES_AT_THE_HEAD = 3  # after this many failures of its own, a message lets those behind it go first

# A recording's messages keep their order, so that a withdrawal never overtakes what it withdraws.
_EARLIER_UNSENT = """
SELECT 1 FROM deliveries e INDEXED BY deliveries_by_recording WHERE e.recording = d.recording AND e.id < d.id
AND e.destination = d.destination AND e.state IN ('queued', 'rebuilding')
AND (e.result_id, e.version) != (d.result_id, d.version)
"""
_NEVER_EXPOSED = """
SELECT max(e.exposures) = 0 FROM deliveries d JOIN deliveries e USING (result_id, destination)
WHERE d.id = ? AND e.version < d.version AND NOT e.takes_back
"""
_OUTDATED = """
SELECT 1 FROM deliveries d JOIN versions v USING (result_id)
WHERE d.id = ? AND NOT takes_back AND number > version AND (built OR status = 'withdrawn')
"""
_IS_WITHDRAWAL = "SELECT 1 FROM versions WHERE result_id = ? AND number = ? AND status = 'withdrawn'"


@dataclass(frozen=True)
class Delivery:
    id: int
    ecg_id: int
    control_id: str
    format: str
    failures: int
    received_at: float
    content: bytes = field(repr=False)


def resume(state: State, links: Sequence[Outbound]) -> None:
    """Make every queue due at once, and tie the queues to the present settings."""
    destinations.follow(state, links)
    with state.transaction() as db:
        db.execute("UPDATE deliveries SET not_before = 0 WHERE state = 'queued'")


def next_due(state: State, link: Outbound) -> Delivery | None:
    """The message to send now. Unless `not_taken` follows, the destination is taken to hold it from here on."""
    while (row := _head(state, link)) is not None:
        with state.transaction() as db:
            in_doubt = replay.has_lost_version(state, row["result_id"])
            if in_doubt and not state.row(_IS_WITHDRAWAL, row["result_id"], row["version"]):
                _hold(state, db, row, link)
                continue
            needless = row["takes_back"] and not in_doubt and state.rows(_NEVER_EXPOSED, row["id"])[0][0]
            change = "state = 'cancelled'" if needless else "exposures = exposures + 1"
            taken = db.execute(f"UPDATE deliveries SET {change} WHERE id = ? AND state = 'queued'", (row["id"],))
            if taken.rowcount and not needless:
                (found,) = state.rows(
                    "SELECT d.id, d.ecg_id, control_id, format, failures, queued_at, content FROM deliveries d"
                    " JOIN versions v ON (v.result_id, number) = (d.result_id, version)"
                    " JOIN documents ON documents.ecg_id = d.ecg_id AND name = document WHERE d.id = ?",
                    row["id"],
                )
                return Delivery(*found)
    return None


def _hold(state: State, db: sqlite3.Connection, row: sqlite3.Row, link: Outbound) -> None:
    """Park a message that could undo a version which the destination has and the database has lost."""
    outcome = "cancelled" if state.row(_OUTDATED, row["id"]) else "parked"
    query = "UPDATE deliveries SET state = ?, reason = ?, exposures = 1 WHERE id = ? AND state = 'queued'"
    if db.execute(query, (outcome, replay.LOST_VERSION, row["id"])).rowcount:
        audit(db, outcome, row["ecg_id"], f"{row['format']} to {link.name}: a delivered version was not restored")


def _head(state: State, link: Outbound) -> sqlite3.Row | None:
    now = time.time()
    for turn in ("failures < ? ORDER BY d.id", "failures >= ? ORDER BY not_before"):
        # A time further off than the longest wait means that the clock was set back.
        row = state.row(
            "SELECT * FROM deliveries d WHERE state = 'queued' AND destination = ? AND kind = ?"
            f" AND (not_before <= ? OR not_before > ?) AND NOT EXISTS ({_EARLIER_UNSENT}) AND {turn} LIMIT 1",
            *(link.name, link.kind, now, now + link.max_retry_s, TRIES_AT_THE_HEAD),
        )
        if row is not None:
            return row
    return None


def not_taken(state: State, delivery: Delivery) -> None:
    """Note that the destination certainly did not keep the message at this attempt."""
    with state.transaction() as db:
        db.execute("UPDATE deliveries SET exposures = max(exposures - 1, 0) WHERE id = ?", (delivery.id,))


def conclude(state: State, link: Outbound, delivery: Delivery, outcome: str, code: str, reason: str | None) -> None:
    """Mark a delivery `delivered` or `parked`. `code` goes to the audit trail, `reason` only to the operator."""
    with state.transaction() as db:
        if outcome == "delivered":
            receipts.note(state, delivery.control_id, delivery.format, link.name)
        elif state.row(_OUTDATED, delivery.id):
            outcome = "cancelled"  # a retry would undo the later version
        db.execute("UPDATE deliveries SET state = ?, reason = ? WHERE id = ?", (outcome, reason, delivery.id))
        db.execute("UPDATE ecgs SET changed_at = ? WHERE id = ?", (time.time(), delivery.ecg_id))
        audit(db, outcome, delivery.ecg_id, f"{delivery.format} to {link.name} ({link.address}): {code}")


def postpone(state: State, delivery: Delivery, reason: str, delay_s: float) -> None:
    with state.transaction() as db:
        db.execute(
            "UPDATE deliveries SET failures = failures + 1, not_before = ?, reason = ? WHERE id = ?",
            (time.time() + delay_s, reason, delivery.id),
        )
