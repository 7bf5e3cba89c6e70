"""What `jpeak status` shows. It reads the state, so it works whether or not the service is running."""

import sqlite3
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from jpeak.errors import JpeakError
from jpeak.service.config.settings import Site
from jpeak.service.state.database import State, is_served
from jpeak.service.state.destinations import orphan_advice, queues

SCHEMA_VERSION = 1  # of the JSON
SHOWN = 20  # rows of each list for people; the JSON has them all
_ECG = "ecgs.id AS ecg, received_at, results.id AS result_id, patient_id"
_WITH_RESULT = "JOIN ecgs ON ecgs.id = x.ecg_id JOIN results ON results.ecg_id = x.ecg_id"
_MESSAGES = f"SELECT {_ECG}, destination, format, x.reason FROM deliveries x {_WITH_RESULT} WHERE"
_FLAGS = f"SELECT {_ECG}, x.reason FROM flags x {_WITH_RESULT} WHERE kind ="
# JSON key: heading, what to do, query.
_LISTS = {
    "parked": ("Parked", "jpeak retry [ECG]", f"{_MESSAGES} x.state = 'parked'"),
    "retrying": ("Sent but not confirmed", "being retried", f"{_MESSAGES} x.state = 'queued' AND failures"),
    "quarantined": (
        "Quarantined",
        "jpeak retry [ECG]",
        "SELECT id AS ecg, received_at, inbound, origin, reason, file FROM ecgs WHERE state = 'quarantined'",
    ),
    "manual_review": ("Manual review", "when read: jpeak retry --dismiss review ECG", f"{_FLAGS} 'review'"),
    "corrections": (
        "Corrected patient data",
        "check the earlier result in the EHR, then: jpeak retry --dismiss correction ECG",
        f"{_FLAGS} 'correction'",
    ),
}


def counts(state: State) -> dict[str, int]:
    """How many ECGs the state holds of each kind."""
    ecgs = dict(map(tuple, state.rows("SELECT state, count(*) FROM ecgs GROUP BY state")))
    flags = dict(map(tuple, state.rows("SELECT kind, count(*) FROM flags GROUP BY kind")))
    return {
        "waiting": ecgs.get("waiting", 0) + ecgs.get("incomplete", 0),
        "analysed": ecgs.get("done", 0),
        "duplicates": ecgs.get("duplicate", 0),
        "quarantined": ecgs.get("quarantined", 0),
        "manual_review": flags.get("review", 0),
        "corrections": flags.get("correction", 0),
    }


def report(state: State, site: Site) -> dict[str, Any]:
    """The whole status, as JSON values."""
    troubles = {(row["side"], row["link"]): row for row in state.rows("SELECT * FROM troubles")}
    delivered = dict(
        map(tuple, state.rows("SELECT destination, count(*) FROM deliveries WHERE state = 'delivered' GROUP BY 1"))
    )

    def link(side: str, name: str, kind: str, address: str) -> dict[str, Any]:
        row = troubles.get((side, name))
        trouble = {"error": row and row["reason"], "error_since": row and _time(row["since"])}
        return {"name": name, "kind": kind, "address": address, **trouble}

    outbound = [
        link("outbound", queue.name, queue.kind, queue.address)
        | {"configured": queue.configured, "queued": queue.queued, "parked": queue.parked}
        | {"delivered": delivered.get(queue.name, 0), "oldest_queued_at": queue.oldest_at and _time(queue.oldest_at)}
        | {"paused": queue.pause is not None, "pause_reason": queue.pause}
        | ({} if queue.configured else {"error": orphan_advice(queue)})
        for queue in queues(state, site)
    ]
    return {
        "schema_version": SCHEMA_VERSION,
        "running": is_served(site.state_dir),
        "state_dir": str(site.state_dir),
        "counts": counts(state),
        "inbound": [link("inbound", each.name, each.kind, each.address) for each in site.inbound],
        "outbound": outbound,
        **{
            key: [_plain(state, row) for row in state.rows(f"{query} ORDER BY 1")]
            for key, (*_, query) in _LISTS.items()
        },
    }


def story(state: State, number: int) -> dict[str, Any]:
    """Everything that is known about one ECG, as JSON values."""
    row = state.row(
        f"SELECT {_ECG}, verdict, inbound, origin, file, state, reason FROM ecgs"
        " LEFT JOIN results ON ecg_id = ecgs.id WHERE ecgs.id = ?",
        number,
    )
    events = [
        _plain(state, event) for event in state.rows("SELECT time, event, detail FROM audit WHERE ecg_id = ?", number)
    ]
    if row is None and not events:
        raise JpeakError(f"there is no ECG {number}")
    deliveries = state.rows("SELECT destination, format, state, reason FROM deliveries WHERE ecg_id = ?", number)
    facts = _plain(state, row) if row else {"ecg": number, "state": "deleted"}
    return facts | {"deliveries": [dict(each) for each in deliveries], "audit": events}


def audit_trail(state: State) -> Iterator[dict[str, Any]]:
    last = 0
    while rows := state.rows(
        "SELECT id, time, event, ecg_id AS ecg, detail FROM audit WHERE id > ? ORDER BY id LIMIT 1000", last
    ):
        yield from (_plain(state, row) for row in rows)
        last = rows[-1]["id"]


def report_lines(values: dict[str, Any]) -> Iterator[str]:
    yield f"The service is {'running' if values['running'] else 'not running'}. State: {values['state_dir']}"
    yield "ECGs: {analysed} analysed, {waiting} waiting, {duplicates} resent, {quarantined} quarantined".format(
        **values["counts"]
    )
    for side in ("inbound", "outbound"):
        yield from ("", side.capitalize())
        for link in values[side]:
            tally = (
                "  {queued} queued, {parked} parked, {delivered} delivered".format(**link) if "queued" in link else ""
            )
            yield f"  {link['name']}  {link['address']}{tally}"
            if link.get("paused"):
                yield f"    ! paused: {link['pause_reason']} (jpeak resume {link['name']})"
            if link["error"]:
                yield f"    ! {link['error']}" + (f" (since {link['error_since']})" if link["error_since"] else "")
    for key, (heading, advice, _) in _LISTS.items():
        if rows := values[key]:
            yield from ("", f"{heading}: {len(rows)} ({advice})")
            yield from (f"  {_row_line(row)}" for row in rows[-SHOWN:])
            if len(rows) > SHOWN:
                yield f"  and {len(rows) - SHOWN} older; --json lists them all"


def story_lines(values: dict[str, Any]) -> Iterator[str]:
    yield from (f"{key:12} {value}" for key, value in values.items() if value and not isinstance(value, list))
    for each in values["deliveries"]:
        yield f"{'delivery':12} {each['format']} to {each['destination']}: {each['state']}  {each['reason'] or ''}"
    yield from (f"  {event['time']}  {event['event']}  {event['detail']}" for event in values["audit"])


def _row_line(row: dict[str, Any]) -> str:
    whose = ("patient {patient_id}  result {result_id}" if "patient_id" in row else "{inbound} {origin}").format(**row)
    target = f"{row['format']} to {row['destination']}: " if "destination" in row else ""
    return f"ECG {row['ecg']}  {row['received_at']}  {whose}  {target}{row['reason']}"


def _plain(state: State, row: sqlite3.Row) -> dict[str, Any]:
    values = dict(row)
    values |= {key: _time(values[key]) for key in ("received_at", "time") if key in values}
    return values | ({"file": str(state.inputs / values["file"])} if "file" in values else {})


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec="seconds")
