"""The map in CONTRIBUTING.md is true, the docs' links lead somewhere, no folder is too full, and no cycle hides."""

import re
import tomllib
from collections import Counter
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "labels" / "README.md"])
MAX_MODULES = 14
PACKAGES = {"jpeak": "src", "jpeak_adapters": "adapters", "jpeak_templates": "templates"}


def headings(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_to_a_file_and_a_heading(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in headings(target)):
            broken.append(link)
    assert broken == []


def test_the_map_shows_the_layers_that_import_linter_holds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    held = [set(re.findall(r"\w+", layer)) for layer in project["tool"]["importlinter"]["contracts"][0]["layers"]]
    table = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8").partition("| Layer |")[2].partition("\n\n")[0]
    assert [set(re.findall(r"\w+", cell)) for cell in re.findall(r"^\| (`[^|]*)", table, re.MULTILINE)] == held


def test_no_folder_holds_too_many_modules():
    tops = ("src", "adapters", "templates", "samples", "labels", "fitting", "benchmarks", "docs", "tests")
    modules = Counter(path.parent.relative_to(ROOT).as_posix() for top in tops for path in (ROOT / top).rglob("*.py"))
    assert modules["src/jpeak"] > 0
    assert {folder: count for folder, count in modules.items() if count > MAX_MODULES} == {}


@pytest.fixture(scope="module")
def imports():
    return grimp.build_graph(*PACKAGES, cache_dir=None)


def test_import_linter_sees_every_module(imports):
    """It passes over a folder that has no __init__.py."""
    files = [path.relative_to(ROOT / top) for top in PACKAGES.values() for path in (ROOT / top).rglob("*.py")]
    assert {".".join(path.with_suffix("").parts).removesuffix(".__init__") for path in files} <= imports.modules


def test_no_cycle_runs_through_a_package(imports):
    """import-linter compares siblings, so it misses a cycle between an __init__.py and a module of its folder."""
    cycles = [
        (*chain, package)
        for package in filter(imports.find_children, imports.modules)
        for importer in imports.find_modules_that_directly_import(package)
        if (chain := imports.find_shortest_chain(package, importer))
    ]
    assert cycles == []
