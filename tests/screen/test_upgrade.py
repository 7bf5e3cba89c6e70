"""Jobs as release 0.1.0 left them, made by `jpeak screen archive --out NAME` and never regenerated.

`interrupted.csv` ran with `--criteria all` and was killed after one of its four files; `short.csv` with `--short`.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from jpeak.criteria import load_criteria
from jpeak.screen.upgrade import changed_settings, sets_to_continue
from tests.commands import move_job, rows_of, run

STORED = Path(__file__).parent / "version_1"
WARNING = "another release of jpeak"


@pytest.fixture
def stored(tmp_path, archive, monkeypatch):
    """Copies a job beside the archive."""

    def copy(name):
        for path in STORED.glob(f"{name}*"):
            shutil.copy(path, tmp_path)
        move_job(tmp_path / f"{name}.state", archive)
        return tmp_path / name

    monkeypatch.chdir(tmp_path)
    return copy


def test_a_finished_job_keeps_every_cell_in_its_place(stored):
    out = stored("finished.csv")
    outcome = run("screen", "archive", "--out", out)
    assert ("4 from an earlier run" in outcome.stdout, WARNING in outcome.stderr) == (True, True)
    for then, now in zip(rows_of(STORED / out.name), rows_of(out), strict=True):
        assert list(now.items())[: len(then)] == list(then.items())
        assert {now[name] for name in now.keys() - then.keys()} == {""}
    (review,) = rows_of(out.with_suffix(".manual-review.csv"))
    assert (review["patient_id"], review["priority"]) == ("manual_review", "")
    assert "release" not in run("cohort", out).stderr  # all of one release


def test_a_parquet_job_gets_the_new_columns(stored):
    out = stored("finished.parquet")
    run("screen", "archive", "--out", out)
    table = pq.read_table(out).to_pydict()
    assert (table["verdict"], table["priority"]) == (table["patient_id"], [None] * 4)


def test_an_interrupted_job_goes_on_and_says_that_it_mixes_releases(stored):
    out = stored("interrupted.csv")
    then, call = rows_of(out), ("screen", "archive", "--out", out, "--criteria", "all", "-j", 1)
    for resumed in (1, 4):
        outcome = run(*call)
        assert f"4 ECGs ({resumed} from an earlier run)" in outcome.stdout
        assert f"1 file(s) are from {WARNING}" in outcome.stderr
    now = rows_of(out)
    assert [row["criteria"] for row in now] == [row["criteria"] for row in then] * 4
    assert all(old.items() <= new.items() for old, new in zip(then, now, strict=False))
    assert [row["st_type_borderline"] != "" for row in now[:: len(then)]] == [False, True, True, True]
    assert WARNING not in run(*call, "--restart").stderr


@pytest.mark.parametrize(("name", "options"), [("finished.csv", ()), ("short.csv", ("--short",))])
def test_cohort_says_that_a_table_mixes_releases(stored, archive, muse, name, options):
    out = stored(name)
    (archive / "new.xml").write_bytes(muse["positive"])
    assert WARNING in run("screen", "archive", "--out", out, "-j", 1, *options).stderr
    if not options:  # the detailed table shows it by itself
        Path(f"{out}.state").unlink()
    assert "more than one release" in json.loads(run("cohort", out, "--json").stdout)["warnings"][0]


def test_a_refused_call_leaves_the_state_to_its_own_release(stored):
    out = stored("finished.csv")
    assert "(criteria)" in run("screen", "archive", "--out", out, "--criteria", "glasgow", status=2).stderr
    assert "(columns)" in run("screen", "archive", "--out", out, "--short", status=2).stderr
    with closing(sqlite3.connect(f"{out}.state")) as state:
        assert state.execute("PRAGMA user_version").fetchone() == (1,)


def test_a_sites_own_set_may_gain_fields_but_not_change():
    own = asdict(replace(load_criteria("consensus"), name="ours"))
    earlier = {"criteria": [{"name": "ours", "min_jp_uv": own["min_jp_uv"], "min_slur_angle_deg": 10}]}
    assert changed_settings(earlier, {"criteria": [own]}) == []
    assert changed_settings(earlier, {"criteria": [own | {"min_jp_uv": 150}]}) == ["criteria"]
    assert changed_settings({"criteria": [own | {"min_slur_angle_deg": 10}]}, {"criteria": [own]}) == ["criteria"]


def test_only_a_job_begun_with_all_sets_drops_a_set():
    asked = (load_criteria("consensus"), load_criteria("glasgow"))
    assert sets_to_continue(asked, {"criteria": [{"name": "consensus"}]}) == asked
