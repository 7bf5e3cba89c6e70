"""The guide's steps for a server: an install with no network, an upgrade and its way back, and a cold standby."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.screen import check_out
from samples.writers import write_dicom
from tests.service.harness import Service, eventually, free_port, jpeak, make_ecg, write_site
from tests.service.peers import Ehr, store_dicom

REPOSITORY = Path(__file__).parents[3]
RELEASE_0_2 = "f80df3e"


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def site_of(folder, ehr, port, **link):
    inbound = [{"kind": "dicom", "port": port}]
    return write_site(folder, inbound=inbound, outbound=[ehr.settings | link], analysis={"workers": 1})


def send(service, port, *ecgs):
    for ecg in ecgs:
        assert store_dicom(port, write_dicom(ecg)) == 0
    return service.settled()


def test_the_bundle_installs_without_an_index_and_runs(tmp_path):
    run("make", "bundle", f"BUNDLE={tmp_path / 'bundle'}", f"PYTHON={sys.executable}", cwd=REPOSITORY)
    run("sha256sum", "--check", "SHA256SUMS", cwd=tmp_path / "bundle")
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    pip = (sys.executable, "-m", "pip", "--isolated", "--python", tmp_path / "venv" / "bin" / "python")
    run(*pip, "install", "--no-compile", "--no-index", "--find-links", tmp_path / "bundle", "jpeak")
    installed = tmp_path / "venv" / "bin" / "jpeak"
    run(installed, "init", cwd=tmp_path)
    run(installed, "backfill", REPOSITORY / "samples" / "ecgs" / "notch-inferior.dcm", "--jobs", 1, cwd=tmp_path)
    assert "ECGs: 1 (1 backfill)" in run(installed, "stats", cwd=tmp_path)
    run(installed.with_name("python"), "-c", "import jpeak.service.server, jpeak.service.page.host, jpeak.review.app")
    assert not list((tmp_path / "bundle").glob("matplotlib*"))
    for large in ("venv", "bundle"):
        shutil.rmtree(tmp_path / large)


@pytest.fixture
def older(tmp_path):
    """The environment in which `python -m jpeak` is release 0.2.0."""
    try:
        variables = check_out(RELEASE_0_2, tmp_path / "older")
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy lacks the git history")
    (tmp_path / "older" / "src" / "httpx.py").write_text("from httpx2 import *")  # which has taken its place
    return os.environ | variables


def test_an_upgrade_keeps_test_results_apart_and_has_a_way_back(tmp_path, older):
    (tmp_path / "oru.toml").write_text('[message]\nprocessing_id = "T"\n')
    with Ehr() as ehr:
        config = site_of(tmp_path, ehr, port := free_port(), profile="oru.toml")
        old = (sys.executable, "-m", "jpeak")
        with Service(config, older) as service:
            assert store_dicom(port, write_dicom(make_ecg(1))) == 0
            eventually(lambda: "delivered to" in service.log)
            assert service.terminate() == 0
        for step in (("backup", tmp_path / "before"), ("check",)):
            assert jpeak(*step, "--config", config).exit_code == 0
        assert "1 analysed" in run(*old, "status", "--config", config, env=older)

        (tmp_path / "oru.toml").write_text("")
        with Service(config) as service:
            jpeak("resend", 1, "--reason", "test", "--config", config)
            send(service, port, make_ecg(2))
            assert service.terminate() == 0
        marks = [(oru.patient_id, oru.data.split(b"|")[10]) for oru in ehr.received]
        assert sorted(marks) == [("P1", b"T"), ("P1", b"T"), ("P2", b"P")]

        refused = subprocess.run([*old, "status", "--config", config], env=older, capture_output=True, text=True)
        assert "from a newer jpeak" in refused.stderr
        (tmp_path / "state").rename(tmp_path / "state-upgraded")
        run(*old, "restore", tmp_path / "before", "--config", config, env=older)
        with Service(config, older) as service:
            assert send(service, port, make_ecg(1), make_ecg(3))["counts"]["duplicates"] == 1
        assert [oru.patient_id for oru in ehr.received[3:]] == ["P3"]


def test_a_cold_standby_takes_over_from_a_backup_with_its_queue_and_priors(tmp_path):
    for name in ("first", "standby"):
        (tmp_path / name).mkdir()
    with Ehr() as ehr:
        config = site_of(tmp_path / "first", ehr, port := free_port())
        with Service(config) as service:
            send(service, port, make_ecg(1))
            ehr.down()
            assert store_dicom(port, write_dicom(make_ecg(2))) == 0
            eventually(lambda: service.status()["outbound"][0]["queued"])
            assert jpeak("backup", tmp_path / "nightly", "--config", config).exit_code == 0
        standby = Path(shutil.copy(config, tmp_path / "standby"))
        shutil.rmtree(tmp_path / "first")
        ehr.up()
        for step in (("restore", tmp_path / "nightly"), ("check",)):
            assert jpeak(*step, "--config", standby).exit_code == 0
        with Service(standby) as service:
            send(service, port, make_ecg(1), make_ecg(3, patient_id="P1", day=20))
    assert [oru.patient_id for oru in ehr.received] == ["P1", "P2", "P1"]
    assert b"2025-03-14" in ehr.received[-1].data
