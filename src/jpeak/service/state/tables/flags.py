"""The entries of the operator's lists that are about a result, and what was dismissed from any list."""

from jpeak.service.records.rows import Dismissal, Flag, FlagKind
from jpeak.service.state.database import State


def of_kind(state: State, kind: FlagKind) -> list[Flag]:
    return state.all(Flag, "SELECT * FROM flags WHERE kind = ? ORDER BY ecg_id", kind)


def of_ecg(state: State, number: int) -> list[Flag]:
    return state.all(Flag, "SELECT * FROM flags WHERE ecg_id = ?", number)


def has(state: State, result_id: str, kind: FlagKind) -> bool:
    return bool(state.value("SELECT 1 FROM flags WHERE result_id = ? AND kind = ?", result_id, kind))


def add(state: State, flag: Flag) -> None:
    state.insert("flags", vars(flag), replace=True)


def move(state: State, result_id: str, ecg_id: int) -> None:
    """List a result under another input."""
    state.write("UPDATE flags SET ecg_id = ? WHERE result_id = ?", ecg_id, result_id)


def clear(state: State, result_id: str, *kinds: FlagKind) -> None:
    for kind in kinds:
        state.write("DELETE FROM flags WHERE result_id = ? AND kind = ?", result_id, kind)


def dismiss(state: State, flag: Flag) -> None:
    state.write("DELETE FROM flags WHERE ecg_id = ? AND kind = ?", flag.ecg_id, flag.kind)


def dismissals(state: State, number: int) -> list[Dismissal]:
    return state.all(Dismissal, "SELECT * FROM dismissals WHERE ecg_id = ? ORDER BY rowid", number)


def note_dismissal(state: State, dismissal: Dismissal) -> None:
    state.insert("dismissals", vars(dismissal))


def forget_dismissals(state: State, number: int) -> None:
    state.write("DELETE FROM dismissals WHERE ecg_id = ?", number)
