"""FHIR JSON: an Observation with one SampledData component a lead, an attached printout, or a Bundle with either."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

from jpeak.errors import ReadError
from jpeak.model import LEADS, Acquisition, Ecg, Order, Patient, Signal
from jpeak.wire.input import MAX_REASONS, Input, check_length
from jpeak.wire.samples import from_base64, from_text
from jpeak_adapters._parts.dates import parse_birth_date, recording_time
from jpeak_adapters._parts.details import AGE_CODES, parse_age, stated_sex
from jpeak_adapters._parts.embedded import under_patient
from jpeak_adapters._parts.fields import (
    cart_findings,
    measurement,
    measurement_name,
    number,
    seconds_per,
    warn_unused_id,
)
from jpeak_adapters._parts.lead_off import leads_said_off, without_leads_off
from jpeak_adapters._parts.leads import Leads, add_lead, coded_lead, given_uv, rate_of_interval, twelve, uv_per_count

MAX_JSON_VALUES = 400_000  # an ECG has a few hundred, since its samples are text; each costs about 100 bytes parsed

_ORDERS = ("ServiceRequest", "ProcedureRequest")
_REASON_CONCEPTS = ("reasonCode", "reason", "reason.concept", "reason.value.concept")
_REASON_LINKS = ("reasonReference", "reason.reference", "reason.value.reference", "diagnosis.condition")
_RETRACTED = ("entered-in-error", "cancelled")
# In a DiagnosticReport, a DocumentReference, a Media and an Observation.
_ATTACHMENTS = ("presentedForm", "content.attachment", "content", "valueAttachment")
_PDF_IN_BASE64 = "JVBER"
_NOT_A_VALUE = "ELU"  # error, below the lower limit, above the upper one


def recognises(file: Input) -> bool:
    return file.head.lstrip().startswith("{") and ('"resourceType"' in file.head or '"valueSampledData"' in file.head)


def read(file: Input) -> Ecg:
    top = _parse(file)
    entries = _all(top, "entry") or [{"resource": top}]
    observations = [one for one in _all(entries, "resource") if _text(one, "resourceType") == "Observation"]
    parts = [(one, part) for one in observations for part in (one, *_all(one, "component"))]
    waves = [(one, name, part) for one, part in parts if _all(part, "valueSampledData") and (name := _lead(part))]
    if not waves and (printout := _printout(entries, file)):
        return printout
    if not waves:
        raise ReadError("no waveform: the FHIR resource has no Observation with SampledData of an ECG lead")
    if len({_occasion(one) for one, _, _ in waves}) > 1:
        raise ReadError("the FHIR Bundle holds more than one ECG: split it into one ECG a file")
    leads: Leads = {}
    for _, name, part in waves:
        add_lead(leads, name, _microvolts(_all(part, "valueSampledData")[0], name, file))
    if len(rates := {_sampling_hz(_all(part, "valueSampledData")[0]) for _, _, part in waves}) > 1:
        raise ReadError("the leads differ in sampling rate")
    observation = waves[0][0]
    occasion = _occasion(observation)
    same = [part for one, part in parts if _occasion(one) == occasion]
    return Ecg(
        without_leads_off(twelve(leads), _leads_off(same), file),
        rates.pop(),
        patient=replace(_patient(observation, entries, file), age_years=_age_years(same, file)),
        order=Order(reasons=tuple(islice(_reasons(observation, entries), MAX_REASONS + 1))),
        acquisition=Acquisition(
            time=recording_time(occasion[0], file),
            device=_text(observation, "device.display"),
        ),
        cart=cart_findings(None, dict(_measurements(same)), ()),
        retracted=_text(observation, "status") in _RETRACTED,
    )


def _printout(entries: list[Any], file: Input) -> Ecg | None:
    """The ECG in a PDF that a resource holds, itself or by the URL of a Binary in the same Bundle."""
    resources = _all(entries, "resource")
    contained = [{"resource": one, "fullUrl": f"#{_text(one, 'id')}"} for one in _all(resources, "contained")]
    binaries = {
        name: entry["resource"]
        for entry in entries + contained
        if _text(entry, "resource.resourceType") == "Binary"
        for name in (_text(entry, "fullUrl"), f"Binary/{_text(entry, 'resource.id')}")
        if name
    }
    held = [
        (one, _text(attachment, "data") or _text(binaries.get(_text(attachment, "url")), "data"))
        for one in resources
        for path in _ATTACHMENTS
        for attachment in _all(one, path)
    ] or [({}, _text(binary, "data")) for binary in binaries.values()]
    holders = [(one, text) for one, text in held if text.startswith(_PDF_IN_BASE64)]
    if not holders:
        return None
    if len({text for _, text in holders}) > 1:
        raise ReadError("the FHIR resource holds more than one PDF: split it into one ECG a file")
    ecg = file.read_embedded(from_base64(holders[0][1], "the attachment"))
    for holder, _ in holders:
        stated = _patient(holder, entries, file)
        ecg = under_patient(ecg, stated, [stated.id] if stated.id else [], "the FHIR subject", file)
    time = ecg.acquisition.time or recording_time(_occasion(holders[0][0])[0], file)
    retracted = any(_text(one, "status") in _RETRACTED for one, _ in holders)
    order = Order(reasons=(*islice(_reasons(holders[0][0], entries), MAX_REASONS + 1), *ecg.order.reasons))
    return replace(ecg, order=order, acquisition=replace(ecg.acquisition, time=time), retracted=retracted)


def _parse(file: Input) -> Any:
    text = file.text()
    if sum(map(text.count, "{[,")) > MAX_JSON_VALUES:
        raise ReadError(f"the JSON is over the limit of {MAX_JSON_VALUES:,} values")
    try:
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=str, strict=False)
    except RecursionError:
        raise ReadError("the JSON is nested deeper than the limit of the parser") from None
    except json.JSONDecodeError as error:
        if error.pos >= len(text.rstrip()) or not text.rstrip().endswith("}"):
            raise ReadError("the file is cut off: the JSON ends early") from None
        raise ReadError(f"the JSON is malformed in line {error.lineno}, or holds more than one resource") from None


def _all(node: Any, path: str) -> list[Any]:
    """The values at a path such as `code.coding`. Lists are flattened, and a value of the wrong type has none."""
    nodes = node if isinstance(node, list) else [node]
    for key in path.split("."):
        values = (one[key] for one in nodes if isinstance(one, dict) and one.get(key) is not None)
        nodes = [item for value in values for item in (value if isinstance(value, list) else [value])]
    return nodes


def _text(node: Any, *paths: str) -> str:
    """The first text or number at any of the paths."""
    return next((text for path in paths for text in _texts(node, path)), "")


def _texts(node: Any, path: str) -> Iterator[str]:
    for value in _all(node, path):
        if isinstance(value, str) and (text := value.strip()):
            yield text if text.isascii() else text.encode(errors="replace").decode()  # JSON can spell half a character


def _occasion(observation: Any) -> tuple[str, ...]:
    """When, and of whom."""
    when = _text(observation, "effectiveDateTime", "effectivePeriod.start", "effectiveInstant")
    return when, _text(observation, "subject.reference"), _text(observation, "subject.identifier.value")


def _lead(part: Any) -> str | None:
    codes = [*_texts(part, "code.coding.code"), *_texts(part, "bodySite.coding.code")]
    paths = ("code.coding.display", "code.text", "bodySite.coding.display", "bodySite.text")
    return coded_lead(codes, (name for path in paths for name in _texts(part, path)))


def _words(concepts: list[Any]) -> Iterator[str]:
    """The codes and texts of CodeableConcepts."""
    for concept in concepts:
        yield from (text for one in _all(concept, "coding") for key in ("code", "display") for text in _texts(one, key))
        yield from _texts(concept, "text")


def _leads_off(parts: list[Any]) -> Iterator[str]:
    for part in parts:
        notes = _words([one for path in ("interpretation", "dataAbsentReason", "note") for one in _all(part, path)])
        yield from leads_said_off(notes, [name] if (name := _lead(part)) else LEADS)


def _age_years(parts: list[Any], file: Input) -> float | None:
    age = next((part for part in parts if any(code in AGE_CODES for code in _texts(part, "code.coding.code"))), None)
    value = _text(age, "valueQuantity.value", "valueInteger", "valueString")
    return parse_age(value, file, _text(age, "valueQuantity.code", "valueQuantity.unit"))


def _resources(observation: Any, entries: list[Any]) -> dict[str, Any]:
    """The contained resources and those of the Bundle, by each reference that leads to one."""
    holders = [observation, *_all(entries, "resource")]
    named = [(f"#{_text(one, 'id')}", one) for one in _all(holders, "contained")]
    for entry in entries:
        names = (_text(entry, "fullUrl"), f"{_text(entry, 'resource.resourceType')}/{_text(entry, 'resource.id')}")
        named += [(name, one) for name in names if name for one in _all(entry, "resource")]
    return dict(reversed(named))


def _reasons(observation: Any, entries: list[Any]) -> Iterator[str]:
    """From the ECG's order, procedure or encounter: those that it refers to, and any other order of its patient."""
    resources = _resources(observation, entries)
    patient = resources.get(subject := _text(observation, "subject.reference"))

    def linked(node: Any, *paths: str) -> list[Any]:
        return [resources[name] for path in paths for name in _texts(node, f"{path}.reference") if name in resources]

    referred = linked(observation, "basedOn", "partOf", "encounter", "context")
    # An ECG that names its order has no other.
    orders = (
        one for one in resources.values() if _text(one, "resourceType") in _ORDERS and not _all(observation, "basedOn")
    )
    referred += [
        one
        for one in orders
        if (theirs := _text(one, "subject.reference")) in ("", subject)
        or (patient and resources.get(theirs) is patient)
    ]
    sources = list({id(one): one for one in referred}.values())
    # R4 has reasonCode and reasonReference; R5 has both inside reason.
    yield from _words([one for path in _REASON_CONCEPTS for one in _all(sources, path)])
    yield from (text for path in _REASON_LINKS for text in _texts(sources, f"{path}.display"))
    conditions = {id(one): one for one in linked(sources, *_REASON_LINKS) if _text(one, "resourceType") == "Condition"}
    yield from _words(_all(list(conditions.values()), "code"))


def _microvolts(sampled: Any, name: str, file: Input) -> Signal:
    if number(_text(sampled, "dimensions") or "1") != 1:
        raise ReadError(f"lead {name} has SampledData of several dimensions, which is not supported")
    unit, given = _text(sampled, "origin.code", "origin.unit"), given_uv(file)
    if not unit and not given:
        raise ReadError("the FHIR Observation does not state its unit: add it to each origin, or give --unit")
    unit_uv = uv_per_count(1.0, unit or file.unit or "", name)
    if given and given != unit_uv:
        file.warn(f"the Observation states its own unit, which was used and not {file.unit}", "uncertain_scale")
    factor, origin = number(_text(sampled, "factor") or "1"), number(_text(sampled, "origin.value") or "0")
    if not factor or origin is None:
        raise ReadError(f"the factor or the origin of lead {name} is not a usable number")
    text = _text(sampled, "data")
    if gaps := sum(text.count(f" {letter}") or text.startswith(letter) for letter in _NOT_A_VALUE):
        check_length(gaps)
        text = f" {text} "
        for letter in 2 * _NOT_A_VALUE:  # twice, since neighbours share a blank
            text = text.replace(f" {letter} ", " nan ")
    return from_text(text, f"lead {name}") * (factor * unit_uv) + origin * unit_uv


def _sampling_hz(sampled: Any) -> float:
    """R4 has a period in milliseconds, and R5 an interval with a unit."""
    period_ms, interval = number(_text(sampled, "period")), number(_text(sampled, "interval")) or 0
    return rate_of_interval(
        period_ms / 1000 if period_ms else interval * (seconds_per(_text(sampled, "intervalUnit")) or 0)
    )


def _measurements(parts: list[Any]) -> Iterator[tuple[str, float | None]]:
    for part in parts:
        for coding in _all(part, "code.coding"):
            if name := measurement_name(_text(coding, "code"), _text(coding, "display")):
                unit = _text(part, "valueQuantity.code", "valueQuantity.unit")
                yield name, measurement(name, number(_text(part, "valueQuantity.value")), unit)


def _patient(observation: Any, entries: list[Any], file: Input) -> Patient:
    reference = _text(observation, "subject.reference")
    person = _resources(observation, entries).get(reference)
    person = person if _text(person, "resourceType") == "Patient" else None
    identifiers = [
        one for one in _all(observation, "subject.identifier") + _all(person, "identifier") if _text(one, "value")
    ]
    identifier = min(identifiers, key=lambda one: "MR" not in _all(one, "type.coding.code"), default=None)
    if reference and not identifier and not person:
        warn_unused_id(file, "the patient is only a reference to a server's resource")
    name = min(_all(person, "name"), key=lambda one: _text(one, "use") != "official", default=None)
    given, middle, *_ = [*_texts(name, "given"), "", ""]
    return Patient(
        id=_text(identifier, "value"),
        issuer=_text(identifier, "system").removeprefix("urn:oid:"),
        family_name=_text(name, "family", "text"),
        given_name=given,
        middle_name=middle,
        birth_date=parse_birth_date(_text(person, "birthDate"), file),
        sex=stated_sex(_text(person, "gender"), file),
    )
