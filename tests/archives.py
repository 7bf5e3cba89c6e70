"""Fixtures: simulated ECGs with each verdict, and folders of them."""

from dataclasses import replace

import pytest

from jpeak.model import Patient
from jpeak.simulator import Scenario, simulate
from samples.writers import write_muse


@pytest.fixture(scope="session")
def ecgs():
    """One simulated ECG for each verdict."""
    plain = simulate(Scenario(seed=2))
    flat = plain.uv.copy()
    flat[-3:] = 0
    return {
        "positive": simulate(Scenario("notch", "inferior", 250, seed=1)),
        "negative": plain,
        "excluded": simulate(Scenario(qrs_ms=150, seed=3)),
        "manual_review": replace(plain, uv=flat),
    }


@pytest.fixture(scope="session")
def muse(ecgs):
    """Each verdict's ECG as a MUSE file, with the verdict as the patient's ID."""
    return {name: write_muse(replace(ecg, patient=Patient(name, age_years=40, sex="M"))) for name, ecg in ecgs.items()}


@pytest.fixture
def archive(tmp_path, muse):
    folder = tmp_path / "archive"
    folder.mkdir()
    for name, data in muse.items():
        (folder / f"{name}.xml").write_bytes(data)
    return folder


@pytest.fixture
def large_archive(tmp_path, muse):
    """Enough files for a job to be stopped midway. The first goes to manual review."""
    folder = tmp_path / "large"
    folder.mkdir()
    for number, data in enumerate([*reversed(muse.values())] * 12):
        (folder / f"{number:03}.xml").write_bytes(data)
    return folder
