"""Pauses and resumes a destination. Its results are still made and queued, and a pause outlasts a restart."""

import time
from collections.abc import Iterable, Sequence

from jpeak.errors import ConfigError
from jpeak.service.config.settings import Outbound, Site
from jpeak.service.outbound import queues
from jpeak.service.records.rows import Action, Pause
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, links, receipts

KEPT = ("pause", "resume")  # by a restore


def pause(state: State, site: Site, name: str, reason: str = "", *, by: str) -> bool:
    """False if it was paused already. A message that is on its way is finished."""
    link = _destination(site, name)
    words = f"by {by}: {reason}" if reason else f"by {by}"
    with state.transaction():
        if changed := links.pause(state, Pause(link.name, link.kind, link.address, time.time(), words)):
            audit.record(state, "paused", None, f"{name}, {words}")
            receipts.note_action(state, "pause", by, name, identities([link]))
    return changed


def resume(state: State, site: Site, name: str, *, by: str) -> bool:
    """False if it was not paused."""
    link = _destination(site, name)
    if not links.is_paused(state, link.name, link.kind):  # it may have been paused under an earlier name
        queues.follow(state, site.outbound)
    with state.transaction():
        if changed := links.resume(state, link.name):
            audit.record(state, "resumed", None, f"{name}, by {by}")
            receipts.note_action(state, "resume", by, name, identities([link]))
    return changed


def identities(destinations: Iterable[Outbound]) -> list[tuple[str, str, str]]:
    return [(link.name, link.kind, link.address) for link in destinations]


def restore(state: State, site: Site, later: Sequence[Action]) -> list[str]:
    """Pause and resume as these actions did, then pause wherever a lost one had stopped a message.

    Returns the destinations that are paused now.
    """
    queues.follow(state, site.outbound)
    with state.transaction():
        # The lost ones come last, since whoever resumed a destination counted on them.
        for action in sorted(later, key=lambda action: action.kind not in KEPT):
            names = {queues.name_at(*each, site.outbound) or each[0] for each in action.destinations}
            words = storable(f"by {action.by}" if action.kind in KEPT else f"by a restore, which lost a {action.kind}")
            for link in (link for link in site.outbound if link.name in names):
                if action.kind == "resume":
                    if links.resume(state, link.name):
                        audit.record(state, "resumed", None, f"{link.name}, {words}")
                elif links.pause(state, Pause(link.name, link.kind, link.address, action.time, words)):
                    audit.record(state, "paused", None, f"{link.name}, {words}")
    return [link.name for link in site.outbound if links.is_paused(state, link.name, link.kind)]


def _destination(site: Site, name: str) -> Outbound:
    for link in site.outbound:
        if link.name == name:
            return link
    raise ConfigError(f"there is no destination {name}; they are {', '.join(link.name for link in site.outbound)}")
