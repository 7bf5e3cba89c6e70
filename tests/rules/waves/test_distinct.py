"""The grade: which J waves a reader would see, and what only those may earn."""

import pytest

from tests.rules.drawn import analysed, inferior, lateral, lead, notch, plain, scaled, slur

BRIEF = plain(150, end=60)  # in lead I, so that II, III and aVF have the same Jp
FAINT = slur(140, end=100, st=80)


def shelf(uv=180, drop_uv=0, ms=14):
    """After a slow downslope, beside which nothing stands out."""
    return lead((30, 800), (66, uv), (66 + ms, uv - drop_uv), (70 + ms, 0), st=80)


def narrow(jp_uv, rise_uv, end=76):
    return lead((40, 1200), (62, jp_uv - rise_uv), (70, jp_uv), (end, 0), st=80)


@pytest.mark.parametrize(
    ("distinct", "subtle"),
    [
        pytest.param(slur(180, end=100), slur(165, end=100), id="about a millimetre beside R"),
        pytest.param(narrow(140, 90), narrow(140, 76), id="or a plain rise"),
        pytest.param(narrow(260, 42, 78), narrow(260, 37, 78), id="or a smaller one"),
        pytest.param(narrow(220, 60, 78), narrow(196, 60, 78), id="to a tall notch"),
        pytest.param(shelf(150), shelf(130), id="or a shelf this high"),
        pytest.param(shelf(220, 48), shelf(220, 60), id="and this level"),
        pytest.param(shelf(180, 10, 13), shelf(180, 10, 11), id="and this long"),
        pytest.param(notch(200, 100, 143), notch(200, 100, 151), id="and not lost in a raised ST segment"),
    ],
)
def test_each_limit_of_a_distinct_j_wave(distinct, subtle):
    results = [analysed(**lateral(each)) for each in (distinct, subtle)]
    assert [(each.verdict, each.pattern_grade) for each in results] == [
        ("positive", "distinct"),
        ("positive", "subtle"),
    ]


def test_half_of_a_notchs_rise_adds_to_what_stands_beside_r():
    notches = (lead((40, 1200), (60, uv - 50), (68, uv), (84, 0), st=80) for uv in (182, 172))
    assert [analysed(**lateral(each)).pattern_grade for each in notches] == ["distinct", "subtle"]


@pytest.mark.parametrize(
    ("corners", "visible_uv"),
    [
        pytest.param(notch(250), 250, id="a notch by its peak"),
        # R would reach the baseline at 67 ms. From 75 to 90 ms the slur, which falls 6 uV/ms, has a mean of 165 uV.
        pytest.param(slur(300, end=110), 165, id="a slur by its level beside R"),
        # This R would run on to 93 ms, so the level is read from 14 ms after the corner at 70 ms.
        pytest.param(lead((30, 1500), (70, 650), (130, 0)), 330, id="also beside a slow downslope"),
        pytest.param(lead((40, 1200), (50, 900), (56, 420), (62, 300), (110, 0)), 203, id="or one that steepens"),
    ],
)
def test_the_height_that_a_reader_would_give(corners, visible_uv):
    assert analysed(**lateral(corners)).leads["V5"].visible_uv == pytest.approx(visible_uv, abs=2)


@pytest.mark.parametrize(
    ("leads", "grade", "points"),
    [
        pytest.param({"V4": FAINT, "V5": notch(st=80), "V6": notch(st=80)}, "distinct", 1, id="two leads"),
        pytest.param({"V4": FAINT, "V5": FAINT, "V6": notch(st=80)}, "subtle", 0, id="one lead"),
        pytest.param({"V6": notch()}, None, 0, id="no pattern"),
    ],
)
def test_a_pattern_is_distinct_and_scores_when_two_leads_are(leads, grade, points):
    result = analysed(**leads)
    assert (result.pattern_grade, result.shanghai_ecg_points) == (grade, points)


def test_two_tall_j_waves_are_high_only_in_one_territory():
    # The wave is 0.21 mV in II, and under 0.2 in III and aVF.
    leads = {"I": notch(40, r=300), "II": notch(210), "V4": notch(), "V5": notch(), "V6": notch(250)}
    apart, together = analysed(**leads), analysed(**leads | {"V5": notch(250)})
    assert ("high_jp" in apart.observations, apart.priority, together.priority) == (True, None, "high")


def test_a_tall_jp_on_a_slur_that_hardly_shows_is_not_high():
    brief, broad = (analysed(**lateral(slur(360, end=end))) for end in (82, 116))
    assert ["high_jp" in each.observations for each in (brief, broad)] == [True, True]
    assert [each.priority_reasons for each in (brief, broad)] == [(), ("high_jp_flat_st",)]


@pytest.mark.parametrize(
    ("leads", "reasons"),
    [
        pytest.param({"I": BRIEF, "II": notch(205, st=80)}, ("high_inferior_notch",), id="0.2 mV, whatever the ST"),
        pytest.param({"I": BRIEF, "II": notch(195, st=80)}, (), id="lower"),
        pytest.param(inferior(notch(250)), ("high_jp_flat_st", "high_inferior_notch"), id="with a flat ST"),
        pytest.param(inferior(slur(400, end=110, st=80)), (), id="a slur"),
        pytest.param(lateral(notch(300, st=80)), (), id="lateral"),
    ],
)
def test_distinct_inferior_notches_of_two_millimetres_are_high(leads, reasons):
    result = analysed(**leads)
    assert (result.pattern_grade, result.priority_reasons) == ("distinct", reasons)


@pytest.mark.parametrize("jp_uv", [300, 600])
def test_no_high_rests_on_limb_leads_when_the_cables_may_be_swapped(jp_uv):
    right, swapped = (analysed(I=scaled(plain(600), sign), II=notch(jp_uv)) for sign in (0.3, -1))
    assert (right.priority, "lead_reversal" in right.cautions) == ("high", False)
    assert (swapped.verdict, swapped.priority, "lead_reversal" in swapped.cautions) == ("positive", None, True)
    assert "incidental" not in " ".join(swapped.to_dict()["statements"])
    assert analysed(I=scaled(plain(600), -1), **lateral(notch(jp_uv))).priority == "high"
