"""What each release documented and wrote: v1 is 0.1.0, and v2 is 0.2.0. Their files here are never made again."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import jpeak
from jpeak import result as codes
from jpeak.model import INDEPENDENT_LEADS
from tests.commands import move_job, rows_of
from tests.released import surface
from tests.released.calls import HERE, SAMPLES, key_paths, run
from tests.released.research_surface import label
from tests.released.settings_surface import load_site

SURFACES = {release: json.loads((HERE / f"surface_v{release}.json").read_bytes()) for release in (1, 2)}


@pytest.fixture(params=SURFACES)
def release(request):
    return request.param


@pytest.fixture
def site(release):
    return HERE / f"site_v{release}"


@pytest.mark.parametrize(("release", "part"), [(release, part) for release in SURFACES for part in SURFACES[release]])
def test_every_name_flag_key_route_and_row_is_kept(release, part, tmp_path):
    now = set(surface.facts(part, release, tmp_path))
    assert [fact for fact in SURFACES[release][part] if fact not in now] == []


def test_the_probes_use_every_flag(release):
    source = "".join(path.read_text(encoding="utf-8") for path in HERE.glob("*surface.py"))
    flag = re.compile(r"(?<![\w-])--?[a-z][\w-]*")
    assert set(flag.findall(" ".join(SURFACES[release]["flags"]))) <= set(flag.findall(source))
    assert jpeak.__version__ in run(HERE, "--version")


def test_the_documented_program_runs(site, monkeypatch, capsys):
    monkeypatch.chdir(SAMPLES.parents[1])
    exec((site / "program.py.txt").read_text(encoding="utf-8"), {})
    assert "Early repolarization pattern" in capsys.readouterr().out


def test_the_documented_adapter_reads_its_format(site, tmp_path):
    shutil.copy(site / "acme_ecg.py.txt", tmp_path / "acme_ecg.py")
    (record := tmp_path / "acme-1.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[jpeak.adapters]\nacme = acme_ecg\n")
    ecg = jpeak.read(SAMPLES / "notch-inferior.dcm")
    rows = np.array([ecg.lead(name) for name in INDEPENDENT_LEADS]).round().astype("<i2")
    (tmp_path / "one.acme").write_bytes(b"ACME" + rows.tobytes())
    command = [sys.executable, "-m", "jpeak", "analyze", "--json", tmp_path / "one.acme"]
    result = json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}))
    assert (result["source"]["format"], result["verdict"]) == ("acme", "positive")


def test_the_result_keeps_every_key_as_json_and_as_an_attribute(release):
    then = json.loads((HERE / f"result_v{release}.json").read_bytes())
    result = jpeak.analyze(jpeak.read(SAMPLES / "notch-inferior.dcm"))
    assert set(key_paths("", then)) <= set(key_paths("", result.to_dict()))
    assert {key for key in then if not hasattr(result, key)} == {"schema_version", "status", "statements"}


def test_every_code_is_kept(site):
    then = tomllib.loads((site / "statements.toml").read_text(encoding="utf-8"))
    assert set(then["reason"]) <= {*codes.EXCLUSION_REASONS, *codes.REVIEW_REASONS}
    assert set(then["caution"]) <= set(codes.CAUTIONS)
    assert set(then["observation"]) <= set(codes.OBSERVATIONS)


def test_a_profile_can_name_every_row(site, tmp_path):
    keys = (site / "row-keys.txt").read_text().split()
    (tmp_path / "oru.toml").write_text("[codes]\n" + "".join(f'{key} = "OUR_{key}"\n' for key in keys))
    run(tmp_path, "analyze --out . --formats hl7 --oru-profile oru.toml", SAMPLES / "notch-inferior.dcm")
    sent = re.findall(r"\rOBX\|\d+\|\w+\|OUR_(\w+)", (tmp_path / "notch-inferior.hl7").read_bytes().decode())
    assert sent == keys


def test_the_settings_of_release_1_keep_their_defaults(tmp_path):
    (tmp_path / "site.toml").write_text(
        """
        state_dir = "state"
        inbound = [
            { kind = "dicom", port = 1 }, { kind = "mllp", port = 2 }, { kind = "http", port = 3 },
            { kind = "folder", path = "in" },
        ]
        outbound = [{ kind = "dicom", host = "pacs", port = 4, ae_title = "PACS" }, { kind = "folder", path = "out" }]
        """
    )
    site = load_site(tmp_path / "site.toml")
    (dicom, mllp, http, hot), (pacs, folder), analysis = site.inbound, site.outbound, site.analysis
    assert (site.retention_days, site.history_days, analysis.criteria) == (30, 3650, "consensus")
    assert (analysis.median, analysis.detector, analysis.mains, analysis.timeout_s) == (
        "jpeak",
        "multilead",
        "auto",
        30,
    )
    assert {(link.host, link.max_size_mb, link.max_connections) for link in (dicom, mllp, http)} == {
        ("127.0.0.1", 32, 32)
    }
    assert (dicom.ae_title, dicom.idle_timeout_s, mllp.idle_timeout_s) == ("JPEAK", 60, 3600)
    assert (hot.pattern, hot.settle_s, hot.incomplete_s) == ("*", 1, 20)
    assert (pacs.calling_ae_title, pacs.timeout_s, pacs.max_retry_s) == ("JPEAK", 15, 15)
    assert (list(pacs.formats), list(folder.formats)) == (["dicom-pdf", "dicom-sr"], ["pdf", "json", "hl7"])


def test_a_stored_screening_table_still_opens(release):
    assert "85.7% (48.7 to 97.4) 6/7" in run(HERE, f"cohort results_v{release}.csv")


def test_a_screening_job_of_release_2_goes_on_and_keeps_every_cell(tmp_path):
    """Made by `jpeak screen ecgs --out job_v2.csv --criteria all`. tests/screen has the jobs of 0.1.0."""
    shutil.copytree(SAMPLES, tmp_path / "ecgs")
    for path in HERE.glob("job_v2.csv*"):
        shutil.copy(path, tmp_path)
    move_job(tmp_path / "job_v2.csv.state", tmp_path / "ecgs")
    assert "(3 from an earlier run)" in run(tmp_path, "screen ecgs --out job_v2.csv --criteria all -j 1")
    then, now = rows_of(HERE / "job_v2.csv"), rows_of(tmp_path / "job_v2.csv")
    assert [list(row.items())[: len(then[0])] for row in now[: len(then)]] == [list(row.items()) for row in then]
    sets = {row["criteria"] for row in then}
    expected = [(f"ecgs/{path.name}", name) for path in SAMPLES.iterdir() for name in sets]
    assert sorted((row["id"], row["criteria"]) for row in now) == sorted(expected)


def test_the_labels_of_release_2_are_scored_and_take_another_reader(tmp_path):
    """labels_v2.csv holds arbitrary decisions, posted to the page of `jpeak review samples/ecgs` under two names."""
    shutil.copytree(SAMPLES, tmp_path / "ecgs")
    labels = Path(shutil.copy(HERE / "labels_v2.csv", tmp_path / "ecgs" / "labels.csv"))
    then = rows_of(labels)
    scores = json.dumps(json.loads(run(tmp_path, "validate ecgs --json -j 1"))["readers"])
    assert all(json.dumps(row["reader"]) in scores for row in then)
    label(tmp_path, "third", [{"verdict": "negative"}])
    now = rows_of(labels)
    assert len(now) == len(then) + 1
    assert all(any(old.items() <= new.items() for new in now) for old in then)
