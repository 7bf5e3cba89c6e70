"""`jpeak` exports what the docs use, and each public function is documented with an example that runs."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jpeak

ROOT = Path(__file__).parents[2]
REFERENCE = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
FUNCTIONS = {name: value for name in jpeak.__all__ if inspect.isfunction(value := getattr(jpeak, name))} | {
    f"{kind.__name__}.{name}": value
    for kind in (jpeak.Ecg, jpeak.Result)
    for name, value in inspect.getmembers(kind, inspect.isroutine)
    if not name.startswith("_")
}
FUNCTIONS["simulate"] = jpeak.simulator.simulate


@pytest.fixture(autouse=True)
def in_the_repository(monkeypatch):
    monkeypatch.chdir(ROOT)


def test_every_name_that_the_docs_use_is_exported_and_listed():
    pages = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    code = "\n".join(re.findall(r"```python\n.*?```|`jpeak\.\w+[(.`]", pages, re.DOTALL))
    used = set(re.findall(r"\bjpeak\.(\w+)", code)) - {"adapters", "service", "pem", "key"}  # a group, and file names
    errors = {name for name, _ in inspect.getmembers(jpeak.errors, inspect.isclass)}
    assert (used | errors) - set(dir(jpeak)) == set()
    assert all(hasattr(jpeak, name) for name in dir(jpeak))
    assert [name for name in jpeak.__all__ if f"`jpeak.{name}" not in REFERENCE] == []


def test_importing_and_listing_load_no_library():
    program = "import sys, jpeak; dir(jpeak); sys.exit(bool({'numpy', 'pydantic', 'click'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_its_parameters_and_its_value(name):
    text = inspect.getdoc(FUNCTIONS[name])
    section = text.partition("Parameters\n---")[2].partition("Returns\n---")[0]
    described = [word for line in re.findall(r"^\w.*", section, re.MULTILINE) for word in line.split(", ")]
    assert described == [one for one in inspect.signature(FUNCTIONS[name]).parameters if one != "self"]
    assert "Returns\n---" in text


@pytest.mark.parametrize("name", [*FUNCTIONS, "jpeak"])
def test_a_docstrings_example_runs(name):
    owner = FUNCTIONS.get(name, jpeak)
    example = doctest.DocTestParser().get_doctest(owner.__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert (failed, bool(attempted)) == (0, True)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_reference_shows_each_signature(name):
    shown = re.search(rf"^\|[^|]*\.{name.split('.')[-1]}\((.*?)\)`", REFERENCE, re.MULTILINE)[1]
    parameters = [one for one in inspect.signature(FUNCTIONS[name]).parameters.values() if one.name != "self"]
    actual = [one.name if one.default is one.empty else f"{one.name}={one.default!r}" for one in parameters]
    shown = [part for part in shown.replace('"', "'").split(", ") if part not in ("", "*")]
    assert shown == (actual[:3] if name == "render" else actual)  # its other arguments are the commands' own


def test_the_references_examples_run_and_its_attributes_exist(capsys):
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", REFERENCE, re.DOTALL)), names)
    assert "Early repolarization pattern" in capsys.readouterr().out
    assert all(hasattr(names[owner], name) for owner, name in re.findall(r"`(ecg|result)\.(\w+)", REFERENCE))
