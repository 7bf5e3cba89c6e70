"""The criteria sets, and the papers' methods behind them."""

import numpy as np
import pytest

import jpeak
from jpeak.analysis.beats.ozel import ozel_response
from jpeak.analysis.jwave.glasgow import inflection_point
from jpeak.analysis.measure.baseline import histogram_level_uv
from jpeak.analysis.pipeline import analyze_each
from jpeak.criteria import builtin_names, load_criteria
from jpeak.errors import ConfigError
from jpeak.simulator import Scenario, simulate
from tests.analysis import bells, stress


def positive_under(ecg):
    return {result.criteria for result in analyze_each(ecg, builtin_names()) if result.verdict == "positive"}


def test_what_tells_the_sets_apart():
    every = set(builtin_names())
    assert positive_under(bells.strip()) == set()
    assert positive_under(bells.strip(bells.notch(250))) == every
    assert positive_under(bells.strip(bells.notch(150))) == every - {"moilanen-5"}
    assert positive_under(bells.strip(bells.notch(90))) == {"moilanen-1", "moilanen-2"}
    assert positive_under(bells.strip(bells.slur(170, 34))) == every - {"moilanen-2", "moilanen-4", "moilanen-5"}
    assert positive_under(bells.strip(bells.notch(250), ("V4", "V6"))) == every - {
        "consensus",
        "consensus-strict",
        "glasgow",
        "moilanen-6",
    }


def test_moilanens_second_look_follows_a_lone_lead():
    faint = bells.strip(bells.notch(82), ("V6",))
    assert jpeak.analyze(faint, "moilanen-1").leads["V6"].rejection == "low_jp"
    with_partner = stress.with_lead(faint, "V5", bells.strip(bells.notch(160)).lead("V5"))
    result = jpeak.analyze(with_partner, "moilanen-1")
    assert (result.verdict, result.leads["V6"].second_look, result.leads["V5"].second_look) == ("positive", True, False)
    assert jpeak.analyze(with_partner, "moilanen-3").verdict == "negative"


def test_moilanen_tells_a_shoulder_from_a_gentle_slope():
    shoulder = jpeak.analyze(bells.strip(bells.notch(180, 28, 11)), "moilanen-3").leads["V4"]
    gentle = jpeak.analyze(bells.strip(bells.slur(170, 34)), "moilanen-3").leads["V4"]
    assert [(lead.shape, lead.slur_form) for lead in (shoulder, gentle)] == [("slur", "shoulder"), ("slur", "gentle")]


def test_moilanens_quality_checks_send_an_ecg_to_review():
    three_peaks = bells.strip(lambda t: bells.notch(1100, 20, 4)(t) + bells.notch(1100, 36, 4)(t), ("V6",))
    assert jpeak.analyze(three_peaks, "moilanen-3").affected_leads["fragmented_qrs"] == ("V6",)
    empty_lead = stress.with_lead(simulate(Scenario("notch")), "V5", 0)
    assert [jpeak.analyze(empty_lead, name).verdict for name in ("consensus", "moilanen-3")] == [
        "positive",
        "manual_review",
    ]


def test_the_histogram_baseline_is_the_most_common_level():
    segment_uv = np.concatenate([np.full(25, 20.0), np.linspace(20, -40, 10)])
    assert histogram_level_uv(segment_uv[None], 0, len(segment_uv)) == [20]


def test_clarks_inflection_point_is_the_corner_of_two_lines():
    assert inflection_point(np.interp(np.arange(41), [0, 17, 40], [1000, 150, 0])) == 17


def test_glasgow_limits_and_st_rule():
    assert jpeak.analyze(bells.strip(bells.notch(560, 36, 6)), "glasgow").leads["V5"].rejection == "outside_limits"
    # 10 degrees is 0.44 uV/ms, so a mild rise is ascending by the consensus and horizontal by Glasgow.
    mild, steep = (bells.strip(bells.notch(200), st_uv_per_ms=slope) for slope in (0.3, 1.0))
    assert [jpeak.analyze(mild, name).st_type for name in ("consensus", "glasgow")] == [
        "ascending",
        "horizontal_descending",
    ]
    assert jpeak.analyze(steep, "glasgow").st_type == "ascending"


def test_ozels_weights_and_beats():
    assert ozel_response(np.arange(40.0))[20] == pytest.approx(1.3 * 2)
    assert ozel_response(np.resize([1.0, 1, -1, -1], 40))[20] == pytest.approx(1.3 * 2 + 1.1 * 4)
    ecg = simulate(Scenario("notch"))
    ours, his = (jpeak.analyze(ecg, detector=name) for name in ("multilead", "ozel"))
    assert [beat.onset_s for beat in his.beats] == pytest.approx([beat.onset_s for beat in ours.beats], abs=0.01)


def test_a_site_adds_its_own_set(tmp_path):
    path = tmp_path / "tall.toml"
    path.write_text("min_jp_uv = 250\n")
    result = jpeak.analyze(bells.strip(bells.notch(200)), str(path))
    assert (result.criteria, result.verdict, result.leads["V5"].rejection) == ("tall", "negative", "low_jp")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("min_jp = 1", "min_jp is not a known key; did you mean min_jp_uv"),
        ("min_jp_uv = 'high'", "must be a number"),
        ("count_slurs = 0", "true or false"),
        ("method = 'mine'", "one of consensus"),
        ("based_on = 'mine'", "based_on"),
        ("name = 'consensus'", "built-in"),
        ("name = 'a|b'", "letters"),
        ("second_look_share = 2", "1 or less"),
    ],
)
def test_a_wrong_set_is_refused_by_its_cause(tmp_path, text, cause):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(ConfigError, match=cause):
        load_criteria(str(tmp_path / "site.toml"))


@pytest.mark.parametrize("option", ["criteria", "median", "detector", "mains"])
def test_a_wrong_option_is_refused(option):
    with pytest.raises(ConfigError, match=option):
        jpeak.analyze(bells.strip(), **{option: "other"})
