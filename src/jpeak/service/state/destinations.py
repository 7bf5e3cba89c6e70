"""Ties the stored queues and pauses to the destinations of the present settings.

A queue belongs to an address. It follows a new name at that address, and never a new address: messages that were
made for a test system must not reach the live one unless the operator moves them. The exception is the first
start on a state of version 1, whose queues were made on the promise that they follow their name.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from jpeak.service.config.settings import Outbound, Site
from jpeak.service.faults import log
from jpeak.service.state.database import State, audit

_UNSENT = "state IN ('queued', 'parked', 'rebuilding')"


@dataclass(frozen=True)
class Queue:
    name: str
    kind: str
    address: str
    configured: bool  # false for unsent messages whose destination has left the settings, or has another address
    queued: int = 0
    parked: int = 0
    oldest_at: float | None = None
    pause: str | None = None  # why the operator paused it


def queues(state: State, site: Site) -> list[Queue]:
    """Each destination's queue, then those that have none, as they are once the service runs with these settings."""
    found = {(link.name, link.kind): Queue(link.name, link.kind, link.address, True) for link in site.outbound}
    inherited = _inherited(state, site.outbound)
    for name, kind, address, queued, parked, oldest_at in state.rows(
        "SELECT destination, kind, address, sum(d.state != 'parked'), sum(d.state = 'parked'),"
        " min(CASE WHEN d.state != 'parked' THEN queued_at END) FROM deliveries d"
        f" WHERE d.{_UNSENT} GROUP BY destination, kind, address"
    ):
        name = _queue_name(name, kind, inherited.get((name, kind, address), address), site.outbound)
        queue = found.get((name, kind), Queue(name, kind, address, False))
        oldest_at = min(filter(None, (oldest_at, queue.oldest_at)), default=None)
        found[name, kind] = replace(
            queue, queued=queue.queued + queued, parked=queue.parked + parked, oldest_at=oldest_at
        )
    for name, kind, address, reason in state.rows("SELECT destination, kind, address, reason FROM pauses"):
        if (key := (_pause_name(name, kind, address, site.outbound), kind)) in found:
            found[key] = replace(found[key], pause=reason)
    return list(found.values())


def orphan_advice(queue: Queue) -> str:
    option = f"--destination {queue.name}"
    return (
        f"{queue.queued + queue.parked} message(s) are held for {queue.name} ({queue.kind}, {queue.address}), which is"
        f" not in the settings; restore it, send them elsewhere with `jpeak retry {option} --to NAME`,"
        f" or drop them with `jpeak retry --dismiss parked {option} --all`"
    )


def follow(state: State, links: Sequence[Outbound]) -> None:
    """Store the names that `queues` gives."""
    with state.transaction() as db:
        for (name, kind, old), address in _inherited(state, links).items():
            query = "UPDATE deliveries SET address = ? WHERE destination = ? AND kind = ? AND address = ?"
            db.execute(query, (address, name, kind, old))
            audit(db, "queue_moved", None, f"{name} ({old}) to {address}")
            log.warning("outbound %s: the queue from before the upgrade follows it from %s to %s", name, old, address)
        db.execute("DELETE FROM version_1_queues")
        moves = []
        for name, kind, address in state.rows("SELECT DISTINCT destination, kind, address FROM deliveries"):
            if (new := _queue_name(name, kind, address, links)) != name:
                # Delivered messages take a new name too, so that their withdrawals find the destination.
                which = "TRUE" if _heir(name, kind, address, links) else _UNSENT
                query = f"SELECT ?, id FROM deliveries WHERE destination = ? AND kind = ? AND address = ? AND {which}"
                if rows := state.rows(query, new, name, kind, address):
                    moves += rows
                    audit(db, "queue_moved", None, f"{name} ({address}) is now called {new}")
        db.executemany("UPDATE deliveries SET destination = ? WHERE id = ?", moves)
        pauses = state.rows("SELECT destination, kind, address, since, reason FROM pauses")
        db.execute("DELETE FROM pauses")
        for name, kind, address, *rest in pauses:
            new = _pause_name(name, kind, address, links)
            address = next((link.address for link in links if link.name == new), address)
            db.execute("INSERT OR IGNORE INTO pauses VALUES (?, ?, ?, ?, ?)", (new, kind, address, *rest))


def is_paused(state: State, link: Outbound) -> bool:
    return state.row("SELECT 1 FROM pauses WHERE destination = ? AND kind = ?", link.name, link.kind) is not None


def _inherited(state: State, links: Sequence[Outbound]) -> dict[tuple[str, str, str], str]:
    """The new address of each queue of version 1 whose name has moved."""
    return {
        (name, kind, address): link.address
        for name, kind, address in state.rows("SELECT destination, kind, address FROM version_1_queues")
        for link in links
        if (link.name, link.kind) == (name, kind) and not _heir(name, kind, address, links)
    }


def _heir(name: str, kind: str, address: str, links: Sequence[Outbound]) -> str | None:
    """The name of the destination at an address. Of several there, only the same name will do."""
    names = [link.name for link in links if (link.kind, link.address) == (kind, address)]
    return name if name in names else names[0] if len(names) == 1 else None


def _queue_name(name: str, kind: str, address: str, links: Sequence[Outbound]) -> str:
    if heir := _heir(name, kind, address, links):
        return heir
    is_taken = any((link.name, link.kind) == (name, kind) for link in links)
    return name + "@" + re.sub(r"[^\w.]+", "-", address).strip("-") if is_taken else name


def _pause_name(name: str, kind: str, address: str, links: Sequence[Outbound]) -> str:
    """A pause outlasts a new address too: it is how a destination is moved without a failed attempt."""
    return _heir(name, kind, address, links) or name
