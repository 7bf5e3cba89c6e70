"""Philips Sierra XML, with an XLI encoder."""

import base64
import struct
from typing import Literal

import numpy as np
from lxml import etree

from jpeak.model import LEADS, Ecg
from samples.writers.common import add, counts, document, fill, joined, sex_word, when

_NAMESPACE = "http://www3.medical.philips.com"
_END_CODE = 1023


def write_philips(
    ecg: Ecg, version: str = "1.04.01", storage: Literal["XLI", "Base64", "Plain"] = "XLI", *, pulse: bool = True
) -> bytes:
    """With `pulse`, a second of zeros that holds the calibration pulse follows the signal, as from a cart."""
    old = version == "1.03"
    root = etree.Element(f"{{{_NAMESPACE}}}restingecgdata", nsmap={None: _NAMESPACE})
    fill(add(root, "documentinfo"), documenttype="SierraECG" if old else "PhilipsECG", documentversion=version)
    fill(add(root, "orderinfo"), ordernumber=ecg.order.placer_number)
    _acquisition(root, ecg, "signalresolution" if old else "resolution")
    person = fill(add(root, "patient/generalpatientdata"), patientid=ecg.patient.id)
    fill(add(person, "name"), lastname=ecg.patient.family_name, firstname=ecg.patient.given_name)
    fill(add(person, "age"), dateofbirth=ecg.patient.birth_date, years=ecg.patient.age_years)
    add(person, "sex", sex_word(ecg))
    _interpretation(add(root, "interpretations/interpretation"), ecg, old)

    stored = counts(ecg.uv, LEADS)
    if pulse and stored.size:
        tail = np.zeros((len(LEADS), round(ecg.sampling_hz)), dtype=np.int64)
        tail[:, round(0.7 * ecg.sampling_hz) : round(0.9 * ecg.sampling_hz)] = 1000
        stored = np.hstack([stored, tail])
    packed = storage == "XLI"
    if old:
        attributes = {"compressflag": packed, "compressmethod": "XLI" if packed else "", "nbitspersample": 16}
    else:
        attributes = {"leadlabels": " ".join(LEADS), "samplespersecond": ecg.sampling_hz, "resolution": 1}
        attributes |= {"numberofleads": len(LEADS)} | ({"compression": "XLI"} if packed else {})
    data = xli(stored) if packed and stored.size else stored.astype("<i2").tobytes()
    waveforms = add(root, "waveforms")
    add(
        waveforms,
        "parsedwaveforms",
        joined(stored.ravel(), " ") if storage == "Plain" else base64.encodebytes(data).decode(),
        dataencoding="Plain" if storage == "Plain" else "Base64",
        durationperchannel=round(1000 * stored.shape[1] / ecg.sampling_hz),
        **attributes,
    )
    if (median := ecg.cart.median) and not old:
        beats = add(waveforms, "repbeats", dataencoding="Base64", samplespersec=median.sampling_hz, resolution=1)
        for name, row in zip(LEADS, counts(median.uv, LEADS), strict=True):
            add(
                add(beats, "repbeat", leadname=name), "waveform", base64.b64encode(row.astype("<i2").tobytes()).decode()
            )
    return document(root)


def xli(stored: np.ndarray) -> bytes:
    """Twelve leads in standard order, compressed. III, aVR, aVL and aVF are stored as residuals."""
    i, ii, iii, avr, avl, avf = stored[:6]
    residuals = [ii - i - iii, -((i + ii) // 2) - avr, (i - iii) // 2 - avl, (ii + iii) // 2 - avf]
    return b"".join(xli_chunk(row) for row in [i, ii, *residuals, *stored[6:]])


def xli_chunk(row: np.ndarray) -> bytes:
    errors = -np.diff(row, 2)
    words = np.concatenate([row[:2], errors[1:] + 64, [64]]).astype(">i2")
    payload = lzw(words.view(np.uint8).reshape(-1, 2).T.tobytes())
    return struct.pack("<ihh", len(payload), 1, errors.astype(np.int16)[0]) + payload


def lzw(data: bytes) -> bytes:
    table = {bytes([byte]): byte for byte in range(256)}
    codes, run = [], b""
    for byte in data:
        longer = run + bytes([byte])
        if longer in table:
            run = longer
            continue
        codes.append(table[run])
        if len(table) < _END_CODE:
            table[longer] = len(table)
        run = longer[-1:]
    return pack_codes([*codes, table[run], _END_CODE])


def pack_codes(codes: list[int]) -> bytes:
    """Ten bits a code, the most significant first."""
    return np.packbits(np.array(codes)[:, None] >> np.arange(9, -1, -1) & 1).tobytes()


def _acquisition(root: etree._Element, ecg: Ecg, resolution_tag: str) -> None:
    taken = ecg.acquisition.time
    block = add(root, "dataacquisition", date=when(taken, "%Y-%m-%d"), time=when(taken, "%H:%M:%S"))
    add(block, "machine", ecg.acquisition.device)
    fill(add(block, "acquirer"), encounterid=ecg.order.visit_number, institutionname=ecg.acquisition.institution)
    fill(
        add(block, "signalcharacteristics"),
        samplingrate=ecg.sampling_hz,
        **{resolution_tag: 1},
        hipass=ecg.filters.highpass_hz,
        lowpass=ecg.filters.lowpass_hz,
        acquisitiontype="STD-12",
        bitspersample=16,
        numberchannelsallocated=len(LEADS),
        numberchannelsvalid=len(LEADS),
    )


def _interpretation(parent: etree._Element, ecg: Ecg, old: bool) -> None:
    measured, prefix = ecg.cart.measurements, "mean" if old else ""
    intervals = {"print": measured.pr_ms, "qrsdur": measured.qrs_ms, "qtint": measured.qt_ms}
    fill(
        add(parent, "interpretationmeasurements" if old else "globalmeasurements"),
        heartrate=measured.hr_bpm,
        **{prefix + name: value for name, value in intervals.items()},
    )
    for line in ecg.cart.statements:
        add(parent, "statement/leftstatement", line)
