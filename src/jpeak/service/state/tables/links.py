"""What is known of each link: its present fault, its last answer, and whether it is paused. Also the environment."""

import time

from jpeak.service.records.environment import Environment
from jpeak.service.records.rows import Pause, Trouble
from jpeak.service.state.database import State


def troubles(state: State) -> dict[tuple[str, str], Trouble]:
    """By side and name."""
    return {(row.side, row.link): row for row in state.all(Trouble, "SELECT * FROM troubles")}


def set_trouble(state: State, side: str, link: str, reason: str | None) -> bool:
    """Record a link's fault, or with None that it has none, in a transaction of its own. True if that is a change."""
    if reason == state.value("SELECT reason FROM troubles WHERE side = ? AND link = ?", side, link):
        return False
    with state.transaction():
        if reason is None:
            state.write("DELETE FROM troubles WHERE side = ? AND link = ?", side, link)
        elif not state.write("UPDATE troubles SET reason = ? WHERE side = ? AND link = ?", reason, side, link):
            state.insert("troubles", vars(Trouble(side, link, time.time(), reason)))
    return True


def clear_troubles(state: State) -> None:
    """A destination's fault stays, with its time, until the destination answers."""
    state.write("DELETE FROM troubles WHERE side != 'outbound'")


def contacts(state: State) -> dict[tuple[str, str], float]:
    """When each destination last answered, by name and address."""
    return {(name, address): at for name, address, at in state.rows("SELECT destination, address, time FROM contacts")}


def note_contact(state: State, name: str, address: str) -> None:
    """In a transaction of its own."""
    with state.transaction():
        state.insert("contacts", {"destination": name, "address": address, "time": time.time()}, replace=True)


def environment(state: State) -> Environment | None:
    """None until this release has served."""
    return state.first(Environment, "SELECT * FROM environment")


def set_environment(state: State, new: Environment) -> None:
    state.write("DELETE FROM environment")
    state.insert("environment", vars(new))


def pauses(state: State) -> list[Pause]:
    return state.all(Pause, "SELECT * FROM pauses")


def is_paused(state: State, name: str, kind: str) -> bool:
    return bool(state.value("SELECT 1 FROM pauses WHERE destination = ? AND kind = ?", name, kind))


def pause(state: State, new: Pause) -> bool:
    """False if that name is paused already."""
    return bool(state.write("INSERT OR IGNORE INTO pauses VALUES (?, ?, ?, ?, ?)", *vars(new).values()))


def resume(state: State, name: str) -> bool:
    """False if it was not paused."""
    return bool(state.write("DELETE FROM pauses WHERE destination = ?", name))


def version_1_queues(state: State) -> list[tuple[str, str, str]]:
    """The name, kind and address of each."""
    return [tuple(row) for row in state.rows("SELECT destination, kind, address FROM version_1_queues")]


def forget_version_1_queues(state: State) -> None:
    state.write("DELETE FROM version_1_queues")
