"""A record, outside the database, of what each destination has confirmed.

A database from a backup does not know what was delivered after it was made. Control IDs depend only on the inputs,
so the messages that a replay builds can be found here, and are not sent a second time.
"""

import json
import os
import sqlite3
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from jpeak.service.state.database import State, audit

FOLDER = "receipts"
_SUFFIX = ".v1.jsonl"  # a line is [time, control ID, format, destination, result ID]
_RECEIPTED = """
SELECT d.*, r.rowid AS receipt FROM deliveries d JOIN versions v ON (v.result_id, number) = (d.result_id, version)
JOIN receipts r ON (r.control_id, r.format, r.destination) = (v.control_id, d.format, d.destination)
WHERE d.result_id = ? AND +d.state != 'delivered' ORDER BY d.id
"""


def note(state: State, control_id: str, format_name: str, destination: str) -> None:
    """Call it in the transaction that audits the delivery. A lost line costs one repeat under the same control ID."""
    now = time.time()
    version = state.row("SELECT result_id FROM versions WHERE control_id = ?", control_id)
    line = json.dumps([now, control_id, format_name, destination, version and version["result_id"]])
    with suppress(OSError):
        (state.folder / FOLDER).mkdir(mode=0o700, exist_ok=True)
        path = state.folder / FOLDER / f"{_day(now)}{_SUFFIX}"
        with open(path, "a", encoding="ascii", opener=partial(os.open, mode=0o600)) as file:
            file.write("\n" + line)  # a cut line spoils no other


def load(state: State) -> None:
    """Put the receipts that are later than the database's last event in its `receipts` table, and apply them."""
    last = state.row("SELECT time FROM audit ORDER BY id DESC LIMIT 1")
    since = last["time"] if last else 0.0
    later = []
    for path in _files(state):
        if path.name >= _day(since):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    at, control_id, format_name, destination, result_id = json.loads(line)
                    later += [(control_id, format_name, destination, at, result_id)] if at > since else []
    with state.transaction() as db:
        db.executemany("INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, ?, ?)", later)
        if later:
            known = "SELECT DISTINCT v.result_id FROM receipts JOIN versions v USING (control_id)"
            for (result_id,) in db.execute(known).fetchall():
                apply(db, result_id)


def apply(db: sqlite3.Connection, result_id: str) -> None:
    """Mark those messages of a result as delivered that have a receipt. Each receipt counts once."""
    for row in db.execute(_RECEIPTED, (result_id,)).fetchall():
        values = dict(row)
        db.execute("DELETE FROM receipts WHERE rowid = :receipt", values)
        db.execute("UPDATE deliveries SET state = 'delivered', exposures = 1, reason = NULL WHERE id = :id", values)
        db.execute(  # sent now, an earlier version would take the place of this one
            "UPDATE deliveries SET state = 'cancelled' WHERE state IN ('queued', 'parked') AND NOT takes_back"
            " AND (result_id, destination) = (:result_id, :destination) AND version < :version",
            values,
        )
        audit(db, "delivered", row["ecg_id"], f"{row['format']} to {row['destination']}: known from its receipt")


def expire(state: State, cutoff: float) -> None:
    for path in _files(state):
        if path.name < _day(cutoff):
            path.unlink()
    with state.transaction() as db:
        db.execute("DELETE FROM receipts WHERE time < ?", (cutoff,))


def _files(state: State) -> list[Path]:
    return sorted((state.folder / FOLDER).glob(f"*{_SUFFIX}"))


def _day(seconds: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(max(seconds, 0)))
