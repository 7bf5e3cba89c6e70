"""The audit trail, and the last time that retention believed."""

import time
from collections.abc import Iterator

from jpeak.service.records.rows import Event
from jpeak.service.state.database import State


def record(state: State, event: str, ecg_id: int | None = None, detail: str = "") -> None:
    """Add an event, in the transaction of the change itself. `detail` never holds patient data."""
    state.insert("audit", {"time": time.time(), "event": event, "ecg_id": ecg_id, "detail": detail})


def of_ecg(state: State, number: int) -> list[Event]:
    return state.all(Event, "SELECT * FROM audit WHERE ecg_id = ? ORDER BY id", number)


def trail(state: State) -> Iterator[Event]:
    last = 0
    while events := state.all(Event, "SELECT * FROM audit WHERE id > ? ORDER BY id LIMIT 1000", last):
        yield from events
        last = events[-1].id


def last_time(state: State) -> float:
    return float(state.value("SELECT time FROM audit ORDER BY id DESC LIMIT 1") or 0.0)


def has_served(state: State) -> bool:
    """Whether a service has ever run on this database."""
    return bool(state.value("SELECT 1 FROM audit WHERE ecg_id OR event = 'started' LIMIT 1"))


def expire(state: State, cutoff: float) -> None:
    state.write("DELETE FROM audit WHERE time < ? AND NOT EXISTS (SELECT 1 FROM ecgs WHERE ecgs.id = ecg_id)", cutoff)


def trusted_time(state: State) -> float | None:
    """When retention last ran. None before its first run."""
    trusted_at: float | None = state.value("SELECT trusted_at FROM clock")
    return trusted_at


def is_clock_in_doubt(state: State) -> bool:
    return bool(state.value("SELECT in_doubt FROM clock"))


def trust_clock(state: State, now: float) -> None:
    state.write("DELETE FROM clock")
    state.insert("clock", {"trusted_at": now})


def doubt_clock(state: State) -> None:
    state.write("UPDATE clock SET in_doubt = 1")
