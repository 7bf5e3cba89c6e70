"""What holds for every template: the packaged one passes its own checks, and faults are worded alike."""

import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, replace
from importlib.resources import files

import pytest

from jpeak.criteria import builtin_names, load_criteria
from jpeak.errors import ConfigError
from jpeak.export.profile import load_profile
from jpeak.report.layout import load_layout
from jpeak.statements import load_statements

LOADERS = {"oru.toml": load_profile, "report.toml": load_layout, "statements.toml": load_statements}


def packaged_text(name):
    return files("jpeak_templates").joinpath(name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", LOADERS)
def test_a_copy_of_a_packaged_template_passes_and_changes_nothing(tmp_path, name):
    (tmp_path / name).write_text(packaged_text(name), encoding="utf-8")
    assert LOADERS[name](tmp_path / name) == LOADERS[name]()


@pytest.mark.parametrize("name", builtin_names())
def test_a_copy_of_a_built_in_criteria_set_passes_and_changes_nothing(tmp_path, name):
    table = packaged_text("criteria.toml").split(f"\n[{name}]")[1].split("\n[")[0]
    (tmp_path / "ours.toml").write_text(table, encoding="utf-8")
    assert replace(load_criteria(str(tmp_path / "ours.toml")), name=name) == load_criteria(name)


def test_criteria_stay_frozen_hashable_and_picklable(tmp_path):
    (tmp_path / "ours.toml").write_text('based_on = "glasgow"\nmin_jp_uv = 100\ncount_slurs = false')
    ours = load_criteria(str(tmp_path / "ours.toml"))
    assert len({ours, pickle.loads(pickle.dumps(ours))}) == 1
    with pytest.raises(FrozenInstanceError):
        ours.min_jp_uv = 1


def test_every_fault_of_a_file_gets_its_own_line(tmp_path):
    path = tmp_path / "ours.toml"
    path.write_text('method = 3\nmin_jp_uv = nan\nmax_qrs_ms = true\n"count slurs" = true')
    with pytest.raises(ConfigError) as refusal:
        load_criteria(str(path))
    assert [line.removeprefix(f"{path}: ").split(";")[0] for line in str(refusal.value).splitlines()] == [
        "method must be text in quotes: one of consensus, moilanen, glasgow",
        "min_jp_uv must be a number above 0, not nan",
        "max_qrs_ms must be a number, with no quotes",
        "count slurs is not a known key",
    ]


def test_the_packaged_templates_load_without_pydantic():
    program = (
        "import sys; from jpeak import criteria, statements; from jpeak.export import profile;"
        "from jpeak.report import layout; criteria.load_criteria('glasgow'); statements.load_statements();"
        "profile.load_profile(); layout.load_layout(); sys.exit('pydantic' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
