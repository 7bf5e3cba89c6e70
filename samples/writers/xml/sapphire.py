"""GE Sapphire XML."""

from lxml import etree

from jpeak.model import LEADS, Ecg
from samples.writers.common import MISSING, add, counts, document, joined, waveforms, when

NAMESPACE = "urn:ge:sapphire:dcar_1"


def write_sapphire(ecg: Ecg) -> bytes:
    root = etree.Element(etree.QName(NAMESPACE, "sapphire"), nsmap={None: NAMESPACE})
    patient, measured = ecg.patient, ecg.cart.measurements
    person = add(root, "dcarRecord/patientInfo")
    add(person, "identifier/id", V=patient.id)
    name = add(person, "name")
    add(name, "given", V=patient.given_name)
    add(name, "family", V=patient.family_name)
    add(person, "gender", V=patient.sex)
    add(person, "birthDateTime", V=patient.birth_date)
    order = add(person, "visit/order")
    add(order, "testInfo/acquisitionDateTime", V=when(ecg.acquisition.time, "%Y-%m-%dT%H:%M:%S.00"))
    add(order, "device/deviceName", V=ecg.acquisition.device)
    recording = add(order, "ecgResting/params/ecg")
    add(recording, "num/ventricularRate", V=measured.hr_bpm or MISSING, U="/min", INV=MISSING)
    add(recording, "evt/wavp/pace", V=120)
    template = add(recording, "var/medianTemplate")
    intervals = add(template, "measurements/global")
    for tag, ms in (
        ("PR_Interval", measured.pr_ms),
        ("QRS_Duration", measured.qrs_ms),
        ("QT_Interval", measured.qt_ms),
    ):
        add(intervals, tag, V=ms or MISSING, U="ms", INV=MISSING)
    for kind, (uv, sampling_hz) in waveforms(ecg).items():
        parent = add(recording, "wav") if kind == "rhythm" else template
        block = add(parent, "ecgWaveformMXG", U="uV", S=1, INV=MISSING)
        add(block, "sampleRate", V=sampling_hz, U="Hz")
        filters = add(block, "filters")
        add(filters, "highPass/frequency", V=ecg.filters.highpass_hz)
        add(filters, "lowPass/frequency", V=ecg.filters.lowpass_hz)
        for lead, row in zip(LEADS, counts(uv, LEADS), strict=True):
            add(block, "ecgWaveform", lead=lead.upper(), asizeVT=len(row), V=joined(row, " "))
    interpretation = add(recording, "interpretation")
    for line in ecg.cart.statements:
        words = line.split()
        for at, word in enumerate(words, start=1):
            add(interpretation, "statement", V=word, eolFlag=str(at == len(words)).lower())
    return document(root)
