"""`jpeak status` and `jpeak find`, as the tables of the operator's page."""

from typing import Any

from jpeak.review import words
from jpeak.review.operations import Action, Chip, Row, Table
from jpeak.service.config.settings import Site
from jpeak.service.operator import status
from jpeak.service.page import lists
from jpeak.service.state.database import State
from jpeak.service.state.queries.lists import unfiled
from jpeak.service.state.tables import results

SHOWN = 10  # the first rows of each list
MAX_UNFILED_FOUND = 200
_COUNTS = {
    "analysed": "Analysed",
    "waiting": "Waiting",
    "duplicates": "Resent",
    "held": "Held",
    "quarantined": "Quarantined",
    "manual_review": "Manual review",
    "noted": "Other messages",
}


def overview(state: State, site: Site) -> list[Table]:
    with state.snapshot():
        summary = status.summary(state, site)
        rejected, *others = [lists.table(state, site, summary["outbound"], name, 0, SHOWN) for name in lists.LISTS]
    warnings = [Row([f"{text[0].upper()}{text[1:]}."], alarm=True) for text in status.warnings(summary)]
    counts = Row([f"{summary['counts'][key]:,}" for key in _COUNTS])
    inbound = [
        Row((*_named(link), _trouble(link) or "No fault"), alarm=bool(link["error"])) for link in summary["inbound"]
    ]
    header = ("Name", "Kind", "Address", "Queued", "Parked", "Delivered", "State", "Detail")
    zone = f"Times are in {site.time_zone}." if site.time_zone else ""
    return [
        *[Table("Needs attention", ["Warning"], warnings)] * bool(warnings),
        *[rejected] * bool(rejected.rows),
        Table("ECGs", list(_COUNTS.values()), [counts], zone),
        Table("Destinations", header, list(map(_destination, summary["outbound"])), "" if site.outbound else "None."),
        Table("Inbound links", ("Name", "Kind", "Address", "State"), inbound),
        *(table for table in others if table.rows),
    ]


def listed(state: State, site: Site, name: str, offset: int, limit: int) -> Table | None:
    if name not in lists.LISTS:
        return None
    with state.snapshot():
        return lists.table(state, site, status.summary(state, site)["outbound"], name, offset, limit)


def found(state: State, site: Site, text: str) -> list[Table]:
    by_number = results.named(state, "", int(text)) if text.isdecimal() and len(text) < 16 else None
    rows = [
        Row(
            (
                f"ECG {row.ecg_id}",
                *(row.patient_id, row.name, row.accession_number),
                words.minute(row.acquired_at or ""),
                row.id,
                lists.priority_cell(row.priority),
                " ".join(filter(None, (row.status, status.marks(status.result_values(row))))),
            ),
            row.ecg_id,
        )
        for row in dict.fromkeys([*results.find(state, text), *filter(None, [by_number])])
    ]
    header = ("ECG", "Patient ID", "Name", "Accession", "Recorded", "Result", "Priority", "Status")
    inputs = [
        lists.input_row(site, row, f"{row.state}: {row.reason}") for row in unfiled(state, text, MAX_UNFILED_FOUND)
    ]
    more = f"The newest {MAX_UNFILED_FOUND} are shown." * (len(inputs) == MAX_UNFILED_FOUND)
    return [
        *[Table("Without a result", lists.INPUT_HEADER, inputs, more)] * bool(inputs),
        Table("Results", header, rows, "" if rows else "No result has this ID or number."),
    ]


def _named(link: dict[str, Any]) -> tuple[str, ...]:
    return link["name"], link["kind"], link["address"]


def _trouble(link: dict[str, Any]) -> str:
    since = f"Since {words.minute(link['error_since'])}: " if link["error_since"] else ""
    return f"{since}{link['error']}" if link["error"] else ""


def _destination(link: dict[str, Any]) -> Row:
    name, state, actions = link["name"], link["state"], []
    if link["configured"] and link["parked"]:
        actions.append(Action("retry-destination", name, "Retry parked", "Queue its parked messages again."))
    if link["paused"]:
        actions.append(Action("resume", name, "Resume", "Send its queue."))
    elif link["configured"]:
        actions.append(Action("pause", name, "Pause", "Stop sending, and keep its queue."))
    detail = {
        "paused": f"Paused {link['pause_reason']}",
        "shadow": "Nothing is sent",
        "reachable": f"Answered at {words.minute(link['answered_at'] or '')}",
    }.get(state) or _trouble(link)
    counts = (f"{link[key]:,}" for key in ("queued", "parked", "delivered"))
    cells = (*_named(link), *counts, Chip(state, state.replace("_", " ").capitalize()), detail)
    return Row(cells, alarm=state in ("failing", "paused", "removed"), actions=actions)
