"""Reads when an input's source made it: MSH-7, a DICOM object's creation or last change, or MUSE's last edit."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from io import BytesIO

from jpeak.model import Ecg
from jpeak.service.records.arrivals import Evidence
from jpeak.service.state.codec import storable
from jpeak.wire import hl7

_TIME = re.compile(r"(\d{12})(?:(\d\d)(\.\d+)?)?([+-]\d{4})?")  # a day or an hour is too coarse to order by
_MUSE_TIME = re.compile(rb"<EditTime>(\d\d):(\d\d):(\d\d)<")
_MUSE_DATE = re.compile(rb"<EditDate>(\d\d)-(\d\d)-(\d{4})<")
_DICOM_TAGS = ["InstanceCreationDate", "InstanceCreationTime", "InstanceCoercionDateTime", "OriginalAttributesSequence"]


def of_message(header: hl7.Segment, content: str | None, recorded: datetime | None = None) -> Evidence:
    return _evidence(content, f"HL7 {storable(header.get(3)[:100])}", header.get(7), recorded, is_message=True)


def of_file(data: bytes, ecg: Ecg, content: str | None) -> Evidence:
    if data[128:132] == b"DICM":
        return _evidence(content, "DICOM", _dicom_time(data), ecg.acquisition.time)
    if (day := _MUSE_DATE.search(data)) and (clock := _MUSE_TIME.search(data)):
        text = b"".join((day[3], day[1], day[2], *clock.groups())).decode()
        return _evidence(content, "MUSE", text, ecg.acquisition.time)
    return Evidence(content)


def _dicom_time(data: bytes) -> str:
    """An archive that corrects an object keeps its creation time, and notes when it made the change."""
    from pydicom import dcmread

    with suppress(Exception):  # the ECG has been read, and a damaged time must not cost its result
        found = dcmread(BytesIO(data), specific_tags=[*_DICOM_TAGS])
        times = [f"{found.get('InstanceCreationDate', '')}{found.get('InstanceCreationTime', '')}"]
        times.append(str(found.get("InstanceCoercionDateTime", "")))
        changes = found.get("OriginalAttributesSequence") or ()
        times += [str(each.get("AttributeModificationDateTime", "")) for each in changes]
        return re.split("[+-]", max(times))[0]  # the creation time has no offset
    return ""


def _evidence(
    content: str | None, source: str, text: str, recorded: datetime | None, *, is_message: bool = False
) -> Evidence:
    """Times with and without an offset cannot be compared, so they count as two sources."""
    with suppress(ValueError, OverflowError):
        if match := _TIME.fullmatch(text.strip()):
            minute, second, fraction, offset = match.groups("")
            stated = datetime.strptime(f"{minute}{second or '00'}{offset or '+0000'}", "%Y%m%d%H%M%S%z")
            is_recording_time = bool(recorded and recorded.replace(tzinfo=stated.tzinfo, microsecond=0) == stated)
            stated_at = stated.astimezone(UTC).timestamp() + float(fraction or 0)
            return Evidence(content, source + " local" * (not offset), stated_at, is_recording_time, is_message)
    return Evidence(content, is_message=is_message)
