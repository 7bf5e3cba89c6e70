"""A result as a FHIR R4 transaction bundle, specified in docs/fhir.md."""

import base64
import json
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cache
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

from jpeak.export.oru_rows import (
    EARLY_REPOLARIZATION,
    FLAG,
    INTERPRETATION,
    LOCAL,
    PDF,
    PRIORITY,
    SERVICE,
    URGENT_CAUTIONS,
    Code,
    Row,
    decimal,
    result_rows,
)
from jpeak.export.profile import URI, OruProfile, load_profile
from jpeak.export.stamp import Stamp, name_uuid
from jpeak.export.versions import BLANK, version_rows
from jpeak.model import Ecg, Identifier
from jpeak.result import Result
from jpeak.statements import Statements
from jpeak.wire.hl7_context import RECORD_NUMBER_TYPES

Json = dict[str, Any]

CODE_SYSTEM = name_uuid("fhir/codes").urn
RESULT_ID_SYSTEM = name_uuid("fhir/result-id").urn
_TERMS = "http://terminology.hl7.org/CodeSystem"
_SYSTEMS = {
    LOCAL: CODE_SYSTEM,
    "LN": "http://loinc.org",
    "SCT": "http://snomed.info/sct",
    "MDC": "urn:iso:std:iso:11073:10101",
}
_ELECTROCARDIAC = Code("EC", "Electrocardiac", f"{_TERMS}/v2-0074")
_CARDIOLOGY = Code("LP29708-2", "Cardiology", "LN")  # the category that US Core searches by
_VITAL_SIGNS = Code("vital-signs", "Vital Signs", f"{_TERMS}/observation-category")
_PROCEDURE = Code("procedure", "Procedure", f"{_TERMS}/observation-category")
_ABNORMAL = Code("A", "Abnormal", f"{_TERMS}/v3-ObservationInterpretation")
_ERROR = Code("error", "Error", f"{_TERMS}/data-absent-reason")
_TEST_DATA = Code("HTEST", "test health data", f"{_TERMS}/v3-ActReason")
_UNKNOWN = {
    "extension": [{"url": "http://hl7.org/fhir/StructureDefinition/data-absent-reason", "valueCode": "unknown"}]
}
_OID = re.compile(r"[012](?:\.(?:0|[1-9][0-9]*)){2,}")
_NOT_IN_A_STRING = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def build_bundle(
    ecg: Ecg,
    result: Result,
    stamp: Stamp,
    *,
    pdf: bytes | None,
    statements: Statements | None = None,
    profile: OruProfile | None = None,
) -> bytes:
    """The bundle as UTF-8 JSON. Each entry is a PUT to an id derived from the stamp, so a resend changes nothing."""
    rows = {row.key: row for row in version_rows(result, stamp, statements) if row.has_value}
    conclusion = "\n".join(rows.pop(INTERPRETATION).lines)
    shared = _shared(ecg, stamp, profile or load_profile())
    device = _device(result.software_version)
    common = shared | {"device": {"reference": _location(device), "display": "jpeak"}}
    observations = [
        {"resourceType": "Observation", "id": str(stamp.uuid(role)), **common, **values}
        | (_as_vital_sign(shared) if row.key == "HR" else {})
        for row in rows.values()
        for role, values in _observations(row)
    ]
    # What an earlier version reported and this one does not would otherwise stay in the chart.
    dropped = {role for sent in stamp.earlier for role in sent.observations} - set(_roles(rows.values()))
    retracted = [_retracted(role, stamp, common) for role in sorted(dropped)]
    report: Json = {
        "resourceType": "DiagnosticReport",
        "id": str(stamp.uuid("report")),
        "identifier": [{"system": RESULT_ID_SYSTEM, "value": stamp.id}],
        **shared,
        "category": [_concept(_ELECTROCARDIAC), _concept(_CARDIOLOGY)],
        "code": _concept(SERVICE),
        "conclusion": _string(conclusion),
    }
    if observations:
        report["result"] = [{"reference": _location(observation)} for observation in observations]
        report["conclusionCode"] = [_flag(rows[FLAG])]
    if stamp.decision:
        who = stamp.decision.physician
        reader = {"type": "Practitioner", "identifier": {"value": _string(who.id)}}
        report["resultsInterpreter"] = [reader | {"display": _string(who.name or who.id)}]
    order = ecg.order
    numbers = {"PLAC": order.placer_number, "FILL": order.filler_number, "ACSN": order.accession_number}
    if requests := [_by_identifier("ServiceRequest", kind, value) for kind, value in numbers.items() if value.strip()]:
        report["basedOn"] = requests
    if pdf:
        data = base64.b64encode(pdf).decode()
        report["presentedForm"] = [{"contentType": "application/pdf", "title": PDF.meaning, "data": data}]
    entries = [_entry(resource) for resource in (report, *observations, *retracted, device)]
    bundle_id = str(name_uuid(f"{stamp.control_id}/bundle"))
    bundle = {"resourceType": "Bundle", "id": bundle_id, "type": "transaction", "entry": entries}
    return json.dumps(bundle, ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode()


def observation_roles(result: Result, stamp: Stamp) -> tuple[str, ...]:
    """The names of a version's Observations, for `Sent`."""
    return _roles(row for row in version_rows(result, stamp, None) if row.key != INTERPRETATION)


def roles_in(bundle: bytes) -> tuple[str, ...]:
    """The same, read from a stored bundle."""
    keys = {name.value: key for key, name in _row_names().items()}
    resources = (entry["resource"] for entry in json.loads(bundle)["entry"])
    return tuple(
        "/".join([keys[each["code"]["coding"][0]["code"]], *(code["code"] for code in coded[:1])])
        for each in resources
        if each["resourceType"] == "Observation"
        for coded in [each.get("valueCodeableConcept", {}).get("coding", [])]
    )


def _roles(rows: Iterable[Row]) -> tuple[str, ...]:
    return tuple(role for row in rows for role, _ in _observations(row))


def _retracted(role: str, stamp: Stamp, common: Json) -> Json:
    key = role.partition("/")[0]
    about = {"category": [_concept(_PROCEDURE)], "code": _concept(_row_names()[key])}
    resource = {"resourceType": "Observation", "id": str(stamp.uuid(role)), **common, **about}
    resource |= {"status": "entered-in-error", "dataAbsentReason": _concept(_ERROR)}
    return resource | (_as_vital_sign(common) if key == "HR" else {})


@cache
def _row_names() -> dict[str, Code]:
    return {row.key: row.name for row in result_rows(BLANK)}


def _status(stamp: Stamp) -> str:
    """FHIR keeps `amended` for a report that was final."""
    if stamp.status == "withdrawn":
        return "entered-in-error"
    return stamp.status if stamp.decision else "preliminary"


def _shared(ecg: Ecg, stamp: Stamp, profile: OruProfile) -> Json:
    """What the report and each observation say alike."""
    issued = stamp.time if stamp.time.tzinfo else stamp.time.astimezone()
    shared: Json = {"status": _status(stamp), "issued": issued.isoformat(timespec="seconds")}
    if ecg.processing_id != "P":
        shared["meta"] = {"security": _concept(_TEST_DATA)["coding"]}
    if ecg.patient.id.strip():
        shared["subject"] = _subject(ecg, profile)
    if ecg.order.visit_number.strip():
        shared["encounter"] = _by_identifier("Encounter", "VN", ecg.order.visit_number)
    if ecg.acquisition.time:
        shared["effectiveDateTime"] = _effective(ecg.acquisition.time, profile.fhir_time_zone)
    return shared


def _subject(ecg: Ecg, profile: OruProfile) -> Json:
    """The patient by identifier. The server is asked to find the patient only when the identifier's system is known."""
    value, issuer = _string(ecg.patient.id), ecg.patient.issuer.strip()
    identifier: Json = {"value": value}
    subject = {"type": "Patient", "identifier": identifier}
    if issuer:
        identifier["assigner"] = {"display": _string(issuer)}
    key = ecg.patient.key or Identifier(value)
    authority = key.universal_id or issuer
    system = f"urn:oid:{authority}" if _OID.fullmatch(authority) else authority
    # An untyped or record number with no other issuer is the site's. A social security number is not.
    is_sites = issuer in ("", profile.issuer) and key.type.upper() in (
        "",
        profile.identifier_type.upper(),
        *RECORD_NUMBER_TYPES,
    )
    if profile.fhir_patient_system and (is_sites or system == profile.fhir_patient_system):
        identifier["system"] = profile.fhir_patient_system
        # A comma in a search value would mean "or", and could find another patient.
        token = "|".join(re.sub(r"[\\|,$]", r"\\\g<0>", part) for part in (identifier["system"], value))
        subject["reference"] = f"Patient?identifier={quote(token, safe=':/')}"
    elif URI.fullmatch(system):
        identifier["system"] = system
    return subject


def _effective(taken: datetime, zone: str) -> str:
    """FHIR takes no time of day without a zone, and a zone is never guessed."""
    if taken.tzinfo is None and zone:
        taken = taken.replace(tzinfo=ZoneInfo(zone))
    offset = taken.utcoffset()
    if offset is None or offset.total_seconds() % 60:  # local mean time, for a date before time zones
        return taken.date().isoformat()
    return taken.isoformat(timespec="seconds")


def _observations(row: Row) -> Iterator[tuple[str, Json]]:
    """An Observation holds one value, so a row with several codes gives one for each."""
    about = {"category": [_concept(_PROCEDURE)], "code": _concept(row.name)}
    if row.number is not None:
        quantity = {"value": json.loads(decimal(row.number)), "unit": row.unit}
        yield row.key, about | {"valueQuantity": quantity | {"system": "http://unitsofmeasure.org", "code": row.unit}}
    if row.lines:
        yield row.key, about | {"valueString": _string("\n".join(row.lines))}
    for code in row.codes:
        values: Json = {"valueCodeableConcept": _flag(row) if row.key == FLAG else _concept(code)}
        if row.abnormal and (row.key in (FLAG, PRIORITY) or code.value in URGENT_CAUTIONS):
            values["interpretation"] = [_concept(_ABNORMAL)]
        yield f"{row.key}/{code.value}", about | values


def _as_vital_sign(shared: Json) -> Json:
    """What FHIR's core profile requires of every heart rate: this category, a subject and a time."""
    required: Json = {"category": [_concept(_PROCEDURE), _concept(_VITAL_SIGNS)]}
    if "subject" not in shared:
        required["subject"] = _UNKNOWN
    if "effectiveDateTime" not in shared:
        required["_effectiveDateTime"] = _UNKNOWN
    return required


def _device(version: str) -> Json:
    """One Device for each release of jpeak, so that our measurements can be told from the cart's."""
    return {
        "resourceType": "Device",
        "id": str(name_uuid(f"fhir/device/{version}")),
        "deviceName": [{"name": "jpeak", "type": "model-name"}],
        "type": {"text": "ECG analysis software"},
        "version": [{"value": version}],
    }


def _flag(row: Row) -> Json:
    return _concept(*row.codes, *([EARLY_REPOLARIZATION] if row.abnormal else []))


def _concept(*codes: Code) -> Json:
    """Our wording of another body's code goes in `text`, since `display` has to be that body's own."""
    coding = [
        {"system": _SYSTEMS.get(scheme, scheme), "code": value} | ({"display": meaning} if scheme == LOCAL else {})
        for value, meaning, scheme in codes
    ]
    return {"coding": coding, "text": codes[0].meaning}


def _by_identifier(resource_type: str, kind: str, value: str) -> Json:
    of_kind = {"coding": [{"system": f"{_TERMS}/v2-0203", "code": kind}]}
    return {"type": resource_type, "identifier": {"type": of_kind, "value": _string(value)}}


def _entry(resource: Json) -> Json:
    request = {"method": "PUT", "url": _location(resource)}
    return {"fullUrl": f"urn:uuid:{resource['id']}", "resource": resource, "request": request}


def _location(resource: Json) -> str:
    """References use this too: some servers leave a `urn:uuid` reference to a plain PUT unresolved."""
    return f"{resource['resourceType']}/{resource['id']}"


def _string(text: str) -> str:
    return _NOT_IN_A_STRING.sub("\ufffd", text)
