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
_ECG = "ecgs.id AS ecg, ecgs.received_at, results.id AS result_id, patient_id"
_WITH_RESULT = "JOIN ecgs ON ecgs.id = x.ecg_id JOIN results ON results.id = x.result_id"
_MESSAGES = f"SELECT {_ECG}, destination, format, x.reason FROM deliveries x {_WITH_RESULT} WHERE"
_FLAGS = f"SELECT {_ECG}, x.reason FROM flags x {_WITH_RESULT} WHERE kind ="
_RARER_COUNTS = {"held": "held", "noted": "other messages"}
# JSON key: heading, what to do, query.
_LISTS = {
    "parked": ("Parked", "jpeak retry [ECG]", f"{_MESSAGES} x.state = 'parked'"),
    "retrying": ("Sent but not confirmed", "being retried", f"{_MESSAGES} x.state = 'queued' AND failures"),
    "quarantined": (
        "Quarantined",
        "jpeak retry [ECG]",
        "SELECT id AS ecg, received_at, inbound, origin, reason, file FROM ecgs WHERE state = 'quarantined'",
    ),
    "held": (
        "Held",
        "have it sent again, or: jpeak assign ECG --patient-id ID --reason TEXT",
        "SELECT id AS ecg, received_at, inbound, origin, reason, file FROM ecgs WHERE state = 'held'",
    ),
    "manual_review": ("Manual review", "when read: jpeak retry --dismiss review ECG", f"{_FLAGS} 'review'"),
    "corrections": (
        "Moved from another patient",
        "check that the first chart shows the withdrawal, then: jpeak retry --dismiss correction ECG",
        f"{_FLAGS} 'correction'",
    ),
    "conflicts": (
        "Sex or birth date conflict",
        "find out whose each ECG is, then: jpeak retry --dismiss conflict ECG",
        f"{_FLAGS} 'conflict'",
    ),
    "stale_comparisons": (
        "Compared with a withdrawn ECG",
        "have the ECG sent again, or: jpeak retry --dismiss comparison ECG",
        f"{_FLAGS} 'comparison'",
    ),
}


def counts(state: State) -> dict[str, int]:
    """How many ECGs the state holds of each kind."""
    ecgs = dict(map(tuple, state.rows("SELECT state, count(*) FROM ecgs GROUP BY state")))
    ((unbuilt,),) = state.rows(
        "SELECT count(*) FROM versions JOIN ecgs ON ecgs.id = ecg_id WHERE NOT built AND state != 'waiting'"
    )
    flags = dict(map(tuple, state.rows("SELECT kind, count(*) FROM flags GROUP BY kind")))
    return {
        "waiting": ecgs.get("waiting", 0) + ecgs.get("incomplete", 0) + unbuilt,
        "analysed": ecgs.get("done", 0),
        "duplicates": ecgs.get("duplicate", 0),
        "quarantined": ecgs.get("quarantined", 0),
        "manual_review": flags.get("review", 0),
        "corrections": flags.get("correction", 0),
        "held": ecgs.get("held", 0),
        "noted": ecgs.get("noted", 0),
        "conflicts": flags.get("conflict", 0) + flags.get("comparison", 0),
    }


def report(state: State, site: Site) -> dict[str, Any]:
    """The whole status, as JSON values."""
    troubles = {(row["side"], row["link"]): row for row in state.rows("SELECT * FROM troubles")}
    delivered = dict(
        map(
            tuple,
            state.rows(
                "SELECT destination, count(*) FROM ecgs CROSS JOIN deliveries d ON ecg_id = ecgs.id"
                " WHERE +d.state = 'delivered' GROUP BY 1"
            ),
        )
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
        f"SELECT {_ECG}, verdict, status, inbound, origin, file, state, reason FROM ecgs"
        " LEFT JOIN results ON results.id = result_id WHERE ecgs.id = ?",
        number,
    )
    events = [
        _plain(state, event) for event in state.rows("SELECT time, event, detail FROM audit WHERE ecg_id = ?", number)
    ]
    if row is None and not events:
        raise JpeakError(f"there is no ECG {number}")
    its_results = "result_id IN (SELECT result_id FROM versions WHERE ecg_id = ?)"
    versions = state.rows(
        f"SELECT result_id, number AS version, control_id, status, time AS made_at FROM versions"
        f" WHERE {its_results} ORDER BY id",
        number,
    )
    deliveries = state.rows(
        "SELECT destination, format, state, reason, control_id, status FROM deliveries d"
        f" JOIN versions USING (result_id) WHERE number = version AND {its_results} ORDER BY d.id",
        number,
    )
    facts = _plain(state, row) if row else {"ecg": number, "state": "deleted"}
    return facts | {"versions": list(map(dict, versions)), "deliveries": list(map(dict, deliveries)), "audit": events}


def result_values(result: sqlite3.Row) -> dict[str, Any]:
    """A result as `jpeak find` shows it, as JSON values."""
    names = (
        "patient_id",
        "issuer",
        "accession_number",
        "acquired_at",
        "status",
        "version",
        "verdict",
        "signed_verdict",
    )
    values = {"result_id": result["id"], "ecg": result["ecg_id"], **{name: result[name] for name in names}}
    return values | {"priority": result["priority"], "test": bool(result["training"])}


def result_line(values: dict[str, Any]) -> str:
    issuer = values["issuer"] and f" ({values['issuer']})"
    parts = (
        f"result {values['result_id']}  ECG {values['ecg']}  patient {values['patient_id']}{issuer}",
        values["accession_number"] and f"accession {values['accession_number']}",
        values["acquired_at"],
        values["signed_verdict"] or values["verdict"],
        values["status"],
        values["test"] and "(test)",
    )
    return "  ".join(filter(None, parts))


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
    ) + "".join(f", {count} {words}" for key, words in _RARER_COUNTS.items() if (count := values["counts"][key]))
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
    for version in values["versions"]:
        yield "version      {version} of {result_id}: {status}, control ID {control_id}".format(**version)
        for each in values["deliveries"]:
            if each["control_id"] == version["control_id"]:
                yield "delivery     {format} to {destination}: {state}  ".format(**each) + (each["reason"] or "")
    yield from (f"  {event['time']}  {event['event']}  {event['detail']}" for event in values["audit"])


def _row_line(row: dict[str, Any]) -> str:
    whose = ("patient {patient_id}  result {result_id}" if "patient_id" in row else "{inbound} {origin}").format(**row)
    target = f"{row['format']} to {row['destination']}: " if "destination" in row else ""
    return f"ECG {row['ecg']}  {row['received_at']}  {whose}  {target}{row['reason']}"


def _plain(state: State, row: sqlite3.Row) -> dict[str, Any]:
    values = dict(row)
    values |= {key: _time(values[key]) for key in ("received_at", "time") if key in values}
    return values | ({"file": str(state.inputs / values["file"])} if values.get("file") else {})


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(timespec="seconds")
