"""The notch and the slur of the 2015 consensus, and the leads that must have them."""

import math
from dataclasses import replace
from itertools import combinations

import pytest

from jpeak.criteria import load_criteria
from tests.rules.drawn import analysed, inferior, lateral, lead, notch, plain, rs, slur


def v5(corners, criteria="consensus"):
    return analysed(criteria, **lateral(corners)).leads["V5"]


def test_the_points_of_a_notch():
    found = v5(notch(180, jo=70, jt=30))
    assert (found.shape, found.qualifies, found.rejection, found.slur_angle_deg) == ("notch", True, None, None)
    assert (found.jo_uv, found.jp_uv, found.jt_uv, found.st_j_uv) == pytest.approx((70, 180, 30, 30), abs=5)
    assert (found.d1_ms, found.d2_ms) == pytest.approx((10, 24), abs=1)
    assert found.r_uv == pytest.approx(1200, abs=30)


def test_the_points_of_a_slur():
    found = v5(slur(180, jt=30))
    assert (found.shape, found.qualifies, found.d1_ms) == ("slur", True, None)
    assert (found.jo_ms, found.jo_uv) == (found.jp_ms, found.jp_uv)
    assert (found.jp_uv, found.jt_uv) == pytest.approx((180, 30), abs=8)
    assert found.d2_ms == pytest.approx(30, abs=1)
    # R falls 51 uV/ms and the slur 5. At 25 mm/s and 10 mm/mV they are drawn at 87.2 and 63.4 degrees.
    assert found.slur_angle_deg == pytest.approx(23.8, abs=1)
    assert found.slur_slope_fraction == pytest.approx(5 / 51, abs=0.01)
    assert found.slur_score > 0


def from_trough(level_uv):
    return lead((40, 1200), (60, level_uv), (66, level_uv), (76, 150), (90, 0))


def after_a_notch(lowest_uv, st_uv=0):
    return lead((40, 1200), (58, 60), (66, 160), (76, lowest_uv), (80, lowest_uv), (86, st_uv))


@pytest.mark.parametrize(
    ("counts", "fails", "rejection"),
    [
        pytest.param(notch(100), notch(99), "low_jp", id="Jp of 0.1 mV"),
        pytest.param(notch(700, jo=570), notch(700, jo=630), "high_on_r", id="it starts in the lower half of R"),
        pytest.param(notch(340, r=590), notch(340, r=555), "high_on_r", id="and in a low R it peaks there too"),
        pytest.param(from_trough(-18), from_trough(-22), "below_baseline", id="above the baseline"),
        pytest.param(after_a_notch(-35), after_a_notch(-46), "s_wave", id="no S wave"),
        pytest.param(after_a_notch(-65, -30), after_a_notch(-76, -30), "s_wave", id="nor one under a depressed ST"),
        pytest.param(after_a_notch(-95, -90), after_a_notch(-106, -90), "s_wave", id="nor a deep one"),
        pytest.param(after_a_notch(-35, 40), after_a_notch(-52, 40), "s_wave", id="a raised ST makes none"),
        pytest.param(notch(150, 60, 118), notch(150, 60, 124), "smooth_downslope", id="a fall after Jp"),
        pytest.param(slur(250, 221), slur(250, 222), "smooth_downslope", id="and after a slur"),
        pytest.param(slur(112), slur(96), "low_jp", id="Jp of a slur"),
        pytest.param(slur(570, end=130), slur(610, end=130), "high_on_r", id="a slur in the lower half"),
        pytest.param(slur(130, end=80), slur(130, end=70), "smooth_downslope", id="a slur lasts"),
        pytest.param(slur(400), slur(400, end=72), "smooth_downslope", id="a slur slows"),
        pytest.param(
            *(lead((40, 1200), (60, 250), (ms, 240), (ms + 10, 100)) for ms in (96, 102)),
            "smooth_downslope",
            id="and soon falls",
        ),
    ],
)
def test_each_limit_of_a_j_wave(counts, fails, rejection):
    assert [(each.qualifies, each.rejection) for each in map(v5, (counts, fails))] == [(True, None), (False, rejection)]


def test_a_prominent_r_wave_is_two_millimetres_high():
    criteria = replace(load_criteria("consensus"), min_jp_uv=60)
    assert [v5(notch(80, r=r), criteria).rejection for r in (210, 195)] == [None, "no_prominent_r"]
    assert v5(notch(80, r=195)).shape == "none"
    assert [v5(each).rejection for each in (plain(100), rs(600))] == ["no_prominent_r", "s_wave"]


@pytest.mark.parametrize(
    ("corners", "shape"),
    [
        (notch(58), "notch"),
        (notch(48), "none"),
        (notch(150, jo=-50), "notch"),
        (notch(700, jo=660), "none"),
        (after_a_notch(-60), "none"),
        (plain(), "none"),
    ],
)
def test_a_wave_that_does_not_count_is_reported_if_it_has_the_shape_and_half_a_millimetre(corners, shape):
    found = v5(corners)
    assert (found.shape, found.qualifies, found.jp_uv is None) == (shape, False, shape == "none")


@pytest.mark.parametrize(("rise_uv", "shape"), [(10.5, "notch"), (8, "slur")])
def test_a_notch_rises_10_uv(rise_uv, shape):
    level = lead((40, 1200), (58, 180), (64, 180), (72, 180 + rise_uv), (76, 180 + rise_uv), (92, 0))
    assert v5(level).shape == shape


def test_a_notch_high_on_r_does_not_hide_a_j_wave_below_it():
    found = v5(lead((30, 1200), (42, 750), (50, 900), (66, 70), (76, 170), (90, 0)))
    assert (found.shape, found.jp_uv, found.qualifies) == ("notch", 170, True)


def test_of_a_notch_and_a_slur_the_notch_is_reported_unless_only_the_slur_counts():
    both = (lead((40, 1200), (54, 330), (76, 0.4 * jp_uv), (84, jp_uv), (96, 0)) for jp_uv in (104, 80))
    assert [(each.shape, each.qualifies) for each in map(v5, both)] == [("notch", True), ("slur", True)]


def test_a_dip_between_two_peaks_of_r_is_not_the_start_of_the_j_wave():
    assert v5(lead((20, 1200), (36, -60), (50, 900), (66, 70), (76, 170), (90, 0))).qualifies


def turning(angle_deg):
    """A slur that turns by this angle from an R wave that falls 45 uV/ms."""
    uv_per_ms = math.tan(math.atan(0.4 * 45) - math.radians(angle_deg)) / 0.4
    return lead((40, 1200), (60, 300), (60 + 300 / uv_per_ms, 0))


def test_only_the_strict_set_asks_a_slur_for_10_degrees():
    assert [v5(turning(deg), "consensus-strict").rejection for deg in (10.4, 9.6)] == [None, "outside_limits"]
    assert v5(turning(7)).qualifies
    assert v5(notch(), "consensus-strict").qualifies


def test_a_sites_own_angle_binds(tmp_path):
    (path := tmp_path / "site.toml").write_text("min_slur_angle_deg = 20\n")
    results = [analysed(str(path), **lateral(turning(deg))) for deg in (22.6, 22.1, 18.4, 17.9)]
    assert [(each.verdict, each.borderline) for each in results] == [
        ("positive", False),
        ("positive", True),
        ("negative", True),
        ("negative", False),
    ]


def test_a_set_may_leave_out_slurs():
    criteria = replace(load_criteria("consensus"), count_slurs=False)
    assert [v5(each, criteria).rejection for each in (notch(), slur())] == [None, "slurs_not_counted"]


@pytest.mark.parametrize(
    ("corners", "verdict", "borderline"),
    [
        (notch(94), "negative", False),
        (notch(95), "negative", True),
        (notch(105), "positive", True),
        (notch(106), "positive", False),
        (slur(119), "positive", True),  # its Jp lies on a slope, and is less certain
        (slur(121), "positive", False),
        (notch(700, jo=550), "positive", False),
        (notch(700, jo=583), "positive", True),
        (notch(700, jo=605), "negative", True),
        (notch(340, jo=330, r=600), "negative", False),
        (after_a_notch(-43), "negative", True),
        (after_a_notch(-50), "negative", False),
        (slur(130, end=74), "negative", True),
    ],
)
def test_borderline_is_within_the_uncertainty_of_a_limit(corners, verdict, borderline):
    result = analysed(**lateral(corners))
    assert (result.verdict, result.borderline) == (verdict, borderline)


def test_one_doubtful_lead_of_three_leaves_no_doubt():
    assert not analysed(V4=notch(102), V5=notch(), V6=notch()).borderline
    assert analysed(V4=notch(), V5=notch(102), V6=notch()).borderline


@pytest.mark.parametrize("pair", list(combinations(("I", "V4", "V5", "V6"), 2)))
def test_the_two_leads_must_be_adjacent(pair):
    leads = {"II": notch(80, r=1000)} | dict.fromkeys(pair, notch(120, r=700))
    assert (analysed(**leads).verdict == "positive") == (pair in [("V4", "V5"), ("V5", "V6")])
    assert analysed(replace(load_criteria("consensus"), adjacent_leads=False), **leads).verdict == "positive"


@pytest.mark.parametrize(
    ("in_i", "in_ii", "leads", "territory"),
    [
        (notch(60, r=400), notch(140), ("II", "aVF"), "inferior"),
        (notch(-60, r=-300), notch(80, r=800), ("aVF", "III"), "inferior"),
        (notch(140), notch(40, r=500), ("aVL", "I"), "lateral"),
    ],
)
def test_the_pairs_of_limb_leads(in_i, in_ii, leads, territory):
    result = analysed(I=in_i, II=in_ii)
    assert (result.pattern_leads, result.territories) == (leads, (territory,))


def test_v1_to_v3_do_not_count():
    assert analysed(V1=notch(), V2=notch(), V3=notch(), V4=notch()).verdict == "negative"


@pytest.mark.parametrize(
    ("leads", "territories", "kind"),
    [
        (lateral(notch()), ("lateral",), "A"),
        (inferior(slur()), ("inferior",), "C"),
        (inferior(notch()) | lateral(slur()), ("inferior", "lateral"), "B"),
        (inferior(notch()) | {"V6": slur()}, ("inferior",), "A"),
        ({"V6": slur()}, (), None),
    ],
)
def test_territories_and_sorensens_types(leads, territories, kind):
    result = analysed(**leads)
    assert (result.territories, result.morphology_type) == (territories, kind)
