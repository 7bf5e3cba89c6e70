"""A result as an HL7 v2 ORU^R01, specified in docs/hl7.md."""

import base64
import re
import unicodedata
from collections.abc import Iterable, Iterator
from urllib.parse import quote
from zoneinfo import ZoneInfo

from jpeak.errors import ConfigError
from jpeak.export.oru_context import Fields, echoed, pid, pv1
from jpeak.export.oru_rows import (
    EARLY_REPOLARIZATION,
    FLAG,
    PDF,
    PRIORITY,
    UNIT_NAMES,
    Code,
    Row,
    compact_time,
    decimal,
)
from jpeak.export.profile import POINTER_PLACEHOLDER, STUDY_UID, OruProfile, load_profile
from jpeak.export.stamp import Stamp
from jpeak.export.versions import version_rows
from jpeak.model import Ecg
from jpeak.result import Result
from jpeak.statements import Statements
from jpeak.wire import hl7

FILLER = "JPEAK"  # the namespace of our filler numbers
_TEXT_ROWS = {"INTERPRETATION": "TX", "CRITERIA": "ST", "SOFTWARE": "ST", STUDY_UID: "ST"}
_FLAGGED_ROWS = (FLAG, "CAUTIONS", PRIORITY)  # those that can be abnormal
_NAMES_BEFORE_2_5 = {"utf-8": "UNICODE"} | {f"iso8859-{part}": f"8859/{part}" for part in range(1, 10)}
_IDENTIFIER_FIELDS = ("PID-2", "PID-3", "PID-4", "PID-18", "PV1-19", "OBR-2", "OBR-3")


def build_oru(
    ecg: Ecg,
    result: Result,
    stamp: Stamp,
    *,
    pdf: bytes | None,
    profile: OruProfile | None = None,
    statements: Statements | None = None,
) -> bytes:
    """The message without MLLP framing. Raises ConfigError if the character set cannot hold an identifier."""
    profile = profile or load_profile()
    _check_identifiers(ecg, profile)
    head = [_msh(ecg, stamp, profile), pid(ecg, profile), *pv1(ecg.order), *_order(ecg, stamp, profile)]
    uid = ecg.order.study_uid
    study = Row(STUDY_UID, Code("110180", "Study Instance UID", "DCM"), lines=(uid,) if uid else ())
    rows = version_rows(result, stamp, statements)
    older = [row.key for row in rows].index(PRIORITY)
    common: Fields = {4: "1", 11: _statuses(stamp, profile)[1], 14: _recorded(ecg, profile), 16: _physician(stamp)}
    body = [
        *_observations(enumerate((*rows[:older], study), start=1), common, stamp, profile),
        *_attachment(common | {1: str(older + 2)}, pdf, ecg, stamp, profile),
        *_observations(enumerate(rows[older:], start=older + 3), common, stamp, profile),
    ]

    codec = hl7.codec_of(profile.character_set)
    if changed := dict.fromkeys(line[:3] for line in head + body if not _holds(codec, line)):
        note = (
            f"Text in {' and '.join(changed)} has characters that {profile.character_set} lacks. They are sent"
            " without their accents, or as question marks. Identifiers are unchanged."
        )
        head.append(hl7.write_segment("NTE", {1: "1", 2: "L", 3: note}))
    return hl7.encode((_fitted(line, codec) for line in head + body), profile.character_set)


def _msh(ecg: Ecg, stamp: Stamp, profile: OruProfile) -> str:
    fields: Fields = dict(enumerate(profile.parties, start=3))
    kind = ("ORU", "R01") if profile.version == "2.3" else ("ORU", "R01", "ORU_R01")
    processing_id = ecg.processing_id if profile.processing_id == "P" else profile.processing_id
    fields |= {7: compact_time(stamp.time), 9: kind, 10: stamp.control_id, 11: processing_id, 12: profile.version}
    if profile.acknowledgement == "enhanced":
        fields |= {15: "AL", 16: "NE"}
    return hl7.write_segment("MSH", fields | {18: _character_set_name(profile)})


def _character_set_name(profile: OruProfile) -> str:
    """The name in the version's own table 0211. A set that the table lacks keeps the name that the site gave it."""
    if profile.version.startswith("2.5"):
        return profile.character_set
    return _NAMES_BEFORE_2_5.get(hl7.codec_of(profile.character_set), profile.character_set)


def _statuses(stamp: Stamp, profile: OruProfile) -> tuple[str, str]:
    """OBR-25 and OBX-11."""
    if stamp.status == "withdrawn":
        return profile.status_withdrawn, profile.status_withdrawn_rows
    if stamp.decision:
        status = profile.status_final if stamp.status == "final" else profile.status_corrected
    else:
        status = (stamp.status == "amended" and profile.status_amended) or profile.status
    return status, status


def _order(ecg: Ecg, stamp: Stamp, profile: OruProfile) -> list[str]:
    """Our result is a child of the ECG's order, with a filler number of its own, so it cannot replace the report."""
    order = ecg.order
    placer, filler = (
        [component[0] for component in echoed(order.echo, name, number)[0]]
        for name, number in (("OBR-2", order.placer_number), ("OBR-3", order.filler_number))
    )
    obr: Fields = {
        1: "1",
        3: (stamp.id, FILLER),
        4: profile.service,
        7: _recorded(ecg, profile),
        16: hl7.Repeated(echoed(order.echo, "OBR-16")),
        22: compact_time(stamp.time),
        24: "EC",
        25: _statuses(stamp, profile)[0],
        29: (placer, filler),
    }
    if decision := stamp.decision:
        obr[32] = (_physician(stamp), compact_time(decision.time))
    places: dict[str, hl7.Field] = {profile.placer_field: placer, profile.accession_field: order.accession_number}
    for place, number in places.items():
        if place != "none":
            obr[int(place.removeprefix("OBR-"))] = number
    orc: Fields = {1: "RE", 2: obr.get(2, ""), 3: obr[3], 12: obr[16]}
    if profile.version == "2.3":
        orc[7] = obr[27] = "1"  # quantity and timing, which only this version requires
    return [hl7.write_segment("ORC", orc), hl7.write_segment("OBR", obr)]


def _physician(stamp: Stamp) -> tuple[str, ...]:
    who = stamp.decision and stamp.decision.physician
    return (who.id, who.family_name, who.given_name) if who else ()


def _recorded(ecg: Ecg, profile: OruProfile) -> str:
    taken = ecg.acquisition.time
    if taken and not taken.tzinfo and profile.fhir_time_zone:
        taken = taken.replace(tzinfo=ZoneInfo(profile.fhir_time_zone))
    return compact_time(taken)


def _observations(rows: Iterable[tuple[int, Row]], common: Fields, stamp: Stamp, profile: OruProfile) -> Iterator[str]:
    for set_id, row in rows:
        name = profile.codes.get(row.key, row.name)
        if name is None:
            continue
        urgent = row.key == PRIORITY and any(code.value == "urgent" for code in row.codes)
        fields = common | {1: str(set_id), 3: name, 8: "AA" if urgent else "A" if row.abnormal else ""}
        if not row.has_value and stamp.status != "withdrawn":
            fields[11] = "X"
        if row.unit:
            number = "" if row.number is None else decimal(row.number)
            fields |= {2: "NM", 5: number, 6: (row.unit, UNIT_NAMES[row.unit], "UCUM")}
        elif row.key in _TEXT_ROWS:
            fields |= {2: _TEXT_ROWS[row.key], 5: hl7.Repeated(row.lines)}
        elif row.key == FLAG and row.codes:
            (verdict,) = row.codes
            snomed = EARLY_REPOLARIZATION if row.abnormal else ()
            fields |= {2: "CE", 5: (*profile.flag.get(verdict.value, verdict), *snomed)}
        else:
            fields |= {2: "CE", 5: hl7.Repeated(row.codes)}
        if stamp.status not in ("preliminary", "withdrawn"):  # it replaces a message that may have had these
            fields[5] = fields[5] if row.has_value else hl7.NULL
            fields[8] = fields[8] or (hl7.NULL if row.key in _FLAGGED_ROWS else "")
        yield hl7.write_segment("OBX", fields)


def _attachment(common: Fields, pdf: bytes | None, ecg: Ecg, stamp: Stamp, profile: OruProfile) -> Iterator[str]:
    name = profile.codes.get(PDF.value, PDF)
    if name is None:
        return
    fields = common | {3: name}
    if profile.pdf_mode == "embedded" and pdf:
        data = ("", profile.pdf_type, profile.pdf_subtype, "Base64", base64.b64encode(pdf).decode())
        yield hl7.write_segment("OBX", fields | {2: "ED", 5: data})
    elif profile.pdf_mode == "pointer":
        values = {"id": stamp.control_id, "patient_id": ecg.patient.id, "accession_number": ecg.order.accession_number}
        pointer = POINTER_PLACEHOLDER.sub(lambda found: quote(values[found[1]], safe=""), profile.pdf_pointer)
        yield hl7.write_segment("OBX", fields | {2: "RP", 5: (pointer, FILLER, profile.pdf_type, profile.pdf_subtype)})


def _check_identifiers(ecg: Ecg, profile: OruProfile) -> None:
    """A changed identifier could name another patient or order, so it is never sent."""
    identifiers = {"patient_ID": ecg.patient.id, "issuer": ecg.patient.issuer, **vars(ecg.order)}
    echo = {**ecg.patient.echo, **identifiers.pop("echo")}
    del identifiers["reasons"]  # not sent
    identifiers |= {name: echo.get(name, "") for name in _IDENTIFIER_FIELDS}
    for name, text in identifiers.items():
        if not _holds(hl7.codec_of(profile.character_set), text):
            raise ConfigError(
                f"the character set {profile.character_set} cannot hold this ECG's {name.replace('_', ' ')};"
                f' set character_set = "{hl7.UTF_8}" in the ORU profile'
            )


def _holds(codec: str, text: str) -> bool:
    return text.isascii() or text.encode(codec, "replace").decode(codec) == text


def _fitted(line: str, codec: str) -> str:
    """The line with each character that the codec lacks as its base letter, or else as a question mark."""

    def nearest(found: re.Match[str]) -> str:
        base = unicodedata.normalize("NFD", found[0])[0]
        if _holds(codec, found[0]):
            return found[0]
        return base if base.isalpha() and _holds(codec, base) else "?"

    return line if line.isascii() else re.sub(r"[^\x00-\x7f]", nearest, line)
