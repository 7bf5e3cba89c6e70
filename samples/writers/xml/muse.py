"""GE MUSE XML."""

import base64
import zlib

from lxml import etree

from jpeak.model import INDEPENDENT_LEADS, Ecg
from samples.writers.common import add, counts, document, fill, sex_word, waveforms, when


def write_muse(ecg: Ecg) -> bytes:
    root = etree.Element("RestingECG")
    patient, measured = ecg.patient, ecg.cart.measurements
    fill(
        add(root, "PatientDemographics"),
        PatientID=patient.id,
        PatientAge=patient.age_years,
        AgeUnits="YEARS",
        DateofBirth=when(patient.birth_date, "%m-%d-%Y"),
        Gender=sex_word(ecg).upper(),
        PatientLastName=patient.family_name,
        PatientFirstName=patient.given_name,
    )
    fill(
        add(root, "TestDemographics"),
        DataType="RESTING",
        SiteName=ecg.acquisition.institution,
        AcquisitionDevice=ecg.acquisition.device,
        AcquisitionTime=when(ecg.acquisition.time, "%H:%M:%S"),
        AcquisitionDate=when(ecg.acquisition.time, "%m-%d-%Y"),
    )
    fill(add(root, "Order"), RequisitionNumber=ecg.order.placer_number, HISVisitNumber=ecg.order.visit_number)
    fill(
        add(root, "RestingECGMeasurements"),
        VentricularRate=measured.hr_bpm,
        PRInterval=measured.pr_ms,
        QRSDuration=measured.qrs_ms,
        QTInterval=measured.qt_ms,
    )
    diagnosis = add(root, "Diagnosis")
    for line in ecg.cart.statements:
        fill(add(diagnosis, "DiagnosisStatement"), StmtFlag="ENDSLINE", StmtText=line)
    for kind, (uv, sampling_hz) in sorted(waveforms(ecg).items()):
        block = fill(
            add(root, "Waveform"),
            WaveformType=kind.title(),
            NumberofLeads=len(INDEPENDENT_LEADS),
            SampleBase=sampling_hz,
            SampleExponent=0,
            HighPassFilter=ecg.filters.highpass_hz and round(100 * ecg.filters.highpass_hz),
            LowPassFilter=ecg.filters.lowpass_hz,
            ACFilter=ecg.filters.notch_hz or "NONE",
        )
        for name, row in zip(INDEPENDENT_LEADS, counts(uv, INDEPENDENT_LEADS), strict=True):
            data = row.astype("<i2").tobytes()
            fill(
                add(block, "LeadData"),
                LeadByteCountTotal=len(data),
                LeadTimeOffset=0,
                LeadSampleCountTotal=len(row),
                LeadAmplitudeUnitsPerBit=1,
                LeadAmplitudeUnits="MICROVOLTS",
                LeadID=name,
                LeadOffsetFirstSample=0,
                LeadSampleSize=2,
                LeadDataCRC32=zlib.crc32(data),
                WaveFormData="\n" + base64.encodebytes(data).decode(),
            )
    return document(root, "ISO-8859-1", '<!DOCTYPE RestingECG SYSTEM "restecg.dtd">')
