import shutil
import subprocess

import pytest

from jpeak.analysis.pipeline import analyze
from jpeak.reading import read
from samples.make import FOLDER, SAMPLES, sample_ecg
from tests.reading.made import assert_same_signal

each_sample = pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.file_name)


def test_the_folder_holds_the_samples_and_nothing_else():
    assert {path.name for path in FOLDER.iterdir()} == {sample.file_name for sample in SAMPLES}


@each_sample
def test_a_sample_decodes_to_what_the_simulator_gives(sample):
    """After a change to the simulator, run `python -m samples.make`."""
    ecg, expected = read(FOLDER / sample.file_name), sample_ecg(sample)
    assert_same_signal(ecg, expected)
    assert (ecg.patient.id, ecg.age_years, ecg.warnings) == (expected.patient.id, expected.age_years, ())


@each_sample
def test_a_sample_shows_what_its_name_says(sample):
    result, scenario = analyze(read(FOLDER / sample.file_name)).to_dict(), sample.scenario
    if scenario.shape == "none":
        assert result["verdict"] == ("excluded" if scenario.qrs_ms >= 120 else "negative")
    else:
        assert result["verdict"] == "positive"
        assert result["territories"] == (
            ["inferior", "lateral"] if scenario.territory == "both" else [scenario.territory]
        )
        assert result["morphology_type"] == {"notch": "A", "slur": "C"}[scenario.shape]
        assert result["st_type"].startswith(scenario.st)


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="dicom3tools is not installed")
def test_the_dicom_sample_is_valid():
    run = subprocess.run(["dciodvfy", *FOLDER.glob("*.dcm")], capture_output=True, text=True, check=False)
    assert "TwelveLeadECG" in run.stderr
    assert "Error" not in run.stderr
