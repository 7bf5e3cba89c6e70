"""Mortara ELI XML."""

import base64

import numpy as np
from lxml import etree

from jpeak.model import LEADS, Ecg
from samples.writers.common import add, counts, document, sex_word, show, waveforms, when


def write_mortara(ecg: Ecg) -> bytes:
    patient, measured = ecg.patient, ecg.cart.measurements
    root = etree.Element(
        "ECG",
        ACQUISITION_TIME_XML=when(ecg.acquisition.time, "%Y-%m-%dT%H:%M:%S"),
        AGE=show(patient.age_years),
        AGE_UNITS="Y",
        VENT_RATE=show(measured.hr_bpm),
    )
    names = {"LAST_NAME": patient.family_name, "FIRST_NAME": patient.given_name}
    add(root, "SUBJECT", ID=patient.id, GENDER=sex_word(ecg), DOB_XML=when(patient.birth_date, "%Y-%m-%d"), **names)
    where = {"MODEL": ecg.acquisition.device, "ACQUIRING_DEVICE_SITE_NAME": ecg.acquisition.institution}
    add(root, "SOURCE", TYPE="RESTING", LOW_PASS_FILTER=ecg.filters.lowpass_hz, **where)
    fields = add(root, "DEMOGRAPHIC_FIELDS")
    for reason in ecg.order.reasons:
        add(fields, "DEMOGRAPHIC_FIELD", LABEL="Reason:", VALUE=reason)
    statements = add(root, "AUTOMATIC_INTERPRETATION")
    for line in ecg.cart.statements:
        add(statements, "STATEMENT", TEXT=line)
    cycle = add(root, "TYPICAL_CYCLE", PR_DURATION=measured.pr_ms, QRS_DURATION=measured.qrs_ms, QT=measured.qt_ms)
    for kind, (uv, sampling_hz) in waveforms(ecg).items():
        storage = {"BITS": "16", "FORMAT": "SIGNED", "UNITS_PER_MV": "1000", "ENCODING": "BASE64"}
        storage |= {"DURATION": str(uv.shape[1]), "SAMPLE_FREQ": show(sampling_hz)}
        if kind == "median":
            cycle.attrib.update(storage)
        for name, row in zip(LEADS, counts(uv, LEADS), strict=True):
            if kind == "median":
                add(cycle, "TYPICAL_CYCLE_CHANNEL", NAME=name, DATA=_encoded(row))
            else:
                add(root, "CHANNEL", OFFSET=0, **storage, NAME=name, DATA=_encoded(row))
    return document(root)


def _encoded(row: np.ndarray) -> str:
    return base64.b64encode(row.astype("<i2").tobytes()).decode()
