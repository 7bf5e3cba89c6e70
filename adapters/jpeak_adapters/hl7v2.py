"""HL7 v2 messages: chapter 7 waveforms, IHE WCM waveforms, or an ED field with a file of any supported format."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import chain, islice

from jpeak.errors import ReadError
from jpeak.model import LEADS, Acquisition, Cart, Ecg, Filters, Patient, filled
from jpeak.wire import hl7, hl7_context
from jpeak.wire.hl7 import Message, Segment
from jpeak.wire.input import MAX_HL7_MESSAGES, MAX_REASON_CHARS, MAX_REASONS, Input, check_length
from jpeak_adapters._parts.dates import epoch_s, parse_birth_date, recording_time, timestamp
from jpeak_adapters._parts.details import AGE_CODES, REASON, REASON_CODES, labelled_reasons, parse_age, stated_sex
from jpeak_adapters._parts.embedded import under_patient
from jpeak_adapters._parts.fields import cart_findings, filter_settings, mdc_code, measurement, measurement_name, number
from jpeak_adapters._parts.hl7_attachments import (
    MAX_ATTACHMENTS,
    attachment_runs,
    embedded_ecgs,
    where_files_are_read,
)
from jpeak_adapters._parts.hl7_waveforms import check_waveform_size, joined_pieces, row_lead, waveform_pieces
from jpeak_adapters._parts.lead_off import MAX_NOTE_CHARS, leads_said_off, may_say_off, without_leads_off
from jpeak_adapters._parts.leads import Group, twelve

MAX_SEGMENTS = 50_000  # in the whole file; ten minutes of twelve leads in one-second rows take 30,000
MAX_NOTES_CHARS = 100_000  # searched for a reason or a lead that was off; a whole report has about 3,000

_STATEMENT_ROW = re.compile(r"^(?:8601-7|18844-1|208\.0)\b|impression|interpretation|diagnos", re.IGNORECASE)
_REASON_ROW = re.compile(REASON, re.IGNORECASE)
_BANDWIDTH = re.compile(r"(\d*\.?\d+) ?(?:Hz)? ?(?:-|to) ?(\d+)", re.IGNORECASE)
_SEVERAL_PATIENTS = "the file holds ECGs of more than one patient: split it into one message a file"
_SEVERAL = "the file holds more than one ECG: split it into one message a file"


@dataclass
class _Order:
    """An OBR with the rows under it, the segments above it, and the ECG data found in it."""

    message: Message
    context: dict[str, Segment]
    rows: list[Segment] = field(default_factory=list)
    pieces: list[Group] = field(default_factory=list)

    def get(self, segment: str, number: int, component: int = 1) -> str:
        return self.context[segment].get(number, component) if segment in self.context else ""


def recognises(file: Input) -> bool:
    return hl7.looks_like_hl7(file.data)


def read(file: Input) -> Ecg:
    orders = _orders(file)
    embedded = _embedded(orders, file, printouts=False)
    _find_pieces(orders)
    carriers = [order for order in orders if order.pieces]
    if not embedded and not carriers:  # a printout has less than the ECG it was made from, so it comes last
        embedded = _embedded(orders, file, printouts=True)
    holders = [embedded[0], *carriers] if embedded else carriers
    if not holders:
        hint = where_files_are_read([row for order in orders for row in order.rows])
        raise ReadError(f"no waveform: the HL7 message holds no ECG samples{hint}")
    if len({_patient_key(order) for order in holders}) > 1:
        raise ReadError(_SEVERAL_PATIENTS)
    if embedded and any(order.message is not holders[0].message for order in carriers):
        raise ReadError(_SEVERAL)
    for warning in holders[0].message.warnings:
        file.warn(warning)
    ecg = _in_context(_with_envelope(*embedded, file) if embedded else _from_rows(carriers, orders, file), holders)
    ecg = _with_notes(ecg, _related(holders[0], orders), file)
    if ecg.retracted:
        file.warn("its sender marks this ECG as wrong, deleted or cancelled", "questionable_data")
    return ecg


def _embedded(orders: list[_Order], file: Input, *, printouts: bool) -> tuple[_Order, Ecg] | None:
    """The one ECG among the attachments, with the order that carries it."""
    runs = [(order, attachment_runs(order.rows, printouts)) for order in orders]
    if sum(len(attachments) for _, attachments in runs) > MAX_ATTACHMENTS:
        raise ReadError(f"the file is over the limit of {MAX_ATTACHMENTS} attachments")
    found = [(order, ecg) for order, attachments in runs for ecg in embedded_ecgs(attachments, file, printouts)]
    if len({_patient_key(order) for order, _ in found}) > 1:
        raise ReadError(_SEVERAL_PATIENTS)
    for order, ecg in found[1:]:
        if not _same_signal(ecg, found[0][1]):
            raise ReadError(_SEVERAL)
        _with_envelope(order, ecg, file)  # each copy must be the patient's
    return found[0] if found else None


def _find_pieces(orders: list[_Order]) -> None:
    check_waveform_size([row for order in orders for row in order.rows])
    lengths: Counter[str] = Counter()
    for order in orders:
        for piece in waveform_pieces(order.rows, epoch_s(timestamp(order.get("OBR", 7)))):
            lengths.update({name: len(uv) for name, uv in piece.leads.items()})
            check_length(max(lengths.values()))
            order.pieces.append(piece)


def _orders(file: Input) -> list[_Order]:
    orders: list[_Order] = []
    segments = 0
    for count, data in enumerate(hl7.split_messages(file.data), start=1):
        message = hl7.parse(data)
        segments += len(message.segments)
        if count > MAX_HL7_MESSAGES or segments > MAX_SEGMENTS:
            raise ReadError(
                f"the file is over the limit of {MAX_HL7_MESSAGES:,} HL7 messages or {MAX_SEGMENTS:,} segments"
            )
        orders += [_Order(message, *each) for each in hl7_context.orders(message)]
    if orders:
        _check_whole(orders[-1], file)
    return orders


def _check_whole(order: _Order, file: Input) -> None:
    """A file that stops inside its last row has no line end there, and lacks the status that the other rows have."""
    last = order.message.segments[-1]
    closed = file.data.rstrip(b"\0 ")[-1:] in (b"\r", b"\n", b"\x1c") or b"BTS" in file.data[-64:]
    with_status = len(order.rows) == 1 or any(row.raw(11) for row in order.rows)
    if not closed and last.name == "OBX" and last.get(2) != "ED" and not last.raw(11) and with_status:
        raise ReadError("the file is cut off in its last OBX row")


def _same_signal(one: Ecg, other: Ecg) -> bool:
    """The same recording in two formats, each rounded to its own resolution."""
    return one.uv.shape == other.uv.shape and not (abs(one.uv - other.uv) > 25).any()


def _patient_key(order: _Order) -> tuple[str, ...]:
    pid = order.context.get("PID")
    return tuple(pid.raw(number) for number in (2, 3, 5, 7)) if pid else ()


def _patient(order: _Order, file: Input) -> Patient:
    born = parse_birth_date(order.get("PID", 7), file)
    sex = stated_sex(order.get("PID", 8), file)
    return replace(hl7_context.patient(order.context.get("PID")), birth_date=born, sex=sex)


def _related(first: _Order, orders: list[_Order]) -> list[_Order]:
    """The orders of the same patient in the same message."""
    return [order for order in orders if order.message is first.message and _patient_key(order) == _patient_key(first)]


def _with_notes(ecg: Ecg, related: list[_Order], file: Input) -> Ecg:
    """With what the message notes beside the samples: the reasons for the ECG, the age, and leads that were off."""
    own = [order for order in related if (order.get("OBR", 2) or order.get("ORC", 2)) in ("", ecg.order.placer_number)]
    rows = [row for order in own for row in order.rows if row.get(2) not in ("NA", "MA", "ED", "CD")]
    segments = hl7_context.patient_segments(related[0].message, related[0].context.get("PID"))
    notes = [segment.text(3) for segment in segments if segment.name == "NTE"]
    notes += [row.text(5) for row in rows if row.get(2) in ("ST", "TX", "FT") and len(row.raw(5)) <= MAX_REASON_CHARS]
    lines = "\n".join(notes)[:MAX_NOTES_CHARS].splitlines()
    reasons = chain(
        (text for order in own for text in hl7_context.order_reasons(order.context)),
        hl7_context.visit_reasons(segments),
        (text for row in rows if _is_reason(row) for text in hl7_context.coded_texts(row, 5)),
        labelled_reasons(lines),
    )
    order = replace(ecg.order, reasons=(*ecg.order.reasons, *islice(reasons, MAX_REASONS + 1)))
    ages = (parse_age(row.get(5), file, row.get(6)) for row in rows if row.get(3) in AGE_CODES)
    patient = filled(ecg.patient, Patient(age_years=next(ages, None)))
    off = leads_said_off(lines) + _leads_off([row for order in own for row in order.rows])
    return replace(ecg, uv=without_leads_off(ecg.uv, off, file), patient=patient, order=order)


def _is_reason(row: Segment) -> bool:
    return row.get(3) in REASON_CODES or any(_REASON_ROW.fullmatch(row.get(3, at)[:80].strip(": ")) for at in (1, 2))


def _leads_off(rows: list[Segment]) -> list[str]:
    """From a waveform's flags (OBX-8), or an event row, which is about the waveform whose OBX-4 it extends."""
    waves = {row.get(4): name for row in rows if row.get(2) in ("NA", "MA") and (name := row_lead(row))}
    off = []
    for row in rows:
        if row.get(2) in ("NA", "MA"):
            if (flags := row.raw(8)[:MAX_NOTE_CHARS]) and (name := row_lead(row)):
                off += [name] if re.search(r"\bINV\b", flags) else leads_said_off([flags], [name])
        elif may_say_off(row.line) and row.raw(5):
            path = row.get(4)
            name = row_lead(row) or (path and (waves.get(path) or waves.get(path.rpartition(".")[0])))
            said = f"{row.get(3, 2) or row.get(3)} {row.get(5, 2) or row.get(5)}"
            off += leads_said_off([said], [name] if name else LEADS)
    return off


def _in_context(ecg: Ecg, holders: list[_Order]) -> Ecg:
    """With what the message says of the whole: its status, and in MSH-7 the offset of a time that has none."""
    header = holders[0].message.header
    taken, sent = ecg.acquisition.time, timestamp(header.get(7))
    if taken and sent and not taken.tzinfo:
        taken = taken.replace(tzinfo=sent.tzinfo)
    return replace(
        ecg,
        acquisition=replace(ecg.acquisition, time=taken),
        processing_id=hl7_context.processing_id(header),
        retracted=hl7_context.is_retraction(holders[0].context, [row for order in holders for row in order.rows]),
    )


def _acquisition(order: _Order, file: Input) -> Acquisition:
    starts = [row.get(5) for row in order.rows if row.get(3, 1, 2) == "TIM"]
    written = next(filter(None, [*starts, order.get("OBR", 7), *(row.get(14) for row in order.rows)]), "")
    header = order.message.header
    return Acquisition(
        time=recording_time(written, file),
        device=header.get(3),
        institution=header.get(4),
    )


def _with_envelope(order: _Order, ecg: Ecg, file: Input) -> Ecg:
    """The embedded ECG under the message's identifiers, which are those that the EHR knows."""
    stated = _patient(order, file)
    ids = [each.id for number in (3, 2, 4) for each in hl7_context.identifiers(order.context.get("PID"), number)]
    ecg = under_patient(ecg, stated, ids, "PID", file)
    numbers = hl7_context.order(order.context)
    if numbers.placer_number and ecg.order.placer_number not in ("", numbers.placer_number):
        file.warn("the embedded file has another order number than OBR; that of OBR was used")
    acquisition = ecg.acquisition if ecg.acquisition.time else filled(ecg.acquisition, _acquisition(order, file))
    return replace(
        ecg,
        order=replace(filled(numbers, ecg.order), reasons=numbers.reasons + ecg.order.reasons),
        acquisition=acquisition,
    )


def _from_rows(carriers: list[_Order], orders: list[_Order], file: Input) -> Ecg:
    strip = joined_pieces([order.pieces for order in carriers])
    first = carriers[0]
    related = _related(first, orders)
    rows = [row for order in related for row in order.rows]
    numbers = hl7_context.order(first.context)
    for order in related:  # a waveform OBR often follows the one that has the order's numbers
        if not numbers.placer_number and len({other.get("OBR", 2) for other in related} - {""}) == 1:
            numbers = filled(numbers, hl7_context.order(order.context))
    return Ecg(
        twelve(strip.leads),
        strip.sampling_hz,
        patient=_patient(first, file),
        order=numbers,
        acquisition=_acquisition(first, file),
        filters=_filters(rows),
        cart=_cart(rows),
    )


def _filters(rows: list[Segment]) -> Filters:
    for row in rows:
        if (row.get(3) == "68162" or "FILTER" in row.get(3, 2).upper()) and (
            band := _BANDWIDTH.search(row.text(5)[:200])
        ):
            return filter_settings(number(band[1]), number(band[2]), None)
    return Filters()


def _cart(rows: list[Segment]) -> Cart:
    values: dict[str, float | None] = {}
    statements = []
    for row in rows:
        code = mdc_code(row.get(3))
        if name := measurement_name(code, row.get(3, 2)):
            values.setdefault(name, measurement(name, number(row.get(5)), row.get(6)))
        elif _STATEMENT_ROW.search(f"{code} {row.get(3, 2)}") and not _is_reason(row):
            if row.get(2) in ("ST", "TX", "FT"):
                statements += row.text(5).splitlines()
            elif row.get(2) in ("CE", "CWE"):
                statements.append(row.get(5, 2))
    return cart_findings(None, values, statements)
