"""One ECG for the operator: its messages with their ACKs, its audit trail, and what can be done with it."""

import re
from collections.abc import Iterator
from typing import Any

from jpeak.errors import JpeakError
from jpeak.report import labels
from jpeak.review import words
from jpeak.review.operations import Action, Field, Row, Story, Table
from jpeak.service.config.settings import Site
from jpeak.service.operator import assigning, status
from jpeak.service.results.stored import read_input
from jpeak.service.state.database import State
from jpeak.service.state.tables import deliveries, ecgs, fingerprints, flags, results, versions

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
    "priority": "Priority",
    "state": "Input",
    "received_at": "Received",
    "inbound": "Link",
    "origin": "From",
    "reason": "Reason",
}
_ATTACHMENT = re.compile(r"[A-Za-z0-9+/=]{200,}")  # a PDF in Base64


def story(state: State, site: Site, number: int) -> Story | None:
    with state.snapshot():
        try:
            values = status.story(state, site, number)
        except JpeakError:
            return None
        messages = dict(_messages(state, number))
        flagged = {flag.kind: flag.reason for flag in flags.of_ecg(state, number)}
        actions = list(_actions(state, values, list(flagged)))
        result = results.get(state, values.get("result_id"))
    facts = {label: values[name] for name, label in _FACTS.items() if values.get(name)}
    if "Received" in facts:
        facts["Received"] = words.minute(facts["Received"])
    if result and (marks := status.marks(status.result_values(result))):
        facts["Status"] += f" {marks}"
    if conflict := values.get("conflict"):
        facts |= {
            "Reason": values["reason"].partition(". It says")[0],
            "It says": conflict["says"],
            "We have": conflict["stands"],
        }
    facts |= {f"Flag: {kind}": reason for kind, reason in flagged.items()}
    facts |= _held_facts(state, number) if values["state"] in ("held", "dismissed") else {}
    made_at = {version["control_id"]: words.minute(version["made_at"]) for version in values["versions"]}
    sent = [
        Row(
            (
                made_at[one["control_id"]],
                one["sent_under"] or "(not recorded)",
                *(one[name] for name in ("status", "control_id", "destination", "format", "state")),
                (one["answer"] if one["state"] == "delivered" else one["reason"]) or "",
            ),
            alarm=one["state"] == "parked",
        )
        for one in values["deliveries"]
    ]
    events = [Row((one["time"][:19].replace("T", " "), one["event"], one["detail"])) for one in values["audit"]]
    header = ("Made", "Patient ID", "Result status", "Control ID", "Destination", "Format", "Delivery", "ACK or cause")
    none = "No message has been made." if result is None or result.mode == "live" else "This result is never sent."
    tables = [
        Table("Messages", header, sent, "" if sent else none),
        Table("Audit trail", ("Time", "Event", "Detail"), events),
    ]
    return Story(facts, tables, messages, actions)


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
                title += f", patient {row.sent_under}" * bool(row.sent_under) + f" (message {row.id})"
                yield title, _ATTACHMENT.sub(lambda found: f"[{len(found[0]):,} characters of Base64]", text)


def _actions(state: State, values: dict[str, Any], flagged: list[str]) -> Iterator[Action]:
    number, result_id, input_state = values["ecg"], values.get("result_id"), values["state"]
    ecg, has_input = str(number), bool(values.get("file"))
    if any(one["state"] == "parked" for one in values["deliveries"]):
        yield Action("retry", ecg, "Retry", "Queue the parked messages again.")
        yield Action("rebuild", ecg, "Rebuild and retry", "Make the unsent messages anew from the present templates.")
        yield Action("dismiss-parked", ecg, "Dismiss", "Give up the parked messages.", [_REASON], grave=True)
    if input_state == "held" and "conflict" in values:
        yield Action("accept", ecg, "Accept", "Do what it says, against what we have.", [_REASON], grave=True)
    if input_state in ("held", "quarantined"):
        yield Action("retry", ecg, "Retry", "Read and analyse it again.")
        effect = "Take it off the list, without a result."
        yield Action(f"dismiss-{input_state}", ecg, "Dismiss", effect, [_REASON], grave=True)
    for kind in flagged:
        yield Action(f"dismiss-{kind}", ecg, f"Dismiss the {kind} flag", "Take it off the operator's list.", [_REASON])
    if flags.dismissals(state, number):
        yield Action("undo", ecg, "Undo the dismissal", "Put it back on its list.")
    if result_id and values["mode"] == "live" and (has_input or values["status"] == "withdrawn"):
        yield Action("resend", result_id, "Resend", "Send the last version again.", [_REASON])
    if result_id and has_input and values["status"] in ("preliminary", "amended"):
        yield Action("reprocess", result_id, "Reprocess", "Analyse it again, and send an amendment.", [_REASON])
    if result_id and values["status"] != "withdrawn":
        yield Action("withdraw", result_id, "Withdraw", "Take the result out of the chart.", [_REASON], grave=True)
    # A cancellation or a merge can be held too. It has no fingerprint.
    if has_input and (result_id or (input_state == "held" and fingerprints.has(state, number))):
        effect = "Withdraw the result, and file the ECG on another patient." if result_id else "File it on a patient."
        seen = assigning.standing_of(state, number)
        yield Action("assign", ecg, "Assign", effect, [*_PATIENT, _REASON], grave=True, seen=seen)
