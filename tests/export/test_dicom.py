from dataclasses import replace
from io import BytesIO

import pydicom
import pytest
from hypothesis import given

from jpeak.errors import JpeakError
from jpeak.export.dicom import build_encapsulated_pdf
from jpeak.export.dicom_sr import build_structured_report
from jpeak.statements import interpretation
from tests.export.cases import (
    ANONYMOUS,
    ECG,
    FROM_DICOM,
    NAMES,
    PDF,
    POSITIVE,
    RESULTS,
    STAMP,
    TEXT,
    with_order,
    with_patient,
)
from tests.export.peers import dciodvfy_complaints, run

pytestmark = pytest.mark.filterwarnings("error")  # pydicom only warns of a value that its VR cannot hold

ECGS = {
    "from_dicom": FROM_DICOM,
    "anonymous": ANONYMOUS,
    "malformed_order": with_order(study_uid="1.02.x", accession_number="A" * 17, visit_number="a\\b"),
    **{f"name_{number}": with_patient(family_name=name) for number, name in enumerate(NAMES)},
}


def both(ecg=ECG, result=POSITIVE, stamp=STAMP):
    return build_encapsulated_pdf(ecg, result, stamp, pdf=PDF), build_structured_report(ecg, result, stamp)


def read(*arguments):
    return [pydicom.dcmread(BytesIO(data)) for data in both(*arguments)]


def values(report, code):
    """The values of all content items with that concept name."""
    found = []
    for item in report.get("ContentSequence", []):
        if item.ConceptNameCodeSequence[0].CodeValue == code:
            coded = item.get("ConceptCodeSequence")
            measured = item.get("MeasuredValueSequence")
            if coded:
                found.append(coded[0].get("CodeValue") or coded[0].LongCodeValue)
            else:
                found.append(float(measured[0].NumericValue) if measured else item.TextValue)
        found += values(item, code)
    return found


@pytest.mark.parametrize(
    ("ecg", "result"),
    [*((ecg, POSITIVE) for ecg in ECGS.values()), *((ECG, result) for result in RESULTS.values())],
    ids=[*ECGS, *RESULTS],
)
def test_dicom3tools_and_dcmtk_accept_both_objects(tmp_path, ecg, result):
    document, report = tmp_path / "pdf.dcm", tmp_path / "sr.dcm"
    for path, data in zip((document, report), both(ecg, result), strict=True):
        path.write_bytes(data)
        assert dciodvfy_complaints(path) == []
    dump = run("dsrdump", "+Pl", report)
    assert [line for line in dump.stderr.splitlines() if "VR checker does not support" not in line] == []
    assert all(statement.text in dump.stdout for statement in interpretation(result))
    run("dcm2pdf", document, tmp_path / "out.pdf")
    assert (tmp_path / "out.pdf").read_bytes() == PDF


def test_both_are_filed_in_the_ecgs_study_and_point_to_it():
    document, report = read(FROM_DICOM)
    for dataset in (document, report):
        assert (dataset.StudyInstanceUID, dataset.AccessionNumber) == ("2.25.1", "ACCESSION-1")
        assert (dataset.PatientID, dataset.IssuerOfPatientID) == ("SAMPLE-1", "SAMPLE")
        assert (dataset.PatientName, dataset.VerificationFlag) == ("Sample^Notch", "UNVERIFIED")
    assert document.SourceInstanceSequence[0].ReferencedSOPInstanceUID == "2.25.3"
    (series,) = report.CurrentRequestedProcedureEvidenceSequence[0].ReferencedSeriesSequence
    assert (series.SeriesInstanceUID, series.ReferencedSOPSequence[0].ReferencedSOPInstanceUID) == ("2.25.2", "2.25.3")


def test_a_retry_is_identical_and_another_result_is_a_new_instance():
    assert both() == both()
    datasets = read() + read(ECG, POSITIVE, replace(STAMP, id="OTHER"))
    assert len({uid for dataset in datasets for uid in (dataset.SOPInstanceUID, dataset.SeriesInstanceUID)}) == 8


@pytest.mark.parametrize("uid", ["", "1.02.3", "1..2", "1.2.", "abc", "1.2\n", "1." + "2" * 63])
def test_a_missing_or_malformed_study_is_derived_from_the_ecg(uid):
    ecg = with_order(study_uid=uid)
    datasets = read(ecg) + read(ecg, RESULTS["negative"], replace(STAMP, id="OTHER"))
    (study,) = {dataset.StudyInstanceUID for dataset in datasets}
    assert study.is_valid
    assert "SourceInstanceSequence" not in datasets[0]
    assert read(replace(ecg, patient=replace(ecg.patient, id="2")))[0].StudyInstanceUID != study


def test_the_report_holds_the_values():
    result = RESULTS["every_code"]
    _, report = read(ECG, result)
    assert (values(report, "ER_FLAG"), values(report, "271921002")) == (["positive"], ["428417006"])
    assert (values(report, "2:16156"), values(report, "JP_AVF"), values(report, "JP_V5")) == ([92], [165], [])
    assert values(report, "OBSERVATIONS") == list(result.observations)
    assert values(read(ECG, RESULTS["negative"])[1], "271921002") == []


def test_an_accession_number_that_is_too_long_is_never_cut():
    document, report = read(ECGS["malformed_order"])
    assert (document.AccessionNumber, values(report, "121022")) == ("", ["A" * 17])


@pytest.mark.parametrize("patient_id", ["12\\34", "7" * 65, "7\n8"])
def test_a_patient_id_that_does_not_fit_is_refused(patient_id):
    with pytest.raises(JpeakError, match="DICOM cannot hold the patient ID"):
        both(with_patient(id=patient_id))


@given(TEXT)
def test_a_name_is_exact_or_the_object_says_that_it_is_not(name):
    data = build_encapsulated_pdf(with_patient(family_name=name), POSITIVE, STAMP, pdf=b"%PDF")
    dataset = pydicom.dcmread(BytesIO(data))
    assert dataset.PatientName == f"{name}^Notch" or "changed to fit" in dataset.PatientComments
