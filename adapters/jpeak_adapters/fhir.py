"""FHIR JSON: an Observation with one SampledData component a lead, or a Bundle that holds one ECG."""

import json
from collections.abc import Iterator
from typing import Any

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Ecg, Patient, Signal, parse_sex
from jpeak.wire.input import Input, check_length
from jpeak.wire.samples import from_text
from jpeak_adapters._parts.fields import (
    cart_findings,
    mdc_code,
    measurement,
    measurement_name,
    number,
    parse_birth_date,
    parse_timestamp,
    seconds_per,
    warn_unused_id,
)
from jpeak_adapters._parts.leads import (
    LEAD_BY_NUMBER,
    Leads,
    add_lead,
    given_uv,
    lead_of,
    rate_of_interval,
    twelve,
    uv_per_count,
)

MAX_JSON_VALUES = 400_000  # an ECG has a few hundred, since its samples are text; each costs about 100 bytes parsed

_ANY_LEAD = 256  # MDC_ECG_ELEC_POTL, 131328; a lead's code adds its number
_LEAD_BY_CODE = {f"2:{base + number}": name for base in (0, _ANY_LEAD) for number, name in LEAD_BY_NUMBER.items()}
_NOT_A_VALUE = "ELU"  # error, below the lower limit, above the upper one


def recognises(file: Input) -> bool:
    return file.head.lstrip().startswith("{") and ('"resourceType"' in file.head or '"valueSampledData"' in file.head)


def read(file: Input) -> Ecg:
    top = _parse(file)
    entries = _all(top, "entry") or [{"resource": top}]
    observations = [one for one in _all(entries, "resource") if _text(one, "resourceType") == "Observation"]
    parts = [(one, part) for one in observations for part in (one, *_all(one, "component"))]
    waves = [(one, name, part) for one, part in parts if _all(part, "valueSampledData") and (name := _lead(part))]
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
    return Ecg(
        twelve(leads),
        rates.pop(),
        patient=_patient(observation, entries, file),
        acquisition=Acquisition(
            time=parse_timestamp(occasion[0], "date of the recording", file),
            device=_text(observation, "device.display"),
        ),
        cart=cart_findings(None, dict(_measurements([part for one, part in parts if _occasion(one) == occasion])), ()),
        retracted=_text(observation, "status") in ("entered-in-error", "cancelled"),
    )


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
    """By its MDC code. A name counts only where there is no such code."""
    for coding in _all(part, "code.coding"):
        if (code := mdc_code(_text(coding, "code"))).startswith("2:") and code != f"2:{_ANY_LEAD}":
            return _LEAD_BY_CODE.get(code)
    names = (name for path in ("code.coding.code", "code.coding.display", "code.text") for name in _texts(part, path))
    return next(filter(None, map(lead_of, names)), None)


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
            if name := measurement_name(mdc_code(_text(coding, "code")), _text(coding, "display")):
                unit = _text(part, "valueQuantity.code", "valueQuantity.unit")
                yield name, measurement(name, number(_text(part, "valueQuantity.value")), unit)


def _patient(observation: Any, entries: list[Any], file: Input) -> Patient:
    reference = _text(observation, "subject.reference")
    people = [(f"#{_text(one, 'id')}", one) for one in _all(observation, "contained")]
    for entry in entries:
        names = (_text(entry, "fullUrl"), f"Patient/{_text(entry, 'resource.id')}")
        people += [(name, one) for name in names if name for one in _all(entry, "resource")]
    person = next((one for name, one in people if name == reference and _text(one, "resourceType") == "Patient"), None)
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
        sex=parse_sex(_text(person, "gender")),
    )
