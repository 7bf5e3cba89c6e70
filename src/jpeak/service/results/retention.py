"""Deletes what has been dealt with and is old enough. What is undelivered or unresolved stays for ever."""

import time

from jpeak.service.records.rows import EcgRow
from jpeak.service.state import reserve
from jpeak.service.state.database import State
from jpeak.service.state.tables import (
    analyses,
    audit,
    deliveries,
    ecgs,
    fingerprints,
    merges,
    receipts,
    results,
    versions,
)

SECONDS_PER_DAY = 86_400
MIN_AGE_S = 120.0  # even with a retention of 0 days, an HTTP client or a hot folder must first learn the outcome
BATCH = 50  # ECGs a transaction, so that arriving ones are not kept waiting
ROOM_TO_DELETE_BYTES = 2**20  # the documents of one ECG


def expire(
    state: State, retention_days: float, history_days: float, now: float | None = None, *, keep_unread: bool = False
) -> int:
    """Returns how many ECGs were deleted. `keep_unread` spares unsigned results that have a priority."""
    now = time.time() if now is None else now
    deleted = 0
    cutoff = now - max(retention_days * SECONDS_PER_DAY, MIN_AGE_S)
    while ecgs.expired(state, cutoff, 1, keep_unread=keep_unread):
        # Deleted documents are overwritten, by way of the write-ahead log, so deleting them takes their size in room.
        batch = BATCH if reserve.free_bytes(state.folder) > BATCH * ROOM_TO_DELETE_BYTES else 1
        state.make_room(ROOM_TO_DELETE_BYTES)
        with state.transaction():
            for row in ecgs.expired(state, cutoff, batch, keep_unread=keep_unread):
                _delete(state, row)
                deleted += 1
        if batch == 1:
            state.shrink()
        time.sleep(0.01)
    with state.transaction():
        for forget in (results.expire, merges.expire, fingerprints.expire, audit.expire, receipts.expire):
            forget(state, now - history_days * SECONDS_PER_DAY)
    state.shrink()
    return deleted


def _delete(state: State, ecg: EcgRow) -> None:
    """Delete an input, its documents and its strip. Its result keeps its analysis, and what a withdrawal needs."""
    if ecg.file:  # it goes first: a file that outlived its row would be taken in again at the next start
        (state.inputs / ecg.file).unlink(missing_ok=True)
    ecgs.delete(state, ecg.id)
    for version in versions.of_ecg(state, ecg.id):
        versions.set_envelope(state, version, version.envelope.stripped())
        analyses.expire_strips(state, version.result_id)
    results.lose_input(state, ecg.id)
    deliveries.forget_content(state, ecg.id)
    audit.record(state, "deleted", ecg.id)
