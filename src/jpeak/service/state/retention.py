"""Deletes what has been dealt with and is old enough. What is undelivered or unresolved stays for ever."""

import sqlite3
import time

from jpeak.service.charts.envelope import Envelope
from jpeak.service.charts.stored import decode, encode
from jpeak.service.state import receipts, reserve
from jpeak.service.state.database import State, audit

SECONDS_PER_DAY = 86_400
MIN_AGE_S = 120.0  # even with a retention of 0 days, an HTTP client or a hot folder must first learn the outcome
BATCH = 50  # ECGs a transaction, so that arriving ones are not kept waiting
ROOM_TO_DELETE_BYTES = 2**20  # the documents of one ECG

_EXPIRED = """
SELECT id, file FROM ecgs WHERE state IN ('done', 'duplicate', 'dismissed', 'noted') AND changed_at < ?
AND NOT EXISTS (SELECT 1 FROM flags WHERE ecg_id = ecgs.id)
AND NOT EXISTS (SELECT 1 FROM deliveries d WHERE ecg_id = ecgs.id AND +d.state IN ('queued', 'parked', 'rebuilding'))
AND NOT EXISTS (SELECT 1 FROM versions WHERE ecg_id = ecgs.id AND NOT built)
AND id NOT IN (SELECT ecg_id FROM upgrades)
AND NOT (? AND EXISTS (
    SELECT 1 FROM results WHERE ecg_id = ecgs.id AND has_input
    AND priority IS NOT NULL AND signed_verdict IS NULL AND status != 'withdrawn' AND NOT training
))
LIMIT ?
"""


def expire(
    state: State, retention_days: float, history_days: float, now: float | None = None, *, keep_unread: bool = False
) -> int:
    """Returns how many ECGs were deleted. `keep_unread` spares unsigned results that have a priority."""
    now = time.time() if now is None else now
    deleted = 0
    cutoff = now - max(retention_days * SECONDS_PER_DAY, MIN_AGE_S)
    while state.rows(_EXPIRED, cutoff, keep_unread, 1):
        # Deleted documents are overwritten, by way of the write-ahead log, so deleting them takes their size in room.
        batch = BATCH if reserve.free_bytes(state.folder) > BATCH * ROOM_TO_DELETE_BYTES else 1
        state.make_room(ROOM_TO_DELETE_BYTES)
        with state.transaction() as db:
            for row in state.rows(_EXPIRED, cutoff, keep_unread, batch):
                _delete(state, db, row)
                deleted += 1
        if batch == 1:
            state.shrink()
        time.sleep(0.01)
    cutoff = now - history_days * SECONDS_PER_DAY
    gone = "NOT EXISTS (SELECT 1 FROM ecgs WHERE ecgs.id = ecg_id)"
    with state.transaction() as db:
        db.execute("DELETE FROM priors WHERE result_id IN (SELECT id FROM results WHERE changed_at < ?)", (cutoff,))
        in_use = "SELECT 1 FROM versions v JOIN ecgs ON ecgs.id = v.ecg_id WHERE v.result_id = results.id"
        db.execute(f"DELETE FROM results WHERE changed_at < ? AND NOT EXISTS ({in_use})", (cutoff,))
        db.execute("DELETE FROM merges WHERE stored_at < ?", (cutoff,))
        db.execute(f"DELETE FROM fingerprints WHERE stored_at < ? AND {gone}", (cutoff,))
        db.execute(f"DELETE FROM audit WHERE time < ? AND {gone}", (cutoff,))
    receipts.expire(state, cutoff)
    state.shrink()
    return deleted


def _delete(state: State, db: sqlite3.Connection, ecg: sqlite3.Row) -> None:
    """Delete an input and its documents. Its result keeps the numbers that a withdrawal needs."""
    number = ecg["id"]
    if ecg["file"]:  # it goes first: a file that outlived its row would be taken in again at the next start
        (state.inputs / ecg["file"]).unlink(missing_ok=True)
    db.execute("DELETE FROM ecgs WHERE id = ?", (number,))
    for version in state.rows("SELECT id, envelope FROM versions WHERE ecg_id = ?", number):
        stripped = decode(Envelope, version["envelope"]).stripped()
        db.execute("UPDATE versions SET envelope = ? WHERE id = ?", (encode(stripped), version["id"]))
    db.execute("UPDATE results SET name = '', has_input = 0 WHERE ecg_id = ?", (number,))
    db.execute("UPDATE deliveries SET reason = NULL, document = NULL WHERE ecg_id = ?", (number,))
    audit(db, "deleted", number)
