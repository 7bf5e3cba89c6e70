"""Pauses and resumes a destination. Its results are still made and queued, and a pause outlasts a restart."""

import time

from jpeak.errors import ConfigError
from jpeak.service.config.settings import Outbound, Site
from jpeak.service.state import destinations
from jpeak.service.state.database import State, audit


def pause(state: State, site: Site, name: str, reason: str = "", *, by: str) -> bool:
    """False if it was paused already. A message that is on its way is finished."""
    link = _destination(site, name)
    words = f"by {by}: {reason}" if reason else f"by {by}"
    with state.transaction() as db:
        row = (link.name, link.kind, link.address, time.time(), words)
        if changed := db.execute("INSERT OR IGNORE INTO pauses VALUES (?, ?, ?, ?, ?)", row).rowcount:
            audit(db, "paused", None, f"{name}, {words}")
    return bool(changed)


def resume(state: State, site: Site, name: str, *, by: str) -> bool:
    """False if it was not paused."""
    link = _destination(site, name)
    if not destinations.is_paused(state, link):  # it may have been paused under an earlier name
        destinations.follow(state, site.outbound)
    with state.transaction() as db:
        if changed := db.execute("DELETE FROM pauses WHERE destination = ?", (link.name,)).rowcount:
            audit(db, "resumed", None, f"{name}, by {by}")
    return bool(changed)


def _destination(site: Site, name: str) -> Outbound:
    for link in site.outbound:
        if link.name == name:
            return link
    raise ConfigError(f"there is no destination {name}; they are {', '.join(link.name for link in site.outbound)}")
