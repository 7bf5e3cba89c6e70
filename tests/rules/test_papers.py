"""The rules of Moilanen, of Clark (Glasgow), of the Minnesota Code as Melgaard reads it, and of Özel."""

import math

import numpy as np
import pytest

import jpeak
from jpeak.analysis.beats.ozel import confirmed
from tests.rules.drawn import analysed, lateral, lead, notch, plain, rs, slur, strip


def v5(corners, criteria="consensus"):
    return analysed(criteria, **lateral(corners)).leads["V5"]


def ending_in(lowest_uv):
    return lead((40, 1200), (58, 220), (80, 80), (88, lowest_uv), (92, lowest_uv), (98, 0))


def turning(angle_deg):
    """A slur that turns by this angle from an R wave that falls 100 uV/ms."""
    uv_per_ms = math.tan(math.atan(0.4 * 100) - math.radians(angle_deg)) / 0.4
    return lead((40, 2300), (60, 300), (60 + 300 / uv_per_ms, 0))


@pytest.mark.parametrize(
    ("counts", "fails", "rejection"),
    [
        pytest.param(notch(jt=-4.6), notch(jt=-5.8), "below_baseline", id="Jt above the baseline"),
        pytest.param(notch(jo=0), notch(jo=-25), "below_baseline", id="Jo above the baseline"),
        pytest.param(notch(570), notch(630), "high_on_r", id="under half of R"),
        pytest.param(notch(101, r=215), notch(80, r=195), "no_prominent_r", id="a prominent R"),
        pytest.param(ending_in(-45), ending_in(-56), "s_wave", id="no S wave after a slur"),
        pytest.param(slur(240), slur(280), "smooth_downslope", id="a sudden change of slope"),
        pytest.param(slur(570, 470), slur(610, 510), "high_on_r", id="a slur under half of R"),
        pytest.param(slur(150, 110, end=74), slur(150, 130, end=66), "smooth_downslope", id="a slur of 10 ms"),
    ],
)
def test_moilanens_limits(counts, fails, rejection):
    assert [v5(each, "moilanen-3").rejection for each in (counts, fails)] == [None, rejection]


def test_moilanen_takes_the_higher_of_two_notches_and_no_slur_under_50_uv():
    assert v5(lead((30, 1200), (50, 150), (58, 260), (70, 50), (78, 140), (90, 0)), "moilanen-3").jp_uv == 260
    assert [v5(slur(uv), "moilanen-3").shape for uv in (56, 46)] == ["slur", "none"]


def test_a_moilanen_slur_is_a_shoulder_if_the_fall_steepens_again():
    slurs = (lead((40, 1200), (58, 250), (78, 170), (78 + 170 / uv_per_ms, 0)) for uv_per_ms in (6.8, 5.6))
    assert [v5(each, "moilanen-3").slur_form for each in slurs] == ["shoulder", "gentle"]


def test_only_moilanen_wants_jt_above_the_baseline():
    assert v5(notch(jt=-30)).qualifies


@pytest.mark.parametrize(
    ("criteria", "jp_uv", "angle_deg", "adjacent"),
    [
        ("moilanen-1", 90, 9, False),
        ("moilanen-2", 90, None, False),
        ("moilanen-3", 100, 10, False),
        ("moilanen-4", 100, None, False),
        ("moilanen-5", 200, None, False),
        ("moilanen-6", 100, 10, True),
        ("glasgow", 100, 10, True),
    ],
)
def test_the_limits_of_each_set(criteria, jp_uv, angle_deg, adjacent):
    assert [v5(notch(uv), criteria).rejection for uv in (jp_uv, jp_uv - 1)] == [None, "low_jp"]
    assert analysed(criteria, V4=notch(250), V6=notch(250)).verdict == ("negative" if adjacent else "positive")
    if angle_deg is None:
        assert v5(slur(220), criteria).rejection == "slurs_not_counted"
    else:
        assert [v5(turning(angle_deg + by), criteria).qualifies for by in (0.7, -1.2)] == [True, False]


@pytest.mark.parametrize(
    ("criteria", "leads", "second_look"),
    [
        ("moilanen-1", {"V5": notch(), "V6": notch(81)}, True),
        ("moilanen-1", {"V5": notch(), "V6": notch(80)}, False),
        ("moilanen-1", {"V6": notch(85)}, False),
        ("moilanen-1", {"V4": notch(), "V5": notch(), "V6": notch(85)}, False),
        ("moilanen-1", {"I": notch(70, r=600), "II": notch(110), "V6": notch(85)}, False),
        ("moilanen-3", {"V5": notch(), "V6": notch(99)}, False),
    ],
)
def test_a_lone_lead_earns_its_territory_a_second_look_at_nine_tenths(criteria, leads, second_look):
    found = analysed(criteria, **leads).leads["V6"]
    assert (found.qualifies, found.second_look) == (second_look, second_look)


@pytest.mark.parametrize(
    ("first_uv", "third_uv", "dip_uv", "fragmented"),
    [
        (1000, 840, 400, True),
        (1000, 780, 400, False),
        (1000, 880, 860, False),
        (1000, 1000, 932, True),
        (1000, 1000, 950, False),
        (225, 225, 50, True),
        (195, 195, 50, False),
    ],
)
def test_three_peaks_almost_as_high_as_r_are_fragmented(first_uv, third_uv, dip_uv, fragmented):
    corners = lead((16, first_uv), (28, dip_uv), (40, first_uv), (52, dip_uv), (64, third_uv), (84, 0))
    assert analysed("moilanen-3", V6=corners).reasons == ("fragmented_qrs",) * fragmented
    assert analysed(V6=corners).reasons == ()


def test_moilanen_accepts_no_empty_lead():
    leads = {"V4": [(0, 0), (1, 0)], "V5": notch(), "V6": notch()}
    assert [analysed(name, **leads).reasons for name in ("moilanen-3", "consensus")] == [("flat_lead",), ()]


def test_moilanen_measures_from_the_pq_segment_and_the_consensus_from_the_qrs_onset():
    sloping = notch(p=[(-160, 0), (-110, 100), (-70, 30), (-24, 30), (-18, 0)], jt=40)
    found = [v5(sloping, criteria) for criteria in ("consensus", "moilanen-3")]
    assert [(each.jp_uv, each.st_j_uv) for each in found] == [(150, 40), (120, 10)]


def narrow(r_ms):
    return lead((88 - r_ms - 6, -60), (88 - r_ms, 0), (60, 900), (70, 60), (76, 160), (88, 0))


def after_a_notch(lowest_uv):
    return lead((40, 1200), (58, 60), (66, 160), (76, lowest_uv), (80, lowest_uv), (86, 0))


@pytest.mark.parametrize(
    ("counts", "fails", "rejection"),
    [
        pytest.param(notch(490), notch(520), "outside_limits", id="at most 0.5 mV"),
        pytest.param(narrow(42), narrow(38), "outside_limits", id="an R wave over 40 ms"),
        pytest.param(after_a_notch(-26), after_a_notch(-35), "s_wave", id="no S wave"),
        pytest.param(slur(130, 90, end=72), slur(130, 85, end=69), "outside_limits", id="over 10 ms before the end"),
    ],
)
def test_glasgows_limits(counts, fails, rejection):
    assert [v5(each, "glasgow").rejection for each in (counts, fails)] == [None, rejection]


def test_glasgow_sees_no_wave_under_50_uv():
    assert [v5(notch(uv), "glasgow").shape for uv in (60, 48)] == ["notch", "none"]
    assert [v5(slur(uv, end=72), "glasgow").shape for uv in (50, 25)] == ["slur", "none"]
    assert [v5(rs(uv), "glasgow").rejection for uv in (70, 50)] == ["s_wave", "no_prominent_r"]


def test_glasgows_points_of_a_slur():
    found = v5(slur(180, jt=30), "glasgow")
    assert (found.shape, found.d2_ms) == ("slur", pytest.approx(30, abs=1))
    assert (found.jp_uv, found.jt_uv) == pytest.approx((180, 30), abs=12)


@pytest.mark.parametrize(("angle_deg", "st_type"), [(11, "ascending"), (9, "horizontal_descending")])
def test_glasgows_st_segment_is_horizontal_up_to_10_degrees_over_three_eighths_of_st_t(angle_deg, st_type):
    result = analysed("glasgow", **lateral(notch(st=132 * math.tan(math.radians(angle_deg)) / 0.4)))
    found = result.leads["V5"]
    assert (result.st_type, found.st_slope_deg) == (st_type, pytest.approx(angle_deg, abs=0.7))
    assert found.st_end_ms - found.jt_ms == pytest.approx(3 / 8 * (result.measurements.qt_ms - found.jt_ms), abs=1)


def j_points_ms(corners):
    """The Minnesota J points on the drawing's time axis, on which each of these beats has its R peak at 40 ms."""
    result = analysed(**lateral(corners))
    found, evidence = result.leads["V5"], result.evidence
    late_by_ms = evidence.median_start_ms + 2 * evidence.median_uv[jpeak.LEADS.index("V5")].argmax() - 40
    return found.j_early_ms - late_by_ms, found.j_late_ms - late_by_ms


@pytest.mark.parametrize(
    ("corners", "early_ms", "late_ms"),
    [
        pytest.param(plain(), 84, 84, id="one without a J wave"),
        pytest.param(plain(end=70), 70, 70, id="each lead has its own"),
        pytest.param(notch(), 64, 88, id="notch"),
        pytest.param(notch(jt=40, st=240), 64, 88, id="notch on a rising ST segment"),
        pytest.param(slur(), 60, 90, id="slur"),
        pytest.param(lead((40, 1200), (58, 40), (66, 40), (76, 180), (90, 0)), 58, 90, id="before Jo"),
        pytest.param(lead((40, 1200), (50, 190), (76, 40), (84, 180), (98, 0)), 76, 98, id="from a slow fall"),
        pytest.param(lead((40, 1200), (50, 155), (76, 40), (84, 180), (98, 0)), 98, 98, id="from a slower one"),
        pytest.param(lead((40, 1200), (54, 90), (76, 40), (84, 180), (98, 0)), 98, 98, id="no distinct start"),
    ],
)
def test_the_minnesota_j_points_are_where_the_trace_leaves_r_and_joins_the_st_tangent(corners, early_ms, late_ms):
    assert j_points_ms(corners) == pytest.approx((early_ms, late_ms), abs=2)


@pytest.mark.parametrize(
    ("following", "is_qrs"),
    [
        ("11111100", True),
        ("00111111", True),
        ("10110111", True),
        ("11111000", False),
        ("00011111", False),
        ("000111111", False),
    ],
)
def test_ozel_wants_six_of_the_eight_samples_after_a_crossing(following, is_qrs):
    y2 = np.pad([1.1, *(1.1 if passes == "1" else 1.0 for passes in following)], 12)
    assert confirmed(y2, 1.0).tolist() == [is_qrs and 12 <= at <= 20 for at in range(len(y2))]


def test_ozels_detector_takes_no_spike_for_a_beat():
    uv = strip().uv.copy()
    uv[:, 1950:1952] += 1000 * np.sign(uv[:, 220:221])
    assert len(jpeak.analyze(jpeak.Ecg(uv, 500), detector="ozel").beats) == 10
