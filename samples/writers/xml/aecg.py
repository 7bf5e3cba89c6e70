"""HL7 v3 annotated ECG."""

from collections.abc import Sequence

from lxml import etree

from jpeak.model import INDEPENDENT_LEADS, Ecg, Signal
from samples.writers.common import add, counts, document, fill, joined, waveforms, when

_HL7, _XSI = "urn:hl7-org:v3", "http://www.w3.org/2001/XMLSchema-instance"
_MEASUREMENTS = {
    "hr_bpm": ("HEART_RATE", "bpm"),
    "pr_ms": ("TIME_PD_PR", "ms"),
    "qrs_ms": ("TIME_PD_QRS", "ms"),
    "qt_ms": ("TIME_PD_QT", "ms"),
}


def write_aecg(ecg: Ecg, leads: Sequence[str] = INDEPENDENT_LEADS) -> bytes:
    root = etree.Element(f"{{{_HL7}}}AnnotatedECG", nsmap={None: _HL7, "xsi": _XSI})
    add(root, "code", code="93000", codeSystem="2.16.840.1.113883.6.12")
    add(root, "effectiveTime/center", value=when(ecg.acquisition.time, "%Y%m%d%H%M%S%z"))
    subject = add(root, "componentOf/timepointEvent/componentOf/subjectAssignment/subject/trialSubject")
    add(subject, "id", extension=ecg.patient.id)
    person = add(subject, "subjectDemographicPerson")
    fill(add(person, "name"), given=ecg.patient.given_name, family=ecg.patient.family_name)
    add(person, "administrativeGenderCode", code=ecg.patient.sex or "UN")
    add(person, "birthTime", value=when(ecg.patient.birth_date, "%Y%m%d"))
    add(root, "location/testingSite/location/name", ecg.acquisition.institution)

    series = add(root, "component/series")
    add(series, "code", code="RHYTHM")
    add(series, "author/seriesAuthor/manufacturedSeriesDevice/manufacturerModelName", ecg.acquisition.device)
    for kind, cutoff_hz in (("HIGH", ecg.filters.highpass_hz), ("LOW", ecg.filters.lowpass_hz)):
        if cutoff_hz:
            setting = _coded(series, "controlVariable/controlVariable", f"CTL_VBL_ATTR_FILTER_{kind}_PASS")
            cutoff = _coded(setting, "component/controlVariable", "CTL_VBL_ATTR_FILTER_CUTOFF_FREQ")
            _value(cutoff, "PQ", value=cutoff_hz, unit="Hz")
    stored = waveforms(ecg)
    if "rhythm" in stored:
        _sequence_set(series, *stored["rhythm"], leads)
    if "median" in stored:
        derived = add(series, "derivation/derivedSeries")
        add(derived, "code", code="REPRESENTATIVE_BEAT")
        _sequence_set(derived, *stored["median"], leads)
    notes = add(series, "subjectOf/annotationSet")
    for name, (code, unit) in _MEASUREMENTS.items():
        if (value := getattr(ecg.cart.measurements, name)) is not None:
            _value(_coded(notes, "component/annotation", code), "PQ", value=value, unit=unit)
    for line in ecg.cart.statements:
        _value(_coded(notes, "component/annotation", "INTERPRETATION_STATEMENT"), "ST").text = line
    return document(root)


def _coded(parent: etree._Element, path: str, code: str) -> etree._Element:
    element = add(parent, path)
    add(element, "code", code=f"MDC_ECG_{code}", codeSystem="2.16.840.1.113883.6.24")
    return element


def _value(parent: etree._Element, kind: str, **attributes: object) -> etree._Element:
    return add(parent, "value", **{f"{{{_XSI}}}type": kind}, **attributes)


def _sequence_set(series: etree._Element, uv: Signal, sampling_hz: float, leads: Sequence[str]) -> None:
    sequences = add(series, "component/sequenceSet")
    time = add(sequences, "component/sequence")
    add(time, "code", code="TIME_RELATIVE")
    clock = _value(time, "GLIST_PQ")
    add(clock, "head", value=0, unit="s")
    add(clock, "increment", value=1 / sampling_hz, unit="s")
    for name, row in zip(leads, counts(uv, leads), strict=True):
        value = _value(_coded(sequences, "component/sequence", f"LEAD_{name.upper()}"), "SLIST_PQ")
        add(value, "origin", value=0, unit="uV")
        add(value, "scale", value=1, unit="uV")
        add(value, "digits", joined(row, " "))
