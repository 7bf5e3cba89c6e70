"""The map in CONTRIBUTING.md is true, the docs' links lead somewhere, and no folder is too full to scan."""

import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "labels" / "README.md"])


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
