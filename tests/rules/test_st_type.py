"""Ascending or horizontal/descending: in one lead, by the vote of the leads, and how surely."""

import pytest

import jpeak
from tests.rules.drawn import P_WAVE, analysed, inferior, lateral, notch, strip

UP, FLAT = "ascending", "horizontal_descending"


def rising(rise_uv, jp=150, **rest):
    """A notch whose ST segment rises by this much in 100 ms."""
    return notch(jp, st=1.32 * rise_uv, **rest)


def then(*corners):
    return [*P_WAVE, (0, 0), (40, 1200), (64, 60), (74, 150), (88, 0), *corners, (390, 0)]


@pytest.mark.parametrize(
    ("rise_uv", "st_type", "borderline"),
    [(-40, FLAT, False), (6.5, FLAT, False), (7.5, FLAT, True), (9.5, FLAT, True), (10.5, UP, True), (13.5, UP, False)],
)
def test_an_ascending_st_segment_rises_a_tenth_of_a_millimetre(rise_uv, st_type, borderline):
    result = analysed(**lateral(rising(rise_uv)))
    assert (result.st_type, result.leads["V5"].st_type, result.st_type_borderline) == (st_type, st_type, borderline)
    assert ("horizontal_descending_st" in result.observations) == (st_type == FLAT)


def test_the_interval_is_the_100_ms_after_jt():
    found = analysed(**lateral(rising(100))).leads["V5"]
    assert found.st_end_ms - found.jt_ms == 100
    assert (found.st_end_uv, found.st_slope_deg) == (pytest.approx(100, abs=1.5), 21.8)
    within, after = (analysed(**lateral(then((ms, 0), (ms + 100, 300)))) for ms in (160, 190))
    assert (within.st_type, after.st_type) == (UP, FLAT)


def test_a_ripple_at_the_end_of_the_interval_does_not_decide():
    assert analysed(**lateral(then((184, 0), (188, 40), (192, 0), (220, 0), (310, 300)))).st_type == FLAT


@pytest.mark.parametrize(
    ("t_wave", "st_type", "borderline"),
    [
        ([(310, 37)], UP, False),
        ([(310, 35.5)], UP, True),
        ([(310, 28)], FLAT, True),
        ([(310, -200)], FLAT, False),
        ([(270, 120), (330, -100)], UP, False),
        ([(270, 100), (330, -120)], FLAT, False),
    ],
)
def test_an_ascending_st_segment_needs_an_upright_t_wave(t_wave, st_type, borderline):
    result = analysed(**lateral(then((220, 25), *t_wave)))
    assert (result.st_type, result.st_type_borderline) == (st_type, borderline)


@pytest.mark.parametrize(("rises_uv", "st_type"), [((50, 50, -80), UP), ((-30, 140, -30), FLAT)])
def test_two_leads_outvote_one(rises_uv, st_type):
    result = analysed(**{name: rising(uv) for name, uv in zip(("V4", "V5", "V6"), rises_uv, strict=True)})
    assert (result.st_type, result.st_type_borderline) == (st_type, False)


@pytest.mark.parametrize(("rising_jp", "st_type"), [(190, UP), (130, FLAT)])
def test_the_taller_j_wave_breaks_a_tie_which_is_borderline(rising_jp, st_type):
    result = analysed(V5=rising(80, rising_jp), V6=rising(-60, 160))
    assert (result.st_type, result.st_type_borderline) == (st_type, True)


@pytest.mark.parametrize(
    ("leads", "st_type"),
    [
        pytest.param({"V5": rising(-40, 400), "V6": rising(-40, 400)}, UP, id="more leads"),
        pytest.param(lateral(rising(-40, 130)), UP, id="as many, and taller"),
        pytest.param(lateral(rising(-40, 220)), FLAT, id="as many, and lower"),
    ],
)
def test_the_territory_with_more_leads_or_else_taller_j_waves_decides(leads, st_type):
    assert analysed(**inferior(rising(60, 180)), **leads).st_type == st_type


@pytest.mark.parametrize(("v4_jp", "st_type", "borderline"), [(90, UP, False), (97, UP, True), (103, FLAT, True)])
def test_a_lead_near_the_jp_limit_that_would_turn_the_vote_makes_it_borderline(v4_jp, st_type, borderline):
    result = analysed(**inferior(rising(60, 180)), V4=rising(-40, v4_jp), V5=rising(-40, 300), V6=rising(-40, 300))
    assert (result.st_type, result.st_type_borderline, result.borderline) == (st_type, borderline, False)


def test_a_borderline_pattern_may_have_a_sure_st_type_and_a_negative_has_none():
    results = [analysed(**lateral(rising(60, jp))) for jp in (102, 98)]
    assert [(each.st_type, each.st_type_borderline) for each in results] == [(UP, False), (None, False)]


@pytest.mark.parametrize(("rise_uv", "st_type"), [(26, UP), (24, FLAT)])
def test_leads_near_the_limit_cast_part_of_a_vote(rise_uv, st_type):
    assert analysed(V4=rising(-80), V5=rising(rise_uv), V6=rising(rise_uv)).st_type == st_type


def test_noise_widens_the_borderline():
    ecg = strip(**lateral(rising(17, 300)))
    # Jt is alternately higher and lower, which leaves the median beat as it is.
    beats = {at: lateral(rising(17, 300, jt=30 * (-1) ** at)) for at in range(10)}
    assert [jpeak.analyze(each).st_type_borderline for each in (ecg, strip(odd_beats=beats))] == [False, True]
