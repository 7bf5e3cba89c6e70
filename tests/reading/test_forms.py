"""The same ECG in any spelling gives the same samples, patient, verdict and Jp."""

import csv
import shutil
import subprocess

import pytest

from jpeak.analysis.pipeline import analyze
from jpeak.model import LEADS
from jpeak.reading import read
from samples.writers import write_dicom
from tests.reading.forms import FORMS
from tests.reading.made import PATIENT, assert_same_signal, dressed, made


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples_and_patient(form):
    ecg = read(FORMS[form](made()))
    assert_same_signal(ecg)
    assert ecg.source.format == form.split()[0]
    if ecg.source.format != "table":
        assert (ecg.patient.id, ecg.patient.family_name) == (PATIENT.id, PATIENT.family_name)
        assert (ecg.patient.birth_date, ecg.acquisition.time) == (PATIENT.birth_date, made().acquisition.time)


@pytest.fixture(scope="module")
def real(test_data):
    """The first corpus ECG that is labelled positive and found so, with its result."""
    with (test_data / "corpus" / "labels.csv").open(encoding="utf-8") as labels:
        names = [next(iter(row.values())) for row in csv.DictReader(labels) if row["er_label"] == "positive"]
    ecgs = (dressed(read(test_data / "corpus" / "records" / f"{name}.hea")) for name in names)
    results = ((ecg, analyze(ecg).to_dict()) for ecg in ecgs)
    return next(
        (ecg, result) for ecg, result in results if result["verdict"] == "positive" and not result["borderline"]
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_real_ecg_gives_the_same_verdict_and_jp_in_every_form(real, form):
    ecg, expected = real
    result = analyze(read(FORMS[form](ecg))).to_dict()
    assert (result["verdict"], result["territories"]) == (expected["verdict"], expected["territories"])
    for name in set(LEADS) & expected["leads"].keys():
        # Forms that store aVR, aVL and aVF round them to a whole microvolt.
        assert result["leads"][name]["jp_uv"] == pytest.approx(expected["leads"][name]["jp_uv"], abs=1), name


@pytest.mark.skipif(not shutil.which("dcmconv"), reason="dcmtk is not installed")
@pytest.mark.parametrize("options", ["+ti", "+tb", "+td", "+te -e", "+ti -e", "+ti -F", "+tb -F", "+tb -e +g"])
def test_dicom_as_dcmtk_converts_it(tmp_path, options):
    (tmp_path / "in.dcm").write_bytes(write_dicom(made()))
    subprocess.run(["dcmconv", *options.split(), "in.dcm", "out.dcm"], cwd=tmp_path, check=True)
    ecg = read(tmp_path / "out.dcm")
    assert_same_signal(ecg)
    assert (ecg.patient, ecg.cart.measurements) == (PATIENT, made().cart.measurements)
