"""The guides stay complete, and their examples work."""

import re
from dataclasses import fields
from pathlib import Path
from typing import get_args

import jpeak.result
from jpeak.cli.analyze import analyze
from jpeak.criteria import load_criteria
from jpeak.model import Measurements, Territory
from jpeak.outputs import FORMATS
from jpeak.report.layout import load_layout
from jpeak.statements import load_statements
from tests.report.cases import bare_result

ROOT = Path(__file__).parents[2]
USAGE = (ROOT / "docs/usage.md").read_text(encoding="utf-8")
GUIDE = (ROOT / "docs/clinicians.md").read_text(encoding="utf-8")


def quoted(text):
    return set(re.findall(r"`([\w.-]+)[` ]", text))


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", USAGE, re.DOTALL)


def test_the_guide_for_clinicians_explains_every_code_in_its_section_and_no_other():
    codes = jpeak.result
    sections = dict(section.split("\n", 1) for section in GUIDE.split("\n## ")[1:])
    expected = {
        "What the verdict means": get_args(codes.Verdict),
        "Why there is no answer": codes.EXCLUSION_REASONS + codes.REVIEW_REASONS,
        "Cautions, with any verdict": codes.CAUTIONS,
        "Observations": codes.OBSERVATIONS,
        "Why a lead does not count (page 2)": codes.LEAD_REJECTIONS,
    }
    for title, names in expected.items():
        first_column = " ".join(re.findall(r"^\|(.*?)\|", sections[title], re.MULTILINE))
        assert quoted(first_column) == set(names), title
    kinds = (codes.StType, Territory, codes.MorphologyType)
    assert {"borderline", *(name for kind in kinds for name in get_args(kind))} <= quoted(GUIDE)


def test_usage_names_every_json_key_option_and_format():
    codes = jpeak.result
    parts = (codes.Provenance, Measurements, codes.LeadFinding, codes.Bite, codes.Beat, codes.Comparison, codes.Method)
    parts += (codes.Amplitudes,)
    keys = {*bare_result().to_dict(), *(field.name for part in parts for field in fields(part))}
    options = {option for parameter in analyze.params for option in parameter.opts if option.startswith("--")}
    files = {f"STEM{suffix}" for suffix in FORMATS.values()}
    assert (keys | options | files | set(FORMATS)) - quoted(USAGE) == set()


def test_the_template_examples_load(tmp_path):
    for name, example in zip(("statements.toml", "report.toml", "criteria.toml"), examples("toml"), strict=True):
        (tmp_path / name).write_text(example, encoding="utf-8")
    assert load_statements(tmp_path / "statements.toml").leads(["V5", "II"]) == "Ableitungen II und V5"
    assert load_layout(tmp_path / "report.toml").paper == "Letter"
    assert "I46*" in load_criteria(str(tmp_path / "criteria.toml")).indications
