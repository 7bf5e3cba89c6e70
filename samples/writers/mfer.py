"""MFER."""

from collections.abc import Sequence
from typing import Literal

from jpeak.model import INDEPENDENT_LEADS, Ecg
from samples.writers.common import LEAD_NUMBERS, counts, show, waveforms

PREAMBLE = b"MFR Standard 12 leads ECG".ljust(32)


def mfer_tag(tag: int | bytes, value: bytes) -> bytes:
    length = bytes([len(value)]) if len(value) < 128 else b"\x84" + len(value).to_bytes(4)
    return (tag if isinstance(tag, bytes) else bytes([tag])) + length + value


def write_mfer(
    ecg: Ecg,
    leads: Sequence[str] = INDEPENDENT_LEADS,
    order: Literal["big", "little"] = "little",
    interleaved: bool = False,
) -> bytes:
    def number(value: int, size: int = 4) -> bytes:
        return value.to_bytes(size, order)

    patient, taken, born = ecg.patient, ecg.acquisition.time, ecg.patient.birth_date
    born_bytes = number(born.year, 2) + bytes([born.month, born.day]) if born else b""
    cutoffs = {"HPF": ecg.filters.highpass_hz, "LPF": ecg.filters.lowpass_hz}
    tags = [
        (0x40, PREAMBLE),
        (0x17, f"{ecg.acquisition.manufacturer}^{ecg.acquisition.device}".encode()),
        (0x01, bytes([order == "little"])),
        (0x03, b"UTF-8"),
        (0x0C, b"\0\xfa" + number(1, 2)),  # 1e-6 V
        (0x05, number(len(leads))),
        (0x81, f"{patient.family_name}^^{patient.given_name}".encode()),
        (0x82, patient.id.encode()),
        (0x83, bytes([int(ecg.age_years or 0), 0, 0]) + born_bytes),
        (0x84, bytes([{"M": 1, "F": 2, None: 0}[patient.sex]])),
        (0x85, number(taken.year, 2) + bytes(taken.timetuple()[1:6]) + bytes(4) if taken else b""),
        *((0x11, f"{kind}={show(hz)}".encode()) for kind, hz in cutoffs.items() if hz),
        *((bytes([0x3F, at]), mfer_tag(0x09, bytes([LEAD_NUMBERS[name]]))) for at, name in enumerate(leads)),
    ]
    for kind, (uv, sampling_hz) in waveforms(ecg).items():
        rows = counts(uv, leads).astype("<i2" if order == "little" else ">i2")
        tags += [
            (0x08, bytes([1 if kind == "rhythm" else 9])),
            (0x0B, b"\1\xf7" + number(round(1e9 / sampling_hz))),  # the interval in nanoseconds
            (0x04, number(1 if interleaved else uv.shape[1])),
            (0x06, number(uv.shape[1] if interleaved else 1)),
            (0x1E, (rows.T if interleaved else rows).tobytes()),
        ]
    return b"".join(mfer_tag(tag, value) for tag, value in tags)
