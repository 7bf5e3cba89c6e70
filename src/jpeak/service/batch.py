"""Takes an HL7 file of several ECGs apart. Each part is stored as an input of its own, and may be parted again."""

import codecs
import re
from collections import defaultdict
from itertools import islice

from jpeak.errors import ReadError
from jpeak.wire import hl7
from jpeak.wire.input import MAX_HL7_MESSAGES

_TRAILER = re.compile(rb"[\r\n](BTS|FTS)(\W[^\r\n]*)?\s*\Z")
_TRAILER_BYTES = 1024


def messages_of(data: bytes) -> list[bytes]:
    """The messages of an HL7 file, as they were written; none for any other file, or one that is over the limits."""
    try:
        messages = list(islice(hl7.split_messages(data), MAX_HL7_MESSAGES + 1))
    except ReadError:
        return []
    if messages and data.endswith(messages[-1].removeprefix(codecs.BOM_UTF8)[:-1]):
        messages[-1] = messages[-1][:-1]  # the file stops in mid-line, and the reader must see that
    return messages if len(messages) <= MAX_HL7_MESSAGES else []


def parts_of(messages: list[bytes]) -> tuple[bytes, ...]:
    """One part for each patient, whose messages may continue one recording; for a single patient, each message."""
    by_patient: dict[object, bytes] = defaultdict(bytes)
    for number, message in enumerate(messages):
        try:
            patient: object = tuple((pid.raw(2), pid.raw(3)) for pid in hl7.parse(message).all("PID"))
        except ReadError:
            patient = number
        by_patient[patient] += message.removeprefix(codecs.BOM_UTF8) if by_patient[patient] else message
    return tuple(by_patient.values() if len(by_patient) > 1 else messages)


def has_trailer(data: bytes) -> bool:
    """Whether the file ends with the segment that closes a batch."""
    return _TRAILER.search(data[-_TRAILER_BYTES:]) is not None
