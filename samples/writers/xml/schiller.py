"""Schiller SEMA XML."""

from lxml import etree

from jpeak.model import LEADS, Ecg
from samples.writers.common import add, counts, document, fill, joined, sex_word, waveforms, when


def write_schiller(ecg: Ecg) -> bytes:
    root = etree.Element("com.xiriuz.sema.xml.schillerEDI.SchillerEDI")
    patient, taken, measured = ecg.patient, ecg.acquisition.time, ecg.cart.measurements
    person = fill(add(root, "patdata"), id=patient.id, lastname=patient.family_name, firstname=patient.given_name)
    fill(person, birthdate=when(patient.birth_date, "%Y%m%d"), gender=sex_word(ecg).upper())
    exam = fill(add(root, "examdescript"), rectype="RESTING_ECG", order_id=ecg.order.placer_number)
    fill(add(exam, "startdatetime"), date=when(taken, "%Y%m%d"), time=when(taken, "%H%M%S000"))
    add(exam, "idu/aquiring_institute/name", ecg.acquisition.institution)
    add(exam, "aquiringdevice/hardware/model", ecg.acquisition.device)
    event = add(root, "eventdata/event")
    for kind, (uv, sampling_hz) in reversed(waveforms(ecg).items()):
        block = fill(add(event, "wavedata"), type="ECG_RHYTHMS" if kind == "rhythm" else "ECG_AVERAGES")
        resolution = add(block, "resolution")
        fill(add(resolution, "samplerate"), exponent=1, value=sampling_hz)
        fill(add(resolution, "yres"), unitperbit="1.0", units="UV")
        for name, row in zip(LEADS, counts(uv, LEADS), strict=True):
            channel = add(block, "channel")
            add(channel, "annotation_lead/name", "R_AMPL")
            fill(channel, name=name.upper(), data=joined(row, ","), datastype="COMMASEPARATE", samplecount=len(row))
    values = {"HR": measured.hr_bpm, "PQ": measured.pr_ms, "QRS": measured.qrs_ms, "QT": measured.qt_ms}
    for name, value in values.items():
        fill(add(event, "annotation_global"), name=name, value=value or "-")
    filters = add(event, "filters_data")
    for name, hz in (("HIGHPASS", ecg.filters.highpass_hz), ("LOWPASS", ecg.filters.lowpass_hz)):
        fill(add(filters, "filter"), name=f"{name}_CUTOFF_FREQ", value=hz or "-")
    fill(add(event, "textdata"), type="INTERPRETATION", textdata="\n".join(ecg.cart.statements))
    return document(root)
