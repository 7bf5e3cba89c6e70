"""A record, outside the database, of what each destination has confirmed and what operators have done.

A database from a backup does not know what was delivered after it was made. A start therefore copies the later lines
of the files in receipts/ into a table, where each stays until a delivery matches it. An action is a file among the
inputs, and is replayed in its turn or listed by the restore.
"""

import json
import os
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from jpeak.files import write_atomically
from jpeak.service.records.rows import Action, DeliveryRow, NotedKind, Receipt
from jpeak.service.state.codec import decode, encode
from jpeak.service.state.database import State

FOLDER = "receipts"
_SUFFIX = ".v1.jsonl"  # a line is [time, control ID, format, destination, result ID]
ACTION_SUFFIX = ".v1.act"  # an Action as JSON, named by its own number and that of the last input before it
_MATCHED = """
SELECT d.* FROM deliveries d JOIN versions v ON (v.result_id, number) = (d.result_id, version)
JOIN receipts r ON (r.control_id, r.format, r.destination) = (v.control_id, d.format, d.destination)
WHERE d.result_id = ? AND +d.state != 'delivered' ORDER BY d.id
"""
_WITHOUT_VERSION = "result_id = ? AND NOT EXISTS (SELECT 1 FROM versions WHERE control_id = receipts.control_id)"


def note(state: State, control_id: str, format_name: str, destination: str) -> None:
    """Call it in the transaction that audits the delivery. A lost line costs one repeat under the same control ID."""
    now = time.time()
    result_id = state.value("SELECT result_id FROM versions WHERE control_id = ?", control_id)
    line = json.dumps([now, control_id, format_name, destination, result_id])
    with suppress(OSError):
        (state.folder / FOLDER).mkdir(mode=0o700, exist_ok=True)
        path = state.folder / FOLDER / f"{_day(now)}{_SUFFIX}"
        with open(path, "a", encoding="ascii", opener=partial(os.open, mode=0o600)) as file:
            file.write("\n" + line)  # the line break comes first, so that a cut line spoils no other


def load(state: State, since: float) -> list[str]:
    """Copy the lines from after `since` into the table. Returns the results that have a version with a receipt."""
    for path in _files(state):
        for line in path.read_bytes().splitlines() if path.name >= _day(since) else ():
            with suppress(ValueError, TypeError):
                if (receipt := Receipt(*json.loads(line))).time > since:
                    state.insert("receipts", vars(receipt), replace=True)
    query = "SELECT DISTINCT v.result_id FROM receipts JOIN versions v USING (control_id)"
    return [result_id for (result_id,) in state.rows(query)]


def any_loaded(state: State) -> bool:
    return bool(state.value("SELECT 1 FROM receipts LIMIT 1"))


def has(state: State, control_id: str) -> bool:
    return bool(state.value("SELECT 1 FROM receipts WHERE control_id = ?", control_id))


def use(state: State, result_id: str) -> list[DeliveryRow]:
    """A result's undelivered messages that have a receipt. Those receipts are deleted, so each counts once."""
    rows = state.all(DeliveryRow, _MATCHED, result_id)
    for row in rows:
        state.write(
            "DELETE FROM receipts WHERE format = ? AND destination = ?"
            " AND control_id = (SELECT control_id FROM versions WHERE result_id = ? AND number = ?)",
            *(row.format, row.destination, row.result_id, row.version),
        )
    return rows


def has_lost_version(state: State, result_id: str) -> bool:
    """Whether a version was delivered that the database lacks. Ask only once the replay is done."""
    return bool(state.value(f"SELECT 1 FROM receipts WHERE {_WITHOUT_VERSION}", result_id))


def forget_lost_versions(state: State, result_id: str) -> None:
    state.write(f"DELETE FROM receipts WHERE {_WITHOUT_VERSION}", result_id)


def expire(state: State, cutoff: float) -> None:
    for path in _files(state):
        if path.name < _day(cutoff):
            path.unlink()
    state.write("DELETE FROM receipts WHERE time < ?", cutoff)


def keep_action(state: State, action: Action) -> None:
    """Call it last in the action's transaction. A full disk costs the record, and not the action."""
    last = dict(map(tuple, state.rows("SELECT name, seq FROM sqlite_sequence")))
    path = state.inputs / f"{last.get('actions', 0) + 1}-after-{last.get('ecgs', 0)}{ACTION_SUFFIX}"
    take_in_action(state, path, action)
    with suppress(OSError):
        write_atomically(path, encode(action).encode(), durable=True, mode=0o600)


def note_action(
    state: State, kind: NotedKind, by: str, subject: str, destinations: Iterable[tuple[str, str, str]] = ()
) -> None:
    """Keep an action that no start does again. `subject` never holds patient data or a user's text."""
    keep_action(state, Action(kind, time=time.time(), by=by, subject=subject, destinations=(*sorted({*destinations}),)))


def unknown_actions(state: State) -> list[tuple[int, int, Path]]:
    """The files that this database has not taken in, each with the last input before it and its own number."""
    known = {file for (file,) in state.rows("SELECT file FROM actions")}
    found = ((re.match(r"(\d+)-after-(\d+)", path.name), path) for path in state.inputs.glob(f"*{ACTION_SUFFIX}"))
    return sorted((int(name[2]), int(name[1]), path) for name, path in found if name and path.name not in known)


def read_action(path: Path) -> Action | None:
    with suppress(ValueError, FileNotFoundError):
        return decode(Action, path.read_text())
    return None


def take_in_action(state: State, path: Path, action: Action | None) -> None:
    values = {"id": int(path.name.partition("-")[0]), "file": path.name, "kind": action.kind if action else ""}
    state.insert("actions", values | {"time": time.time()}, replace=True)


def expire_actions(state: State, cutoff: float, history_cutoff: float) -> None:
    """An assignment can hold a name, and goes as inputs do. What stops a login or a message is kept for any backup."""
    query = (
        "SELECT file FROM actions WHERE time <"
        " CASE WHEN kind IN ('account', 'pause', 'resume', 'dismiss', 'retry', 'backfill') THEN ? ELSE ? END"
        " AND file NOT IN (SELECT file FROM ecgs)"
    )
    for (file,) in state.rows(query, history_cutoff, cutoff):
        (state.inputs / file).unlink(missing_ok=True)
        state.write("DELETE FROM actions WHERE file = ?", file)


def _files(state: State) -> list[Path]:
    return sorted((state.folder / FOLDER).glob(f"*{_SUFFIX}"))


def _day(seconds: float) -> str:
    return time.strftime("%Y-%m-%d", time.gmtime(max(seconds, 0)))
