import json
import pickle
import re
from dataclasses import replace
from pathlib import Path
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jpeak_templates
from jpeak.errors import ConfigError
from jpeak.outputs import Templates, render
from jpeak.report.summary import summary
from jpeak.result import (
    CAUTIONS,
    EXCLUSION_REASONS,
    HIGH_PRIORITY_FINDINGS,
    INJURY_SIGNS,
    LEAD_REJECTIONS,
    OBSERVATIONS,
    REVIEW_REASONS,
    Comparison,
    LeadFinding,
    Priority,
    Verdict,
)
from jpeak.statements import details, interpretation, lead_sentence, load_statements
from tests.report.cases import NOTCH, SOURCE, bare_result, crowded_result, notch_ecg, positive_result

ECG = notch_ecg()
REASONS = EXCLUSION_REASONS + REVIEW_REASONS


def sentences(result, statements=None):
    return {statement.code: statement.text for statement in (*interpretation(result, statements), *details(result))}


def site(tmp_path, text, encoding="utf-8"):
    (tmp_path / "statements.toml").write_text(text, encoding=encoding)
    return load_statements(tmp_path / "statements.toml")


def test_the_template_has_a_sentence_for_each_code_and_no_other():
    tables = load_statements().tables
    assert set(tables["verdict"]) == set(get_args(Verdict))
    assert set(tables["reason"]) == set(REASONS)
    assert set(tables["caution"]) == set(CAUTIONS)
    assert set(tables["observation"]) == set(OBSERVATIONS)
    assert set(tables["priority"]) == {
        *get_args(Priority),
        "urgent_broad",
        "urgent_child",
        "urgent_raised",
        "high_raised",
    }
    assert set(tables["finding"]) == {*INJURY_SIGNS, *HIGH_PRIORITY_FINDINGS}
    qualifying = {"counts", "slur_counts", "second_look", "alone", "no_verdict"}
    assert set(tables["lead"]) == {*LEAD_REJECTIONS, *qualifying, "not_measured"}


def test_a_sites_unchanged_copy_of_the_template_loads():
    assert load_statements(Path(jpeak_templates.__file__).with_name("statements.toml")) == load_statements()


def test_each_is_one_plain_sentence_that_neither_reassures_nor_diagnoses():
    for kind, table in load_statements().tables.items():
        for text in table.values():
            assert not re.search(r"normal|benign|harmless|healthy|syndrome|risk", text, re.IGNORECASE)
            assert text.isascii()  # HL7 links are often ASCII alone
            assert kind in ("words", "finding") or (text.endswith(".") and ". " not in text)


@given(
    st.sampled_from(get_args(Verdict)),
    *(st.lists(st.sampled_from(codes), unique=True).map(tuple) for codes in (REASONS, CAUTIONS, OBSERVATIONS)),
)
def test_every_code_is_said_with_st_elevation_first_and_unconfirmed_last(verdict, reasons, cautions, observations):
    result = bare_result(verdict, reasons=reasons, cautions=cautions, observations=observations)
    said = interpretation(result)
    codes = [statement.code for statement in said if statement.kind != "note" or statement.code == "unconfirmed"]
    rest = [statement.code for statement in details(result)]
    assert sorted(codes + rest) == sorted([verdict, *reasons, *cautions, *observations, "unconfirmed"])
    assert codes[0] == ("st_elevation" if "st_elevation" in cautions else verdict)
    assert codes[-1] == "unconfirmed"
    assert not any(re.search(r"None|[{}]|  ", statement.text) for statement in said)


def test_sentences_name_their_leads_and_figures():
    said = sentences(crowded_result(ECG))
    assert said["positive"] == "Early repolarization pattern, inferior: leads II, III and aVF."
    assert "up to 0.20 mV" in said["A"]
    assert "leads V2 and V3" in said["st_elevation"]
    assert "in lead V1 " in said["brugada_type_1"]
    assert "one or more leads" in said["flat_lead"]
    assert "(2020-01-02, no pattern): II +0.15 mV." in said["jp_change"]
    assert "inverted, in leads II, III and aVF" in said["low_t_r_ratio"]
    assert "1.5 (at most 2)" in said["shanghai_points"]
    assert said["analysed_part"] == "Seconds 5 to 15 of this 40 s recording were analysed."
    assert "borderline" in said


def test_only_an_urgent_result_speaks_of_infarction_and_prompt_review():
    raised = positive_result(ECG, cautions=("st_elevation", "infarct_signs"))
    assert not re.search("infarct|prompt", " ".join(sentences(raised).values()))
    urgent = replace(raised, priority="urgent", priority_reasons=("q_waves", "convex_st"))
    said = sentences(replace(urgent, affected_leads={"q_waves": ("V2", "V3")}))
    assert list(said)[:3] == ["urgent", "st_elevation", "positive"]
    assert (
        "with Q waves in leads V2 and V3; a convex ST segment, may mean infarction and needs prompt review"
        in said["urgent"]
    )


@pytest.mark.parametrize(
    ("priority", "cautions", "incidental", "scar"),
    [
        (None, (), True, False),
        ("high", (), False, False),
        (None, ("infarct_signs",), False, True),
        (None, ("st_elevation",), False, False),
        (None, ("osborn_like",), False, False),
        ("high", ("infarct_signs",), False, True),
    ],
)
def test_what_a_positive_says_of_its_weight(priority, cautions, incidental, scar):
    text = " ".join(sentences(positive_result(ECG, priority=priority, cautions=cautions)).values())
    assert ("common and usually an incidental" in text, "slur may be scar or ischaemia" in text) == (incidental, scar)
    assert ("High priority" in text) == bool(priority)


@pytest.mark.parametrize(("whole_ms", "without_ms", "said"), [(120, 104, True), (119, 104, False), (124, 124, False)])
def test_a_qrs_that_only_its_j_wave_makes_wide_is_explained(whole_ms, without_ms, said):
    result = positive_result(ECG)
    measurements = replace(result.measurements, qrs_ms=whole_ms, qrs_without_j_ms=without_ms)
    sentence = sentences(replace(result, measurements=measurements)).get("qrs_without_j")
    assert sentence == ("Without its J wave, the QRS lasts 104 ms." if said else None)


def test_a_lone_lead_of_another_territory_is_not_named_as_the_pattern():
    result = positive_result(ECG)
    said = sentences(replace(result, leads={**result.leads, "V5": replace(NOTCH, jp_uv=400.0)}))
    assert "V5" not in said["positive"]
    assert "0.20 mV" in said["A"]


@pytest.mark.parametrize(
    ("now", "then", "code"),
    [
        ("positive", "positive", "prior_unchanged"),
        ("negative", "negative", "prior_negative"),
        ("positive", "negative", "prior_differs"),
        ("negative", "positive", "prior_differs"),
        ("positive", "manual_review", "prior_not_comparable"),
        ("excluded", "negative", "prior_not_comparable"),
    ],
)
def test_the_comparison_agrees_with_the_two_verdicts(now, then, code):
    said = sentences(bare_result(now, prior=Comparison(None, then, {}, ())))
    assert [each for each in said if each.startswith("prior")] == [code]
    assert "(undated" in said[code]


@pytest.mark.parametrize("part", [None, (0.0, 9.998)])
def test_a_whole_recording_needs_no_sentence_on_the_analysed_part(part):
    assert "analysed_part" not in sentences(bare_result(source=replace(SOURCE, analysed_s=part)))


def test_a_lead_says_why_it_counts():
    leads = {"II": NOTCH, "aVF": replace(NOTCH, second_look=True), "III": LeadFinding(), "V5": NOTCH}
    result = positive_result(ECG, leads=leads)
    assert lead_sentence(result, "II") == "Meets the criteria."
    slur = replace(NOTCH, shape="slur", slur_slope_fraction=0.18)
    assert "slows abruptly, to 18% of" in lead_sentence(positive_result(ECG, leads={"II": slur}), "II")
    assert "relaxed" in lead_sentence(result, "aVF")
    assert lead_sentence(result, "III") == "Not measured."
    assert "without a partner" in lead_sentence(result, "V5")
    assert "not assessed" in lead_sentence(bare_result("excluded", leads=leads), "II")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_site_changes_only_the_sentences_it_names(tmp_path, encoding):
    text = '[verdict]\npositive = """Frühe {{ER}}\n   in {leads}."""\n[words]\nand = "und"\nmany_leads = "{names}"'
    said = sentences(positive_result(ECG), pickle.loads(pickle.dumps(site(tmp_path, text, encoding))))
    assert said["positive"] == "Frühe {ER} in II, III und aVF."
    assert said["unconfirmed"] == load_statements().tables["note"]["unconfirmed"]


def test_the_json_and_the_summary_hold_the_sites_sentences(tmp_path):
    statements, result = site(tmp_path, 'verdict.negative = "Kein Muster."'), bare_result("negative")
    written = json.loads(render(ECG, result, ["json"], Templates(statements))["json"])
    assert written == result.to_dict() | {"statements": [each.text for each in interpretation(result, statements)]}
    assert written["statements"][0] == "Kein Muster."
    assert "Kein Muster." in summary("a.xml", ECG, result, statements)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('verdict.postive = "x"', "verdict.postive is not a known key; did you mean positive"),
        ('zzz.positive = "x"', "zzz is not a known key; the keys are verdict"),
        ('verdict = "x"', "verdict must be a table"),
        (
            'verdict.positive = "{lead}"',
            r"verdict.positive has the unknown placeholder \{lead\}; it can take \{leads\}",
        ),
        ('verdict.positive = "{}"', "unknown placeholder"),
        ('verdict.positive = "{leads.upper}"', "unknown placeholder"),
        ('verdict.positive = "{qrs_ms:.1f}"', r"unknown placeholder \{qrs_ms:.1f\}"),
        ('verdict.positive = "a { b"', "unmatched brace"),
        ('lead.low_jp = "{leads}"', "it can take none"),
        ('note.unconfirmed = " "', "not empty"),
        ("note.unconfirmed = false", "must be text"),
        ("[verdict", "not valid TOML"),
    ],
)
def test_a_wrong_template_is_refused_when_loaded(tmp_path, text, message):
    with pytest.raises(ConfigError, match=message) as caught:
        site(tmp_path, text)
    assert "statements.toml" in str(caught.value)


def test_an_unreadable_template_is_refused(tmp_path):
    with pytest.raises(ConfigError, match="No such file"):
        load_statements(tmp_path / "absent.toml")
    with pytest.raises(ConfigError, match="save the file as UTF-8"):
        site(tmp_path, 'verdict.negative = "Frühe"', "cp1252")


def test_the_summary_has_every_sentence_in_order_and_each_j_wave():
    result = crowded_result(ECG)
    text = summary("a.xml", ECG, result)
    places = [text.index(statement.text) for statement in interpretation(result)]
    assert places == sorted(places)
    assert "a.xml: positive, borderline" in text
    assert re.search(r"aVF +notch +Jp 0.200 mV +ST ascending", text)
    assert "the date is ambiguous" in text


def test_the_summary_wraps_and_passes_no_control_code_to_the_terminal():
    text = summary("a\nb.xml", notch_ecg(family_name="X\x1b[2J"), bare_result(), width=60)
    assert "a\\nb.xml" in text
    assert "X\\x1b[2J" in text
    assert "QRS - |" in text
    assert max(len(line) for line in text.splitlines() if "\x1b" not in line) <= 60
