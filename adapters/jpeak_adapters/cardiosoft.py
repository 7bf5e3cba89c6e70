"""GE CardioSoft XML (`CardiologyXML`)."""

import re
from datetime import date

from jpeak.errors import ReadError
from jpeak.model import Acquisition, Ecg, Filters, Order, Patient
from jpeak.wire import xml
from jpeak.wire.input import Input
from jpeak.wire.samples import from_text
from jpeak_adapters._parts.dates import RECORDING_DATE, at_time, parse_date
from jpeak_adapters._parts.details import cart_age, stated_sex, xml_reasons
from jpeak_adapters._parts.fields import cart_findings, filter_settings, number, warn_pacemaker
from jpeak_adapters._parts.groups import median_beat, strip_or_beat
from jpeak_adapters._parts.lead_off import is_yes, marked_off, without_leads_off
from jpeak_adapters._parts.leads import (
    Group,
    Leads,
    add_lead,
    check_declared,
    lead_of,
    stated_rate,
    uv_per_count,
    with_gaps,
)

_MEASUREMENTS = {
    "hr_bpm": "VentricularRate",
    "p_ms": "PDuration",
    "pr_ms": "PQInterval",
    "qrs_ms": "QRSDuration",
    "qt_ms": "QTInterval",
    "qtc_ms": "QTCInterval",
    **{f"{wave}_axis_deg": f"{letter}Axis" for wave, letter in (("p", "P"), ("qrs", "R"), ("t", "T"))},
}


def recognises(file: Input) -> bool:
    return xml.root_name(file) == "CardiologyXML"


def read(file: Input) -> Ecg:
    root = xml.parse(file)
    strip_block = xml.find(root, "StripData")
    if strip_block is None and (kind := xml.text(root, "ObservationType")) not in ("", "RestECG"):
        raise ReadError(f"not a resting ECG: the CardioSoft observation is of type {kind[:30]!r}")
    beat = _beat(xml.find(root, "RestingECGMeasurements/MedianSamples"))
    uv, sampling_hz = strip_or_beat(_strip(strip_block), beat)
    if xml.text(root, "SimulatedPatientData").lower() == "yes":
        file.warn("the file is marked as simulated data", "simulated_data")
    person, observed = xml.find(root, "PatientInfo"), xml.find(root, "ObservationDateTime")
    clock = ":".join(xml.text(observed, part).zfill(2) for part in ("Hour", "Minute", "Second"))
    if is_yes(xml.text(person, "PaceMaker")):
        warn_pacemaker(file)
    off = (lead_of(xml.text(one, "@lead")) for one in xml.find_all(strip_block, "WaveformData") if marked_off(one))
    measured = xml.children(xml.find(root, "RestingECGMeasurements"))
    study_uid = xml.text(root, "UID/DICOMStudyUID")
    return Ecg(
        without_leads_off(uv, off, file),
        sampling_hz,
        patient=Patient(
            id=xml.text(person, "PID"),
            family_name=xml.text(person, "Name/FamilyName"),
            given_name=xml.text(person, "Name/GivenName"),
            birth_date=_day(xml.find(person, "BirthDateTime"), "birth date", file),
            age_years=cart_age(xml.text(person, "Age"), xml.text(person, "Age/@units"), file),
            sex=stated_sex(xml.text(person, "Gender"), file),
        ),
        order=Order(
            placer_number=xml.text(root, "PatientVisit/OrderNumber"),
            visit_number=xml.text(root, "PatientVisit/VisitNumber", "PatientVisit/AdmissionNumber"),
            study_uid=study_uid if "." in study_uid else "",
            reasons=xml_reasons(xml.find(root, "ClinicalInfo"), xml.find(root, "PatientVisit")),
        ),
        acquisition=Acquisition(
            time=at_time(_day(observed, RECORDING_DATE, file), clock, file),
            manufacturer="GE",
            device=xml.text(root, "ClinicalInfo/DeviceInfo/Desc"),
            institution=xml.text(root, "PatientVisit/ServicingFacility/Name"),
        ),
        filters=_filters(xml.children(xml.find(root, "FilterSetting"))),
        cart=cart_findings(
            median_beat(beat, file),
            {name: number(measured.get(tag)) for name, tag in _MEASUREMENTS.items()},
            [xml.text(line, ".") for line in xml.find_all(root, "Interpretation/Diagnosis/DiagnosisText")],
            bazett_by_default=True,
        ),
    )


def _waveform(block: "xml.Element | None") -> Group | None:
    leads: Leads = {}
    unit = re.sub(r"(?i)(?:per|/)lsb$", "", xml.text(block, "Resolution/@units"))
    for element in xml.find_all(block, "WaveformData"):
        if (name := lead_of(xml.text(element, "@lead"))) and (text := xml.text(element, ".").rstrip(",")):
            scale_uv = uv_per_count(number(xml.text(block, "Resolution")), unit, name)
            add_lead(leads, name, with_gaps(from_text(text, f"lead {name}", ","), [-32768]) * scale_uv)
    return Group(leads, stated_rate(number(xml.text(block, "SampleRate")))) if leads else None


def _strip(block: "xml.Element | None") -> Group | None:
    strip = _waveform(block)
    declared = number(xml.text(block, "ChannelSampleCountTotal"))
    for name, uv in strip.leads.items() if strip else ():
        check_declared(name, len(uv), declared)
    return strip


def _beat(block: "xml.Element | None") -> Group | None:
    beat = _waveform(block)
    if beat is None:
        return None
    first, last = (max(int(number(xml.text(block, tag)) or 0), 0) for tag in ("FirstValid", "LastValid"))
    valid = slice(first, last + 1 if last else None)
    return Group({name: uv[valid] for name, uv in beat.leads.items()}, beat.sampling_hz)


def _day(parent: "xml.Element | None", what: str, file: Input) -> date | None:
    parts = [xml.text(parent, part) for part in ("Year", "Month", "Day")]
    return parse_date("-".join(parts) if any(parts) else "", what, file)


def _filters(settings: dict[str, str]) -> Filters:
    notch_hz = next((hz for hz in (50.0, 60.0) if settings.get(f"Filter{hz:.0f}Hz", "").lower() == "yes"), None)
    return filter_settings(number(settings.get("HighPass")), number(settings.get("LowPass")), notch_hz)
