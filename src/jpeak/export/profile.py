"""A site's profile: how its EHR wants a result written. The keys are explained in the template, oru.toml."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from jpeak.errors import ConfigError
from jpeak.export.oru_rows import FLAG, INTERPRETATION, PDF, VERDICTS, Code, result_rows
from jpeak.export.versions import BLANK
from jpeak.templates import Rule, Schema, Table, overlay, packaged, read_checked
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
    status_amended: str = ""
    status_final: str = "F"
    status_corrected: str = "C"
    status_withdrawn: str = "C"
    status_withdrawn_rows: str = "W"


def load_profile(path: Path | None = None) -> OruProfile:
    """The packaged profile, with a site's file laid over it. A wrong key or value is a ConfigError."""
    if path is None:
        return _packaged()
    profile = _read(overlay(packaged("oru.toml"), read_checked(path, _schema())))
    try:
        _check_together(profile)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    return profile


@cache
def _packaged() -> OruProfile:
    return _read(packaged("oru.toml"))


def _schema() -> Schema:
    rows = [*(row.key for row in result_rows(BLANK)), STUDY_UID, PDF.value]
    code = Annotated[object, Rule(_code)]
    return {
        "message": {
            "version": Literal[VERSIONS],
            **dict.fromkeys(_PARTIES, Annotated[object, Rule(_components)]),
            "processing_id": Literal["P", "T", "D"],
            "acknowledgement": Literal["original", "enhanced"],
            "character_set": Annotated[str, Rule(_character_set)],
        },
        "patient": {"issuer": str, "identifier_type": str},
        "order": {
            "service": code,
            "status": Literal["P", "R"],
            "placer_field": Literal["OBR-2", "none"],
            "accession_field": Literal[_ACCESSION_FIELDS],
        },
        "status": {
            "amended": Literal["", "P", "R", "C"],
            "final": Literal["F", "C"],
            "corrected": Literal["C", "F"],
            "withdrawn": Literal["C", "X", "W", "D"],
            "withdrawn_rows": Literal["W", "D", "X"],
        },
        "pdf": {
            "mode": Literal["embedded", "pointer", "none"],
            "type": str,
            "subtype": str,
            "pointer": Annotated[str, Rule(_pointer)],
        },
        "codes": {key: Annotated[object, Rule(partial(_row_code, key))] for key in rows},
        "flag": dict.fromkeys(VERDICTS, code),
        "fhir": {"patient_system": Annotated[str, Rule(_uri)], "time_zone": Annotated[str, Rule(known_time_zone)]},
    }


def _read(tables: Table) -> OruProfile:
    message, order = dict(tables["message"]), dict(tables["order"])
    return OruProfile(
        parties=tuple(_components(message.pop(key)) for key in _PARTIES),
        service=_code(order.pop("service")),
        codes=tables["codes"],
        flag=tables["flag"],
        **message,
        **order,
        **tables["patient"],
        **{f"{table}_{key}": value for table in ("status", "pdf", "fhir") for key, value in tables[table].items()},
    )


def _components(value: object) -> tuple[str, ...]:
    parts: tuple[Any, ...] = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not 1 <= len(parts) <= 3 or not all(isinstance(part, str) for part in parts):
        raise ValueError("must be text in quotes, or a list of up to three")
    if isinstance(value, str) and "^" in value:  # it would be sent as \S\, which is never what was meant
        raise ValueError(f"has components, so write it as a list: {value.split('^')}")
    return parts


def _code(value: object) -> Code:
    parts = (*_components(value), "", "")
    if not parts[0].strip():
        raise ValueError('needs an identifier: ["identifier", "text", "coding system"]')
    return Code(*parts[:3])


def _row_code(key: str, value: object) -> Code | None:
    if value is not False:
        return _code(value)
    if key in _ALWAYS_SENT:
        raise ValueError("cannot be left out")
    return None


def _character_set(name: str) -> str:
    name = name.strip().upper()
    if name.startswith(("ISO IR", "UNICODE UTF-16", "UNICODE UTF-32")):
        raise ValueError(f"{name} is not written; use {hl7.UTF_8}")
    hl7.codec_of(name)
    return name


def _pointer(text: str) -> str:
    if re.search("[{}]", POINTER_PLACEHOLDER.sub("", text)):
        raise ValueError("can hold only the placeholders {id}, {patient_id} and {accession_number}")
    return text


def _uri(text: str) -> str:
    if text and not URI.fullmatch(text):
        raise ValueError("must be a URI, such as urn:oid:1.2.3")
    return text


def known_time_zone(name: str) -> str:
    try:
        return name and ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a name like Europe/Helsinki") from None


def _check_together(profile: OruProfile) -> None:
    _check_character_set(profile)
    if profile.accession_field == profile.placer_field == "OBR-2":
        raise ConfigError('order.accession_field is OBR-2, so order.placer_field must be "none"')
    if len({code.value for code in (VERDICTS | dict(profile.flag)).values()}) < len(VERDICTS):
        raise ConfigError("flag gives two verdicts one code; an ECG that was not assessed must not pass for another")
    if profile.pdf_mode == "pointer" and "{id}" not in profile.pdf_pointer:
        raise ConfigError("pdf.pointer must hold {id} in pointer mode, so that each result points to its own PDF")


def _check_character_set(profile: OruProfile) -> None:
    codec = hl7.codec_of(profile.character_set)
    codes = (profile.service, *filter(None, profile.codes.values()), *profile.flag.values())
    loose = (profile.issuer, profile.identifier_type, profile.pdf_type, profile.pdf_subtype, profile.pdf_pointer)
    for text in (part for parts in (*profile.parties, *codes, loose) for part in parts):
        try:
            text.encode(codec)
        except UnicodeEncodeError:
            raise ConfigError(f"the character set {profile.character_set} cannot hold {text!r}") from None
