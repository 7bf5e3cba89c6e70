"""One ECG for the operator: its messages with their ACKs, its audit trail, and what can be done with it."""

import re
from collections.abc import Iterator
from typing import Any

from jpeak.errors import JpeakError
from jpeak.report import labels
from jpeak.review import words
from jpeak.review.operations import Action, Field, Row, Story, Table
from jpeak.service.operator import status
from jpeak.service.results.stored import read_input
from jpeak.service.state.database import State
from jpeak.service.state.tables import deliveries, ecgs, flags, versions

_REASON = Field("reason", "Reason (name no patient)", required=True)
_PATIENT = (
    Field("patient_id", "Patient ID", required=True),
    Field("issuer", "Issuer of the ID"),
    Field("family_name", "Family name"),
    Field("given_name", "Given name"),
    Field("birth_date", "Birth date (YYYY-MM-DD)"),
    Field("sex", "Sex (M or F)"),
)
_FACTS = {
    "patient_id": "Patient ID",
    "result_id": "Result",
    "status": "Status",
    "state": "Input",
    "received_at": "Received",
    "inbound": "Link",
    "origin": "From",
    "reason": "Reason",
}
_ATTACHMENT = re.compile(r"[A-Za-z0-9+/=]{200,}")  # a PDF in Base64


def story(state: State, number: int) -> Story | None:
    with state.snapshot():
        try:
            values = status.story(state, number)
        except JpeakError:
            return None
        messages = dict(_messages(state, number))
        flagged = {flag.kind: flag.reason for flag in flags.of_ecg(state, number)}
    if "received_at" in values:
        values["received_at"] = words.minute(values["received_at"])
    made_at = {version["control_id"]: words.minute(version["made_at"]) for version in values["versions"]}
    sent = [
        Row(
            (
                made_at[one["control_id"]],
                *(one[name] for name in ("status", "control_id", "destination", "format", "state")),
                (one["answer"] if one["state"] == "delivered" else one["reason"]) or "",
            ),
            alarm=one["state"] == "parked",
        )
        for one in values["deliveries"]
    ]
    events = [Row((one["time"][:19].replace("T", " "), one["event"], one["detail"])) for one in values["audit"]]
    header = ("Made", "Result status", "Control ID", "Destination", "Format", "Delivery", "ACK or cause")
    return Story(
        {label: values[name] for name, label in _FACTS.items() if values.get(name)}
        | {f"Flag: {kind}": reason for kind, reason in flagged.items()}
        | (_held_facts(state, number) if values["state"] == "held" else {}),
        [
            Table("Messages", header, sent, "" if sent else "No message has been made."),
            Table("Audit trail", ("Time", "Event", "Detail"), events),
        ],
        messages,
        list(_actions(values, list(flagged))),
    )


def _held_facts(state: State, number: int) -> dict[str, str]:
    """What a held file says of itself, for the operator who must find its patient."""
    row = ecgs.get(state, number)
    assert row is not None
    try:
        ecg = read_input((state.inputs / row.file).read_bytes(), row.charset)
    except (OSError, JpeakError):
        return {}
    said = labels.patient_name(ecg.patient), labels.patient_id(ecg.patient), labels.recorded(ecg), *labels.facts(ecg)
    return {"The file says": "; ".join(said)}


def _messages(state: State, number: int) -> Iterator[tuple[str, str]]:
    for version in versions.around_ecg(state, number):
        for row in deliveries.of_version(state, version):
            is_text = row.format in ("hl7", "fhir")
            if is_text and row.document and (content := versions.document(state, row.ecg_id, row.document)):
                text = content.decode(errors="backslashreplace").replace("\r", "\n")
                title = f"{version.control_id}: {version.status}, {row.format} to {row.destination}"
                yield title, _ATTACHMENT.sub(lambda found: f"[{len(found[0]):,} characters of Base64]", text)


def _actions(values: dict[str, Any], flagged: list[str]) -> Iterator[Action]:
    ecg, result_id, state = str(values["ecg"]), values.get("result_id"), values["state"]
    if any(one["state"] == "parked" for one in values["deliveries"]):
        yield Action("retry", ecg, "Retry", "Queue the parked messages again.")
        yield Action("rebuild", ecg, "Rebuild and retry", "Make the unsent messages anew from the present templates.")
        yield Action("dismiss-parked", ecg, "Dismiss", "Give up the parked messages.", grave=True)
    if state in ("held", "quarantined"):
        yield Action("retry", ecg, "Retry", "Read and analyse it again.")
        yield Action(f"dismiss-{state}", ecg, "Dismiss", "Take it off the list, without a result.", grave=True)
    for kind in flagged:
        yield Action(f"dismiss-{kind}", ecg, f"Dismiss the {kind} flag", "Take it off the operator's list.")
    if result_id:
        yield Action("resend", result_id, "Resend", "Send the last version again.", [_REASON])
    if result_id and values["status"] in ("preliminary", "amended"):
        yield Action("reprocess", result_id, "Reprocess", "Analyse it again, and send an amendment.", [_REASON])
    if result_id and values["status"] != "withdrawn":
        yield Action("withdraw", result_id, "Withdraw", "Take the result out of the chart.", [_REASON], grave=True)
    if result_id or state == "held":
        effect = "Withdraw the result, and file the ECG on another patient." if result_id else "File it on a patient."
        yield Action("assign", ecg, "Assign", effect, [*_PATIENT, _REASON], grave=True)
