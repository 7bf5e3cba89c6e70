import json
import os
import signal
import subprocess

import pyarrow.parquet as pq
import pytest

from jpeak.screen.ledger import is_unfinished
from tests.commands import JPEAK, KEY, is_gone, lines_in, rows_of, run, wait_for
from tests.screen import hanging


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
    env = os.environ | {"PYTHONPATH": os.pathsep.join(hanging.register(tmp_path))}
    for file, stop, status in (("020.xml", signal.SIGKILL, -signal.SIGKILL), ("036.xml", signal.SIGINT, 130)):
        with (
            hanging.marked(large_archive / file, tmp_path) as hung_worker,
            subprocess.Popen(
                [*JPEAK, *call, "--timeout", "3600"], env=env, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)
            ) as job,
        ):
            try:
                worker = hung_worker()
                wait_for(lambda: lines_in(review) > 1)  # a job saves its first row at once
            finally:
                job.send_signal(stop)
        assert job.returncode == status
        assert wait_for(lambda worker=worker: is_gone(worker))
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
