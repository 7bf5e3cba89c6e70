"""Files as format version 1 wrote them. They are never regenerated: every later release must honour them."""

import csv
import json
from pathlib import Path

from click.testing import CliRunner

import jpeak
from jpeak.cli import main

HERE = Path(__file__).parent
SAMPLES = HERE.parents[1] / "samples" / "ecgs"


def key_paths(value, path=()):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(item, (*path, key)) for key, item in value.items()))
    return key_paths(value[0], path) if isinstance(value, list) and value else {path}


def header(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file))


def test_the_json_result_keeps_every_key():
    then = json.loads((HERE / "result_v1.json").read_text(encoding="utf-8"))
    now = jpeak.analyze(jpeak.read(SAMPLES / "notch-inferior.dcm")).to_dict()
    assert key_paths(then) <= key_paths(now)


def test_the_screening_table_keeps_every_column(tmp_path):
    assert CliRunner().invoke(main, ["screen", str(SAMPLES), "--out", str(tmp_path / "now.csv")]).exit_code == 0
    assert set(header(HERE / "results_v1.csv")) <= set(header(tmp_path / "now.csv"))


def test_a_stored_screening_table_still_opens():
    run = CliRunner().invoke(main, ["cohort", str(HERE / "results_v1.csv")])
    assert run.exit_code == 0
    assert "85.7% (48.7 to 97.4) 6/7" in run.output
