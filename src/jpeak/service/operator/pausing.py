"""Pauses and resumes a destination. Its results are still made and queued, and a pause outlasts a restart."""

import time

from jpeak.errors import ConfigError
from jpeak.service.config.settings import Outbound, Site
from jpeak.service.outbound import queues
from jpeak.service.records.rows import Pause
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, links


def pause(state: State, site: Site, name: str, reason: str = "", *, by: str) -> bool:
    """False if it was paused already. A message that is on its way is finished."""
    link = _destination(site, name)
    words = f"by {by}: {reason}" if reason else f"by {by}"
    with state.transaction():
        if changed := links.pause(state, Pause(link.name, link.kind, link.address, time.time(), words)):
            audit.record(state, "paused", None, f"{name}, {words}")
    return changed


def resume(state: State, site: Site, name: str, *, by: str) -> bool:
    """False if it was not paused."""
    link = _destination(site, name)
    if not links.is_paused(state, link.name, link.kind):  # it may have been paused under an earlier name
        queues.follow(state, site.outbound)
    with state.transaction():
        if changed := links.resume(state, link.name):
            audit.record(state, "resumed", None, f"{name}, by {by}")
    return changed


def _destination(site: Site, name: str) -> Outbound:
    for link in site.outbound:
        if link.name == name:
            return link
    raise ConfigError(f"there is no destination {name}; they are {', '.join(link.name for link in site.outbound)}")
