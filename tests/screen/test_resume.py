import json
import signal
import subprocess

import psutil
import pyarrow.parquet as pq
import pytest

from jpeak.screen.ledger import is_unfinished
from tests.commands import JPEAK, KEY, is_gone, lines_in, rows_of, run, wait_for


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


def test_removing_a_finished_table_makes_way_for_another_job(archive, tmp_path):
    out = tmp_path / "results.csv"
    run("screen", archive, "--out", out, "-j", 1)
    out.unlink()
    run("screen", archive / "positive.xml", "--out", out, "-j", 1, "--short")
    assert [row["verdict"] for row in rows_of(out)] == ["positive"]
