"""The inputs that have arrived, and what became of each. state/inputs.py keeps their files."""

import time

from jpeak.service.records.envelope import Assignment, Envelope
from jpeak.service.records.rows import Conflict, EcgRow, EcgState, Replay
from jpeak.service.state.database import State

_EXPIRED = """
SELECT * FROM ecgs WHERE state IN ('done', 'duplicate', 'dismissed', 'noted') AND changed_at < ?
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


def get(state: State, number: int) -> EcgRow | None:
    return state.first(EcgRow, "SELECT * FROM ecgs WHERE id = ?", number)


def in_state(state: State, which: EcgState) -> list[EcgRow]:
    return state.all(EcgRow, "SELECT * FROM ecgs WHERE state = ? ORDER BY id", which)


def count(state: State, which: EcgState) -> int:
    return int(state.value("SELECT count(*) FROM ecgs WHERE state = ?", which))


def unfiled(state: State, limit: int) -> list[EcgRow]:
    """The waiting ECGs that have no result yet. The others wait for their messages to be built."""
    query = "SELECT * FROM ecgs INDEXED BY ecgs_in_turn WHERE state = 'waiting' AND result_id IS NULL"
    return state.all(EcgRow, f"{query} ORDER BY arrival, id LIMIT ?", limit)


def in_conflict(state: State, rule: str) -> list[EcgRow]:
    rows = state.all(EcgRow, "SELECT * FROM ecgs WHERE state = 'held' AND conflict IS NOT NULL")
    return [row for row in rows if row.conflict and row.conflict.rule == rule]


def with_file(state: State, file: str) -> EcgRow | None:
    return state.first(EcgRow, "SELECT * FROM ecgs WHERE file = ? AND file != ''", file)


def last_number(state: State) -> int:
    """The highest that has ever been given."""
    return int(state.value("SELECT seq FROM sqlite_sequence WHERE name = 'ecgs'") or 0)


def waiting_from(state: State, inbound: str, origin: str) -> list[EcgRow]:
    query = "SELECT * FROM ecgs WHERE state = 'waiting' AND inbound = ? AND origin = ?"
    return state.all(EcgRow, query, inbound, origin)


def is_replaying(state: State, replay: Replay) -> bool:
    return bool(state.value("SELECT 1 FROM ecgs WHERE state = 'waiting' AND replay = ? LIMIT 1", replay))


def files(state: State) -> set[str]:
    return {file for (file,) in state.rows("SELECT file FROM ecgs")}


def expired(state: State, cutoff: float, limit: int, *, keep_unread: bool) -> list[EcgRow]:
    """Those that last changed before `cutoff`, and that no list, queue or worker still needs."""
    return state.all(EcgRow, _EXPIRED, cutoff, keep_unread, limit)


def to_upgrade(state: State, limit: int) -> list[EcgRow]:
    query = (
        "SELECT ecgs.* FROM upgrades JOIN ecgs ON ecgs.id = upgrades.ecg_id JOIN results ON results.id = result_id"
        " ORDER BY upgrades.ecg_id LIMIT ?"
    )
    return state.all(EcgRow, query, limit)


def add(
    state: State,
    file: str,
    inbound: str,
    origin: str,
    charset: str | None,
    *,
    provisional: bool = False,
    replay: Replay | None = None,
    received_at: float | None = None,
    arrival: int | None = None,
    at_least: int = 0,
) -> int:
    """Returns its number, which is `at_least` or more. That is also its `arrival`, unless it is a part of a batch."""
    now, number = time.time(), max(last_number(state) + 1, at_least)
    values = {"file": file, "inbound": inbound, "origin": origin, "charset": charset, "state": EcgState.WAITING}
    times = {"received_at": now if received_at is None else received_at, "changed_at": now}
    return state.insert(
        "ecgs",
        {"id": number, "arrival": arrival or number, **values, **times, "provisional": provisional, "replay": replay},
    )


def settle(state: State, number: int, outcome: EcgState, reason: str | None = None) -> None:
    query = "UPDATE ecgs SET state = ?, reason = ?, changed_at = ?, provisional = 0, conflict = NULL WHERE id = ?"
    state.write(query, outcome, reason, time.time(), number)


def hold(state: State, number: int, reason: str, stated: Envelope) -> None:
    settle(state, number, EcgState.HELD, reason)
    state.write("UPDATE ecgs SET stated = ? WHERE id = ?", stated, number)


def hold_in_conflict(state: State, number: int, reason: str, conflict: Conflict) -> None:
    settle(state, number, EcgState.HELD, reason)
    state.write("UPDATE ecgs SET conflict = ? WHERE id = ?", conflict, number)


def accept(state: State, number: int) -> None:
    """Have it followed, on the operator's word."""
    state.write("UPDATE ecgs SET accepted = 1, state = 'waiting' WHERE id = ? AND result_id IS NULL", number)


def link(state: State, number: int, result_id: str) -> None:
    state.write("UPDATE ecgs SET result_id = ?, provisional = 0 WHERE id = ?", result_id, number)


def touch(state: State, number: int) -> None:
    """Start its retention period again."""
    state.write("UPDATE ecgs SET changed_at = ? WHERE id = ?", time.time(), number)


def bring_back_times(state: State, now: float, latest: float) -> None:
    """A time after `latest` is from a clock that was wrong, and would keep the input for years."""
    state.write("UPDATE ecgs SET changed_at = ? WHERE changed_at > ?", now, latest)


def dismiss(state: State, number: int) -> None:
    state.write("UPDATE ecgs SET state = 'dismissed' WHERE id = ?", number)


def undismiss(state: State, number: int, before: EcgState) -> bool:
    """False if it has been assigned or accepted since."""
    return bool(state.write("UPDATE ecgs SET state = ? WHERE id = ? AND state = 'dismissed'", before, number))


def assign(state: State, number: int, assignment: Assignment) -> None:
    """Have it filed again, on the operator's choice of patient."""
    state.write("UPDATE ecgs SET assigned = ?, result_id = NULL WHERE id = ?", assignment, number)
    settle(state, number, EcgState.WAITING)


def end_provisional(state: State) -> None:
    state.write("UPDATE ecgs SET provisional = 0 WHERE provisional")


def reopen(state: State, number: int) -> None:
    """Give an ECG that retention has deleted a row again, without a file, to hold a withdrawal or a flag."""
    state.write(
        "INSERT OR IGNORE INTO ecgs (id, received_at, inbound, origin, file, state, changed_at, result_id)"
        " SELECT ecg_id, received_at, '', '', '', 'done', ?, id FROM results WHERE ecg_id = ?",
        *(time.time(), number),
    )


def hand_over(state: State, copy: int, number: int) -> None:
    """Give a copy's file to an ECG that retention has deleted. Its retention period starts again."""
    reopen(state, number)
    columns = "inbound, origin, file, charset, changed_at"
    state.write(f"UPDATE ecgs SET ({columns}) = (SELECT {columns} FROM ecgs WHERE id = ?) WHERE id = ?", copy, number)
    state.write("UPDATE ecgs SET file = '' WHERE id = ?", copy)


def mark_upgraded(state: State, number: int) -> None:
    state.write("DELETE FROM upgrades WHERE ecg_id = ?", number)


def delete(state: State, number: int) -> None:
    """Its documents and flags go with it."""
    state.write("DELETE FROM ecgs WHERE id = ?", number)
