"""HL7 v2 messages that carry an ECG."""

import base64
import zlib
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from jpeak.model import INDEPENDENT_LEADS, Ecg
from jpeak.wire.hl7 import encode, write_segment
from samples.writers.common import LEAD_NUMBERS, MISSING, counts, joined, show, when

Row = tuple[str, str, str, str, str]  # OBX-2 to OBX-6, already escaped


def write_hl7v2(
    ecg: Ecg,
    style: Literal["wcm", "na", "ma"] = "wcm",
    *,
    leads: Sequence[str] = INDEPENDENT_LEADS,
    samples_per_row: int | None = None,
) -> bytes:
    """An IHE WCM message, or a chapter 7 waveform of type NA or MA. Rows stay under 65,536 characters."""
    stored = counts(ecg.uv, leads)
    step = samples_per_row or (9000 if style == "wcm" else 9000 // len(leads))
    blocks = [stored[:, start : start + step] for start in range(0, stored.shape[1], step)]
    if style == "wcm":
        return _message(ecg, "R01", "69122^MDC_OBS_WAVE_NONCTS^MDC", list(_wcm_rows(ecg, leads, blocks)))
    return _message(ecg, "W01", "93000^ECG^C4", list(_chapter7_rows(ecg, leads, blocks, style.upper())))


def write_hl7v2_embedded(ecg: Ecg, file: bytes) -> bytes:
    """A message about `ecg`'s patient and order with any file in an ED field."""
    row = ("ED", "11524-6^EKG study^LN", "1", f"^AP^Octet-stream^Base64^{base64.b64encode(file).decode()}", "")
    return _message(ecg, "R01", "93000^ECG^C4", [row])


def _wcm_rows(ecg: Ecg, leads: Sequence[str], blocks: list[np.ndarray]) -> Iterator[Row]:
    for index, name in enumerate(leads):
        code = 131328 + LEAD_NUMBERS[name]
        path = f"1.1.1.{code}"
        for block in blocks:
            yield "NA", f"{code}^MDC_ECG_ELEC_POTL_{name.upper()}^MDC", path, joined(block[index], "^"), ""
        yield "NM", "68320^MDC_ATTR_SAMPLE_RATE^MDC", f"{path}.1", show(ecg.sampling_hz), "264640^MDC_DIM_HZ^MDC"
        yield "NM", "67945^MDC_ATTR_SA_MSMT_RES^MDC", f"{path}.2", "0.001", "266418^MDC_DIM_MILLI_VOLT^MDC"
        yield "NM", "197376^MDC_EVT_DATA_INVALID^MDC", f"{path}.3", str(MISSING), ""


def _chapter7_rows(ecg: Ecg, leads: Sequence[str], blocks: list[np.ndarray], kind: str) -> Iterator[Row]:
    channels = (
        f"{number}^{name}^1&uV^1&0&0^{show(ecg.sampling_hz)}^-32767&32767" for number, name in enumerate(leads, start=1)
    )
    yield "CD", "93000&CHN^^C4", "1", "~".join(channels), ""
    yield "TS", "93000&TIM^^C4", "1", when(ecg.acquisition.time, "%Y%m%d%H%M%S%z"), ""
    for block in blocks:
        text = "~".join(joined(row, "^") for row in (block if kind == "NA" else block.T))
        yield kind, "93000&WAV^^C4", "1", text.replace(str(MISSING), ""), ""


def _message(ecg: Ecg, event: str, service: str, rows: list[Row]) -> bytes:
    patient, order = ecg.patient, ecg.order
    taken = when(ecg.acquisition.time, "%Y%m%d%H%M%S%z")
    body = [
        write_segment(
            "PID",
            {
                1: "1",
                3: [patient.id, "", "", patient.issuer],
                5: [patient.family_name, patient.given_name, patient.middle_name],
                7: when(patient.birth_date, "%Y%m%d"),
                8: patient.sex or "",
            },
        ),
        write_segment("PV1", {1: "1", 2: "O", 19: order.visit_number}),
        write_segment(
            "OBR",
            {
                1: "1",
                2: order.placer_number,
                3: order.filler_number,
                4: service.split("^"),
                7: taken,
                18: order.accession_number,
            },
        ),
        *(f"OBX|{number}|{'|'.join(row)}|||||R" for number, row in enumerate(rows, start=1)),
    ]
    header = {
        3: "SIMULATOR",
        4: ecg.acquisition.institution,
        7: taken or "20240101000000",
        9: ["ORU", event, "ORU_R01"],
        10: f"SIM{zlib.crc32(''.join(body).encode()):08X}",
        11: "P",
        12: "2.6",
        18: "UNICODE UTF-8",
    }
    return encode([write_segment("MSH", header), *body])
