"""Across formats: warnings that bear on the result, patient IDs in odd places, and a QTc of unstated formula."""

import json
from dataclasses import replace

import pytest

import jpeak
from jpeak.batch.pseudonyms import Pseudonyms, result_of
from jpeak.model import Patient
from jpeak.outputs import render
from jpeak.reading import read
from samples import writers
from tests.reading.forms import dicom_with
from tests.reading.made import PATIENT, assert_same_signal, edited, made, refusal

NAMELESS = replace(made(), patient=Patient())
SIMULATED = (rb"<ObservationType>", b"<SimulatedPatientData>Yes</SimulatedPatientData><ObservationType>")
SERIES_OF_A_MINUTE = b'<component><series><effectiveTime><low value="202402030405"/><high value="202402030406"/>'
SERIES_OF_A_MINUTE += b"</effectiveTime>"
PLACEMENT = b"<signalcharacteristics><electrodeplacement>MASON-LIKAR</electrodeplacement>"


def in_text_rows(cut):
    head = writers.write_hl7v2_embedded(made(), b"").partition(b"OBX")[0].decode()
    text = writers.write_cardiosoft(made()).decode("latin-1")
    return (head + "".join(f"OBX|1|TX|ECG^ECG XML||{part}||||||F\r" for part in cut(text))).encode()


@pytest.mark.parametrize(
    ("write", "pattern", "replacement", "flag"),
    [
        (writers.write_cardiosoft, *SIMULATED, "simulated_data"),
        (writers.write_philips, rb"<signalcharacteristics>", PLACEMENT, "nonstandard_leads"),
        (writers.write_schiller, rb"ECG_AVERAGES", b"ECG_RHYTHMS", "questionable_data"),
        (writers.write_aecg, rb"<component>\s*<series>", SERIES_OF_A_MINUTE, "uncertain_scale"),
    ],
)
def test_a_warning_that_bears_on_the_result_is_flagged(write, pattern, replacement, flag):
    assert list(read(edited(write(made()), pattern, replacement)).flags) == [flag]


def test_a_failed_wfdb_checksum_is_flagged(tmp_path):
    for name, data in writers.write_wfdb(made(), "r").items():
        (tmp_path / name).write_bytes(data if name == "r.hea" else b"\1\1" + data[2:])
    assert list(read(tmp_path / "r.hea").flags) == ["questionable_data"]


def test_an_embedded_file_keeps_its_flags_and_adds_one_for_another_sex():
    inner = edited(writers.write_cardiosoft(replace(made(), patient=replace(PATIENT, sex="M"))), *SIMULATED)
    assert set(read(writers.write_hl7v2_embedded(made(), inner)).flags) == {"simulated_data", "uncertain_identity"}


def test_a_flag_reaches_every_output_and_survives_pseudonyms():
    ecg = read(edited(writers.write_cardiosoft(made(10.0)), *SIMULATED))
    result = jpeak.analyze(ecg)
    for name, data in render(ecg, result, ("json", "hl7", "fhir", "dicom-sr")).items():
        assert b"marked as simulated data, not a patient" in data, name
    hidden = result_of(Pseudonyms(bytes(16)).ecg(ecg, "E1"), result)
    assert "simulated_data" in json.dumps(hidden.to_dict()["cautions"])


def test_aecg_with_the_id_in_a_second_subject():
    second = b'</subject><subject><trialSubject><id extension="T-0042"/></trialSubject></subject>'
    anonymous = writers.write_aecg(replace(made(), patient=replace(PATIENT, id="")))
    assert read(edited(anonymous, rb"</subject>", second, count=1)).patient == PATIENT
    other = edited(writers.write_aecg(made()), rb"</subject>", second.replace(b"T-", b"U-"), count=1)
    assert "more than one patient" in refusal(other)


@pytest.mark.parametrize(
    "make",
    [
        lambda: dicom_with(NAMELESS, OtherPatientIDs="7"),
        lambda: edited(writers.write_aecg(made()), rb' extension="T-0042"', b' root="1.2.3"'),
        lambda: edited(writers.write_muse(made()), rb"(?<=[</])PatientID>", b"SecondaryID>"),
        lambda: edited(writers.write_philips(made()), rb"(?<=[</])patientid>", b"uniquepatientid>"),
        lambda: edited(writers.write_sapphire(made()), rb"(?<=[</])identifier>", b"secondaryID>"),
    ],
)
def test_an_identifier_that_is_not_used_is_reported(make):
    ecg = read(make())
    assert (ecg.patient.id, "no patient ID" in ecg.warnings[0]) == ("", True)


def test_a_patient_id_in_a_wfdb_comment(tmp_path):
    for name, data in writers.write_wfdb(made(), "r").items():
        (tmp_path / name).write_bytes(data + b"# Patient ID: 007\r\n" * (name == "r.hea"))
    assert read(tmp_path / "r.hea").patient.id == "007"


@pytest.mark.parametrize(("qtc_ms", "bazett_ms"), [(403, 403), (406, 406), (407, None), (396, None)])
def test_a_muse_qtc_is_bazetts_only_where_its_qt_and_rate_bear_that_out(qtc_ms, bazett_ms):
    data = edited(writers.write_muse(made()), rb"<QTInterval>", b"<QTCorrected>%d</QTCorrected><QTInterval>" % qtc_ms)
    cart = read(data).cart  # QT 384 ms at 66 bpm gives 402.7
    assert (cart.qtc_ms, cart.measurements.qtc_bazett_ms) == (qtc_ms, bazett_ms)


def test_aecg_with_mindrays_axes_and_a_qtc_of_another_formula():
    values = {b"MINDRAY_ECG_QRS_AXIS": 64, b"MDC_ECG_TIME_PD_QTc": 0, b"MINDRAY_ECG_TIME_PD_QTcH": 413}
    note = b'<component><annotation><code code="%s"/><value value="%d"/></annotation></component>'
    notes = b"".join(note % pair for pair in values.items())
    cart = read(edited(writers.write_aecg(made()), rb"<annotationSet>", b"<annotationSet>" + notes)).cart
    assert (cart.measurements.qrs_axis_deg, cart.measurements.qtc_bazett_ms, cart.qtc_ms) == (64, None, 413)


@pytest.mark.parametrize(
    "cut",
    [
        lambda text: [text.replace("\n", "~")],
        str.splitlines,
        lambda text: (text.replace("\n", " ")[at : at + 999] for at in range(0, len(text), 999)),
    ],
)
def test_xml_in_hl7_text_rows_is_read(cut):
    assert_same_signal(read(in_text_rows(cut)))


def test_other_long_text_in_hl7_is_refused_with_advice():
    assert "only from an ED field" in refusal(in_text_rows(lambda text: ["QUJD" * 600]))
