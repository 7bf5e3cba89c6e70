"""Reads an HL7 message that has no ECG: ADT merges, retractions, and the rest of a hospital's feed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Identifier, Patient
from jpeak.service.records.arrivals import Merge, Notice
from jpeak.service.records.envelope import Envelope
from jpeak.service.results.identity import IdRules
from jpeak.wire import hl7, hl7_context
from jpeak.wire.hl7 import Message

# A40, A34 and A18 retire the old ID. A47 corrects a mistaken one, which may be someone else's.
_RETIRES = {"A40": True, "A34": True, "A18": True, "A47": False}
_SHOULD_HOLD_AN_ECG = ("ORU", "MDM", "")  # one of these without a waveform is a fault of the feed


def read_notice(data: bytes, charset: str | None, rules: IdRules, fault: ReadError) -> Notice | None:
    """None if the message was meant to be an ECG. `fault` is why it could not be read as one."""
    if not hl7.looks_like_hl7(data):
        return None
    try:
        message = hl7.parse(data, charset)
    except ReadError:
        return None
    header, event = message.header, message.first("EVN")
    kind, trigger = (_code(text) for text in (header.get(9), header.get(9, 2) or (event.get(1) if event else "")))
    retractions = tuple(_retractions(message, rules))
    damage = None if str(fault).startswith("no waveform") else str(fault)
    if not retractions and (damage or kind in _SHOULD_HOLD_AN_ECG):
        return None
    merges: tuple[Merge, ...] = ()
    if kind == "ADT" and trigger in _RETIRES and hl7_context.processing_id(header) == "P":
        merges = tuple(_merges(message, rules, _RETIRES[trigger]))
    is_whole = data.rstrip(b"\0 ")[-1:] in (b"\r", b"\n", b"\x1c")
    return Notice(f"{kind}^{trigger}".strip("^"), merges, retractions, damage, is_whole)


def _code(text: str) -> str:
    """A code of MSH-9, which is logged and counted, so it must not be free text."""
    return re.sub(r"[^A-Z0-9]", "", text.upper())[:3]


def _merges(message: Message, rules: IdRules, retires: bool) -> Iterator[Merge]:
    """Raises ReadError if it is not clear which ID takes the place of which."""
    pid, pairs = None, 0
    for segment in message.segments:
        if segment.name == "PID":
            pid = segment
        elif segment.name == "MRG" and pid is not None:
            patient = replace(hl7_context.patient(pid), birth_date=(born := _time(pid.get(7), 8)) and born.date())
            olds = rules.candidates(hl7_context.identifiers(segment, 1) or hl7_context.identifiers(segment, 4))
            for old, new in _paired(olds, rules.candidates(patient.identifiers)):
                if not rules.is_placeholder(new.id) and not rules.is_placeholder(old.id):
                    pairs += 1
                    yield Merge(rules.keyed(Patient(identifiers=(old,)), old), rules.keyed(patient, new), retires)
    if not pairs:
        raise ReadError("a merge that does not say which patient ID in PID-3 replaces which in MRG-1")


def _paired(olds: list[Identifier], news: list[Identifier]) -> Iterator[tuple[Identifier, Identifier]]:
    for old in olds:
        heirs = news if len(olds) == len(news) == 1 else [new for new in news if new.issuer == old.issuer]
        if len(heirs) == 1:
            yield old, heirs[0]


def _retractions(message: Message, rules: IdRules) -> Iterator[Envelope]:
    for segments, rows in hl7_context.orders(message):
        if hl7_context.is_retraction(segments, rows):
            patient, _ = rules.identify(hl7_context.patient(segments.get("PID")))
            taken = Acquisition(_time(segments["OBR"].get(7), 14) if "OBR" in segments else None)
            yield Envelope(patient, hl7_context.order(segments), taken, hl7_context.processing_id(message.header))


def _time(text: str, digits: int) -> datetime | None:
    with suppress(ValueError):
        if len(text) >= digits:
            return datetime.strptime(text[:digits].ljust(14, "0"), "%Y%m%d%H%M%S")
    return None
