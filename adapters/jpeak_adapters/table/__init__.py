"""CSV and TSV tables with one column or one row a lead, as spreadsheets and research exports save them."""

from dataclasses import replace

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Ecg
from jpeak.wire.csv_dialect import find_numeric_rows
from jpeak.wire.input import Input
from jpeak_adapters._parts.details import PATIENT_ID, Details, labelled_details, warn_of_other_ids
from jpeak_adapters._parts.lead_off import leads_said_off, without_leads_off
from jpeak_adapters._parts.leads import Leads, add_lead, twelve
from jpeak_adapters.table.bard import is_bard, read_bard
from jpeak_adapters.table.body import Body, read_body
from jpeak_adapters.table.header import Header, find_header, given_header, title_value
from jpeak_adapters.table.rate import sampling_rate
from jpeak_adapters.table.scale import scales_uv
from jpeak_adapters.table.transposed import as_columns, row_delimiter


def recognises(file: Input) -> bool:
    if "\0" in file.head.rstrip("\0") or file.head.lstrip().startswith(("<", "{")):
        return False
    if is_bard(file) or find_header(file.head) or row_delimiter(file.head):
        return True
    return bool(file.leads and find_numeric_rows(file.head))


def read(file: Input) -> Ecg:
    if is_bard(file):
        return read_bard(file)
    if find_header(file.head) or not (delimiter := row_delimiter(file.head)):
        return _read_columns(file.text(), file)
    text = as_columns(file.text(), delimiter, file.leads)
    try:
        return _read_columns(text, file)
    except ReadError as error:
        raise ReadError(f"{error} (the table's rows were read as columns)") from None


def _read_columns(text: str, file: Input) -> Ecg:
    header = _header(text, file)
    twelve(dict.fromkeys(header.leads, np.empty(0)))  # name missing leads before any work
    body = read_body(text, header)
    leads: Leads = {}
    for name, row, scale_uv in zip(header.leads, body.leads, scales_uv(header, body.leads, file), strict=True):
        add_lead(leads, name, row * scale_uv)
    details = labelled_details(header.titles, file)
    return Ecg(
        without_leads_off(twelve(leads), leads_said_off(header.titles), file),
        sampling_rate(header, body, file),
        patient=replace(details.patient, id=_patient_id(details, header, body, file)),
        order=details.order,
        acquisition=Acquisition(details.time),
    )


def _header(text: str, file: Input) -> Header:
    own = find_header(text)
    if own is None:
        return given_header(text, file.leads or ())
    if file.leads and tuple(name for name in file.leads if name in own.leads) != own.leads:
        file.warn("the table names its own leads, which were used and not those given")
    return own


def _patient_id(details: Details, header: Header, body: Body, file: Input) -> str:
    if len(details.ids) > 1:
        raise ReadError("the lines above the header contradict each other")
    if not body.patient_id:
        warn_of_other_ids(details, header.titles, file)
    elif title_value(header, PATIENT_ID) not in ("", body.patient_id):
        raise ReadError("the patient ID above the header is not the one in its column")
    return body.patient_id or details.patient.id
