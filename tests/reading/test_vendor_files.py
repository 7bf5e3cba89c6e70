"""Files that real carts wrote, against the samples that other readers got from them."""

import json

import numpy as np
import pytest

from jpeak.analysis.pipeline import analyze
from jpeak.errors import ReadError
from jpeak.reading import read

FOLDERS = ["aecg", "cardiosoft", "dicom", "hl7v2", "muse", "philips", "scp"]
MEASUREMENTS = {
    "heart_rate": "hr_bpm",
    "pr_ms": "pr_ms",
    "qrs_ms": "qrs_ms",
    "qt_ms": "qt_ms",
    "p_axis": "p_axis_deg",
    "qrs_axis": "qrs_axis_deg",
    "t_axis": "t_axis_deg",
}
REFUSED = {
    "one lead": "missing leads",
    "three leads": "missing leads",
    "leads not simultaneous": "one after another",
    "no waveform": "no waveform",
}


@pytest.fixture(params=FOLDERS)
def files(request, test_data):
    """The index entry of each file of one format, with its path."""
    folder = test_data / "vendor-files"
    entries = json.loads((folder / "index.json").read_text(encoding="utf-8"))
    found = [(entry, folder / entry["file"]) for entry in entries if entry["file"].startswith(request.param)]
    assert found
    return found


def cause_of_refusal(entry):
    return REFUSED.get(entry.get("no_verdict_because", "").partition(",")[0])


def readable(files):
    return [(entry, path, read(path)) for entry, path in files if not cause_of_refusal(entry)]


def test_samples_match_the_reference_within_one_microvolt(files):
    for entry, path, ecg in readable(files):
        with np.load(path.with_suffix(".ref.npz")) as reference:
            length = ecg.uv.shape[1]
            assert ecg.sampling_hz == reference["fs"], path
            # Philips stores 11 s, with the calibration pulse from sample 5350.
            assert 5000 <= length <= 5350 if ecg.source.format == "philips" else length == reference["uv"].shape[1], (
                path
            )
            for name, uv in zip(reference["leads"], reference["uv"], strict=True):
                np.testing.assert_allclose(ecg.lead(name), uv[:length], rtol=0, atol=1, err_msg=f"{path} {name}")
        assert ecg.source.format == entry["file"].partition("/")[0]


def test_only_the_unusable_files_are_refused_or_sent_to_review(files):
    for entry, path in files:
        if cause := cause_of_refusal(entry):
            with pytest.raises(ReadError, match=cause):
                read(path)
        elif "no_verdict_because" in entry:
            assert analyze(read(path)).to_dict()["verdict"] == "manual_review", path
        else:
            assert read(path).duration_s >= 10, path


def test_median_beats_have_no_filler_and_the_scale_of_the_strip(files):
    for entry, path, ecg in readable(files):
        assert (ecg.cart.median is not None) == entry["has_vendor_median"], path
        if beat := ecg.cart.median:
            assert np.isfinite(beat.uv).all(), path
            assert 0.6 <= beat.uv.shape[1] / beat.sampling_hz <= 1.2, path
            assert beat.uv[:, -round(0.05 * beat.sampling_hz) :].any(), path
            windows = ecg.uv[:, : round(10 * ecg.sampling_hz)].reshape(12, 5, -1)
            ratios = np.ptp(beat.uv, axis=1) / np.median(np.ptp(windows, axis=2), axis=1)
            assert 0.8 < np.median(ratios) < 1.1, path


def test_the_carts_measurements_and_statements_are_kept(files):
    for entry, path, ecg in readable(files):
        for theirs, ours in MEASUREMENTS.items():
            if stated := entry["vendor_measurements"].get(theirs):
                assert getattr(ecg.cart.measurements, ours) == stated, (path, ours)
            elif ours.endswith("_ms"):
                assert getattr(ecg.cart.measurements, ours) is None, (path, ours)
        qtc_ms = ecg.cart.measurements.qtc_bazett_ms or ecg.cart.qtc_ms
        assert qtc_ms == (entry["vendor_measurements"].get("qtc_ms") or qtc_ms), path
        for statement in entry["statements"]:
            assert " ".join(statement.split()) in " ".join(ecg.cart.statements), path
        assert not ecg.cart.paced, path


def test_the_ecg_inside_pydicom_matches_its_decoder():
    from pydicom import dcmread
    from pydicom.data import get_testdata_file

    path = get_testdata_file("waveform_ecg.dcm", download=False)
    np.testing.assert_array_equal(read(path).uv, dcmread(path).waveform_array(0).T)
