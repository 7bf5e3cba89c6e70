"""SCP-ECG 2.0 records."""

import binascii
import struct

import numpy as np

from jpeak.model import INDEPENDENT_LEADS, Ecg, Signal
from samples.writers.common import LEAD_NUMBERS, counts, waveforms

_NOT_MEASURED = 29999
_POINTED_SECTIONS = 12


def write_scp(ecg: Ecg, *, huffman: bool = True, differences: int = 2) -> bytes:
    return scp_record(scp_sections(ecg, huffman=huffman, differences=differences))


def scp_sections(ecg: Ecg, *, huffman: bool = True, differences: int = 2) -> dict[int, bytes]:
    """The body of each section, by its number."""
    simultaneous = 0b100 | len(INDEPENDENT_LEADS) << 3
    ranges = (struct.pack("<IIB", 1, ecg.uv.shape[1], LEAD_NUMBERS[name]) for name in INDEPENDENT_LEADS)
    sections = {1: _header(ecg), 3: bytes([len(INDEPENDENT_LEADS), simultaneous]) + b"".join(ranges)}
    if huffman:
        sections[2] = struct.pack("<H", 19999)
    for kind, (uv, sampling_hz) in waveforms(ecg).items():
        sections[6 if kind == "rhythm" else 5] = _samples(uv, sampling_hz, huffman, differences)
    if median := ecg.cart.median:
        sections[4] = struct.pack("<3H", round(1000 * median.uv.shape[1] / median.sampling_hz), 0, 0)
    measured = ecg.cart.measurements
    if measured.hr_bpm and measured.pr_ms and measured.qrs_ms and measured.qt_ms:
        onset_ms = 400
        marks = (
            onset_ms - measured.pr_ms,
            _NOT_MEASURED,
            onset_ms,
            onset_ms + measured.qrs_ms,
            onset_ms + measured.qt_ms,
        )
        values = (60_000 / measured.hr_bpm, _NOT_MEASURED, *marks, *[_NOT_MEASURED] * 3)
        sections[7] = struct.pack("<BB10H", 1, 0, *map(round, values))
    if ecg.cart.statements:
        sections[8] = bytes([*[0] * 8, len(ecg.cart.statements)]) + b"".join(
            _tag(number, _text(line)) for number, line in enumerate(ecg.cart.statements, start=1)
        )
    return sections


def scp_record(sections: dict[int, bytes]) -> bytes:
    """A record from section bodies, with its pointers, lengths and checksums."""
    whole = {number: _section(number, body) for number, body in sorted(sections.items())}
    first_length = 16 + 10 * _POINTED_SECTIONS
    pointers, at = struct.pack("<HII", 0, first_length, 7), 7 + first_length
    for number in range(1, _POINTED_SECTIONS):
        length = len(whole.get(number, b""))
        pointers += struct.pack("<HII", number, length, at if length else 0)
        at += length
    body = _section(0, pointers) + b"".join(whole.values())
    return with_crc(struct.pack("<I", len(body) + 6) + body)


def with_crc(data: bytes) -> bytes:
    return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data


def huffman_bits(value: int) -> str:
    """One value in the standard's default code."""
    if value == 0:
        return "0"
    if abs(value) <= 8:
        return "1" * abs(value) + ("01" if value < 0 else "00")
    return f"{'1' * 9}0{value & 0xFF:08b}" if -128 <= value <= 127 else f"{'1' * 10}{value & 0xFFFF:016b}"


def _section(number: int, body: bytes) -> bytes:
    body += b"\0" * (len(body) % 2)
    return with_crc(struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"" if number else b"SCPECG") + body)


def _samples(uv: Signal, sampling_hz: float, huffman: bool, differences: int) -> bytes:
    rows = []
    for row in counts(uv, INDEPENDENT_LEADS):
        values = np.concatenate([row[:differences], np.diff(row, differences)])
        if huffman:
            bits = "".join(map(huffman_bits, values.tolist()))
            rows.append(np.packbits(np.frombuffer(bits.encode(), np.uint8) & 1).tobytes())
        else:
            rows.append(values.astype("<i2").tobytes())
    header = struct.pack(f"<HHBB{len(rows)}H", 1000, round(1e6 / sampling_hz), differences, 0, *map(len, rows))
    return header + b"".join(rows)


def _text(text: str) -> bytes:
    return text.encode() + b"\0"


def _tag(number: int, value: bytes) -> bytes:
    return struct.pack("<BH", number, len(value)) + value


def _header(ecg: Ecg) -> bytes:
    patient, taken = ecg.patient, ecg.acquisition.time
    tags = {0: _text(patient.family_name), 1: _text(patient.given_name), 2: _text(patient.id)}
    if patient.age_years is not None:
        tags[4] = struct.pack("<HB", int(patient.age_years), 1)
    if born := patient.birth_date:
        tags[5] = struct.pack("<HBB", born.year, born.month, born.day)
    tags[8] = bytes([{None: 0, "M": 1, "F": 2}[patient.sex]])
    tags[16] = _text(ecg.acquisition.institution)
    if taken:
        tags[25] = struct.pack("<HBB", taken.year, taken.month, taken.day)
        tags[26] = bytes([taken.hour, taken.minute, taken.second])
    tags[27] = struct.pack("<H", round(100 * (ecg.filters.highpass_hz or 0)))
    tags[28] = struct.pack("<H", round(ecg.filters.lowpass_hz or 0))
    tags[255] = b""
    return b"".join(_tag(number, value) for number, value in tags.items())
