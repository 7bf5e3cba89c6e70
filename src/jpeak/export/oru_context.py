"""The patient, the visit and the order's numbers in an ORU: as they came, where the ECG came as HL7."""

from collections.abc import Mapping
from typing import Any

from jpeak.export.oru_rows import compact_time
from jpeak.export.profile import OruProfile
from jpeak.model import Ecg, Identifier, Order, Patient
from jpeak.wire import hl7
from jpeak.wire.hl7_context import RECORD_NUMBER_TYPES, VISIT_FIELDS, parts

Fields = dict[int, hl7.Field | hl7.Repeated]
_CX_COMPONENTS = 5  # ID, check digit, its scheme, assigning authority, type


def pid(ecg: Ecg, profile: OruProfile) -> str:
    patient, order = ecg.patient, ecg.order
    fields: Fields = {1: "1", 7: compact_time(patient.birth_date), 8: patient.sex or ""}
    # A caller that has put in another ID must not find the old ones in the message.
    echo = patient.echo if patient.key else {}
    fields |= {number: hl7.Repeated(parts(echo.get(f"PID-{number}", ""))) for number in (2, 4)}
    fields[3] = _identifiers(patient, echo, profile)
    name = (patient.family_name, patient.given_name, patient.middle_name)
    # PID-5 is required: name type "unspecified" fills it without a name.
    fields[5] = hl7.Repeated(echoed(patient.echo, "PID-5", *name)) if any(name) else ("", "", "", "", "", "", "U")
    fields[18] = hl7.Repeated(echoed(order.echo, "PID-18", order.account_number))
    return hl7.write_segment("PID", fields)


def pv1(order: Order) -> list[str]:
    stated: Fields = {n: hl7.Repeated(parts(text)) for n in VISIT_FIELDS if (text := order.echo.get(f"PV1-{n}"))}
    if not stated and not order.visit_number:
        return []
    visit = hl7.Repeated(echoed(order.echo, "PV1-19", order.visit_number))
    return [hl7.write_segment("PV1", {1: "1", 2: "U", **stated, 19: visit})]


def echoed(echo: Mapping[str, Any], name: str, *values: str) -> list[list[list[str]]]:
    """The field as it came, if it still opens with these components. Otherwise the components alone."""
    repetitions = parts(echo.get(name, ""))
    opening = [component[0] for component in repetitions[0]] + [""] * len(values)
    return repetitions if tuple(opening[: len(values)]) == values else [[[value] for value in values]]


def _identifiers(patient: Patient, echo: Mapping[str, Any], profile: OruProfile) -> hl7.Repeated:
    """PID-3. The site's issuer and type go only on an ID that is known to be its record number."""
    if not patient.id:
        return hl7.Repeated(())
    key = patient.key or Identifier(patient.id)
    stated = [each + [[""]] * (_CX_COMPONENTS - len(each)) for each in parts(echo.get("PID-3", "")) if each[0][0]]
    if not any(each[0][0] == key.id for each in stated):
        stated.insert(0, [[key.id], [""], [""], [key.namespace, key.universal_id, key.universal_id_type], [key.type]])
    own = next(each for each in stated if each[0][0] == key.id)
    is_sites = own[4][0].upper() in RECORD_NUMBER_TYPES or (len(stated) == 1 and not own[4][0])
    if not any(own[3]):
        own[3] = [patient.issuer or (profile.issuer if is_sites else "")]
    if is_sites and not own[4][0]:
        own[4] = [profile.identifier_type]
    return hl7.Repeated(stated)
