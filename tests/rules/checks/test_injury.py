"""What is urgent after a broad or paced QRS, in hypertrophy, and in a child."""

from dataclasses import replace

import pytest

import jpeak
from jpeak.model import Cart, Patient
from tests.rules.drawn import P_WAVE, Q_WAVE, analysed, beat, lateral, lbbb, lead, notch, plain, rbbb, rs


def upright(j, s=0, st=None):
    """A broad R wave of 1 mV, after a dip of `s`."""
    return lead((60, -s) if s else (45, 500), (90, 1000), (140, j), (150, j), st=st, t=-200)


def downward(j, s=1000, r=0):
    return lead((16, 100), (64, -s), *([(100, r)] if r else []), (140, j), (150, j), t=400)


def after_a_pulse(ms):
    return lead((ms - 8, 0), (ms - 4, -900), (ms, 0), (100, 1000), (140, 200), (150, 200), t=-200)


UP, DOWN, DISCORDANT = "concordant_elevation", "concordant_depression", "excessive_discordance"


@pytest.mark.parametrize(
    ("names", "injured", "usual", "sign"),
    [
        pytest.param(("V5", "V6"), upright(105), upright(95), UP, id="a millimetre with the QRS"),
        pytest.param(("V5",), upright(137), upright(123), UP, id="more in one lead alone"),
        pytest.param(("V5", "V6"), upright(200, st=38), upright(200, st=26), UP, id="that lasts"),
        pytest.param(("V4", "V5"), upright(200, 630), upright(200, 710), UP, id="after a QRS with a direction"),
        pytest.param(("V4", "V5"), after_a_pulse(58), after_a_pulse(68), UP, id="but for a blurred pulse"),
        pytest.param(("V2", "V3"), downward(265), downward(235), DISCORDANT, id="a quarter of S against the QRS"),
        pytest.param(("V3", "V4"), downward(200, 530), downward(200, 470), DISCORDANT, id="if S is deep enough"),
        pytest.param(("V2", "V3"), downward(-105), downward(-95), DOWN, id="a millimetre of depression"),
        pytest.param(("V3",), downward(-200, r=630), downward(-200, r=710), DOWN, id="after a downward QRS"),
    ],
)
def test_each_limit_of_the_modified_sgarbossa_rule(names, injured, usual, sign):
    found, not_found = (analysed(**lbbb() | dict.fromkeys(names, each)) for each in (injured, usual))
    assert (found.priority, found.priority_reasons, found.affected_leads[sign]) == ("urgent", (sign,), names)
    assert not_found.priority is None


@pytest.mark.parametrize(
    ("name", "j_uv", "urgent"), [("V1", 500, False), ("V2", 500, True), ("V3", -200, True), ("V4", -200, False)]
)
def test_v1_never_counts_alone_and_depression_counts_only_up_to_v3(name, j_uv, urgent):
    assert (analysed(**lbbb() | {name: downward(j_uv)}).priority == "urgent") == urgent


USUAL_SHIFTS = {"V2": downward(300, 2000), "V3": downward(300, 2000), **lateral(upright(-100))}


@pytest.mark.parametrize(
    ("leads", "paced", "urgent"),
    [
        pytest.param(lbbb(), False, False, id="LBBB"),
        pytest.param(lbbb(v1_r=900), False, False, id="paced, with its pulses filtered away"),
        pytest.param(rbbb(), True, False, id="paced"),
        pytest.param(rbbb() | {"I": plain(700, t=-200)}, False, True, id="RBBB, which hides nothing"),
    ],
)
def test_st_shifts_against_a_broad_qrs_are_its_own(leads, paced, urgent):
    ecg = beat(**leads | USUAL_SHIFTS)
    result = jpeak.analyze(replace(ecg, cart=Cart(ecg.cart.median, paced=paced)))
    assert (result.verdict, result.priority == "urgent", "infarct_signs" in result.cautions) == (
        "excluded",
        urgent,
        urgent,
    )


def test_only_q_waves_beyond_v2_are_signs_of_infarct_in_left_bundle_branch_block():
    qs = lead((60, -1500), (150, 0))
    results = (analysed(**lbbb() | dict.fromkeys(names, qs)) for names in (("V1", "V2", "V3"), ("V3", "V4")))
    assert [each.affected_leads.get("infarct_signs") for each in results] == [None, ("V3", "V4")]


def strained(r_v5=2000, s=1500, j=250, **leads):
    """ST elevation in V2 and V3, and depression with inverted T waves in V5 and V6. S is 1.5 mV in V1."""
    raised = rs(300, s, j=j, t=700)
    left = {"V5": plain(r_v5, j=-80, t=-200), "V6": plain(j=-80, t=-200)}
    return {"V1": rs(200, 1500), "V2": raised, "V3": raised} | left | leads


def sinking(st_uv):
    return dict.fromkeys(("V3", "V4"), rs(600, 700, j=170, st=st_uv, t=600)) | {
        "V5": plain(t=-200),
        "V6": plain(t=-200),
    }


@pytest.mark.parametrize(
    ("urgent", "other"),
    [
        pytest.param(strained(1800), strained(2000), id="under Sokolow and Lyon's voltage"),
        pytest.param(strained(1200, 2950), strained(1200, 3200), id="and under Cornell's"),
        pytest.param(strained(j=400), strained(j=350), id="or a quarter of the S wave"),
        pytest.param(*(strained(s=2000, j=uv, II=Q_WAVE) for uv in (215, 185)), id="a tenth beside Q waves"),
        pytest.param(strained(1200), strained(1200, II=plain(1000, end=126), I=plain(600, end=126)), id="a narrow QRS"),
        pytest.param(sinking(15), sinking(-20), id="an elevation that lasts 60 ms"),
    ],
)
def test_each_limit_of_an_elevation_that_the_qrs_does_not_explain(urgent, other):
    results = [analysed(**leads) for leads in (urgent, other)]
    assert [(each.priority, "st_elevation" in each.cautions) for each in results] == [("urgent", True), (None, True)]


def test_hypertrophy_does_not_explain_elevation_after_a_tall_r_wave():
    tall = plain(2600, j=200, t=700)
    assert analysed(V1=rs(200, 1500), V4=tall, V5=tall, II=plain(1000, j=-80)).priority == "urgent"


def aged(years, leads):
    return jpeak.analyze(replace(beat(**leads), patient=Patient(age_years=years)))


DOMED = [*P_WAVE, (0, 0), (20, 600), (50, -700), (84, 200), (94, 200), (160, 400), (300, 500), (390, 0)]


@pytest.mark.parametrize(
    "leads",
    [
        pytest.param({"V3": DOMED, "V4": DOMED}, id="a convex ST segment"),
        pytest.param(lbbb() | lateral(upright(200)), id="Sgarbossa's rule"),
        pytest.param(lateral(notch(t=-200)), id="inverted T waves"),
        pytest.param({"II": Q_WAVE}, id="Q waves"),
    ],
)
def test_the_signs_of_an_adults_infarct_do_not_count_under_18(leads):
    results = [aged(years, leads) for years in (17.9, 18, None)]
    assert [
        ("child" in each.cautions, bool(each.priority or "infarct_signs" in each.cautions)) for each in results
    ] == [
        (True, False),
        (False, True),
        (False, True),
    ]
