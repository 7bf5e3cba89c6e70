import json
import os
import shutil
import signal
import sqlite3
import subprocess
import zipfile
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime

import psutil
import pyarrow.parquet as pq
import pytest

import jpeak
from jpeak.model import Acquisition, Order, Patient
from jpeak.screen.ledger import is_unfinished, open_ledger
from samples.writers import write_dicom, write_hl7v2, write_muse
from tests.research.made import JPEAK, is_gone, lines_in, rows_of, run, wait_for

KEY = "a key of more than sixteen bytes"
PSEUDONYM = "Pc1f19535382572d2c1e2c4ad"  # of Secret-1; it must never change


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


def test_a_rerun_takes_new_and_changed_files_but_not_other_settings(archive, muse, tmp_path):
    out = tmp_path / "results.csv"
    call = ("screen", archive, "--out", out, "--short", "-j", 1)
    run(*call)
    assert list(rows_of(out)[0])[:3] == ["id", "inferior", "lateral"]
    assert "no data for: lead group" in run("cohort", out).stdout
    (archive / "negative.xml").write_bytes(muse["positive"] + b"\n")
    (archive / "new.xml").write_bytes(muse["positive"])
    assert "5 ECGs (3 from an earlier run)" in run(*call).stdout
    assert [row["verdict"] for row in rows_of(out)].count("positive") == 3

    before = out.read_bytes()
    assert "(mains)" in run(*call, "--mains", "off", status=2).stderr
    assert "(criteria)" in run(*call, "--criteria", "glasgow", status=2).stderr
    assert "pseudonym" in run(*call, "--pseudonymise", env={"JPEAK_PSEUDONYM_KEY": KEY}, status=2).stderr
    assert "(archives)" in run("screen", archive / "new.xml", *call[2:], status=2).stderr
    assert out.read_bytes() == before
    run("screen", archive / "new.xml", *call[2:], "--restart")
    assert len(rows_of(out)) == 1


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


@pytest.mark.parametrize("name", ["results.csv", "results.parquet"])
def test_a_killed_job_resumes_without_losing_or_repeating_a_row(large_archive, tmp_path, name):
    out = tmp_path / name
    call = ["screen", str(large_archive), "--out", str(out), "-j", "1"]
    review = tmp_path / f"{name.removesuffix('.csv')}.manual-review.csv"
    for stop, status in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)):
        seen = max(1, lines_in(review))
        with subprocess.Popen([*JPEAK, *call], preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)) as job:
            try:
                wait_for(lambda seen=seen: lines_in(review) > seen)
                workers = psutil.Process(job.pid).children()
            finally:
                job.send_signal(stop)
        assert job.returncode == status
        assert wait_for(lambda workers=workers: all(map(is_gone, workers)))
        assert is_unfinished(out)
        with review.open("a") as file:
            file.write('"half a row')
    assert "from an earlier run" in run(*call[:-2]).stdout
    rows = rows_of(out) if name.endswith("csv") else pq.read_table(out).to_pylist()
    assert [row["id"] for row in rows] == sorted(map(str, large_archive.iterdir()))
    assert all(row["verdict"] == row["patient_id"] for row in rows)
    assert len(rows_of(review)) == len(rows) / 4
    assert not is_unfinished(out)
    assert json.loads(run("cohort", out, "--json").stdout)["criteria"]["consensus"]["patients"] == 2


@pytest.fixture
def pseudonymised(tmp_path, ecgs):
    archive, out = tmp_path / "Secret archive", tmp_path / "out"
    archive.mkdir()
    ecg = replace(
        ecgs["positive"],
        patient=Patient("Secret-1", "Secret issuer", "Secret", "Secret", birth_date=date(1921, 2, 3), sex="F"),
        order=Order("Secret-2", "Secret-3", "Secret-4", "Secret-5"),
    )
    for day, write in ((14, write_dicom), (24, write_muse)):
        taken = Acquisition(datetime(2025, 3, day, 9, 30), institution="Secret hospital")
        (archive / f"Secret-{day}").write_bytes(write(replace(ecg, acquisition=taken)))
    (archive / "Secret.xml").write_text("<Secret/>")
    (tmp_path / "key").write_text(f"{KEY}\n")
    options = ("--pdfs", out, "--key-file", tmp_path / "key", "--link-table", tmp_path / "links.csv", "-j", 1)
    assert "Secret" not in run("screen", archive, "--out", out / "r.csv", *options, status=1).output
    return archive, out


def test_pseudonyms_leave_no_identifier_and_keep_what_cohort_needs(pseudonymised, tmp_path):
    archive, out = pseudonymised
    for path in out.iterdir():
        assert b"Secret" not in path.name.encode() + path.read_bytes()
    rows = rows_of(out / "r.csv")
    first, second = sorted(datetime.fromisoformat(row["acquired_at"]) for row in rows)
    assert (first.year < 2025, (second - first).days) == (True, 10)
    assert {(row["patient_id"], row["age_years"]) for row in rows} == {(PSEUDONYM, "90.0")}
    assert not {row["sha256"] for row in rows} & {jpeak.read(path).source.sha256 for path in archive.glob("*-*")}
    (failure,) = rows_of(out / "r.failures.csv")
    assert failure["detail"].startswith("not a supported ECG format")
    assert {"id": failure["id"], "file": str(archive / "Secret.xml")} in rows_of(tmp_path / "links.csv")

    for key, same in ((KEY, True), (KEY + "!", False)):
        again = tmp_path / f"{same}.csv"
        run("screen", archive / "*-14", "--out", again, "--pseudonymise", env={"JPEAK_PSEUDONYM_KEY": key})
        assert (rows_of(again)[0]["patient_id"] == rows[0]["patient_id"]) == same

    (tmp_path / "follow-up.csv").write_text("patient_id,time,event\nSecret-1,3,1\n")
    call = ("cohort", out / "r.csv", "--outcomes", tmp_path / "follow-up.csv", "--json")
    assert "--key-file" in run(*call, status=2).stderr
    figures = json.loads(run(*call, "--key-file", tmp_path / "key").stdout)["criteria"]["consensus"]
    assert (figures["patients"], figures["outcomes"]["linked_patients"]) == (1, 1)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="poppler-utils is not installed")
def test_pseudonymised_pdfs_name_no_one(pseudonymised):
    _, out = pseudonymised
    for row in rows_of(out / "r.csv"):
        text = subprocess.check_output(["pdftotext", "-htmlmeta", out / row["pdf"], "-"], text=True)
        assert row["patient_id"] in text
        assert not [word for word in ("Secret", "1921", "2025") if word in text.replace(row["sha256"], "")]


def test_csv_and_prevalence_need_no_extra(archive, tmp_path):
    # Workers inherit the path, so the modules are missing there too.
    missing = ["pandas", "pyarrow", "lifelines", "matplotlib", "wfdb", "distributed"]
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.modules.update(dict.fromkeys({missing}))")

    def call(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        command = [*JPEAK, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert call("screen", "archive", "--out", "r.csv", "-j", "1").returncode == 0
    assert "50.0%" in call("cohort", "r.csv").stdout
    for extra, arguments in (
        ("research", ("screen", "archive", "--out", "r.parquet")),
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


@pytest.mark.parametrize("options", [(), ("--pseudonymise",)])
def test_placeholder_ids_are_not_one_patient(tmp_path, ecgs, options):
    (tmp_path / "in").mkdir()
    for name in ("positive", "negative"):
        (tmp_path / "in" / name).write_bytes(write_muse(replace(ecgs[name], patient=Patient("000000000"))))
    out = tmp_path / "results.csv"
    run("screen", tmp_path / "in", "--out", out, "-j", 1, *options, env={"JPEAK_PSEUDONYM_KEY": KEY})
    assert json.loads(run("cohort", out, "--json").stdout)["criteria"]["consensus"]["patients"] == 2


def test_removing_a_finished_table_makes_way_for_another_job(archive, tmp_path):
    out = tmp_path / "results.csv"
    run("screen", archive, "--out", out, "-j", 1)
    out.unlink()
    run("screen", archive / "positive.xml", "--out", out, "-j", 1, "--short")
    assert [row["verdict"] for row in rows_of(out)] == ["positive"]


def test_the_link_table_never_replaces_the_key(archive, tmp_path):
    (key := tmp_path / "study.key").write_text(KEY)
    run("screen", archive, "--out", tmp_path / "results.csv", "--key-file", key, "--link-table", key, status=2)
    assert key.read_text() == KEY
