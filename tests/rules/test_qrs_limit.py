"""The 120 ms rule, read without the J wave; pre-excitation; and the intervals and axes."""

import math
from dataclasses import replace

import pytest

import jpeak
from tests.rules.drawn import analysed, beat, inferior, lateral, lead, normal, notch, plain, rs, scaled, strip


def by_duration(**leads):
    """Results by their measured QRS, as V1 to V3 widen. Smoothing adds a few ms to what is drawn."""
    results = (
        analysed(V1=rs(end=end / 2), V2=rs(300, 1300, end=end / 2), V3=rs(600, 700, end=end / 2), **leads)
        for end in range(208, 244)
    )
    return {result.measurements.qrs_ms: result for result in results}


def test_a_qrs_of_120_ms_is_excluded_and_borderline_reaches_5_ms_from_it():
    results = by_duration()
    assert {ms: (results[ms].verdict, results[ms].reasons, results[ms].borderline) for ms in (119, 120, 125, 126)} == {
        119: ("negative", (), False),  # without a J wave, no duration would make it positive
        120: ("excluded", ("wide_qrs",), True),
        125: ("excluded", ("wide_qrs",), True),
        126: ("excluded", ("wide_qrs",), False),
    }


def test_the_limit_holds_for_a_pattern_too():
    results = {each.measurements.qrs_without_j_ms: each for each in by_duration(**lateral(notch())).values()}
    assert {ms: (results[ms].verdict, results[ms].borderline) for ms in (114, 116, 118, 120)} == {
        114: ("positive", False),
        116: ("positive", True),
        118: ("positive", True),
        120: ("excluded", True),
    }
    assert (results[120].territories, results[120].st_type, results[120].shanghai_ecg_points) == ((), None, None)


def big_j_wave(jp=500, end=136):
    return lead((40, 1500), (64, jp / 2), (84, jp), (end, 0))


@pytest.mark.parametrize("jp", [400, 600])
@pytest.mark.parametrize("place", [lateral, inferior])
def test_a_big_j_wave_widens_the_qrs_but_stays_positive(place, jp):
    result = analysed(**place(big_j_wave(jp)))
    assert (result.verdict, result.borderline, result.cautions) == ("positive", False, ("median_only",))
    assert result.measurements.qrs_ms == pytest.approx(140, abs=4)
    assert result.measurements.qrs_without_j_ms == pytest.approx(90, abs=4)


def test_a_lateral_j_wave_may_run_on_into_v3_and_show_faintly_upside_down_in_v1():
    mirror = lead((20, 200), (50, -1000), (66, -100), (84, -150), (136, 0))
    result = analysed(**lateral(big_j_wave()), V3=scaled(big_j_wave(600), 2), V1=mirror, V2=mirror)
    assert result.verdict == "positive"
    assert result.measurements.qrs_without_j_ms < 100


@pytest.mark.parametrize(("mirror_uv", "verdict"), [(-520, "positive"), (-620, "excluded")])
def test_a_last_wave_that_is_larger_in_v1_and_v2_is_no_j_wave(mirror_uv, verdict):
    mirror = lead((20, 200), (50, -1000), (84, mirror_uv), (136, 0))
    assert analysed(**lateral(big_j_wave()), V1=mirror, V2=mirror).verdict == verdict


def test_the_qrs_lasts_at_least_to_the_onset_of_the_j_wave():
    late = lead((40, 1500), (104, 150), (114, 300), (134, 0))
    assert analysed(**lateral(late)).measurements.qrs_without_j_ms == pytest.approx(108, abs=3)


@pytest.mark.parametrize(("onset_ms", "verdict"), [(84, "positive"), (98, "excluded")])
def test_a_late_slow_tail_that_v1_and_v2_mirror_is_part_of_the_qrs(onset_ms, verdict):
    corners = lead((50, 1300), (onset_ms, 250), (onset_ms + 45, 0))
    gains = {"I": 0.5, "II": 1, "V1": -0.8, "V2": -1, "V3": -0.4, "V4": 1, "V5": 1, "V6": 0.8}
    assert analysed(**{name: scaled(corners, gain) for name, gain in gains.items()}).verdict == verdict


@pytest.mark.parametrize("end", [125, 140, 160])
def test_right_bundle_branch_block_is_excluded_though_its_last_wave_looks_like_a_notch(end):
    result = analysed(
        V1=lead((20, 200), (50, -400), (end - 35, 800), (end, 0), t=-200),
        V2=lead((20, 300), (50, -800), (end - 35, 500), (end, 0)),
        II=lead((40, 1000), (70, 100), (end - 35, 200), (end, 0)),
        **dict.fromkeys(("I", "V5", "V6"), lead((40, 900), (66, -250), (end - 25, -220), (end, 0))),
    )
    assert (result.verdict, result.reasons, result.leads["II"].shape) == ("excluded", ("wide_qrs",), "notch")


@pytest.mark.parametrize("end", [125, 140, 160])
def test_left_bundle_branch_block_is_excluded_though_its_r_waves_end_in_a_slur(end):
    left = lead((45, 900), (65, 780), (90, 1000), (end - 22, 200), (end, -50), t=-250)
    right = lead((10, 50), (55, -1800), (end, 150), st=300, t=600)
    result = analysed(I=left, II=scaled(left, 0.7), V1=right, V2=right, V3=right, **lateral(left))
    assert (result.verdict, result.reasons) == ("excluded", ("wide_qrs",))


def with_onset(pr_ms=100, delta=((44, 260),), rest_ms=(20, 60)):
    """Every lead starts with `delta`, and then has an R wave whose peak and end come `rest_ms` later."""
    (peak, end), last = rest_ms, delta[-1][0]
    p_wave = [] if pr_ms is None else [(-pr_ms, 0), (40 - pr_ms, 100), (80 - pr_ms, 0)]
    corners = lead(*delta, (last + peak, 1400), (last + end, 0), p=p_wave)
    gains = {"I": 0.6, "II": 1, "V1": 0.5, "V2": 0.9, "V3": 1, "V4": 1, "V5": 1, "V6": 0.8}
    return {name: scaled(corners, gain) for name, gain in gains.items()}


@pytest.mark.parametrize(
    ("leads", "pre_excited"),
    [
        pytest.param(with_onset(), True, id="short PR and delta wave"),
        pytest.param(with_onset(118), True, id="PR 118"),
        pytest.param(with_onset(134), False, id="PR 134"),
        pytest.param(with_onset(None), False, id="no P wave"),
        pytest.param(with_onset(delta=[(40, 240)]), True, id="delta wave of 40 ms"),
        pytest.param(with_onset(delta=[(32, 190)], rest_ms=(20, 72)), False, id="of 32 ms"),
        pytest.param(with_onset(rest_ms=(20, 52)), True, id="QRS just over 100"),
        pytest.param(with_onset(rest_ms=(20, 42)), False, id="QRS under 100"),
        pytest.param(with_onset(delta=[(18, -120), (44, 260)]), False, id="a septal Q is no delta wave"),
        pytest.param(with_onset(delta=[(10, -30), (24, 10), (44, 260)]), False, id="nor is a ripple before the QRS"),
        pytest.param(with_onset(delta=[(3, 20), (8, 0), (44, 0)]), False, id="nor is a flat stretch"),
        pytest.param(normal(end=100, p=[(-100, 0), (-60, 100), (-20, 0)]), False, id="short PR alone"),
    ],
)
def test_pre_excitation_needs_a_short_pr_a_delta_wave_and_a_broad_qrs(leads, pre_excited):
    result = analysed(**leads)
    assert (result.verdict, result.reasons) == (("excluded", ("pre_excitation",)) if pre_excited else ("negative", ()))


def test_a_second_ground_for_exclusion_leaves_no_doubt():
    result = analysed(**with_onset(rest_ms=(20, 72)))
    assert 120 <= result.measurements.qrs_without_j_ms <= 125
    assert (result.reasons, result.borderline) == (("wide_qrs", "pre_excitation"), False)


@pytest.mark.parametrize(
    ("rr_ms", "hr_bpm", "square_root", "cube_root"),
    [(640, 93.8, 0.8, 0.8618), (1000, 60, 1, 1), (1440, 41.7, 1.2, 1.1292)],
)
def test_bazett_divides_by_the_square_root_of_rr_and_fridericia_by_the_cube_root(rr_ms, hr_bpm, square_root, cube_root):
    found = jpeak.analyze(strip(rr_ms)).measurements
    assert found.hr_bpm == hr_bpm
    assert (found.p_ms, found.pr_ms) == pytest.approx((100, 160), abs=10)
    assert found.qt_ms == pytest.approx(390, abs=25)  # the tolerance of IEC 60601-2-25
    assert found.qtc_bazett_ms == pytest.approx(found.qt_ms / square_root, abs=0.6)
    assert found.qtc_fridericia_ms == pytest.approx(found.qt_ms / cube_root, abs=0.6)


@pytest.mark.parametrize("strip_ms", [0, 1200])
def test_a_single_beat_has_a_qt_but_no_rate_to_correct_it_by(strip_ms):
    found = jpeak.analyze(replace(beat(), uv=strip().uv[:, : strip_ms // 2]), median="cart").measurements
    assert (found.hr_bpm, found.qtc_bazett_ms, found.qtc_fridericia_ms) == (None, None, None)
    assert found.qt_ms == pytest.approx(390, abs=25)


def test_flat_t_waves_have_no_qt():
    found = jpeak.analyze(strip(**normal(t=0))).measurements
    assert (found.qt_ms, found.qtc_bazett_ms, found.t_axis_deg) == (None, None, None)


@pytest.mark.parametrize(("p_deg", "qrs_deg", "t_deg"), [(60, 0, 45), (30, -45, 90), (75, 110, -20), (0, -150, 170)])
def test_each_wave_has_its_own_axis(p_deg, qrs_deg, t_deg):
    def seen_from(lead_deg):
        p, r, t = (math.cos(math.radians(deg - lead_deg)) for deg in (p_deg, qrs_deg, t_deg))
        return plain(1000 * r, t=300 * t, p=[(-160, 0), (-110, 100 * p), (-60, 0)])

    found = analysed(I=seen_from(0), II=seen_from(60)).measurements
    assert (found.p_axis_deg, found.qrs_axis_deg, found.t_axis_deg) == pytest.approx((p_deg, qrs_deg, t_deg), abs=1)


@pytest.mark.parametrize(("t_uv", "axis_deg"), [(8, None), (10, 30)])
def test_a_wave_that_is_flat_in_the_limb_leads_has_no_axis(t_uv, axis_deg):
    assert analysed(I=plain(600, t=t_uv), II=plain(1000, t=t_uv)).measurements.t_axis_deg == axis_deg
