"""What an HL7 message says around an ECG: the patient's identifiers, the fields to echo, and a retraction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

from jpeak.errors import ReadError
from jpeak.model import Identifier, Order, Patient, parse_sex
from jpeak.wire.hl7 import Message, Repeated, Segment, write_segment
from jpeak.wire.input import MAX_REASONS

MAX_PATIENT_IDS = 1000  # in one field; some systems list every account that a patient has had
MAX_OTHER_IDS = 32  # that cannot be the chart's. Further ones are dropped
MAX_ECHO_CHARACTERS = 8000  # of one field; 32 identifiers at the standard's 250 each
RECORD_NUMBER_TYPES = ("MR", "MRN")  # the second is not in table 0203, but is in wide use
# Table 0203: these number a citizen, a licence, an insurance, an account or a visit, and never a chart.
_NO_CHART_TYPES = frozenset({"SS", "SSN", "DL", "PPN", "TAX", "MA", "MC", "MB", "SN", "AN", "VN"})
_PATIENT_FIELDS = (2, 3, 4, 5)
VISIT_FIELDS = (2, 3, 4, 7, 8, 9, 10, 17, 18, 19, 44)  # of PV1: class, location, physicians, number and admission
_ORDER_REASONS = (("OBR", 31), ("OBR", 13), ("ORC", 16))  # reason for study, clinical information, order reason
_CODED_PARTS = (1, 2, 4, 5, 9)  # code, text, alternate code, alternate text, original text
_CANCELLED = ("CA", "OC", "CR")  # ORC-1: a request, a notice and a confirmation
_TAKEN_BACK = ("W", "D")  # OBX-11: wrong, deleted

Segments = Mapping[str, Segment]  # those that apply to one order, by name


def whole(segment: Segment | None, number: int) -> str:
    """A field with all its repetitions and components, in the standard delimiters."""
    if segment is None or len(segment.raw(number)) > MAX_ECHO_CHARACTERS:
        return ""
    return write_segment("ZZZ", {1: Repeated(_split(segment, number))})[4:]


def parts(text: str) -> list[list[list[str]]]:
    """The repetitions, components and subcomponents of a field that `whole` returned."""
    return _split(Segment(f"ZZZ|{text}"), 1)


def identifiers(segment: Segment | None, number: int) -> list[Identifier]:
    """The identifiers in a field of type CX. Raises ReadError if there are too many to find the chart's."""
    if segment is None:
        return []
    if segment.repetitions(number) > MAX_PATIENT_IDS:
        raise ReadError(f"{segment.name}-{number} has more than {MAX_PATIENT_IDS:,} patient IDs")
    marks, found, others = segment.delimiters, [], 0
    for text in segment.raw(number).split(marks.repetition):
        one = replace(segment, line=f"ZZZ{marks.field}{text}")
        if number_itself := one.get(1):
            each = Identifier(number_itself, one.get(1, 4), one.get(1, 4, 2), one.get(1, 4, 3), one.get(1, 5))
            others += (is_other := id_type(each) in _NO_CHART_TYPES)
            if not is_other or others <= MAX_OTHER_IDS:
                found.append(each)
    return found


def id_type(identifier: Identifier) -> str:
    """Its type, in one spelling."""
    stated = identifier.type.strip().upper()
    return RECORD_NUMBER_TYPES[0] if stated in RECORD_NUMBER_TYPES else stated


def chart_numbers(stated: Sequence[Identifier]) -> list[Identifier]:
    """Those that could be the chart's: the medical record numbers, or else all that are not of another kind."""
    return _record_numbers(stated) or [each for each in stated if each.type.upper() not in _NO_CHART_TYPES]


def patient(pid: Segment | None) -> Patient:
    """The patient of a PID segment, without the birth date."""
    if pid is None:
        return Patient()
    stated, older = identifiers(pid, 3), identifiers(pid, 2) + identifiers(pid, 4)
    if not _record_numbers(stated):
        stated += _record_numbers(older) if chart_numbers(stated) else older
    key = next(iter(chart_numbers(stated) or stated), Identifier(""))
    return Patient(
        id=key.id,
        issuer=key.issuer,
        family_name=pid.get(5),
        given_name=pid.get(5, 2),
        middle_name=pid.get(5, 3),
        sex=parse_sex(pid.get(8)),
        identifiers=tuple(stated),
        echo={f"PID-{number}": text for number in _PATIENT_FIELDS if (text := whole(pid, number))},
    )


def order(segments: Segments) -> Order:
    def get(name: str, number: int) -> str:
        return segments[name].get(number) if name in segments else ""

    echo = {f"PV1-{number}": whole(segments.get("PV1"), number) for number in VISIT_FIELDS}
    echo["PID-18"] = whole(segments.get("PID"), 18)
    for in_obr, in_orc in ((2, 2), (3, 3), (16, 12)):  # placer number, filler number, ordering provider
        echo[f"OBR-{in_obr}"] = whole(segments.get("OBR"), in_obr) or whole(segments.get("ORC"), in_orc)
    return Order(
        placer_number=get("OBR", 2) or get("ORC", 2),
        filler_number=get("OBR", 3) or get("ORC", 3),
        accession_number=get("OBR", 18),
        visit_number=get("PV1", 19),
        study_uid=get("ZDS", 1),
        account_number=get("PID", 18),
        echo={name: text for name, text in echo.items() if text},
        reasons=order_reasons(segments),
    )


def order_reasons(segments: Segments) -> tuple[str, ...]:
    return tuple(text for name, number in _ORDER_REASONS for text in coded_texts(segments.get(name), number))


def coded_texts(segment: Segment | None, number: int) -> list[str]:
    """The codes and texts in each repetition of a coded field (CE or CWE), or the text of a plain one."""
    if segment is None:
        return []
    marks = segment.delimiters
    repetitions = segment.raw(number).split(marks.repetition, MAX_REASONS)[:MAX_REASONS]
    components = (enumerate(one.split(marks.component, max(_CODED_PARTS)), start=1) for one in repetitions)
    texts = (segment.plain(text).strip() for each in components for at, text in each if at in _CODED_PARTS)
    return [text for text in texts if text]


def patient_segments(message: Message, pid: Segment | None) -> list[Segment]:
    """The segments from a PID up to the next one."""
    start = next((at for at, segment in enumerate(message.segments) if segment is pid), 0)
    return list(takewhile(lambda segment: segment.name != "PID", message.segments[start + 1 :]))


def visit_reasons(segments: Sequence[Segment]) -> Iterator[str]:
    """The reason for the admission, and the diagnoses that are not marked as deleted."""
    for segment in segments:
        if segment.name == "PV2":
            yield from coded_texts(segment, 3)
        elif segment.name == "DG1" and segment.get(21) != "D":
            yield from coded_texts(segment, 3) + coded_texts(segment, 4)


def orders(message: Message) -> list[tuple[dict[str, Segment], list[Segment]]]:
    """Each order of a message: the segments that apply to it, by name, and its OBX rows."""
    found: list[tuple[dict[str, Segment], list[Segment]]] = [({}, [])]
    for segment in message.segments:
        context, rows = found[-1]
        if segment.name == "OBX":
            rows.append(segment)
        elif segment.name == "PID" and "PID" in context:
            found.append(({"PID": segment}, []))
        elif segment.name in ("ORC", "OBR") and (rows or "OBR" in context or segment.name in context):
            kept = {name: above for name, above in context.items() if name in ("PID", "PV1")}
            found.append(({**kept, segment.name: segment}, []))
        else:
            context.setdefault(segment.name, segment)
    return found


def processing_id(header: Segment) -> str:
    """MSH-11: T for training, D for debugging, and otherwise P."""
    stated = header.get(11).strip().upper()
    return stated if stated in ("T", "D") else "P"


def is_retraction(segments: Segments, rows: Sequence[Segment]) -> bool:
    """Whether the order is cancelled, or its ECG is marked as wrong or deleted. One deleted measurement is neither."""
    is_cancelled = _code(segments, "ORC", 1) in _CANCELLED or _code(segments, "ORC", 5) == "CA"
    is_cancelled |= _code(segments, "OBR", 25) == "X"
    return (is_cancelled and not is_refusal(segments)) or _is_marked_wrong(segments, rows)


def is_request(segments: Segments, rows: Sequence[Segment]) -> bool:
    """Whether a retraction only asks for the order to be cancelled, which may yet be refused."""
    return _code(segments, "ORC", 1) == "CA" and not _is_marked_wrong(segments, rows)


def is_refusal(segments: Segments) -> bool:
    """Whether a request to cancel is refused. The statuses that such an answer echoes cancel nothing."""
    return _code(segments, "ORC", 1) == "UC"


def _code(segments: Segments, name: str, number: int) -> str:
    return segments[name].get(number).strip().upper() if name in segments else ""


def _is_marked_wrong(segments: Segments, rows: Sequence[Segment]) -> bool:
    if _code(segments, "OBR", 25) in _TAKEN_BACK:
        return True
    samples = [row for row in rows if row.get(2) in ("NA", "MA") or (row.get(2) == "ED" and not _is_pdf(row))]
    statuses = {row.get(11).strip().upper() for row in samples or rows} - {"", "X"}
    return bool(statuses) and statuses.issubset(_TAKEN_BACK)


def _is_pdf(row: Segment) -> bool:
    return "PDF" in row.raw(5)[:100].upper().split(row.delimiters.component)[:3]


def _record_numbers(stated: Sequence[Identifier]) -> list[Identifier]:
    return [each for each in stated if each.type.upper() in RECORD_NUMBER_TYPES]


def _split(segment: Segment, number: int) -> list[list[list[str]]]:
    marks = segment.delimiters

    def pieces(text: str, mark: str) -> list[str]:
        return text.split(mark) if mark else [text]

    return [
        [[segment.plain(leaf) for leaf in pieces(part, marks.subcomponent)] for part in pieces(one, marks.component)]
        for one in pieces(segment.raw(number), marks.repetition)
    ]
