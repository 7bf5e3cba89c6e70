"""Public files of further carts and exports, and the results that they must give."""

import json

import numpy as np
import pytest

import jpeak
from tests.reading.made import refusal

TABLE = {"leads": "standard", "unit": "uV", "sampling_hz": 500}


@pytest.fixture(scope="module")
def folder(test_data):
    return test_data / "field-files"


def test_samples_match_the_reference(folder):
    entries = [entry for entry in json.loads((folder / "index.json").read_bytes()) if "reference" in entry]
    assert {entry["file"].split("/")[1] for entry in entries} >= {"mfer", "schiller", "fhir", "scp"}
    for entry in entries:
        ecg, reference = jpeak.read(folder / entry["file"], unit="mV"), entry["reference"]
        assert ecg.uv.shape[1] == reference["samples"]
        assert ecg.sampling_hz == pytest.approx(reference["sampling_hz"], rel=5e-4)
        for name, first_uv in reference["first_10_uv"].items():
            np.testing.assert_allclose(ecg.lead(name)[:10], first_uv, atol=0.01)
            assert ecg.lead(name).sum() == pytest.approx(reference["sum_uv"][name], abs=0.1)


@pytest.mark.parametrize(
    ("name", "options", "verdict", "reasons"),
    [
        ("real/schiller/at110_sema264.xml", {}, "excluded", ("wide_qrs",)),
        ("real/wfdb/ludb_146/146.hea", {}, "manual_review", ("inconsistent_leads",)),
        ("made/inferior_avl_avf_swapped.csv", {}, "manual_review", ("inconsistent_leads",)),
        ("made/lateral_muse_order_labelled_standard.csv", {}, "manual_review", ("inconsistent_leads",)),
        ("made/mac2000_sapphire.xml", {}, "positive", ()),
        ("made/no_header.csv", TABLE, "positive", ()),
        ("made/bits12_not_extended.dcm", {}, "positive", ()),
        ("made/gain_title.csv", {"unit": "uv"}, "positive", ()),
        ("made/filter_in_title.csv", {"sampling_hz": 500}, "positive", ()),
        ("made/xml_as_text_in_obx.hl7", {}, "positive", ()),
    ],
)
def test_verdicts(folder, name, options, verdict, reasons):
    result = jpeak.analyze(jpeak.read(folder / name, **options))
    assert (result.verdict, result.reasons) == (verdict, reasons)


def test_what_is_missing_is_asked_for(folder):
    assert "--unit" in refusal(folder / "real/fhir/taiwan_connectathon.json")
    assert "--sampling-hz" in refusal(folder / "made/filter_in_title.csv")
    assert "lead names are missing" in refusal(folder / "real/csv/rhythm_signal_no_header.txt")
    assert jpeak.read(folder / "real/csv/rhythm_signal_no_header.txt", **TABLE).duration_s == 10


def test_padding_the_patient_and_the_carts_measurements(folder):
    padded = jpeak.analyze(jpeak.read(folder / "made/code15_padded_offset.csv"))
    assert (round(padded.measurements.hr_bpm), padded.cautions) == (66, ())
    assert jpeak.read(folder / "made/contec_two_subjects.xml").patient.id == "T-0042"
    assert jpeak.read(folder / "real/dicom/ge_maclab_240hz_mv.dcm").cart.measurements.hr_bpm == 69
    mindray = jpeak.read(folder / "real/aecg/mindray_r12_layout.xml").cart.measurements
    assert (mindray.hr_bpm, mindray.p_axis_deg, mindray.qrs_axis_deg, mindray.t_axis_deg) == (57, 60, 64, 11)
    schiller = jpeak.read(folder / "real/schiller/at110_sema264.xml").cart
    assert (schiller.measurements.qrs_ms, schiller.qtc_ms, schiller.median.uv.shape) == (146, 454, (12, 580))
