"""CSV and TSV tables with one column a lead, as spreadsheets and research exports save them."""

import re

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Ecg, Order, Patient, parse_sex
from jpeak.wire.csv_dialect import find_numeric_rows
from jpeak.wire.input import Input
from jpeak_adapters._parts.fields import PATIENT_ID, SUBJECT_ID, number, warn_unused_id
from jpeak_adapters._parts.leads import Leads, add_lead, twelve
from jpeak_adapters.table.body import Body, read_body
from jpeak_adapters.table.header import Header, find_header, given_header, title_value
from jpeak_adapters.table.rate import sampling_rate
from jpeak_adapters.table.scale import scales_uv

_MAY_NAME_A_PATIENT = re.compile(rf"\b(?:{PATIENT_ID}|id|patient(?=\s*[:=]))\b\W*\w", re.IGNORECASE)


def recognises(file: Input) -> bool:
    if "\0" in file.head.rstrip("\0") or file.head.lstrip().startswith(("<", "{")):
        return False
    return find_header(file.head) is not None or bool(file.leads and find_numeric_rows(file.head))


def read(file: Input) -> Ecg:
    text = file.text()
    header = _header(text, file)
    twelve(dict.fromkeys(header.leads, np.empty(0)))  # name missing leads before any work
    body = read_body(text, header)
    leads: Leads = {}
    for name, row, scale_uv in zip(header.leads, body.leads, scales_uv(header, body.leads, file), strict=True):
        add_lead(leads, name, row * scale_uv)
    return Ecg(
        twelve(leads),
        sampling_rate(header, body, file),
        patient=Patient(
            id=_patient_id(header, body, file),
            age_years=number(title_value(header, "age").partition(" y")[0]),
            sex=parse_sex(title_value(header, "sex|gender")),
        ),
        order=Order(placer_number=title_value(header, r"order[ _-]?(?:number|id)")),
    )


def _header(text: str, file: Input) -> Header:
    own = find_header(text)
    if own is None:
        return given_header(text, file.leads or ())
    if file.leads and tuple(name for name in file.leads if name in own.leads) != own.leads:
        file.warn("the table names its own leads, which were used and not those given")
    return own


def _patient_id(header: Header, body: Body, file: Input) -> str:
    ids = {title_value(header, PATIENT_ID), body.patient_id} - {""}
    if len(ids) > 1:
        raise ReadError("the patient ID above the header is not the one in its column")
    patient_id = "".join(ids) or title_value(header, SUBJECT_ID)
    if not patient_id and any(map(_MAY_NAME_A_PATIENT.search, header.titles)):
        warn_unused_id(file, "a title may identify the patient, but is not written as 'Patient ID: ...'")
    return patient_id
