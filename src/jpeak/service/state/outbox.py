"""The queue of each destination. A delivery is `queued` until it is `delivered`, `parked` or `dismissed`.

Its bytes are stored with the result, so every attempt sends the same message.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

from jpeak.service.config.settings import Outbound
from jpeak.service.state import destinations, receipts
from jpeak.service.state.database import State, audit

TRIES_AT_THE_HEAD = 3  # after this many failures of its own, a message lets those behind it go first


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
    now = time.time()
    for turn in ("failures < ? ORDER BY d.id", "failures >= ? ORDER BY not_before"):
        # A time further off than the longest wait means that the clock was set back.
        row = state.row(
            "SELECT d.id FROM deliveries d WHERE state = 'queued' AND destination = ? AND kind = ?"
            f" AND (not_before <= ? OR not_before > ?) AND {turn} LIMIT 1",
            *(link.name, link.kind, now, now + link.max_retry_s, TRIES_AT_THE_HEAD),
        )
        if row is not None:
            found = state.row(
                "SELECT d.id, d.ecg_id, results.id, format, failures, received_at, content FROM deliveries d"
                " JOIN results USING (ecg_id) JOIN ecgs ON ecgs.id = d.ecg_id"
                " JOIN documents ON documents.ecg_id = d.ecg_id AND name = document WHERE d.id = ?",
                row["id"],
            )
            return Delivery(*found) if found else None
    return None


def conclude(state: State, link: Outbound, delivery: Delivery, outcome: str, code: str, reason: str | None) -> None:
    """Mark a delivery `delivered` or `parked`. `code` goes to the audit trail, `reason` only to the operator."""
    with state.transaction() as db:
        if outcome == "delivered":
            receipts.note(state, delivery.control_id, delivery.format, link.name)
        db.execute("UPDATE deliveries SET state = ?, reason = ? WHERE id = ?", (outcome, reason, delivery.id))
        db.execute("UPDATE ecgs SET changed_at = ? WHERE id = ?", (time.time(), delivery.ecg_id))
        audit(db, outcome, delivery.ecg_id, f"{delivery.format} to {link.name} ({link.address}): {code}")


def postpone(state: State, delivery: Delivery, reason: str, delay_s: float) -> None:
    with state.transaction() as db:
        db.execute(
            "UPDATE deliveries SET failures = failures + 1, not_before = ?, reason = ? WHERE id = ?",
            (time.time() + delay_s, reason, delivery.id),
        )
