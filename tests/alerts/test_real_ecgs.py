"""The alerts on real ECGs. Their limits were chosen with these ECGs in view, so the tests guard against decay."""

import re
from statistics import fmean

import pytest

import jpeak
from tests.alerts import alerts


@pytest.fixture(scope="module")
def pairs(test_data):
    return alerts.analysed(test_data)


@pytest.fixture(scope="module")
def by_name(pairs):
    return {case.label.record: (case, result) for case, result in pairs}


def rates(figures):
    return {name: fmean(outcome for _, outcome in outcomes) for name, outcomes in figures.items()}


def text(result):
    return " ".join(result.to_dict()["statements"])


def test_a_hospitals_stream_raises_few_alerts(pairs):
    found = rates(alerts.stream(pairs))
    assert 0 < found["urgent"] <= 0.013
    assert 0 < found["high"] <= 0.009
    assert 0.05 <= found["distinct"] <= 0.11


def test_urgent_means_injury_and_not_a_broad_or_large_qrs(pairs):
    found = rates(alerts.urgency(pairs))
    assert max(found["lbbb"], found["paced"]) <= 0.06
    assert found["lvh"] <= 0.02
    assert min(found["narrow acute infarcts"], found["lbbb raised in I and aVL"]) >= 0.85
    assert found["lbbb raised in V5 and V6"] >= 0.85


def test_left_bundle_branch_block_is_recognised_and_never_positive(pairs):
    blocks = [result for case, result in pairs if "lbbb" in case.label.conditions]
    assert fmean("lbbb_shape" in result.cautions for result in blocks) >= 0.95
    assert "positive" not in {result.verdict for result in blocks}


def test_a_child_is_not_told_of_infarction_or_scar(pairs):
    children = [result for _, result in pairs if "child" in result.cautions]
    assert len(children) > 50
    assert not any(re.search("infarct|scar", text(result)) for result in children)


def test_a_giant_j_wave_is_an_alert(pairs):
    found = rates(alerts.giants(pairs))
    assert found["grown, with a priority"] >= 0.92
    assert found["grown, firmly negative"] <= 0.02
    assert found["real, giant_j_wave"] <= 0.004


def test_the_grade_and_the_priority_repeat(pairs):
    found = rates(alerts.grades(pairs))
    assert found["labelled pairs of notches, distinct"] >= 0.8
    assert found["distinct in the other half"] >= 0.82
    assert found["high in the other half"] >= 0.6
    assert found["unmarked flips between halves"] <= 0.01


def test_everyday_variation_is_no_change_and_a_new_notch_is(pairs):
    found = rates(alerts.repeats(pairs))
    assert found["jp_change"] <= 0.03
    assert found["high for jp_change"] <= 0.01
    assert found["notch added, high"] >= 0.7
    assert found["positives in seven sentences"] >= 0.95


def test_poor_input_is_named_rightly(pairs):
    found = rates(alerts.poor_input(pairs))
    assert found["mimic, clipped"] <= 0.006
    assert found["inverted positives, negative"] <= 0.08
    assert found["real, inverted_signal"] <= 0.003


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("chapman_JS00455", id="flutter waves"),
        pytest.param("ludb_101", id="atrial waves"),
        pytest.param("mimic_102226833", id="a faint slur"),
        pytest.param("mimic_104731734", id="noise"),
        pytest.param("mimic_104751053", id="swapped cables"),
    ],
)
def test_what_only_looks_dangerous_has_no_priority(by_name, name):
    assert by_name[name][1].priority is None


def test_hypothermia_is_not_called_incidental(by_name):
    result = by_name["mimic_108537486"][1]
    assert ("osborn_like" in result.cautions, "incidental" in text(result)) == (True, False)


@pytest.mark.parametrize(
    ("name", "verdict", "reasons"),
    [
        ("coarse_46uv_steps", "manual_review", ("coarse_resolution",)),
        ("inverted", "manual_review", ("inverted_signal",)),
        ("tall_t", "positive", ()),
    ],
)
def test_faulty_files(test_data, name, verdict, reasons):
    result = jpeak.analyze(jpeak.read(test_data / "faults" / "inputs" / f"{name}.csv"))
    assert (result.verdict, result.reasons, result.cautions) == (verdict, reasons, ())
    assert result.measurements.hr_bpm == pytest.approx(66, abs=1)
