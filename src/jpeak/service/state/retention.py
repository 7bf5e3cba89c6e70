"""Deletes what has been dealt with and is old enough. What is undelivered or unresolved stays for ever."""

import time

from jpeak.service.state import receipts, reserve
from jpeak.service.state.database import State, audit

SECONDS_PER_DAY = 86_400
MIN_AGE_S = 120.0  # even with a retention of 0 days, an HTTP client or a hot folder must first learn the outcome
BATCH = 50  # ECGs a transaction, so that arriving ones are not kept waiting
ROOM_TO_DELETE_BYTES = 2**20  # the documents of one ECG

_EXPIRED = """
SELECT id, file FROM ecgs WHERE state IN ('done', 'duplicate', 'dismissed') AND changed_at < ?
AND NOT EXISTS (SELECT 1 FROM flags WHERE ecg_id = ecgs.id)
AND NOT EXISTS (SELECT 1 FROM deliveries d WHERE ecg_id = ecgs.id AND d.state NOT IN ('delivered', 'dismissed'))
LIMIT ?
"""


def expire(state: State, retention_days: float, history_days: float, now: float | None = None) -> int:
    """Returns how many ECGs were deleted."""
    now = time.time() if now is None else now
    deleted = 0
    cutoff = now - max(retention_days * SECONDS_PER_DAY, MIN_AGE_S)
    while state.rows(_EXPIRED, cutoff, 1):
        # Deleted documents are overwritten, by way of the write-ahead log, so deleting them takes their size in room.
        batch = BATCH if reserve.free_bytes(state.folder) > BATCH * ROOM_TO_DELETE_BYTES else 1
        state.make_room(ROOM_TO_DELETE_BYTES)
        with state.transaction() as db:
            for row in state.rows(_EXPIRED, cutoff, batch):
                # The file goes first: one that outlived its row would be taken in again at the next start.
                (state.inputs / row["file"]).unlink(missing_ok=True)
                db.execute("DELETE FROM ecgs WHERE id = ?", (row["id"],))
                audit(db, "deleted", row["id"])
                deleted += 1
        if batch == 1:
            state.shrink()
        time.sleep(0.01)
    cutoff = now - history_days * SECONDS_PER_DAY
    gone = "NOT EXISTS (SELECT 1 FROM ecgs WHERE ecgs.id = ecg_id)"
    with state.transaction() as db:
        db.execute("DELETE FROM priors WHERE stored_at < ?", (cutoff,))
        db.execute(f"DELETE FROM fingerprints WHERE stored_at < ? AND {gone}", (cutoff,))
        db.execute(f"DELETE FROM audit WHERE time < ? AND {gone}", (cutoff,))
    receipts.expire(state, cutoff)
    state.shrink()
    return deleted
