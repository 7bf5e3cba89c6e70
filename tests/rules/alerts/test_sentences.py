"""What the ward reads: how many sentences, in which order, and what they must never say."""

from dataclasses import replace
from pathlib import Path

import pytest

import jpeak
from jpeak.model import Patient
from jpeak.statements import details, interpretation, load_statements
from tests.rules.drawn import Q_WAVE, analysed, beat, inferior, lateral, lbbb, lead, notch, plain, rs, slur

RELEASED = [Path(__file__).parents[2] / "released" / site / "statements.toml" for site in ("site_v1", "site_v2")]
TEMPLATES = [
    pytest.param(None, id="ours"),
    *(pytest.param(load_statements(path), id=path.parent.name) for path in RELEASED),
]
RAISED = dict.fromkeys(("V2", "V3"), rs(400, 900, j=300, t=700))
COVED = lead((20, 200), (50, -700), (80, 300), (120, 240), (160, 120), st=0, t=-200)


def said(result, statements=None):
    return " ".join(each.text for each in interpretation(result, statements))


def codes(sentences):
    return [each.code for each in sentences]


def with_cautions(*cautions, leads=None):
    return replace(analysed(**leads or lateral(notch())), cautions=cautions)


def test_the_priority_comes_first_then_what_was_seen_then_what_to_do():
    result = with_cautions(leads=inferior(notch(250, st=80)))
    assert codes(interpretation(result)) == ["high", "positive", "A", "ascending", "refer", "unconfirmed"]
    assert codes(details(result)) == ["distinct", "inferior_notch", "high_jp", "shanghai_points"]


@pytest.mark.parametrize(
    ("cautions", "moved"),
    [
        (("low_bandwidth", "ectopic_beats"), []),
        (("irregular_rhythm", "ectopic_beats", "low_bandwidth"), ["ectopic_beats"]),
        (("lead_reversal", "uncertain_identity", "low_bandwidth"), ["low_bandwidth"]),
    ],
)
def test_beyond_seven_sentences_the_lesser_cautions_move_to_the_details(cautions, moved):
    result = with_cautions(*cautions)
    assert len(interpretation(result)) == 7
    assert [each.code for each in details(result) if each.kind == "caution"] == moved


@pytest.mark.parametrize(("analysed_s", "is_said"), [(9.955, False), (9.945, True)])
def test_the_analysed_part_is_stated_unless_only_a_last_sample_was_dropped(analysed_s, is_said):
    result = with_cautions()
    result = replace(result, source=replace(result.source, duration_s=10, analysed_s=(0, analysed_s)))
    assert ("analysed_part" in codes(interpretation(result))) == is_said


def test_a_caution_that_must_be_read_is_never_moved():
    cautions = ("lead_reversal", "child", "uncertain_scale", "uncertain_identity")
    assert set(cautions) <= set(codes(interpretation(with_cautions(*cautions))))


@pytest.mark.parametrize("statements", TEMPLATES)
@pytest.mark.parametrize(
    ("leads", "incidental"),
    [
        pytest.param({}, True, id="alone"),
        pytest.param(RAISED, False, id="ST elevation"),
        pytest.param({"II": Q_WAVE}, False, id="Q waves"),
        pytest.param({"I": plain(600, t=-200)}, False, id="inverted T waves"),
        pytest.param({"V1": COVED}, False, id="a Brugada shape"),
    ],
)
def test_a_pattern_is_incidental_only_when_nothing_else_was_seen(leads, incidental, statements):
    result = analysed(**lateral(notch()) | leads)
    assert (result.verdict, "incidental" in said(result, statements)) == ("positive", incidental)


@pytest.mark.parametrize("formula", ["qtc_bazett_ms", "qtc_fridericia_ms"])
def test_nor_beside_a_qtc_of_460_ms_by_either_formula(formula):
    result = analysed(**lateral(notch()))
    results = (replace(result, measurements=replace(result.measurements, **{formula: ms})) for ms in (459, 460))
    assert ["incidental" in said(each) for each in results] == [True, False]


@pytest.mark.parametrize("statements", TEMPLATES)
@pytest.mark.parametrize(("corners", "grade"), [(notch(), "distinct"), (slur(130), "subtle")])
def test_the_grade_is_said_once_whatever_the_template(corners, grade, statements):
    text = said(analysed(**lateral(corners)), statements)
    assert (text.count(grade), text.count("distinct") + text.count("subtle")) == (1, 1)


@pytest.mark.parametrize("statements", TEMPLATES[::2])  # the sentence on ST elevation in 0.1.0 names infarction itself
@pytest.mark.parametrize(
    ("leads", "priority"),
    [
        pytest.param(lateral(notch(t=-200)) | {"II": Q_WAVE}, None, id="Q waves and inverted T waves"),
        pytest.param(RAISED | {"V5": plain(j=-80), "V6": plain(j=-80)}, "urgent", id="reciprocal depression"),
        pytest.param(lbbb() | lateral(lead((80, 1000), (140, 200), (150, 200))), None, id="a block"),
    ],
)
def test_a_child_is_not_told_of_infarction_or_scar(leads, priority, statements):
    child, adult = (jpeak.analyze(replace(beat(**leads), patient=Patient(age_years=years))) for years in (9, 50))
    told = [any(word in said(each, statements) for word in ("infarct", "scar", "ischaemia")) for each in (child, adult)]
    assert (child.priority, told) == (priority, [False, True])
    assert "child" in said(child, statements)


def test_q_waves_and_inverted_t_waves_are_each_named_with_their_leads():
    leads = {"II": Q_WAVE, "V5": plain(t=-200), "V6": plain(t=-200)}
    named = "Q waves in leads II, III and aVF and inverted T waves in leads V5 and V6"
    assert f"There are pathological {named}, which" in said(analysed(**leads))
    assert said(analysed(**leads | RAISED)).startswith(
        f"Urgent: ST elevation, together with {named.replace(' and inverted', '; inverted')}, may mean infarction"
    )


def test_an_alert_by_sgarbossas_rule_names_its_sign_and_leads():
    result = analysed(**lbbb() | dict.fromkeys(("V5", "V6"), lead((80, 1000), (140, 200), (150, 200))))
    assert said(result).startswith("Urgent: ST elevation in the direction of the QRS in leads V5 and V6, which a broad")
