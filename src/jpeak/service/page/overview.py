"""`jpeak status` and `jpeak find`, as the tables of the operator's page."""

from collections.abc import Iterator
from typing import Any

from jpeak.review import words
from jpeak.review.operations import Action, Row, Table
from jpeak.service.config.settings import Site
from jpeak.service.operator import status
from jpeak.service.state.database import State
from jpeak.service.state.tables import results

SHOWN = 50  # the newest rows of each list
_COUNTS = {
    "analysed": "Analysed",
    "waiting": "Waiting",
    "duplicates": "Resent",
    "held": "Held",
    "quarantined": "Quarantined",
    "manual_review": "Manual review",
    "noted": "Other messages",
}
# By its key in the status: the title, and what to do.
_LISTS = {
    "held": ("Held", "The patient is in doubt. Have the ECG sent again, or open it to assign it."),
    "quarantined": ("Quarantined", "These could not be read or analysed. Open one to retry or dismiss it."),
    "parked": ("Parked", "The destination refused these. Mend the cause, then retry them."),
    "retrying": ("Sent but not confirmed", "These are being retried."),
    "corrections": ("Moved from another patient", "Check that the first chart shows the withdrawal, then dismiss it."),
    "conflicts": ("Sex or birth date conflict", "Find out whose each ECG is, then assign it or dismiss the flag."),
    "stale_comparisons": ("Compared with a withdrawn ECG", "Have the ECG sent again, or dismiss the flag."),
    "manual_review": ("Manual review", "A physician's signature takes a result off this list."),
}


def overview(state: State, site: Site) -> list[Table]:
    with state.snapshot():
        report = status.report(state, site)
    counts = Row([f"{report['counts'][key]:,}" for key in _COUNTS])
    inbound = [
        Row((*_named(link), _trouble(link) or "No fault"), alarm=bool(link["error"])) for link in report["inbound"]
    ]
    header = ("Name", "Kind", "Address", "Queued", "Oldest queued", "Parked", "Delivered", "State")
    return [
        Table("ECGs", list(_COUNTS.values()), [counts]),
        Table("Destinations", header, list(map(_destination, report["outbound"]))),
        Table("Inbound links", ("Name", "Kind", "Address", "State"), inbound),
        *_lists(report),
    ]


def found(state: State, text: str) -> Table:
    rows = [
        Row(
            (
                f"ECG {row.ecg_id}",
                *(row.patient_id, row.name, row.accession_number),
                words.minute(row.acquired_at or ""),
                row.id,
                row.status + " (test)" * row.training,
            ),
            row.ecg_id,
        )
        for row in results.find(state, text)
    ]
    header = ("ECG", "Patient ID", "Name", "Accession", "Recorded", "Result", "Status")
    return Table("Results", header, rows, "" if rows else "No result has this ID or number.")


def _named(link: dict[str, Any]) -> tuple[str, ...]:
    return link["name"], link["kind"], link["address"]


def _trouble(link: dict[str, Any]) -> str:
    since = f" (since {words.minute(link['error_since'])})" if link["error_since"] else ""
    return f"{link['error']}{since}" if link["error"] else ""


def _destination(link: dict[str, Any]) -> Row:
    name, actions = link["name"], []
    if link["configured"] and link["parked"]:
        actions.append(Action("retry-destination", name, "Retry parked", "Queue its parked messages again."))
    if link["paused"]:
        actions.append(Action("resume", name, "Resume", "Send its queue."))
    elif link["configured"]:
        actions.append(Action("pause", name, "Pause", "Stop sending, and keep its queue."))
    state = f"Paused {link['pause_reason']}" if link["paused"] else _trouble(link) or "No fault"
    counts = link["queued"], words.minute(link["oldest_queued_at"] or ""), link["parked"], f"{link['delivered']:,}"
    return Row((*_named(link), *counts, state), alarm=bool(link["error"] or link["paused"]), actions=actions)


def _lists(report: dict[str, Any]) -> Iterator[Table]:
    columns = {"patient_id": "Patient ID", "inbound": "Link", "origin": "From", "destination": "To", "reason": "Reason"}
    for key, (title, advice) in _LISTS.items():
        if entries := report[key]:
            shown = {name: label for name, label in columns.items() if name in entries[0]}
            rows = [
                Row(
                    (f"ECG {one['ecg']}", words.minute(one["received_at"]), *(one[name] or "" for name in shown)),
                    one["ecg"],
                )
                for one in reversed(entries[-SHOWN:])
            ]
            more = f" The newest {SHOWN} are shown; jpeak status --json lists all." * (len(entries) > SHOWN)
            yield Table(f"{title} ({len(entries):,})", ("ECG", "Received", *shown.values()), rows, advice + more)
