"""Leads by their codes, leads that were off, and what else a file notes of its signal."""

import numpy as np
import pytest

from jpeak.model import LEADS, ROW
from jpeak.reading import read
from samples.writers import write_aecg, write_hl7v2, write_mortara, write_muse
from samples.writers.common import LEAD_NUMBERS
from samples.writers.dicom import dicom_dataset, encode
from tests.reading.details.files import bare, changed, commented, observation, read_json, titled, with_segments
from tests.reading.made import assert_same_signal, edited, made, median_only, refusal, with_samples

SNOMED = [272729005, 272730000, 272731001, 257474006, 257473000, 257472005]
SNOMED += [257475007, 257476008, 257477004, 257478009, 257479001, 257480003]
SYSTEMS = {
    "SNOMED CT": lambda name: str(SNOMED[ROW[name]]),
    "MDC potential": lambda name: str(131328 + LEAD_NUMBERS[name]),
    "MDC lead": lambda name: str(131072 + LEAD_NUMBERS[name]),
    "MDC term": lambda name: f"2:{LEAD_NUMBERS[name]}",
    "SCPECG": lambda name: f"5.6.3-9-{LEAD_NUMBERS[name]}",
}
INOP = (
    '<internalmeasurements><leadmeasurements><leadmeasurement leadname="{}"><leadqualitystates><inops>'
    '<inop starttime="0" duration="500"/></inops></leadqualitystates></leadmeasurement></leadmeasurements>'
    "</internalmeasurements><patient>"
)
ANNOTATION = (
    '<subjectOf><annotationSet><component><annotation><code code="MDC_ECG_NOISE"/><value code="MDC_EVT_LEAD_OFF"/>'
    '<support><supportingROI><component><boundary><code code="MDC_ECG_LEAD_{}"/></boundary></component>'
    '</supportingROI></support></annotation></component></annotationSet></subjectOf><code code="RHYTHM"/>'
)


@pytest.mark.parametrize("code", SYSTEMS.values(), ids=SYSTEMS)
def test_a_lead_in_any_code_system_without_its_name(code):
    resource, dataset = observation(), dicom_dataset(bare())
    channels = dataset.WaveformSequence[0].ChannelDefinitionSequence
    for name, part, channel in zip(LEADS, resource["component"], channels, strict=True):
        part["code"] = {"coding": [{"code": code(name)}]}
        channel.ChannelSourceSequence[0].CodeValue = code(name)
        channel.ChannelSourceSequence[0].CodeMeaning = channel.ChannelLabel = ""
    aecg = edited(write_aecg(bare()), rb"MDC_ECG_LEAD_(\w+)", lambda found: code(found[1].decode()).encode())
    hl7 = edited(write_hl7v2(bare()), rb"\d+\^MDC_ECG_ELEC_POTL_(\w+)", lambda found: code(found[1].decode()).encode())
    for ecg in (read_json(resource), read(encode(dataset)), read(aecg), read(hl7)):
        assert_same_signal(ecg)


def test_the_code_of_another_lead_outranks_a_name():
    resource = observation()
    resource["component"][-1]["code"] = {"coding": [{"code": "131337", "display": "V6"}]}  # V7
    with pytest.raises(ValueError, match="missing lead V6"):
        read_json(resource)


def fhir_off(lead):
    resource = observation()
    resource["component"][ROW[lead]]["interpretation"] = [{"coding": [{"display": "Lead off"}]}]
    return read_json(resource)


def hl7_event(lead):
    return read(
        with_segments(f"OBX|1|CWE|196616^MDC_EVT_ALARM|1.1.1.{131328 + LEAD_NUMBERS[lead]}.9|196880^MDC_EVT_LEAD_OFF")
    )


MARKED = {
    "muse": lambda lead: changed("muse", f"<LeadID>{lead}</LeadID>", r"\g<0><LeadOff>TRUE</LeadOff>", bare()),
    "philips": lambda lead: changed("philips", "<patient>", INOP.format(lead)),
    "mortara": lambda lead: changed("mortara", f'NAME="{lead}"', r'\g<0> LEAD_OFF="true"', bare()),
    "cardiosoft": lambda lead: changed("cardiosoft", f'lead="{lead}"', r'\g<0> leadOff="yes"', bare()),
    "sapphire": lambda lead: changed("sapphire", f'lead="{lead}"', r'\g<0> leadOff="true"', bare()),
    "schiller": lambda lead: changed("schiller", f"<name>{lead}</name>", r"\g<0><leadoff>1</leadoff>", bare()),
    "aecg": lambda lead: changed("aecg", '<code code="RHYTHM"/>', ANNOTATION.format(lead)),
    "fhir": fhir_off,
    "hl7 event": hl7_event,
    "hl7 flag": lambda lead: changed("hl7v2", rf"(POTL_{lead}\^MDC(?:\|[^|]*){{3}}\|\|)", r"\1INV"),
    "hl7 note": lambda lead: read(with_segments(f"NTE|1||Lead {lead} disconnected")),
    "table": lambda lead: titled(f"# Lead off: {lead}"),
}


@pytest.mark.parametrize("marked", MARKED.values(), ids=MARKED)
def test_a_limb_lead_that_was_off_is_invalid_and_a_chest_lead_missing(marked):
    limb, chest = marked("II"), marked("V2")
    assert (limb.flags, limb.warnings) == ({"invalid_signal": ("II",)}, ("lead II is marked as off",))
    assert (chest.flags, chest.warnings) == ({}, ("lead V2 is marked as off",))
    assert np.isnan(chest.uv).any(axis=1).tolist() == [name == "V2" for name in LEADS]


@pytest.mark.parametrize(
    ("comment", "leads"),
    [
        *(("LA electrode off", ("I", "III")), ("lead_off: true", LEADS), ("Leads off: II, V2", ("II", "V2"))),
        *(("Lead off: none", None), ("Leads off:", None), ("no lead off", None), ("Lead off: 0", None)),
        *(("Reason: ICD lead failure", None), ("Previous ECG had leads off", None)),
        *(("Lead-off detection: on", None), ("Lead offset: 2", None), ("12 leads, filter off", None)),
    ],
)
def test_a_comment_on_the_electrodes(tmp_path, comment, leads):
    assert commented(tmp_path, f"# {comment}").flags.get("invalid_signal") == leads


@pytest.mark.parametrize(("missing", "removed"), [(3, True), (4, False)])
def test_a_calibration_pulse_is_found_beside_missing_leads(missing, removed):
    uv = np.hstack([made().uv, np.full((12, 100), 1000)])
    uv[-missing:] = np.nan
    assert read(write_muse(with_samples(uv))).uv.shape[1] == (1000 if removed else 1100)


def test_a_median_beat_alone_cannot_spare_a_chest_lead():
    ecg = changed("muse", "<LeadID>V2</LeadID>", r"\g<0><LeadOff>TRUE</LeadOff>", median_only())
    assert ecg.flags == {"invalid_signal": ("V2",)}


@pytest.mark.parametrize(
    ("adapter", "place", "field", "answers"),
    [
        ("schiller", "<patdata>", "<pacemaker><value>{}</value></pacemaker>", ("ON", "OFF")),
        ("cardiosoft", "<PatientInfo>", "<PaceMaker>{}</PaceMaker>", ("yes", "no")),
        ("sapphire", "<testInfo>", '<hasPacemaker V="{}"/>', ("true", "false")),
        ("philips", "<generalpatientdata>", "<pacestatus>{}</pacestatus>", ("Paced", "Non paced")),
    ],
)
def test_a_pacemaker_gives_a_warning(adapter, place, field, answers):
    yes, no = (changed(adapter, place, place + field.format(answer)) for answer in answers)
    assert ("has a pacemaker" in yes.warnings[0], no.warnings) == (True, ())


def test_schillers_strip_in_the_singular():
    assert_same_signal(changed("schiller", "ECG_RHYTHMS", "ECG_RHYTHM"))


def test_muse_waveforms_without_a_type_are_told_apart_by_length():
    ecg = read(edited(write_muse(made(3.0)), rb"<WaveformType>\w+</WaveformType>", b""))
    assert_same_signal(ecg, made(3.0))
    assert_same_signal(ecg.cart.median, made(3.0).cart.median)


def test_aecg_measurements_in_loinc():
    value = '<code code="8633-0"/><value value="0.096" unit="s"/>'
    fact = f"<controlVariable><relatedObservation>{value}</relatedObservation></controlVariable>"
    assert changed("aecg", "<location>", fact + "<location>", bare()).cart.measurements.qrs_ms == 96
    assert changed("aecg", "MDC_ECG_TIME_PD_QT", "8634-8").cart.measurements == made().cart.measurements


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('BITS="16"', 'BITS="8"', "only 16"),
        ('UNITS_PER_MV="1000"', "", "no amplitude scale"),
        ('SAMPLE_FREQ="500"', 'SAMPLE_FREQ="250"', "differ in sampling rate"),
        ('OFFSET="0"', 'OFFSET="2500"', "one after another"),
        ('DURATION="1000"', 'DURATION="1001"', "cut off"),
        ('TYPE="RESTING"', 'TYPE="STRESS"', "not a resting ECG"),
    ],
)
def test_a_mortara_file_in_doubt_is_refused(old, new, cause):
    assert cause in refusal(edited(write_mortara(bare()), old.encode(), new.encode(), count=1))


def test_mortaras_entry_form_fills_in_the_patient():
    fields = [("ID:", "T-1", ""), ("Last:", "Doe", ""), ("Age:", "6", "MONTHS")]
    form = "".join(
        f'<DEMOGRAPHIC_FIELD LABEL="{label}" VALUE="{value}" UNITS="{unit}"/>' for label, value, unit in fields
    )
    ecg = changed("mortara", "<DEMOGRAPHIC_FIELDS/>", f"<DEMOGRAPHIC_FIELDS>{form}</DEMOGRAPHIC_FIELDS>", bare())
    assert (ecg.patient.id, ecg.patient.family_name, ecg.age_years) == ("T-1", "Doe", 0.5)
    with pytest.raises(ValueError, match="more than one patient ID"):
        changed("mortara", "<DEMOGRAPHIC_FIELDS/>", f"<DEMOGRAPHIC_FIELDS>{form}</DEMOGRAPHIC_FIELDS>")


def test_mortaras_typical_cycle_and_statements():
    cart = read(write_mortara(made())).cart
    assert (cart.measurements, cart.statements) == (made().cart.measurements, made().cart.statements)
    assert_same_signal(cart.median, made().cart.median)
