import json
import os
import sqlite3
import subprocess
import zipfile
from contextlib import closing
from dataclasses import replace

import pytest

import jpeak
from jpeak.model import Patient
from jpeak.screen.ledger import open_ledger
from samples.writers import write_dicom, write_hl7v2
from tests.commands import JPEAK, KEY, rows_of, run


def test_a_mixed_archive_gives_rows_review_list_failures_and_pdfs(archive, ecgs):
    with zipfile.ZipFile(archive / "more.zip", "w") as more:
        more.writestr("in/one.dcm", write_dicom(replace(ecgs["positive"], patient=Patient("=1+1"))))
    (archive / "notes.txt").write_text("not an ECG")
    out, pdfs = archive / "results.csv", archive / "pdfs"
    call = ("screen", archive, archive / "*.xml", "--out", out, "--pdfs", pdfs, "--criteria", "consensus,glasgow")
    assert "5 ECGs" in run(*call, status=1).stdout
    rows = rows_of(out)
    assert [row["criteria"] for row in rows] == ["consensus", "glasgow"] * 5
    by_patient = {row["patient_id"]: row for row in rows[::2]}
    assert {name: (row["verdict"], row["inferior"], row["lateral"]) for name, row in by_patient.items()} == {
        "positive": ("positive", "1", "0"),
        "negative": ("negative", "0", "0"),
        "excluded": ("excluded", "", ""),
        "manual_review": ("manual_review", "", ""),
        "'=1+1": ("positive", "1", "0"),
    }
    alone, row = jpeak.analyze(jpeak.read(archive / "positive.xml")), by_patient["positive"]
    assert float(row["II_jp_uv"]) == pytest.approx(alone.leads["II"].jp_uv, abs=1e-3)
    assert float(row["II_r_ms"]) == pytest.approx(36, abs=10)
    assert sorted(path.name for path in pdfs.iterdir()) == sorted(r["pdf"] for r in rows if r["verdict"] == "positive")
    review = rows_of(archive / "results.manual-review.csv")[0]
    assert (review["patient_id"], "flat_lead" in review["reasons"]) == ("manual_review", True)

    first = out.read_bytes()
    assert "5 from an earlier run" in run(*call, status=1).stdout
    assert out.read_bytes() == first
    (failure,) = rows_of(archive / "results.failures.csv")  # the job's own files are not candidates
    assert (failure["id"], failure["reason"]) == (str(archive / "notes.txt"), "unreadable")
    counts = json.loads(run("cohort", out, "--json").stdout)["criteria"]["consensus"]
    assert (counts["patients"], counts["prevalence"]["territory"]["any"]["count"]) == (3, 2)


def test_wrong_calls_change_nothing(archive, tmp_path):
    out = tmp_path / "results.csv"
    assert "no such file" in run("screen", tmp_path / "typo", "--out", out, status=2).stderr
    assert ".csv or .parquet" in run("screen", archive, "--out", tmp_path / "r.xlsx", status=2).stderr
    no_key = {"JPEAK_PSEUDONYM_KEY": "short"}
    assert "secret key" in run("screen", archive, "--out", out, "--pseudonymise", env=no_key, status=2).stderr
    assert list(tmp_path.iterdir()) == [archive]
    out.write_text("someone's work")
    assert "no state to resume" in run("screen", archive, "--out", out, status=2).stderr
    with open_ledger(out, None):
        assert "another jpeak screen" in run("screen", archive, "--out", out, status=1).stderr
    with closing(sqlite3.connect(f"{out}.state")) as state:
        state.execute("PRAGMA user_version = 99")
    assert "later release" in run("screen", archive, "--out", out, status=2).stderr
    assert out.read_text() == "someone's work"


def test_csv_and_prevalence_need_no_extra(archive, tmp_path):
    # Workers inherit the path, so the modules are missing there too.
    missing = ["pandas", "pyarrow", "h5py", "matplotlib", "wfdb", "distributed"]
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.modules.update(dict.fromkeys({missing}))")

    def call(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        command = [*JPEAK, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert call("screen", "archive", "--out", "r.csv", "-j", "1").returncode == 0
    assert "50.0%" in call("cohort", "r.csv").stdout
    for extra, arguments in (
        ("research", ("screen", "archive", "--out", "r.parquet")),
        ("research", ("screen", "archive", "--out", "m.csv", "--medians", "m.h5")),
        ("cluster", ("screen", "archive", "--out", "r.csv", "--scheduler", "tcp://127.0.0.1:1")),
        ("research", ("cohort", "r.csv", "--out", "plots")),
        ("research", ("cohort", "r.csv", "--outcomes", "r.csv")),
    ):
        refused = call(*arguments)
        assert (refused.returncode, f"pip install 'jpeak[{extra}]'" in refused.stderr) == (1, True)


@pytest.mark.parametrize("options", [(), ("--pseudonymise",)])
def test_each_ecg_of_a_batch_gets_its_row_once(tmp_path, ecgs, options):
    messages = [write_hl7v2(replace(ecgs["positive"], patient=Patient(name))) for name in "ABC"]
    (tmp_path / "day.hl7").write_bytes(messages[0] + messages[1][:9000] + b"\r" + messages[2])
    out, pdfs = tmp_path / "results.csv", tmp_path / "pdfs"
    for summary in ("2 ECGs in", "2 ECGs (2 from an earlier run)"):
        call = ("screen", tmp_path / "day.hl7", "--out", out, "--pdfs", pdfs, "-j", 1, *options)
        assert summary in run(*call, status=1, env={"JPEAK_PSEUDONYM_KEY": KEY}).stdout
        rows = rows_of(out)
        assert [row["id"][-2:] for row in rows] == ["#1", "#3"]
        assert len({row["patient_id"] for row in rows}) == 2
        assert sorted(path.name for path in pdfs.iterdir()) == [row["pdf"] for row in rows]
        assert [row["id"][-2:] for row in rows_of(tmp_path / "results.failures.csv")] == ["#2"]
