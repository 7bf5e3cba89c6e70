"""Ties the stored queues and pauses to the destinations of the present settings.

A queue belongs to an address. It follows a new name at that address, and never a new address: messages that were
made for a test system must not reach the live one unless the operator moves them. The exception is the first
start on a state of version 1, whose queues follow their name, as release 0.1.0 documented.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from jpeak.service.config.settings import Outbound, Site
from jpeak.service.runtime.faults import log
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, deliveries
from jpeak.service.state.tables import links as link_rows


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


def of_site(state: State, site: Site) -> list[Queue]:
    """Each destination's queue, then those that have none, as they are once the service runs with these settings."""
    found: dict[tuple[str, str], Queue]
    found = {(link.name, link.kind): Queue(link.name, link.kind, link.address, True) for link in site.outbound}
    inherited = _inherited(state, site.outbound)
    for row in deliveries.tallies(state):
        address = inherited.get((row.destination, row.kind, row.address), row.address)
        name = _queue_name(row.destination, row.kind, address, site.outbound)
        queue = found.get((name, row.kind), Queue(name, row.kind, row.address, False))
        oldest_at = min(filter(None, (row.oldest_at, queue.oldest_at)), default=None)
        found[name, row.kind] = replace(
            queue, queued=queue.queued + row.queued, parked=queue.parked + row.parked, oldest_at=oldest_at
        )
    for pause in link_rows.pauses(state):
        if (key := (_pause_name(pause.destination, pause.kind, pause.address, site.outbound), pause.kind)) in found:
            found[key] = replace(found[key], pause=pause.reason)
    return list(found.values())


def orphan_advice(queue: Queue) -> str:
    option = f"--destination {queue.name}"
    return (
        f"{queue.queued + queue.parked} message(s) are held for {queue.name} ({queue.kind}, {queue.address}), which is"
        f" not in the settings; restore it, send them elsewhere with `jpeak retry {option} --to NAME`,"
        f" or drop them with `jpeak retry --dismiss parked {option} --all`"
    )


def resume(state: State, links: Sequence[Outbound]) -> None:
    """At a start: tie the queues to the present settings, and make every queued message due at once."""
    follow(state, links)
    with state.transaction():
        deliveries.make_all_due(state)


def follow(state: State, links: Sequence[Outbound]) -> None:
    """Store the names that `of_site` gives."""
    with state.transaction():
        for (name, kind, old), address in _inherited(state, links).items():
            deliveries.readdress(state, name, kind, old, address)
            audit.record(state, "queue_moved", None, f"{name} ({old}) to {address}")
            log.warning("outbound %s: the queue from before the upgrade follows it from %s to %s", name, old, address)
        link_rows.forget_version_1_queues(state)
        moves = []  # made together afterwards, since two destinations may swap names
        for name, kind, address in deliveries.queues(state):
            if (new := _queue_name(name, kind, address, links)) != name:
                # Delivered messages take a new name too, so that their withdrawals find the destination.
                only_unsent = name_at(name, kind, address, links) is None
                if numbers := deliveries.in_queue(state, name, kind, address, only_unsent=only_unsent):
                    moves += [(number, new) for number in numbers]
                    audit.record(state, "queue_moved", None, f"{name} ({address}) is now called {new}")
        for number, new in moves:
            deliveries.rename(state, number, new)
        pauses = link_rows.pauses(state)
        for pause in pauses:
            link_rows.resume(state, pause.destination)
        for pause in pauses:
            new = _pause_name(pause.destination, pause.kind, pause.address, links)
            address = next((link.address for link in links if link.name == new), pause.address)
            link_rows.pause(state, replace(pause, destination=new, address=address))


def _inherited(state: State, links: Sequence[Outbound]) -> dict[tuple[str, str, str], str]:
    """The new address of each queue of version 1 whose name has moved."""
    return {
        (name, kind, address): link.address
        for name, kind, address in link_rows.version_1_queues(state)
        for link in links
        if (link.name, link.kind) == (name, kind) and not name_at(name, kind, address, links)
    }


def name_at(name: str, kind: str, address: str, links: Sequence[Outbound]) -> str | None:
    """The name of the destination at an address. If several destinations share this address, match by name."""
    names = [link.name for link in links if (link.kind, link.address) == (kind, address)]
    return name if name in names else names[0] if len(names) == 1 else None


def _queue_name(name: str, kind: str, address: str, links: Sequence[Outbound]) -> str:
    if found := name_at(name, kind, address, links):
        return found
    is_taken = any((link.name, link.kind) == (name, kind) for link in links)
    return name + "@" + re.sub(r"[^\w.]+", "-", address).strip("-") if is_taken else name


def _pause_name(name: str, kind: str, address: str, links: Sequence[Outbound]) -> str:
    """A pause also follows its name to a new address, so that a destination can be moved while it is paused."""
    return name_at(name, kind, address, links) or name
