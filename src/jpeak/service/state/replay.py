"""What may be sent while inputs that the database did not know are analysed again, and afterwards."""

import sqlite3

from jpeak.service.state.database import State, audit
from jpeak.service.state.inbox import LOST_DATABASE, RECOVERED

_DOUBT = "held, as the database was missing and it may have been sent before; restore a backup, retry or dismiss it"
LOST_VERSION = (
    "held, as a version of this result was delivered that the restored database lacks, such as a signature or a"
    " withdrawal; see what the EHR has, have that change made again, then retry or dismiss it"
)
_UNREPRODUCED = (
    "FROM receipts WHERE result_id = ? AND NOT EXISTS (SELECT 1 FROM versions WHERE control_id = receipts.control_id)"
)


def last_input(state: State) -> int:
    """The last input of a replay whose messages may have receipts, or 0. Nothing is sent until it is done.

    Until then a queued message may be one that a later input took back or replaced.
    """
    query = "SELECT max(id) FROM ecgs WHERE state = 'waiting' AND origin IN (?, ?) AND EXISTS (SELECT 1 FROM receipts)"
    return int(state.rows(query, RECOVERED, LOST_DATABASE)[0][0] or 0)


def is_running(state: State, last: int) -> bool:
    return bool(last and state.row("SELECT 1 FROM ecgs WHERE state = 'waiting' AND id <= ? LIMIT 1", last))


def is_without_database(state: State, ecg: sqlite3.Row) -> bool:
    """Whether a version of this ECG comes from replaying a state that had no database, and not from a later change."""
    query = "SELECT 1 FROM ecgs WHERE state = 'waiting' AND origin = ? LIMIT 1"
    return bool(ecg["origin"] == LOST_DATABASE and state.row(query, LOST_DATABASE))


def hold(db: sqlite3.Connection, version: sqlite3.Row) -> None:
    """Park a version's messages. Each counts as one that may have arrived, so it is withdrawn if need be."""
    which = (version["result_id"], version["number"])
    db.execute("UPDATE deliveries SET exposures = 1 WHERE result_id = ? AND version = ?", which)
    query = (
        "UPDATE deliveries SET state = 'parked', reason = ? WHERE result_id = ? AND version = ? AND +state = 'queued'"
    )
    if db.execute(query, (_DOUBT, *which)).rowcount:
        audit(db, "parked", version["ecg_id"], "the database was missing")


def has_lost_version(state: State, result_id: str) -> bool:
    """Whether a version was delivered that the replay did not make again. Ask only once the replay is done."""
    return state.row(f"SELECT 1 {_UNREPRODUCED}", result_id) is not None


def release(db: sqlite3.Connection, delivery: sqlite3.Row) -> None:
    """An operator has retried this message. If a lost version held it, the result's messages go out again."""
    if delivery["reason"] == LOST_VERSION:
        db.execute(f"DELETE {_UNREPRODUCED}", (delivery["result_id"],))
