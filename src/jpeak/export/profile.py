"""A site's profile: how its EHR wants a result written. The keys are explained in the template, oru.toml."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from jpeak.errors import ConfigError
from jpeak.export.oru_rows import FLAG, INTERPRETATION, PDF, VERDICTS, Code, result_rows
from jpeak.result import Provenance, Result
from jpeak.templates import Table, load_toml
from jpeak.wire import hl7

VERSIONS = ("2.3", "2.3.1", "2.4", "2.5", "2.5.1")
POINTER_PLACEHOLDER = re.compile(r"\{(id|patient_id|accession_number)\}")
URI = re.compile(r"(?:https?://|urn:)[^\s|]+")
STUDY_UID = "STUDY_UID"

_PARTIES = ("sending_application", "sending_facility", "receiving_application", "receiving_facility")
_ACCESSION_FIELDS = ("OBR-2", "OBR-18", "OBR-19", "OBR-20", "OBR-21", "none")  # OBR-3 must stay our own number
_ALWAYS_SENT = (FLAG, INTERPRETATION)  # the interpretation carries the cautions and the word "unconfirmed"


@dataclass(frozen=True)
class OruProfile:
    """A checked profile. `parties` are MSH-3 to MSH-6; a row whose code is None is left out."""

    version: str
    parties: tuple[tuple[str, ...], ...]
    processing_id: str
    acknowledgement: str
    character_set: str
    issuer: str
    identifier_type: str
    service: Code
    status: str
    placer_field: str
    accession_field: str
    pdf_mode: str
    pdf_type: str
    pdf_subtype: str
    pdf_pointer: str
    codes: Mapping[str, Code | None]
    flag: Mapping[str, Code]
    fhir_patient_system: str
    fhir_time_zone: str


def load_profile(path: Path | None = None) -> OruProfile:
    """The packaged profile, with a site's file laid over it. A wrong key or value is a ConfigError."""
    if path is None:
        return _packaged()
    tables = load_toml("oru.toml", path)
    try:
        _check_keys(tables)
        profile = _read(tables)
        _check_together(profile)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    return profile


@cache
def _packaged() -> OruProfile:
    return _read(load_toml("oru.toml", None))


def _check_keys(tables: Table) -> None:
    blank = Result("negative", "", Provenance("", None, None, None, 0.0, None, ()))
    known: dict[str, Collection[str]] = load_toml("oru.toml", None)
    known |= {"codes": [*(row.key for row in result_rows(blank)), STUDY_UID, PDF.value], "flag": VERDICTS}
    for name, table in tables.items():
        if name not in known:
            home = next((f"it belongs under [{home}]" for home, keys in known.items() if name in keys), None)
            raise ConfigError(f"{name} is not a known table; {home or 'the tables are ' + ', '.join(known)}")
        if unknown := [key for key in table if key not in known[name]]:
            raise ConfigError(f"{name}.{unknown[0]} is not a known key; the keys are {', '.join(known[name])}")


def _read(tables: Table) -> OruProfile:
    def text(name: str, choices: Collection[str] = ()) -> str:
        table, key = name.split(".")
        value = tables[table][key]
        if not isinstance(value, str):
            raise ConfigError(f"{name} must be text in quotes")
        if choices and value not in choices:
            raise ConfigError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        return value

    return OruProfile(
        version=text("message.version", VERSIONS),
        parties=tuple(_components(tables["message"][key], f"message.{key}") for key in _PARTIES),
        processing_id=text("message.processing_id", ("P", "T", "D")),
        acknowledgement=text("message.acknowledgement", ("original", "enhanced")),
        character_set=text("message.character_set").strip().upper(),
        issuer=text("patient.issuer"),
        identifier_type=text("patient.identifier_type"),
        service=_code(tables["order"]["service"], "order.service"),
        status=text("order.status", ("P", "R")),
        placer_field=text("order.placer_field", ("OBR-2", "none")),
        accession_field=text("order.accession_field", _ACCESSION_FIELDS),
        pdf_mode=text("pdf.mode", ("embedded", "pointer", "none")),
        pdf_type=text("pdf.type"),
        pdf_subtype=text("pdf.subtype"),
        pdf_pointer=text("pdf.pointer"),
        codes={key: None if code is False else _code(code, f"codes.{key}") for key, code in tables["codes"].items()},
        flag={key: _code(code, f"flag.{key}") for key, code in tables["flag"].items()},
        fhir_patient_system=text("fhir.patient_system"),
        fhir_time_zone=text("fhir.time_zone"),
    )


def _components(value: object, name: str) -> tuple[str, ...]:
    parts: list[Any] = value if isinstance(value, list) else [value]
    if not 1 <= len(parts) <= 3 or not all(isinstance(part, str) for part in parts):
        raise ConfigError(f"{name} must be text in quotes, or a list of up to three")
    if isinstance(value, str) and "^" in value:  # it would be sent as \S\, which is never what was meant
        raise ConfigError(f"{name} has components, so write it as a list: {value.split('^')}")
    return tuple(parts)


def _code(value: object, name: str) -> Code:
    parts = (*_components(value, name), "", "")
    if not parts[0].strip():
        raise ConfigError(f'{name} needs an identifier: ["identifier", "text", "coding system"]')
    return Code(*parts[:3])


def _check_together(profile: OruProfile) -> None:
    _check_character_set(profile)
    if profile.accession_field == profile.placer_field == "OBR-2":
        raise ConfigError('order.accession_field is OBR-2, so order.placer_field must be "none"')
    for key in _ALWAYS_SENT:
        if key in profile.codes and profile.codes[key] is None:
            raise ConfigError(f"codes.{key} cannot be left out")
    if len({code.value for code in (VERDICTS | dict(profile.flag)).values()}) < len(VERDICTS):
        raise ConfigError("flag gives two verdicts one code; an ECG that was not assessed must not pass for another")
    if profile.pdf_mode == "pointer" and "{id}" not in profile.pdf_pointer:
        raise ConfigError("pdf.pointer must hold {id} in pointer mode, so that each result points to its own PDF")
    if re.search("[{}]", POINTER_PLACEHOLDER.sub("", profile.pdf_pointer)):
        raise ConfigError("pdf.pointer can hold only the placeholders {id}, {patient_id} and {accession_number}")
    if profile.fhir_patient_system and not URI.fullmatch(profile.fhir_patient_system):
        raise ConfigError("fhir.patient_system must be a URI, such as urn:oid:1.2.3")
    if profile.fhir_time_zone:
        try:
            ZoneInfo(profile.fhir_time_zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ConfigError(f"fhir.time_zone {profile.fhir_time_zone!r} is not a name like Europe/Helsinki") from None


def _check_character_set(profile: OruProfile) -> None:
    if profile.character_set.startswith(("ISO IR", "UNICODE UTF-16", "UNICODE UTF-32")):
        raise ConfigError(f"message.character_set {profile.character_set} is not written; use {hl7.UTF_8}")
    try:
        codec = hl7.codec_of(profile.character_set)
    except ConfigError as error:
        raise ConfigError(f"message.character_set: {error}") from None
    codes = (profile.service, *filter(None, profile.codes.values()), *profile.flag.values())
    loose = (profile.issuer, profile.identifier_type, profile.pdf_type, profile.pdf_subtype, profile.pdf_pointer)
    for text in (part for parts in (*profile.parties, *codes, loose) for part in parts):
        try:
            text.encode(codec)
        except UnicodeEncodeError:
            raise ConfigError(f"the character set {profile.character_set} cannot hold {text!r}") from None
