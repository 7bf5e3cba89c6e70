"""Takes an HL7 file of several ECGs apart."""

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
    """The messages, as they were written, of an HL7 file that holds several and is within the limits; else none."""
    try:
        messages = list(islice(hl7.split_messages(data), MAX_HL7_MESSAGES + 1))
    except ReadError:
        return []
    if not 1 < len(messages) <= MAX_HL7_MESSAGES:
        return []
    if data.endswith(messages[-1].removeprefix(codecs.BOM_UTF8)[:-1]):
        messages[-1] = messages[-1][:-1]  # the file stops in mid-line, and an added line end would hide that
    return messages


def by_patient(messages: list[bytes]) -> list[list[int]]:
    """The positions of each patient's messages, which may continue one recording. An unreadable one stands alone."""
    groups: dict[object, list[int]] = defaultdict(list)
    for number, message in enumerate(messages):
        try:
            patient: object = tuple((pid.raw(2), pid.raw(3)) for pid in hl7.parse(message).all("PID"))
        except ReadError:
            patient = number
        groups[patient].append(number)
    return list(groups.values())


def joined(messages: list[bytes], numbers: list[int]) -> bytes:
    """The messages at these positions as one file."""
    first, *rest = (messages[number] for number in numbers)
    return b"".join([first, *(message.removeprefix(codecs.BOM_UTF8) for message in rest)])


def has_trailer(data: bytes) -> bool:
    """Whether the file ends with the segment that closes a batch."""
    return _TRAILER.search(data[-_TRAILER_BYTES:]) is not None
