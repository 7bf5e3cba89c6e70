"""The operator's lists as tables: what needs a person, and what waits and why."""

import time
from collections.abc import Mapping, Sequence
from typing import Any

from jpeak.result import Priority
from jpeak.review import words
from jpeak.review.operations import Chip, Row, Table
from jpeak.service.config.settings import Site
from jpeak.service.operator.status import local_time
from jpeak.service.records.rows import DeliveryState, EcgRow, FlagKind
from jpeak.service.state.database import State
from jpeak.service.state.queries import lists

# In the order of the overview: the title, and what to do.
LISTS = {
    "rejected_withdrawals": ("Withdrawal rejected", "These are still in the chart. jpeak reconcile says what to do."),
    "in_conflict": ("Held in a conflict", "Nothing was sent. Open one to accept what it says, or to dismiss it."),
    "held": ("Held", "The patient is in doubt. Have the ECG sent again, or open it to assign it."),
    "quarantined": ("Quarantined", "These could not be read or analysed. Open one to retry or dismiss it."),
    "parked": ("Parked", "The destination refused these. Mend the cause, then retry them."),
    "queued": ("Queued", "In the order of sending: by priority, then the oldest first."),
    "waiting": ("Waiting for analysis", ""),
    "correction": ("Moved from another patient", "Check that the first chart shows the withdrawal, then dismiss it."),
    "conflict": ("Sex or birth date conflict", "Find out whose each ECG is, then assign it or dismiss the flag."),
    "comparison": ("Compared with a withdrawn ECG", "Have the ECG sent again, or dismiss the flag."),
    "review": ("Manual review", "A physician's signature takes a result off this list."),
    "dismissed": ("Dismissed", "Open one to undo that, until its retention period ends."),
}
INPUT_HEADER = ("ECG", "Received", "Patient ID", "Name", "Link", "From", "Reason")
_RESULT_HEADER = ("ECG", "Received", "Patient ID", "Priority")


def table(state: State, site: Site, outbound: Sequence[Mapping[str, Any]], name: str, offset: int, limit: int) -> Table:
    """`outbound` is that of the status."""
    header: Sequence[str]
    if name in ("rejected_withdrawals", "parked", "queued"):
        total, messages = lists.messages(state, name, offset, limit)
        header = (*_RESULT_HEADER, "Message", "Why it waits" if name == "queued" else "Reason")
        rows = [
            _result_row(
                site,
                one,
                f"{one.format} to {one.destination}",
                _why_it_waits(one, site, outbound) if name == "queued" else one.reason or "",
                alarm=name == "rejected_withdrawals",
            )
            for one in messages
        ]
    elif name in list(FlagKind):
        total, flagged = lists.flagged(state, FlagKind(name), offset, limit)
        header, rows = (*_RESULT_HEADER, "Reason"), [_result_row(site, one, one.reason or "") for one in flagged]
    elif name == "dismissed":
        total, dismissed = lists.dismissed(state, offset, limit)
        header = ("ECG", "Dismissed", "From the list", "By whom, and why")
        rows = [
            Row((f"ECG {one.ecg_id}", minute(one.time, site), LISTS[one.entry_of][0], one.why), one.ecg_id)
            for one in dismissed
        ]
    else:
        total, inputs = lists.inputs(state, name, offset, limit)
        header, rows = INPUT_HEADER, [input_row(site, row) for row in inputs]
    title, advice = LISTS[name]
    return Table(f"{title} ({total:,})", header, rows, advice, name, total)


def input_row(site: Site, row: EcgRow, reason: str | None = None) -> Row:
    patient = row.stated and row.stated.patient
    whose = (patient.id, ", ".join(filter(None, (patient.family_name, patient.given_name)))) if patient else ("", "")
    cells = (minute(row.received_at, site), *whose, row.inbound, row.origin, reason or row.reason or "")
    return Row((f"ECG {row.id}", *cells), row.id)


def priority_cell(priority: Priority | None) -> Chip | str:
    return Chip(priority, words.FLAGS[priority]) if priority else ""


def minute(seconds: float, site: Site) -> str:
    return words.minute(local_time(seconds, site.time_zone))


def _result_row(site: Site, one: lists.Flagged, *more: str, alarm: bool = False) -> Row:
    cells = (f"ECG {one.ecg}", minute(one.received_at, site), one.patient_id, priority_cell(one.priority), *more)
    return Row(cells, one.ecg, alarm)


def _why_it_waits(message: lists.Unsent, site: Site, outbound: Sequence[Mapping[str, Any]]) -> str:
    own = (message.destination, message.kind, message.address)
    link = next((each for each in outbound if (each["name"], each["kind"], each["address"]) == own), None)
    if link is None or link["state"] == "removed":
        return f"Its destination, {message.address}, is not in the settings"
    if site.mode == "shadow":
        return "Nothing is sent in shadow mode"
    if link["state"] == "paused":
        return f"The destination is paused {link['pause_reason']}"
    if message.state == DeliveryState.REBUILDING:
        return "It is being built again"
    if message.failures:
        later = f". The next is at {minute(message.not_before, site)}" if message.not_before > time.time() else ""
        return f"Not confirmed in {message.failures} attempt(s): {message.reason}{later}"
    if link["state"] == "failing":
        return f"The destination is failing: {link['error']}"
    return "An earlier message of this ECG goes first" if message.is_behind else "It waits for its turn"
