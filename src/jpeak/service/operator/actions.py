"""The operator's changes to the state. A running service notices them within a second."""

import getpass
import json
import os
import sqlite3
from collections.abc import Sequence

from jpeak.errors import ConfigError, JpeakError
from jpeak.service.config.settings import Site
from jpeak.service.state import inbox
from jpeak.service.state.database import State, audit

_CHOSEN = "(:all OR {} IN (SELECT value FROM json_each(:numbers)))"
_DELIVERIES = (
    f"SELECT * FROM deliveries WHERE {_CHOSEN.format('ecg_id')}"
    " AND (:destination IS NULL OR destination = :destination)"
    " AND (state = 'parked' OR (:queued AND state = 'queued'))"
)
_QUARANTINED = f"SELECT id FROM ecgs WHERE state = 'quarantined' AND {_CHOSEN.format('id')}"


def requeue(
    state: State,
    site: Site,
    numbers: Sequence[int] = (),
    destination: str | None = None,
    *,
    to: str | None = None,
    rebuild: bool = False,
) -> tuple[int, int]:
    """Requeue parked messages and quarantined ECGs: all, or those named. Returns how many of each.

    `to` moves the queue of `destination` to another. `rebuild` renders the messages again, under their control IDs.
    Both take in the messages that are still queued.
    """
    target = next((link for link in site.outbound if link.name == to), None)
    if to is not None and target is None:
        raise ConfigError(f"--to {to}: the destinations are {', '.join(link.name for link in site.outbound)}")
    with state.transaction() as db:
        choice = _choice(db, site, numbers, destination) | {"queued": rebuild or to is not None}
        rows = db.execute(_DELIVERIES, choice).fetchall()
        for row in rows:
            name, address = (target.name, target.address) if target else (row["destination"], row["address"])
            if target and target.kind != row["kind"]:
                raise ConfigError(f"--to {to} is of kind {target.kind}, but these messages were made for {row['kind']}")
            anew = rebuild or row["document"] is None
            db.execute(
                "UPDATE deliveries SET state = ?, destination = ?, address = ?, failures = 0, not_before = 0,"
                " reason = NULL WHERE id = ?",
                ("rebuilding" if anew else "queued", name, address, row["id"]),
            )
            if anew:
                inbox.settle(db, row["ecg_id"], "waiting")
            audit(db, "requeued", row["ecg_id"], f"{row['format']} to {name}, by {_operator()}")
        quarantined = [] if destination or rebuild else db.execute(_QUARANTINED, choice).fetchall()
        for (number,) in quarantined:
            inbox.settle(db, number, "waiting")
            audit(db, "requeued", number, f"from quarantine, by {_operator()}")
    return len(rows), len(quarantined)


def dismiss(state: State, site: Site, what: str, numbers: Sequence[int] = (), destination: str | None = None) -> int:
    """Take entries off one of the operator's lists, so that retention can delete them. Returns how many.

    A message that is still queued is given up only when its destination is named.
    """
    with state.transaction() as db:
        choice = _choice(db, site, numbers, destination) | {"queued": destination is not None, "kind": what}
        if what == "parked":
            rows = db.execute(_DELIVERIES, choice).fetchall()
            db.executemany("UPDATE deliveries SET state = 'dismissed' WHERE id = ?", [(row["id"],) for row in rows])
            entries = [(row["ecg_id"], f"{row['format']} to {row['destination']}") for row in rows]
        elif what == "quarantined":
            entries = [(number, "the quarantine") for (number,) in db.execute(_QUARANTINED, choice).fetchall()]
            db.execute(f"UPDATE ecgs SET state = 'dismissed' WHERE id IN ({_QUARANTINED})", choice)
        else:
            flags = f"FROM flags WHERE kind = :kind AND {_CHOSEN.format('ecg_id')}"
            entries = [(number, f"the {what} flag") for (number,) in db.execute(f"SELECT ecg_id {flags}", choice)]
            db.execute(f"DELETE {flags}", choice)
        for number, entry in entries:
            audit(db, "dismissed", number, f"{entry}, by {_operator()}")
    return len(entries)


def _choice(db: sqlite3.Connection, site: Site, numbers: Sequence[int], destination: str | None) -> dict[str, object]:
    for number in numbers:
        if db.execute("SELECT 1 FROM ecgs WHERE id = ?", (number,)).fetchone() is None:
            raise JpeakError(f"there is no ECG {number}; `jpeak status` shows the numbers")
    names = {link.name for link in site.outbound}
    names |= {name for (name,) in db.execute("SELECT DISTINCT destination FROM deliveries")}
    if destination is not None and destination not in names:
        raise ConfigError(f"--destination {destination}: the destinations are {', '.join(sorted(names))}")
    return {"all": not numbers, "numbers": json.dumps(list(numbers)), "destination": destination}


def _operator() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"
