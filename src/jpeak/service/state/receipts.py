"""A record, outside the database, of what each destination has confirmed.

A database from a backup does not know what was delivered after it was made. Control IDs depend only on the inputs,
so the messages that a replay builds can be found here, and are not sent a second time.
"""

import json
import time
from contextlib import suppress
from pathlib import Path

from jpeak.service.state.database import State

FOLDER = "receipts"
_SUFFIX = ".v1.jsonl"  # a line is [time, control ID, format, destination]


def note(state: State, control_id: str, format_name: str, destination: str) -> None:
    """Call it in the transaction that audits the delivery. A lost line costs one repeat under the same control ID."""
    now = time.time()
    with suppress(OSError):
        (state.folder / FOLDER).mkdir(mode=0o700, exist_ok=True)
        with (state.folder / FOLDER / f"{_day(now)}{_SUFFIX}").open("a", encoding="ascii") as file:
            file.write("\n" + json.dumps([now, control_id, format_name, destination]))  # a cut line spoils no other


def load(state: State) -> None:
    """Put the receipts that are later than the database's last event in its `receipts` table."""
    last = state.row("SELECT time FROM audit ORDER BY id DESC LIMIT 1")
    since = last["time"] if last else 0.0
    later = []
    for path in _files(state):
        if path.name >= _day(since):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    at, control_id, format_name, destination = json.loads(line)
                    later += [(control_id, format_name, destination, at)] if at > since else []
    with state.transaction() as db:
        db.executemany("INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, ?)", later)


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
