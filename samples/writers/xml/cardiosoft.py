"""GE CardioSoft XML."""

from lxml import etree

from jpeak.model import INDEPENDENT_LEADS, Ecg
from samples.writers.common import add, counts, document, fill, joined, sex_word, waveforms


def write_cardiosoft(ecg: Ecg) -> bytes:
    root = etree.Element("CardiologyXML")
    add(root, "ObservationType", "RestECG")
    if taken := ecg.acquisition.time:
        parts = ("Hour", "Minute", "Second", "Day", "Month", "Year")
        fill(add(root, "ObservationDateTime"), **{part: getattr(taken, part.lower()) for part in parts})
    add(root, "ClinicalInfo/DeviceInfo/Desc", ecg.acquisition.device)
    visit = fill(add(root, "PatientVisit"), OrderNumber=ecg.order.placer_number)
    add(visit, "ServicingFacility/Name", ecg.acquisition.institution)
    person = fill(add(root, "PatientInfo"), PID=ecg.patient.id, Gender=sex_word(ecg).upper())
    fill(add(person, "Name"), FamilyName=ecg.patient.family_name, GivenName=ecg.patient.given_name)
    add(person, "Age", ecg.patient.age_years, units="YEARS")
    if born := ecg.patient.birth_date:
        fill(add(person, "BirthDateTime"), Day=born.day, Month=born.month, Year=born.year)
    fill(add(root, "FilterSetting"), LowPass=ecg.filters.lowpass_hz, HighPass=ecg.filters.highpass_hz)
    diagnosis = add(root, "Interpretation/Diagnosis")
    for line in ecg.cart.statements:
        add(diagnosis, "DiagnosisText", line)
    measured = ecg.cart.measurements
    measurements = fill(
        add(root, "RestingECGMeasurements"),
        VentricularRate=measured.hr_bpm,
        PQInterval=measured.pr_ms,
        QRSDuration=measured.qrs_ms,
        QTInterval=measured.qt_ms,
    )
    for kind, (uv, sampling_hz) in waveforms(ecg).items():
        block = add(root, "StripData") if kind == "rhythm" else add(measurements, "MedianSamples")
        fill(block, NumberOfLeads=len(INDEPENDENT_LEADS), ChannelSampleCountTotal=uv.shape[1])
        add(block, "SampleRate", sampling_hz, units="Hz")
        add(block, "Resolution", 1, units="uVperLsb")
        for name, row in zip(INDEPENDENT_LEADS, counts(uv, INDEPENDENT_LEADS), strict=True):
            add(block, "WaveformData", joined(row, ","), lead=name)
    return document(root, "ISO-8859-1")
