"""Deletes what has been dealt with and is old enough. What is undelivered or unresolved stays for ever."""

import shutil
import time
from contextlib import suppress

from jpeak.service.records.rows import EcgRow
from jpeak.service.state import reserve
from jpeak.service.state.database import DATABASE, State
from jpeak.service.state.tables import (
    analyses,
    audit,
    deliveries,
    drafts,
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
MAX_CLOCK_STEP_DAYS = 7  # between two runs. A holiday passes, and a wrong clock deletes at most this much too early
KEEP_REPLACED_DAYS = 7  # long enough to find that the wrong backup was restored


def trusts_clock(state: State, now: float) -> bool:
    """Whether retention may run. After a jump it may not, until the clock is put right or an operator confirms it."""
    step_s = MAX_CLOCK_STEP_DAYS * SECONDS_PER_DAY
    with state.transaction():
        ahead_s = now - (audit.trusted_time(state) or now)
        if ahead_s <= step_s:
            audit.trust_clock(state, now)
            ecgs.bring_back_times(state, now, now + step_s)
        elif not audit.is_clock_in_doubt(state):
            audit.doubt_clock(state)
            audit.record(
                state, "clock in doubt", None, f"{ahead_s / SECONDS_PER_DAY:,.0f} days after retention last ran"
            )
    return ahead_s <= step_s


def confirm_clock(state: State, by: str) -> bool:
    """False if it was not in doubt."""
    with state.transaction():
        if was_in_doubt := audit.is_clock_in_doubt(state):
            audit.trust_clock(state, time.time())
            audit.record(state, "clock confirmed", None, f"by {by}")
    return was_in_doubt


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
        drafts.expire(state)
        receipts.expire_actions(state, cutoff, now - history_days * SECONDS_PER_DAY)
    _delete_replaced(state, max(cutoff, now - KEEP_REPLACED_DAYS * SECONDS_PER_DAY))
    state.shrink()
    return deleted


def _delete_replaced(state: State, cutoff: float) -> None:
    """The databases that a restore set aside, and any copy that a killed restore left, hold names too."""
    for path in state.folder.glob(f"{DATABASE}.*"):
        with suppress(FileNotFoundError):
            if path.stat().st_ctime >= cutoff:  # renaming sets this time
                continue
            if path.name.startswith(f"{DATABASE}.replaced"):
                path.unlink()
            elif path.name.startswith(f"{DATABASE}.restoring"):
                shutil.rmtree(path)


def _delete(state: State, ecg: EcgRow) -> None:
    """Delete an input, its documents and its strip. Its result keeps its analysis, and what a withdrawal needs."""
    if ecg.file:  # it goes first: a file that outlived its row would be taken in again at the next start
        (state.inputs / ecg.file).unlink(missing_ok=True)
    ecgs.delete(state, ecg.id)
    for version in versions.of_ecg(state, ecg.id):
        versions.set_envelope(state, version, version.envelope.stripped())
        analyses.expire_strips(state, version.result_id)
    results.lose_input(state, ecg.id)
    merges.forget_names(state, ecg.id)
    deliveries.forget_content(state, ecg.id)
    audit.record(state, "deleted", ecg.id)
