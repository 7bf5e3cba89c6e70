"""SCP-ECG (EN 1064): raw or default Huffman samples, as values or first or second differences."""

import binascii
import struct
from datetime import datetime, timedelta, timezone

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Cart, Ecg, MedianBeat, Order, Patient, Sex
from jpeak.wire.input import MAX_SAMPLES_PER_LEAD, Input, check_length
from jpeak.wire.samples import NOT_SIMULTANEOUS, from_int16
from jpeak.wire.text import decode
from jpeak_adapters._parts.dates import RECORDING_DATE, at_time, stored_day
from jpeak_adapters._parts.details import parse_age
from jpeak_adapters._parts.fields import cart_findings, filter_settings
from jpeak_adapters._parts.groups import median_beat, strip_or_beat
from jpeak_adapters._parts.leads import (
    INT16_FILLERS,
    LEAD_BY_NUMBER,
    Group,
    rate_of_interval,
    uv_per_count,
    warn_nonstandard,
    with_gaps,
)
from jpeak_adapters.scp import huffman

Sections = dict[int, bytes]  # bodies by section number

_HEADER, _TABLES, _LEADS, _QRS_PLACES, _BEAT, _STRIP, _MEASUREMENTS, _STATEMENTS = range(1, 9)
_SECTION_HEADER_BYTES = 16
_MAX_POINTERS = 1024  # the standard defines under 20 sections
_DEFAULT_TABLE = 19999
_NONSTANDARD_PLACEMENTS = range(2, 7)  # Mason-Likar, an electrode pad, or derived leads
_NOT_MEASURED = 19999  # and above: 19999, 29997, 29998 and 29999 are all codes
_TRIGGERS_QRS = 2  # a type of pacemaker spike
_INDICATION = 13  # the tag of a diagnosis or referral indication, which may repeat
_SEXES: dict[int, Sex] = {1: "M", 2: "F"}
_AGE_UNITS = dict(enumerate(("years", "months", "weeks", "days", "hours"), start=1))
_CODE_PAGES = {
    code: f"iso8859-{part}" for code, part in {1: 1, 3: 2, 11: 4, 19: 5, 27: 6, 35: 7, 43: 8, 51: 11, 59: 15}.items()
}


def recognises(file: Input) -> bool:
    data = file.data
    # Writers of version 1.0 leave out the name, so section 0 and the record's own length must do.
    return data[16:22] == b"SCPECG" or (
        data[8:10] == b"\0\0"
        and _number(data, 2, 4) == len(data)
        and data[22:24] == b"\0\0"
        and _number(data, 28, 4) == 7
    )


def read(file: Input) -> Ecg:
    sections = _sections(file.data)
    if _STRIP not in sections and _BEAT not in sections:
        raise ReadError("no waveform: the SCP-ECG record has neither section 5 nor section 6")
    if _TABLES in sections and _number(sections[_TABLES], 0, 2) not in (0, _DEFAULT_TABLE):
        raise ReadError("SCP-ECG with custom Huffman tables is not supported")
    names, length = _lead_table(sections)
    strip = _waveform(sections, _STRIP, names, length, file) if _STRIP in sections else None
    beat = _beat(sections, names, file)
    uv, sampling_hz = strip_or_beat(strip, beat)

    fields = _tagged(sections.get(_HEADER, b""))
    tags = dict(reversed(fields))
    if _number(tags.get(33, b""), 0, 1) in _NONSTANDARD_PLACEMENTS:
        warn_nonstandard(file)
    device = tags.get(14, b"")
    code_page = _CODE_PAGES.get(_number(device, 16, 1), "")
    words = {tag: _text(value, code_page) for tag, value in tags.items() if tag in (0, 1, 2, 16)}
    age, mains = tags.get(4, b""), _number(tags.get(29, b""), 0, 1)
    # After the length byte come the analysis program, serial number, system software, SCP software and maker.
    device_words = device[36:].split(b"\0")
    return Ecg(
        uv,
        sampling_hz,
        patient=Patient(
            id=words.get(2, ""),
            family_name=words.get(0, ""),
            given_name=words.get(1, ""),
            birth_date=stored_day(*_day(tags.get(5, b"")), "birth date", file),
            age_years=parse_age(str(_number(age, 0, 2) or ""), file, _AGE_UNITS.get(_number(age, 2, 1), "?")),
            sex=_SEXES.get(_number(tags.get(8, b""), 0, 1)),
        ),
        order=Order(reasons=tuple(_text(value, code_page) for tag, value in fields if tag == _INDICATION)),
        acquisition=Acquisition(
            time=_time(tags, file),
            manufacturer=_text(b"".join(device_words[4:5]), code_page),
            device=_text(device[8:14], code_page),
            institution=words.get(16, ""),
        ),
        filters=filter_settings(
            _number(tags.get(27, b""), 0, 2) / 100,
            float(_number(tags.get(28, b""), 0, 2)),
            60.0 if mains & 1 else 50.0 if mains & 2 else None,
        ),
        cart=_cart(sections, median_beat(beat, file), code_page),
    )


def _number(data: bytes, at: int, size: int, *, signed: bool = False) -> int:
    """A little-endian integer; 0, which the standard uses for 'not stated', where the data is too short."""
    return int.from_bytes(data[at : at + size], "little", signed=signed) if at + size <= len(data) else 0


def _text(value: bytes, code_page: str) -> str:
    value = value.partition(b"\0")[0]
    try:
        text = decode(value, code_page)[0]
    except ReadError:
        text = value.decode("latin-1")
    return "".join(letter for letter in text if letter >= " ").strip()


def _sections(data: bytes) -> Sections:
    length = _number(data, 2, 4)
    if length > len(data):
        raise ReadError(f"the file is cut off: it has {len(data)} of the {length} bytes of its SCP-ECG record")
    if _number(data, 0, 2) != binascii.crc_hqx(data[2:length], 0xFFFF):
        raise ReadError("the SCP-ECG record is damaged: its CRC checksum does not match")
    data = data[:length]
    pointers = data[6 + _SECTION_HEADER_BYTES : 6 + _number(data, 10, 4)][: 10 * _MAX_POINTERS]
    sections: Sections = {}
    for number, size, first_byte in struct.iter_unpack("<HII", pointers[: len(pointers) // 10 * 10]):
        if not _HEADER <= number <= _STATEMENTS or size <= _SECTION_HEADER_BYTES or number in sections:
            continue
        section = data[max(first_byte - 1, 0) : first_byte - 1 + size]
        if len(section) < size or _number(section, 2, 2) != number:
            raise ReadError(f"the SCP-ECG record is damaged: section {number} is not where its pointer says")
        # Some writers leave a section's checksum 0; the record's own has covered it.
        if _number(section, 0, 2) not in (0, binascii.crc_hqx(section[2 : _number(section, 4, 4)], 0xFFFF)):
            raise ReadError(f"the SCP-ECG record is damaged: the CRC checksum of section {number} does not match")
        sections[number] = section[_SECTION_HEADER_BYTES:]
    return sections


def _lead_table(sections: Sections) -> tuple[list[str | None], int]:
    """The lead in each channel, and how many samples they declare."""
    body = sections.get(_LEADS, b"")
    count, flags = _number(body, 0, 1), _number(body, 1, 1)
    if not count or len(body) < 2 + 9 * count:
        raise ReadError("the SCP-ECG record does not define its leads (section 3)")
    entries = list(struct.iter_unpack("<IIB", body[2 : 2 + 9 * count]))
    names = [LEAD_BY_NUMBER.get(lead) for _, _, lead in entries]
    if _STRIP not in sections:
        return names, 0
    if flags & 1:
        raise ReadError("SCP-ECG with reference-beat subtraction is not supported" + _also_bimodal(sections))
    spans = {(first, last) for (first, last, _), name in zip(entries, names, strict=True) if name}
    at_once = flags >> 3
    if len({first for first, _ in spans}) > 1 or (not flags & 0b100 and 0 < at_once < min(count, 8)):
        raise ReadError(NOT_SIMULTANEOUS)
    length = min((last - first + 1 for first, last in spans), default=0)
    check_length(length)
    return names, max(length, 0)


def _also_bimodal(sections: Sections) -> str:
    return ", nor is bimodal compression" if _number(sections[_STRIP], 5, 1) else ""


def _beat(sections: Sections, names: list[str | None], file: Input) -> Group | None:
    if _BEAT not in sections:
        return None
    length_ms, interval_us = _number(sections.get(_QRS_PLACES, b""), 0, 2), _number(sections[_BEAT], 2, 2)
    try:
        return _waveform(sections, _BEAT, names, round(1000 * length_ms / max(interval_us, 1)), file)
    except ReadError as error:
        if _STRIP not in sections:
            raise
        file.warn(f"the cart's median beat was left out: {error}")
        return None


def _waveform(sections: Sections, number: int, names: list[str | None], length: int, file: Input) -> Group:
    """Section 5 or 6. `length` is the declared number of samples, or 0 to take what is stored."""
    body = sections[number]
    scale_nv, interval_us, differences = _number(body, 0, 2), _number(body, 2, 2), _number(body, 4, 1)
    if number == _STRIP and _number(body, 5, 1):
        raise ReadError("SCP-ECG with bimodal compression is not supported")
    if differences > 2:
        raise ReadError(f"SCP-ECG with differences of order {differences} is not supported")
    sampling_hz = rate_of_interval(interval_us / 1e6)
    coded = _number(sections.get(_TABLES, b""), 0, 2) == _DEFAULT_TABLE
    rows: dict[str, np.ndarray] = {}
    at = 6 + 2 * len(names)
    for index, name in enumerate(names):
        size = _number(body, 6 + 2 * index, 2)
        if at + size > len(body):
            raise ReadError(f"the SCP-ECG record is damaged: the leads run past the end of section {number}")
        if name in rows:
            raise ReadError(f"lead {name} is given twice")
        if name:
            data = body[at : at + size]
            rows[name] = (
                huffman.decode(data, length or MAX_SAMPLES_PER_LEAD) if coded else from_int16(data, f"lead {name}")
            )
        at += size
    held = min((len(row) for row in rows.values()), default=0)
    if number == _STRIP and held < length - 1:  # a writer that counts from 0 declares one too many
        if coded or len({len(row) for row in rows.values()}) > 1:
            raise ReadError(f"the SCP-ECG record is damaged: a lead holds {held} of {length} samples")
        file.warn(f"the file declares {length} samples a lead but holds {held}", "questionable_data")
    fillers = [-32768] if number == _STRIP else INT16_FILLERS
    leads = {
        name: with_gaps(_summed(row[: min(held, length or held)], differences), fillers)
        * uv_per_count(scale_nv, "nV", name)
        for name, row in rows.items()
    }
    return Group(leads, sampling_hz)


def _summed(values: np.ndarray, differences: int) -> np.ndarray:
    """Samples from differences. The first one or two values are samples themselves."""
    samples = values.astype(np.int64)
    if differences == 2 and len(samples) > 1:
        samples[1] -= 2 * samples[0]
    for _ in range(differences):
        samples = samples.cumsum()
    # A writer's 16-bit differences wrap round at a huge step, such as to the marker of a missing sample.
    return samples.astype(np.int16) if differences and np.abs(values).max(initial=0) > 2**13 else samples


def _tagged(body: bytes) -> list[tuple[int, bytes]]:
    """Fields of one tag byte, two length bytes and a value."""
    fields: list[tuple[int, bytes]] = []
    at = 0
    while at + 3 <= len(body) and body[at] != 255 and len(fields) < _MAX_POINTERS:
        end = at + 3 + _number(body, at + 1, 2)
        fields.append((body[at], body[at + 3 : end]))
        at = end
    return fields


def _day(value: bytes) -> tuple[int, int, int]:
    return _number(value, 0, 2), _number(value, 2, 1), _number(value, 3, 1)


def _time(tags: dict[int, bytes], file: Input) -> datetime | None:
    day = stored_day(*_day(tags.get(25, b"")), RECORDING_DATE, file)
    moment = at_time(day, ":".join(f"{part:02d}" for part in tags.get(26, b"")[:3]), file)
    offset_minutes = _number(tags.get(34, b""), 0, 2, signed=True)
    if moment and 34 in tags and abs(offset_minutes) <= 14 * 60:  # 0x7FFF is unknown
        return moment.replace(tzinfo=timezone(timedelta(minutes=offset_minutes)))
    return moment


def _cart(sections: Sections, median: MedianBeat | None, code_page: str) -> Cart:
    body = sections.get(_MEASUREMENTS, b"")
    blocks, spikes = _number(body, 0, 1), _number(body, 1, 1)

    def measured(at: int) -> float | None:
        value = _number(body, at, 2, signed=True)
        return float(value) if at + 2 <= len(body) and value < _NOT_MEASURED else None

    values = {"rr_ms": measured(2)}
    if blocks:  # the first is that of the median beat
        p_on, p_off, qrs_on, qrs_off, t_off, *axes = (measured(at) for at in range(6, 22, 2))
        spans = {"p_ms": (p_on, p_off), "pr_ms": (p_on, qrs_on), "qrs_ms": (qrs_on, qrs_off), "qt_ms": (qrs_on, t_off)}
        values |= {name: end - start for name, (start, end) in spans.items() if start and end}
        values |= dict(zip(("p_axis_deg", "qrs_axis_deg", "t_axis_deg"), axes, strict=True))
    spike_types_at = 6 + 16 * blocks + 4 * spikes
    beat_types_at = spike_types_at + 6 * spikes
    rates_at = beat_types_at + 2 + _number(body, beat_types_at, 2)
    values["hr_bpm"] = measured(rates_at)
    is_bazett = _number(body, rates_at + 6, 1) == 1
    values["qtc_bazett_ms" if is_bazett else "qtc_ms"] = measured(rates_at + 4)
    statements = [_text(value, code_page) for _, value in _tagged(sections.get(_STATEMENTS, b"")[9:])]
    return cart_findings(median, values, statements, paced=_TRIGGERS_QRS in body[spike_types_at:beat_types_at:6])
