"""The ECGs that have arrived, and what became of each.

An ECG is `waiting` until it is `done`, `duplicate`, `held`, `quarantined` or, if it makes no result by design, `noted`.
Nothing marks it as being worked on, so a crash leaves nothing to undo. A `provisional` ECG is a copy of a hot-folder
file that may still be growing: if it cannot be read it is `incomplete`, and the folder's watcher decides.
"""

import hashlib
import re
import secrets
import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote

from jpeak.files import write_atomically
from jpeak.service.state import receipts
from jpeak.service.state.database import STORAGE_ERRORS, State, audit

# The origins of inputs that the database did not know.
RECOVERED = "found at a start"
LOST_DATABASE = "found with no database"


def receive(
    state: State, data: bytes, inbound: str, origin: str, *, charset: str | None = None, provisional: bool = False
) -> int:
    """Store an input and return its number. When this returns, the input survives a power cut."""
    path = _write(state, data, inbound, charset)
    try:
        with state.transaction() as db:
            number = _insert(db, path.name, inbound, origin, charset, provisional)
            audit(db, "received", number, inbound if provisional else f"{inbound} from {origin}")
    except sqlite3.Error:
        path.unlink()  # the sender will try again and again, and must not fill the disk by that
        raise
    return number


def split(state: State, batch: sqlite3.Row, parts: Sequence[bytes]) -> str:
    """Put the parts of a batch in its place, and return their numbers in words.

    A kill on the way leaves files that `recover` takes in, so at worst an ECG comes twice, as a resend.
    """
    paths = []
    try:
        for part in parts:
            paths.append(_write(state, part, batch["inbound"], batch["charset"]))
        with state.transaction() as db:
            numbers = [_insert(db, p.name, batch["inbound"], batch["origin"], batch["charset"], False) for p in paths]
            for number in numbers:
                audit(db, "received", number, f"{batch['inbound']}, as a part of ECG {batch['id']}")
            words = f"ECGs {numbers[0]} to {numbers[-1]}"
            audit(db, "split", batch["id"], f"into {words}")
            db.execute("DELETE FROM ecgs WHERE id = ?", (batch["id"],))
    except STORAGE_ERRORS:
        for path in paths:
            path.unlink()
        raise
    (state.inputs / batch["file"]).unlink(missing_ok=True)
    return words


def recover(state: State, inbounds: Sequence[str] = ()) -> int:
    """Tidy up after the last run. Inputs that the database does not know are taken in, in order of arrival.

    Returns how many. `inbounds` are the names of the links that they may have come on.
    """
    for path in state.inputs.glob("*.part"):
        path.unlink()
    receipts.load(state)
    for row in state.rows("SELECT id FROM ecgs WHERE state = 'incomplete'"):
        discard(state, row["id"])  # its file is still in the hot folder
    known = {row["file"] for row in state.rows("SELECT file FROM ecgs")}
    unknown = sorted((_arrival_ns(path), path) for path in state.inputs.glob("*.ecg") if path.name not in known)
    with state.transaction() as db:
        origin = (
            RECOVERED if known or state.row("SELECT 1 FROM audit WHERE ecg_id OR event = 'started'") else LOST_DATABASE
        )
        db.execute("UPDATE ecgs SET provisional = 0 WHERE provisional")
        db.execute("DELETE FROM troubles")
        for arrival_ns, path in unknown:
            inbound = next((name for name in inbounds if f"-{_link_digest(name)}-" in path.name), "recovered")
            number = _insert(db, path.name, inbound, origin, unquote(path.stem.partition("+")[2]) or None, False)
            db.execute("UPDATE ecgs SET received_at = ? WHERE id = ?", (arrival_ns / 1e9, number))
            audit(db, "recovered", number)
    return len(unknown)


def find(state: State, number: int) -> sqlite3.Row | None:
    return state.row("SELECT * FROM ecgs WHERE id = ?", number)


def unfiled(state: State, limit: int) -> list[sqlite3.Row]:
    """The waiting ECGs that have no result yet. The others wait for their messages to be built."""
    return state.rows("SELECT * FROM ecgs WHERE state = 'waiting' AND result_id IS NULL ORDER BY id LIMIT ?", limit)


def is_unfiled(state: State, number: int) -> bool:
    row = find(state, number)
    return row is not None and row["state"] == "waiting" and row["result_id"] is None


def waiting_copy(state: State, data: bytes, inbound: str, origin: str) -> int | None:
    """The number of a copy of this very file that is still waiting, as after a restart."""
    rows = state.rows(
        "SELECT id, file FROM ecgs WHERE state = 'waiting' AND inbound = ? AND origin = ?", inbound, origin
    )
    for row in rows:
        with suppress(FileNotFoundError):
            if (state.inputs / row["file"]).read_bytes() == data:
                return int(row["id"])
    return None


def settle(db: sqlite3.Connection, number: int, outcome: str, reason: str | None = None) -> None:
    db.execute(
        "UPDATE ecgs SET state = ?, reason = ?, changed_at = ?, provisional = 0 WHERE id = ?",
        (outcome, reason, time.time(), number),
    )


def note(db: sqlite3.Connection, number: int, words: str) -> None:
    """Close an input that is not to have a result. `words` hold no patient data."""
    settle(db, number, "noted", words)
    audit(db, "noted", number, words)


def reopen(db: sqlite3.Connection, number: int) -> None:
    """Give an ECG that retention has deleted a row again, without a file, to hold a withdrawal or a flag."""
    db.execute(
        "INSERT OR IGNORE INTO ecgs (id, received_at, inbound, origin, file, state, changed_at, result_id)"
        " SELECT ecg_id, received_at, '', '', '', 'done', ?, id FROM results WHERE ecg_id = ?",
        (time.time(), number),
    )


def hand_over(db: sqlite3.Connection, copy: int, number: int) -> None:
    """Give a copy's file to an ECG that retention has deleted. Its retention period starts again."""
    reopen(db, number)
    columns = "inbound, origin, file, charset, changed_at"
    db.execute(f"UPDATE ecgs SET ({columns}) = (SELECT {columns} FROM ecgs WHERE id = ?) WHERE id = ?", (copy, number))
    db.execute("UPDATE ecgs SET file = '' WHERE id = ?", (copy,))


def has_lost_documents(state: State, number: int) -> bool:
    """Whether retention has deleted an ECG's documents, and none are being built."""
    return not state.row(
        "SELECT 1 FROM ecgs WHERE id = ?1 AND (state != 'done' OR reason IS NOT NULL"
        " OR EXISTS (SELECT 1 FROM documents WHERE ecg_id = ?1)"
        " OR EXISTS (SELECT 1 FROM versions WHERE ecg_id = ?1 AND NOT built))",
        number,
    )


def quarantine(state: State, number: int, reason: str) -> None:
    with state.transaction() as db:
        settle(db, number, "quarantined", reason)
        audit(db, "quarantined", number)


def discard(state: State, number: int) -> None:
    """Drop an incomplete copy."""
    if (row := find(state, number)) is not None:
        (state.inputs / row["file"]).unlink(missing_ok=True)
        with state.transaction() as db:
            db.execute("DELETE FROM ecgs WHERE id = ?", (number,))
            audit(db, "discarded", number, "the file was not whole yet")


def document(state: State, number: int, name: str) -> bytes | None:
    row = state.row("SELECT content FROM documents WHERE ecg_id = ? AND name = ?", number, name)
    return bytes(row["content"]) if row else None


def _arrival_ns(path: Path) -> int:
    """From the name, which survives copying. A name of schema version 1 has no time."""
    stamped = re.match(r"(\d{1,19})-", path.name)
    return int(stamped[1]) if stamped else path.stat().st_mtime_ns


def _link_digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:8]


def _write(state: State, data: bytes, inbound: str, charset: str | None) -> Path:
    # The name carries what `recover` needs for the same result: the time, the link and the character set.
    note = "+" + quote(charset, safe="") if charset else ""
    path = state.inputs / f"{time.time_ns()}-{_link_digest(inbound)}-{secrets.token_hex(4)}{note}.ecg"
    write_atomically(path, data, durable=True, mode=0o600)
    return path


def _insert(
    db: sqlite3.Connection, file: str, inbound: str, origin: str, charset: str | None, provisional: bool
) -> int:
    now = time.time()
    cursor = db.execute(
        "INSERT INTO ecgs (received_at, inbound, origin, file, charset, provisional, state, changed_at)"
        " VALUES (?, ?, ?, ?, ?, ?, 'waiting', ?)",
        (now, inbound, origin, file, charset, provisional, now),
    )
    assert cursor.lastrowid is not None
    return cursor.lastrowid
