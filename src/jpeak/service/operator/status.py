"""What `jpeak status` shows. It reads the state, so it works whether or not the service is running."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from jpeak.errors import JpeakError
from jpeak.review.words import minute
from jpeak.service.config.settings import Site
from jpeak.service.outbound import queues
from jpeak.service.records.rows import EcgRow, EcgState, FlagKind, ResultRow
from jpeak.service.results.stored import site_time
from jpeak.service.state.access import is_served, upgrade_notice
from jpeak.service.state.database import State
from jpeak.service.state.queries import lists, overview
from jpeak.service.state.tables import audit, deliveries, ecgs, links, results, versions

SCHEMA_VERSION = 1  # of the JSON
SHOWN = 20  # rows of each list for people; the JSON has them all
_OF_RESULT = ("patient_id", "verdict", "priority", "status", "mode")
_RARER_COUNTS = {"held": "held", "noted": "other messages"}
CLOCK_IN_DOUBT = "the clock has jumped ahead, so nothing is deleted; put it right, or run `jpeak confirm-clock`"
_PART_OF = {"parked": "rejected_withdrawals", "retrying": "rejected_withdrawals", "held": "in_conflict"}
# By JSON key: the heading, and what to do.
_LISTS = {
    "rejected_withdrawals": ("WITHDRAWAL REJECTED, so still in the chart", "jpeak reconcile says what to do"),
    "undelivered_alerts": ("Queued with a priority", "these go first"),
    "parked": ("Parked", "jpeak retry [ECG]"),
    "retrying": ("Sent but not confirmed", "being retried"),
    "quarantined": ("Quarantined", "jpeak retry [ECG]"),
    "held": ("Held", "have it sent again, or: jpeak assign ECG --patient-id ID --reason TEXT"),
    "in_conflict": ("Held in a conflict", "jpeak accept ECG --reason TEXT, or: jpeak retry --dismiss held ECG"),
    "manual_review": ("Manual review", "when read: jpeak retry --dismiss review ECG"),
    "corrections": (
        "Moved from another patient",
        "check that the first chart shows the withdrawal, then: jpeak retry --dismiss correction ECG",
    ),
    "conflicts": ("Sex or birth date conflict", "find out whose each ECG is, then: jpeak retry --dismiss conflict ECG"),
    "stale_comparisons": (
        "Compared with a withdrawn ECG",
        "have the ECG sent again, or: jpeak retry --dismiss comparison ECG",
    ),
}


def counts(state: State) -> dict[str, int]:
    """How many ECGs the state holds of each kind."""
    inputs, flagged = overview.ecg_counts(state), overview.flag_counts(state)
    return {
        "waiting": inputs[EcgState.WAITING] + inputs[EcgState.INCOMPLETE] + overview.later_versions_to_build(state),
        "analysed": inputs[EcgState.DONE],
        "duplicates": inputs[EcgState.DUPLICATE],
        "quarantined": inputs[EcgState.QUARANTINED],
        "manual_review": flagged[FlagKind.REVIEW],
        "corrections": flagged[FlagKind.CORRECTION],
        "held": inputs[EcgState.HELD],
        "noted": inputs[EcgState.NOTED],
        "conflicts": flagged[FlagKind.CONFLICT] + flagged[FlagKind.COMPARISON],
    }


def summary(state: State, site: Site) -> dict[str, Any]:
    """The status without its lists, as JSON values."""
    troubles, delivered, contacts = links.troubles(state), overview.delivered_counts(state), links.contacts(state)
    running, last = is_served(site.state_dir), links.environment(state)
    mode = last.mode.value if running and last else site.mode
    urgent_since, (unread, unread_since) = lists.urgent_undelivered(state), lists.urgent_unread(state)

    def when(seconds: float | None) -> str | None:
        return local_time(seconds, site.time_zone) if seconds else None

    def link(side: str, name: str, kind: str, address: str) -> dict[str, Any]:
        row = troubles.get((side, name))
        trouble = {"error": row and row.reason, "error_since": row and when(row.since)}
        return {"name": name, "kind": kind, "address": address, **trouble}

    outbound = [
        link("outbound", queue.name, queue.kind, queue.address)
        | {"configured": queue.configured, "queued": queue.queued, "parked": queue.parked}
        | {"delivered": delivered[queue.name], "oldest_queued_at": when(queue.oldest_at)}
        | {"paused": queue.pause is not None, "pause_reason": queue.pause}
        | {"answered_at": when(contacts.get((queue.name, queue.address)))}
        | {"urgent_undelivered_since": when(urgent_since.get(queue.name))}
        | ({} if queue.configured else {"error": queues.orphan_advice(queue), "error_since": None})
        for queue in queues.of_site(state, site)
    ]
    return {
        "schema_version": SCHEMA_VERSION,
        "running": running,
        "mode": mode,
        "mode_at_next_start": site.mode,
        "state_dir": str(site.state_dir),
        "upgrade": upgrade_notice(state),
        "clock": CLOCK_IN_DOUBT if audit.is_clock_in_doubt(state) else None,
        "urgent_unread": {"count": unread, "since": when(unread_since)} if unread and site.review else None,
        "counts": counts(state),
        "inbound": [link("inbound", each.name, each.kind, each.address) for each in site.inbound],
        "outbound": [each | {"state": _destination_state(each, mode)} for each in outbound],
    }


def report(state: State, site: Site) -> dict[str, Any]:
    """The whole status, as JSON values."""

    def listed(rows: Iterable[overview.ListedResult]) -> list[dict[str, Any]]:
        return [vars(row) | {"received_at": local_time(row.received_at, site.time_zone)} for row in rows]

    held, quarantined = (
        [input_values(state, site, row) for row in ecgs.in_state(state, which)]
        for which in (EcgState.HELD, EcgState.QUARANTINED)
    )
    return summary(state, site) | {
        "rejected_withdrawals": listed(overview.rejected_withdrawals(state)),
        "undelivered_alerts": listed(overview.undelivered_alerts(state)),
        "parked": listed(overview.parked(state)),
        "retrying": listed(overview.retrying(state)),
        "quarantined": quarantined,
        "held": held,
        "in_conflict": [row for row in held if "conflict" in row],
        "manual_review": listed(overview.flagged(state, FlagKind.REVIEW)),
        "corrections": listed(overview.flagged(state, FlagKind.CORRECTION)),
        "conflicts": listed(overview.flagged(state, FlagKind.CONFLICT)),
        "stale_comparisons": listed(overview.flagged(state, FlagKind.COMPARISON)),
    }


def warnings(values: dict[str, Any]) -> Iterator[str]:
    """What a summary says that a person must not miss."""
    yield from filter(None, (values["upgrade"], values["clock"]))
    if values["mode_at_next_start"] != values["mode"]:
        yield f"the settings say {values['mode_at_next_start']} mode, which begins at the next start"
    for link in values["outbound"]:
        if since := link["urgent_undelivered_since"]:
            yield f"an urgent result has waited for {link['name']} since {minute(since)}"
    if unread := values["urgent_unread"]:
        yield f"no physician has signed {unread['count']} urgent result(s), the oldest from {minute(unread['since'])}"


def shown(values: dict[str, Any], key: str) -> list[dict[str, Any]]:
    """A list of the report, without the entries that people see under a heading of their own."""
    apart = values[_PART_OF[key]] if key in _PART_OF else []
    return [row for row in values[key] if row not in apart]


def story(state: State, site: Site, number: int) -> dict[str, Any]:
    """Everything that is known about one ECG, as JSON values."""
    row, events = ecgs.get(state, number), audit.of_ecg(state, number)
    if row is None and not events:
        raise JpeakError(f"there is no ECG {number}")
    facts: dict[str, Any] = {"ecg": number, "state": "deleted"}
    result = results.get(state, row.result_id) if row else results.named(state, "", number)
    if row or result:
        facts |= {"result_id": result and result.id}
        facts |= {name: result and getattr(result, name) for name in _OF_RESULT}
    if row:
        facts |= input_values(state, site, row) | {"state": row.state}
    history = versions.around_ecg(state, number)
    sent = [(delivery, version) for version in history for delivery in deliveries.of_version(state, version)]
    return facts | {
        "versions": [
            {"result_id": each.result_id, "version": each.number, "control_id": each.control_id}
            | {"status": each.status, "made_at": local_time(each.time.timestamp(), site.time_zone)}
            for each in history
        ],
        "deliveries": [
            _fields(delivery, "destination", "format", "state", "reason", "answer", "sent_under", "processing_id")
            | _fields(version, "control_id", "status")
            for delivery, version in sorted(sent, key=lambda pair: pair[0].id)
        ],
        "audit": [
            {"time": local_time(event.time, site.time_zone), "event": event.event, "detail": event.detail}
            for event in events
        ],
    }


def result_values(result: ResultRow) -> dict[str, Any]:
    """A result as `jpeak find` shows it, as JSON values."""
    values = {"result_id": result.id, "ecg": result.ecg_id}
    values |= _fields(result, "patient_id", "issuer", "accession_number", "acquired_at", "status", "version")
    return (
        values
        | _fields(result, "verdict", "signed_verdict", "priority", "priority_new", "pattern_grade")
        | {"test": result.training, "mode": result.mode, "processing_id": result.processing_id}
    )


def marks(values: dict[str, Any]) -> str:
    """What sets a result apart from one in production. It takes `result_values`."""
    is_test = values["test"] or values["processing_id"] != "P"
    return " ".join(["(test)"] * is_test + [f"({values['mode']})"] * (values["mode"] != "live"))


def result_line(values: dict[str, Any]) -> str:
    issuer = values["issuer"] and f" ({values['issuer']})"
    parts = (
        f"result {values['result_id']}  ECG {values['ecg']}  patient {values['patient_id']}{issuer}",
        values["accession_number"] and f"accession {values['accession_number']}",
        values["acquired_at"],
        values["signed_verdict"] or values["verdict"],
        values["priority"] and f"priority {values['priority']}" + " (repeated)" * (values["priority_new"] is False),
        values["status"],
        marks(values),
    )
    return "  ".join(filter(None, parts))


def audit_trail(state: State, site: Site) -> Iterator[dict[str, Any]]:
    for each in audit.trail(state):
        yield {
            "id": each.id,
            "time": local_time(each.time, site.time_zone),
            "event": each.event,
            "ecg": each.ecg_id,
            "detail": each.detail,
        }


def report_lines(values: dict[str, Any]) -> Iterator[str]:
    yield f"The service is {'running' if values['running'] else 'not running'}. State: {values['state_dir']}"
    yield "Mode: shadow. Nothing is sent, now or later." if values["mode"] == "shadow" else "Mode: live"
    yield from (f"  ! {text}" for text in warnings(values))
    yield "ECGs: {analysed} analysed, {waiting} waiting, {duplicates} resent, {quarantined} quarantined".format(
        **values["counts"]
    ) + "".join(f", {count} {words}" for key, words in _RARER_COUNTS.items() if (count := values["counts"][key]))
    for side in ("inbound", "outbound"):
        yield from ("", side.capitalize())
        for link in values[side]:
            tally = (
                "  {queued} queued, {parked} parked, {delivered} delivered".format(**link) if "queued" in link else ""
            )
            yield f"  {link['name']}  {link['address']}{tally}  {_state_words(link)}"
            if link.get("paused"):
                yield f"    ! paused: {link['pause_reason']} (jpeak resume {link['name']})"
            if link["error"]:
                yield f"    ! {link['error']}" + (f" (since {link['error_since']})" if link["error_since"] else "")
    for key, (heading, advice) in _LISTS.items():
        if rows := shown(values, key):
            yield from ("", f"{heading}: {len(rows)} ({advice})")
            yield from (f"  {row_line(row)}" for row in rows[-SHOWN:])
            if len(rows) > SHOWN:
                yield f"  and {len(rows) - SHOWN} older; --json lists them all"


def story_lines(values: dict[str, Any]) -> Iterator[str]:
    yield from (f"{key:12} {value}" for key, value in values.items() if value and not isinstance(value, list | dict))
    for version in values["versions"]:
        yield "version      {version} of {result_id}: {status}, control ID {control_id}".format(**version)
        for each in values["deliveries"]:
            if each["control_id"] == version["control_id"]:
                yield "delivery     {format} to {destination}: {state}  ".format(**each) + "  ".join(
                    filter(None, (each["sent_under"] and f"patient {each['sent_under']}", each["reason"]))
                )
    yield from (f"  {event['time']}  {event['event']}  {event['detail']}" for event in values["audit"])


def row_line(row: dict[str, Any]) -> str:
    whose = ("patient {patient_id}  result {result_id}" if "patient_id" in row else "{inbound} {origin}").format(**row)
    target = f"{row['format']} to {row['destination']}: " if "destination" in row else ""
    priority = f"priority {row['priority']}  " if row.get("priority") else ""
    return f"ECG {row['ecg']}  {row['received_at']}  {whose}  {priority}{target}{row['reason'] or 'queued'}"


def input_values(state: State, site: Site, row: EcgRow) -> dict[str, Any]:
    values = {"ecg": row.id, "received_at": local_time(row.received_at, site.time_zone)}
    values |= _fields(row, "inbound", "origin", "reason")
    values |= {"conflict": vars(row.conflict)} if row.conflict else {}
    return values | {"file": row.file and str(state.inputs / row.file)}


def local_time(seconds: float, time_zone: str) -> str:
    """In the site's zone, or else the server's."""
    return site_time(datetime.fromtimestamp(seconds).astimezone(), time_zone).isoformat(timespec="seconds")


def _destination_state(link: dict[str, Any], mode: str) -> str:
    for name, holds in (
        ("removed", not link["configured"]),
        ("shadow", mode == "shadow"),
        ("paused", link["paused"]),
        ("failing", link["error"]),
        ("reachable", link["answered_at"]),
    ):
        if holds:
            return name
    return "not_tried"


def _state_words(link: dict[str, Any]) -> str:
    state: str = link.get("state", "").replace("_", " ")
    return f"{state} (answered at {minute(link['answered_at'])})" if state == "reachable" else state


def _fields(row: object, *names: str) -> dict[str, Any]:
    return {name: getattr(row, name) for name in names}
