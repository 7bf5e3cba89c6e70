"""What release 0.1.0 documented and wrote. Its files here are never regenerated: every later release honours them."""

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
from jpeak.service.config.site import load_site
from tests.released import surface
from tests.released.calls import SAMPLES, SITE, key_paths, run

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface_v1.json").read_bytes())


@pytest.mark.parametrize("part", SURFACE)
def test_every_name_flag_key_route_and_row_is_kept(part, tmp_path):
    now = set(surface.facts(part, tmp_path))
    assert [fact for fact in SURFACE[part] if fact not in now] == []


def test_the_probes_use_every_flag():
    source = "".join((HERE / name).read_text(encoding="utf-8") for name in ("surface.py", "service_surface.py"))
    assert {fact.split()[1] for fact in SURFACE["flags"]} <= set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", source))
    assert jpeak.__version__ in run(HERE, "--version")


def test_the_documented_program_runs(monkeypatch, capsys):
    monkeypatch.chdir(SAMPLES.parents[1])
    exec((SITE / "program.py.txt").read_text(encoding="utf-8"), {})
    assert "Early repolarization pattern" in capsys.readouterr().out


def test_the_documented_adapter_reads_its_format(tmp_path):
    shutil.copy(SITE / "acme_ecg.py.txt", tmp_path / "acme_ecg.py")
    (record := tmp_path / "acme-1.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: acme\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[jpeak.adapters]\nacme = acme_ecg\n")
    ecg = jpeak.read(SAMPLES / "notch-inferior.dcm")
    rows = np.array([ecg.lead(name) for name in INDEPENDENT_LEADS]).round().astype("<i2")
    (tmp_path / "one.acme").write_bytes(b"ACME" + rows.tobytes())
    command = [sys.executable, "-m", "jpeak", "analyze", "--json", tmp_path / "one.acme"]
    result = json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tmp_path)}))
    assert (result["source"]["format"], result["verdict"]) == ("acme", "positive")


def test_the_result_keeps_every_key_as_json_and_as_an_attribute():
    then = json.loads((HERE / "result_v1.json").read_bytes())
    result = jpeak.analyze(jpeak.read(SAMPLES / "notch-inferior.dcm"))
    assert set(key_paths("", then)) <= set(key_paths("", result.to_dict()))
    assert {key for key in then if not hasattr(result, key)} == {"schema_version", "status", "statements"}


def test_every_code_is_kept():
    then = tomllib.loads((SITE / "statements.toml").read_text(encoding="utf-8"))
    assert set(then["reason"]) <= {*codes.EXCLUSION_REASONS, *codes.REVIEW_REASONS}
    assert set(then["caution"]) <= set(codes.CAUTIONS)
    assert set(then["observation"]) <= set(codes.OBSERVATIONS)


def test_a_profile_can_name_every_row(tmp_path):
    keys = (SITE / "row-keys.txt").read_text().split()
    (tmp_path / "oru.toml").write_text("[codes]\n" + "".join(f'{key} = "OUR_{key}"\n' for key in keys))
    run(tmp_path, "analyze --out . --formats hl7 --oru-profile oru.toml", SAMPLES / "notch-inferior.dcm")
    sent = re.findall(r"\rOBX\|\d+\|\w+\|OUR_(\w+)", (tmp_path / "notch-inferior.hl7").read_bytes().decode())
    assert sent == keys


def test_the_settings_keep_their_defaults(tmp_path):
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


def test_a_stored_screening_table_still_opens():
    assert "85.7% (48.7 to 97.4) 6/7" in run(HERE, "cohort results_v1.csv")
