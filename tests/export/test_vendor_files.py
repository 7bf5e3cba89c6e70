"""Every real file that can be read, through the analysis and into each export."""

import json
from io import BytesIO

import pydicom
import pytest

import jpeak
from jpeak.export.check import check_structure
from jpeak.export.dicom import is_uid
from jpeak.outputs import render
from tests.export.peers import Oru, dciodvfy_complaints, fhir_resources, run

CODES = {"hr_bpm": "8867-4", "pr_ms": "8625-6", "qrs_ms": "8633-0", "qt_ms": "8634-8", "qrs_axis_deg": "8632-2"}


@pytest.fixture(scope="module")
def exported(test_data):
    folder = test_data / "vendor-files"
    cases = {}
    for entry in json.loads((folder / "index.json").read_text(encoding="utf-8")):
        try:
            ecg = jpeak.read(folder / entry["file"])
        except jpeak.ReadError:
            assert entry.get("no_verdict_because"), entry["file"]
            continue
        result = jpeak.analyze(ecg)
        cases[entry["file"]] = ecg, result, render(ecg, result, ["pdf", "hl7", "dicom-pdf", "dicom-sr", "fhir"])
    assert len(cases) >= 25
    return cases


def test_python_hl7_gets_back_the_values_and_the_pdf(exported):
    for name, (ecg, result, files) in exported.items():
        oru, expected = Oru(files["hl7"]), result.to_dict()
        assert (oru.field("PID", 3)[0], oru.field("PID", 5)[0]) == (ecg.patient.id, ecg.patient.family_name), name
        assert (oru.values("ER_FLAG"), oru.values("8601-7")) == ([result.verdict], expected["statements"]), name
        for key, code in CODES.items():
            value = expected["measurements"][key]
            assert [float(text) for text in oru.values(code)] == ([] if value is None else [value]), name
        assert oru.pdf() == files["pdf"], name
        if ecg.patient.id:  # PID-3 is required, and never invented
            check_structure(files["hl7"])


def test_the_dicom_objects_are_valid_and_in_the_ecgs_study(exported, tmp_path):
    for name, (ecg, _, files) in exported.items():
        for kind in ("dicom-pdf", "dicom-sr"):
            (tmp_path / kind).write_bytes(files[kind])
            assert dciodvfy_complaints(tmp_path / kind) == [], name
            dataset = pydicom.dcmread(BytesIO(files[kind]))
            assert dataset.PatientID == ecg.patient.id, name
            assert (dataset.StudyInstanceUID == ecg.order.study_uid) == is_uid(ecg.order.study_uid), name
        assert "E: " not in run("dsrdump", tmp_path / "dicom-sr").stderr, name
        run("dcm2pdf", tmp_path / "dicom-pdf", tmp_path / "out.pdf")
        assert (tmp_path / "out.pdf").read_bytes() == files["pdf"], name


def test_the_bundles_are_valid(exported):
    for name, (ecg, result, files) in exported.items():
        report, _ = fhir_resources(files["fhir"])
        assert report["conclusionCode"][0]["coding"][0]["code"] == result.verdict, name
        assert report.get("subject", {}).get("identifier", {}).get("value", "") == ecg.patient.id, name
