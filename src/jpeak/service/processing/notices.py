"""Reads an HL7 message that has no ECG: ADT merges, retractions, and the rest of a hospital's feed."""

import codecs
import hashlib
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Identifier, Patient
from jpeak.service.processing import dating
from jpeak.service.records.arrivals import Merge, Notice, Retraction
from jpeak.service.records.envelope import Envelope
from jpeak.service.results.identity import IdRules
from jpeak.wire import hl7, hl7_context
from jpeak.wire.hl7 import Message, Segment
from jpeak.wire.hl7_context import id_type, identifiers

# A merge retires the old ID. A46 and A47 correct a mistaken one, which may be someone else's.
_RETIRES = dict.fromkeys(("A18", "A30", "A34", "A36", "A39", "A40"), True) | dict.fromkeys(("A46", "A47"), False)
_UNLINK = "A37"
_SHOULD_HOLD_AN_ECG = ("ORU", "MDM", "")  # one of these without a waveform is a fault of the feed
# The fields that are read. The rest of a message is erased, as its names, addresses and diagnoses serve nothing here.
_READ = {"EVN": (1,), "PID": (2, 3, 4), "MRG": (1, 4), "ORC": (1, 2, 3, 5), "OBR": (2, 3, 7, 18, 25)}
_NAME, _BIRTH_AND_SEX = (5,), (7, 8)


def read_notice(data: bytes, charset: str | None, rules: IdRules, fault: ReadError) -> Notice | None:
    """None if the message was meant to be an ECG. `fault` is why it could not be read as one."""
    if not hl7.looks_like_hl7(data):
        return None
    try:
        message = hl7.parse(data, charset)
    except ReadError:
        return None
    kind, trigger = _kind(message)
    retractions = tuple(_retractions(message, rules))
    damage = None if str(fault).startswith("no waveform") else str(fault)
    if not retractions and (damage or kind in _SHOULD_HOLD_AN_ECG):
        return None
    event = trigger if kind == "ADT" and hl7_context.processing_id(message.header) == "P" else ""
    merges = tuple(_merges(message, rules, _RETIRES[event])) if event in _RETIRES else ()
    if event in _RETIRES and not merges:
        damage = "a merge that does not say which patient ID in PID-3 replaces which in MRG-1"
    named = nameless = b""
    if not (retractions and message.first("OBX")):  # its rows may be what retracts
        person = _READ["PID"] + _BIRTH_AND_SEX * bool(merges)
        named, nameless = (_only(message, _READ | {"PID": person + name}) for name in (_NAME, ()))
    return Notice(
        f"{kind}^{trigger}".strip("^"),
        dating.of_message(message.header, hashlib.sha256(nameless or data.strip()).hexdigest()[:24]),
        merges,
        tuple(_unlinks(message, rules)) if event == _UNLINK else (),
        retractions,
        damage,
        is_whole=data.rstrip(b"\0 ")[-1:] in (b"\r", b"\n", b"\x1c"),
        named=named,
        nameless=nameless,
    )


def role_in_batch(data: bytes, charset: str | None) -> str | None:
    """Only messages of the same role can continue one recording. None for a message that carries no ECG."""
    with suppress(ReadError):
        message = hl7.parse(data, charset)
        if _kind(message)[0] in _SHOULD_HOLD_AN_ECG:
            return "retraction" if any(_retractions(message, IdRules())) else "ECG"
    return None


def _kind(message: Message) -> tuple[str, str]:
    header, event = message.header, message.first("EVN")
    return _code(header.get(9)), _code(header.get(9, 2) or (event.get(1) if event else ""))


def _code(text: str) -> str:
    """A code of MSH-9, which is logged and counted, so it must not be free text."""
    return re.sub(r"[^A-Z0-9]", "", text.upper())[:3]


def _only(message: Message, fields: Mapping[str, tuple[int, ...]]) -> bytes:
    lines = [message.header.line]
    for segment in message.segments:
        if kept := fields.get(segment.name):
            values = (segment.raw(number) if number in kept else "" for number in range(1, max(kept) + 1))
            lines.append(segment.delimiters.field.join((segment.name, *values)))
    return codecs.BOM_UTF8 + "".join(f"{line}\r" for line in lines).encode(errors="replace")


def _merges(message: Message, rules: IdRules, retires: bool) -> Iterator[Merge]:
    pid = None
    for segment in message.segments:
        if segment.name == "PID":
            pid = segment
        elif segment.name == "MRG" and pid is not None:
            yield from _pairs(pid, segment, rules, retires)


def _pairs(pid: Segment, mrg: Segment, rules: IdRules, retires: bool) -> Iterator[Merge]:
    """MRG-1 is replaced from PID-3, and MRG-4 from PID-2, each by the ID of the same type and authority."""
    patient = replace(hl7_context.patient(pid), birth_date=(born := _time(pid.get(7), 8)) and born.date())
    keys = rules.candidates(patient.identifiers)
    stated = identifiers(mrg, 1)
    external = [] if stated else identifiers(pid, 2)
    olds, news = rules.candidates(stated or identifiers(mrg, 4)), external or list(patient.identifiers)
    for old in olds:
        heirs = _heirs(old, [new for new in news if new in keys]) or _heirs(old, news)
        is_alike = bool(heirs)
        heirs = heirs or (keys if len(olds) == 1 else [])
        if len(heirs) == 1 and not rules.is_placeholder(heirs[0].id) and not rules.is_placeholder(old.id):
            new = heirs[0]
            heir = patient if new in patient.identifiers else replace(patient, identifiers=(new,))
            is_of_key = any(key.id == new.id for key in keys)
            yield Merge(
                rules.keyed(Patient(identifiers=(old,)), old), rules.keyed(heir, new), retires, is_of_key, is_alike
            )


def _heirs(old: Identifier, news: list[Identifier]) -> list[Identifier]:
    """Those that contradict `old` in neither type nor authority, narrowed to those that state the same."""
    found = [
        new for new in news if len({id_type(old), id_type(new)} - {""}) < 2 and _same_authority(old, new) is not False
    ]
    found = [new for new in found if _same_authority(old, new)] or [new for new in found if not new.issuer] or found
    return [new for new in found if id_type(new) == id_type(old)] or found


def _same_authority(one: Identifier, other: Identifier) -> bool | None:
    """None if they cannot be compared."""
    pairs = ((one.universal_id, other.universal_id), (one.namespace, other.namespace))
    return next((ours == theirs for ours, theirs in pairs if ours and theirs), None)


def _unlinks(message: Message, rules: IdRules) -> Iterator[tuple[Patient, Patient]]:
    found = [rules.identify(hl7_context.patient(pid)) for pid in message.all("PID")[:2]]
    if len(found) == 2 and not any(hold for _, hold in found):
        yield found[0][0], found[1][0]


def _retractions(message: Message, rules: IdRules) -> Iterator[Retraction]:
    for segments, rows in hl7_context.orders(message):
        is_retraction = hl7_context.is_retraction(segments, rows)
        if is_retraction or hl7_context.is_refusal(segments):
            patient, _ = rules.identify(hl7_context.patient(segments.get("PID")))
            taken = Acquisition(_time(segments["OBR"].get(7), 14) if "OBR" in segments else None)
            stated = Envelope(patient, hl7_context.order(segments), taken, hl7_context.processing_id(message.header))
            yield Retraction(stated, hl7_context.is_request(segments, rows), not is_retraction)


def _time(text: str, digits: int) -> datetime | None:
    with suppress(ValueError):
        if len(text) >= digits:
            return datetime.strptime(text[:digits].ljust(14, "0"), "%Y%m%d%H%M%S")
    return None
