"""ST elevation and the signs that make it urgent, signs of infarction, and Brugada type 1."""

from dataclasses import replace
from itertools import combinations

import pytest

import jpeak
from jpeak.model import Patient
from tests.analysis import stress
from tests.rules.drawn import P_WAVE, analysed, beat, lead, plain, rs, scaled, strip

CHEST = ("V1", "V2", "V3", "V4", "V5", "V6")


def raised(j, r=600, s=700):
    """A level ST segment, which sags under the line to its tall T wave."""
    return rs(r, s, j=j, t=500 + j)


def elevated(result):
    assert ("st_elevation" in result.cautions) == ("st_elevation" in result.affected_leads)
    return result.affected_leads.get("st_elevation", ())


@pytest.mark.parametrize("pair", [("V4", "V5"), ("V5", "V6")])
def test_st_elevation_is_a_millimetre_at_the_j_point_in_two_leads(pair):
    found = [elevated(analysed(**{pair[0]: raised(100), pair[1]: raised(uv)})) for uv in (100, 99)]
    assert found == [pair, ()]


@pytest.mark.parametrize(
    ("in_i", "in_ii", "leads"),
    [
        (40, 120, ("II", "aVF")),
        (42, 120, ()),
        (-40, 80, ("III", "aVF")),
        (-38, 80, ()),
        (0, 100, ("II", "III", "aVF")),
        (120, 40, ("I", "aVL")),
        (120, 42, ()),
        (120, 120, ()),  # I and II are not contiguous
    ],
)
def test_st_elevation_in_the_limb_leads(in_i, in_ii, leads):
    assert elevated(analysed(I=raised(in_i, s=300), II=raised(in_ii, r=1000))) == leads


def test_ii_and_iii_are_contiguous_when_avf_is_lost():
    ecg = stress.with_lead(strip(II=raised(150, r=1000)), "aVF", 0)
    assert elevated(jpeak.analyze(ecg)) == ("II", "III")


@pytest.mark.parametrize("pair", list(combinations(CHEST, 2)))
def test_only_neighbouring_chest_leads_are_contiguous(pair):
    neighbours = int(pair[1][1]) - int(pair[0][1]) == 1
    assert elevated(analysed(**dict.fromkeys(pair, raised(160)))) == (pair if neighbours else ())


@pytest.mark.parametrize(
    ("age", "sex", "limit_uv"),
    [(39, "M", 250), (40, "M", 200), (None, "M", 200), (30, "F", 150), (60, "F", 150), (30, None, 150)],
)
@pytest.mark.parametrize("pair", [("V1", "V2"), ("V4", "V3")])
def test_the_limit_in_v2_and_v3_follows_age_and_sex(pair, age, sex, limit_uv):
    ecgs = (beat(**{pair[0]: raised(100), pair[1]: raised(uv)}) for uv in (limit_uv, limit_uv - 1))
    found = [elevated(jpeak.analyze(replace(ecg, patient=Patient(age_years=age, sex=sex)))) for ecg in ecgs]
    assert found == [tuple(sorted(pair)), ()]


def signs(**leads):
    """The signs of injury beside a plain ST elevation in V3 and V4."""
    result = analysed(**{"V3": raised(200), "V4": raised(200)} | leads)
    assert elevated(result)
    assert result.priority == ("urgent" if result.priority_reasons else None)
    return result.priority_reasons


def test_only_an_urgent_result_asks_for_prompt_review():
    elevation = {"V3": raised(200), "V4": raised(200)}
    results = (analysed(**elevation), analysed(**elevation, V5=plain(t=-200), V6=plain(t=-200)))
    assert ["prompt" in " ".join(each.to_dict()["statements"]) for each in results] == [False, True]


@pytest.mark.parametrize(
    ("leads", "reciprocal"),
    [
        ({"V5": plain(j=-51), "V6": plain(j=-51)}, True),
        ({"V5": plain(j=-51), "V6": plain(j=-49)}, False),
        ({"II": plain(1000, j=-60)}, True),
        # A depressed J point with a rising ST segment counts by its mean over 60 ms.
        (dict.fromkeys(("V5", "V6"), plain(j=-80, st=52)), False),
        (dict.fromkeys(("V5", "V6"), plain(j=-80, st=34)), True),
    ],
)
def test_reciprocal_depression_is_half_a_millimetre_in_two_leads(leads, reciprocal):
    assert signs(**leads) == ("reciprocal_depression",) * reciprocal


@pytest.mark.parametrize(("in_i", "in_ii", "reciprocal"), [(8, 120, True), (12, 120, False), (130, 56, True)])
def test_avl_and_iii_mirror_each_other_on_their_own(in_i, in_ii, reciprocal):
    result = analysed(I=raised(in_i, s=300), II=rs(1000, 700, j=in_ii, t=1100 if in_ii > in_i else 700))
    assert elevated(result)
    assert ("reciprocal_depression" in result.priority_reasons) == reciprocal


def domed(bulge_uv, j=200, qrs_uv=1300, top_uv=500):
    """An ST segment that bulges this far above the straight line from the J point to the top of T."""
    third = (160, j + (top_uv - j) / 3 + bulge_uv)
    return [*P_WAVE, (0, 0), (20, 600), (50, 600 - qrs_uv), (84, j), (94, j), third, (300, top_uv), (390, 0)]


@pytest.mark.parametrize(
    ("v3", "v4", "convex"),
    [
        (domed(23), domed(23), True),
        (domed(23), domed(19), False),
        (domed(0, top_uv=325), domed(0, top_uv=325), True),  # ST and T merge
        (domed(0, top_uv=345), domed(0, top_uv=345), False),
        (domed(-26, top_uv=300), domed(-26, top_uv=300), True),
        (domed(-32, top_uv=300), domed(-32, top_uv=300), False),  # a saddleback
    ],
)
def test_a_convex_st_segment_in_two_leads(v3, v4, convex):
    assert signs(V3=v3, V4=v4) == ("convex_st",) * convex


@pytest.mark.parametrize(
    ("j_uv", "qrs_uv", "marked"), [(501, 1300, True), (499, 1300, False), (600, 2350, True), (600, 2450, False)]
)
def test_marked_elevation_is_half_a_millivolt_and_a_quarter_of_the_qrs_in_two_leads(j_uv, qrs_uv, marked):
    assert signs(V3=raised(600), V4=raised(j_uv, 700, qrs_uv - 700)) == ("marked_elevation",) * marked


def test_a_dome_under_a_large_qrs_in_the_chest_leads_is_athletic():
    assert signs(V3=domed(80, qrs_uv=2560), V4=domed(80, qrs_uv=2560)) == ()
    assert signs(V3=domed(80, qrs_uv=2560), V4=domed(80, qrs_uv=2440)) == ("convex_st",)
    assert "convex_st" in analysed(II=domed(80, qrs_uv=2800)).priority_reasons


@pytest.mark.parametrize(
    ("qrs_uv", "inverted", "urgent"),
    [(2800, CHEST[:5], False), (2800, CHEST[1:3], False), (2800, ("V5", "V6"), True), (1300, ("V2", "V3"), True)],
)
def test_an_athletes_t_waves_may_be_inverted_up_to_v4(qrs_uv, inverted, urgent):
    leads = {
        name: rs(600, qrs_uv - 600, j=200 * (name in ("V3", "V4")), t=-200 if name in inverted else 700)
        for name in CHEST[1:]
    }
    assert ("inverted_t" in signs(**leads)) == urgent


def with_q(depth_uv, ms, r=1000):
    return lead((4, -depth_uv), (ms - 4, -depth_uv), (ms, 0), (ms + 16, r), (90, 0))


def test_q_waves_and_inverted_t_waves_are_urgent_only_beside_st_elevation():
    for corners, sign in ((with_q(300, 44), "q_waves"), (plain(t=-200), "inverted_t")):
        assert signs(V5=corners, V6=corners) == (sign,)
        alone = analysed(V5=corners, V6=corners)
        assert ("infarct_signs" in alone.cautions, alone.priority) == (True, None)


def infarcted(**leads):
    return analysed(**leads).affected_leads.get("infarct_signs", ())


def after_dip(depth_uv):
    return lead((2, -depth_uv), (22, -depth_uv), (32, -400), (42, 0), (58, 1000), (90, 0))


def after_r(r_uv):
    return lead((8, r_uv), (12, 0), (40, -900), (84, 0))


@pytest.mark.parametrize(
    ("pathological", "normal"),
    [
        pytest.param(with_q(260, 30), with_q(240, 30), id="a quarter of R"),
        pytest.param(with_q(82, 30, r=250), with_q(78, 30, r=250), id="and 80 uV"),
        pytest.param(with_q(300, 26), with_q(300, 24), id="and nearly 30 ms"),
        pytest.param(with_q(110, 36), with_q(110, 34), id="or nearly 40 ms"),
        pytest.param(with_q(101, 44), with_q(99, 44), id="and 0.1 mV"),
        pytest.param(after_dip(17), after_dip(13), id="from where it is clear of the baseline"),
        pytest.param(after_r(38), after_r(43), id="a QS wave, unless an r comes first"),
        pytest.param(plain(t=-101), plain(t=-99), id="a T wave under -0.1 mV"),
    ],
)
def test_infarct_signs_in_two_contiguous_leads(pathological, normal):
    assert [infarcted(V3=pathological, V4=each) for each in (pathological, normal)] == [("V3", "V4"), ()]


def test_st_depression_before_a_larger_upright_t_wave_is_no_inverted_t():
    depressed = (plain(j=-150, t=t_uv) for t_uv in (300, 100))
    assert [infarcted(V5=each, V6=each) for each in depressed] == [(), ("V5", "V6")]


def test_the_leads_of_infarct_signs():
    q_wave, inverted = lead((20, -400), (44, 0), (58, 1000), (90, 0)), plain(t=-200)
    assert infarcted(V1=q_wave, V2=q_wave) == ("V1", "V2")
    assert infarcted(V1=q_wave, II=q_wave) == ("II", "III", "aVF")
    assert infarcted(V1=inverted, V2=inverted) == ()
    assert infarcted(V2=inverted, V3=inverted) == ("V2", "V3")
    assert infarcted(V4=q_wave, V5=inverted) == ()
    assert infarcted(I=plain(600, t=-150)) == ("I", "aVL")


def test_swapped_arm_cables_are_no_infarct():
    result = analysed(I=scaled(plain(600), -1), II=plain(400, t=100))
    assert ("lead_reversal" in result.cautions, "infarct_signs" in result.cautions) == (True, False)


def coved(top=300, at_40=None, at_80=None, t=-200):
    at_40 = 0.8 * top if at_40 is None else at_40
    st = [(80, top), (120, at_40), (160, at_40 / 2 if at_80 is None else at_80)]
    return [*P_WAVE, (0, 0), (20, 200), (50, -700), *st, (290, t), (390, 0)]


@pytest.mark.parametrize(
    ("type_1", "other"),
    [
        pytest.param(coved(201), coved(199), id="0.2 mV"),
        pytest.param(coved(t=-52), coved(t=-48), id="into a negative T wave"),
        pytest.param(coved(400, 205), coved(400, 195), id="slowly, unlike the R' of a bundle branch block"),
        pytest.param(coved(204, 105), coved(204, 98), id="at the smallest height too"),
        pytest.param(coved(), [*coved()[:-2], (220, 400), (300, -200), (390, 0)], id="without a second peak"),
        pytest.param(coved(300, 200, 190), coved(300, 200, 210), id="without a saddle"),
    ],
)
@pytest.mark.parametrize("name", ["V1", "V2"])
def test_brugada_type_1_is_a_coved_elevation_in_v1_or_v2(name, type_1, other):
    found, not_found = (analysed(**{name: each}) for each in (type_1, other))
    assert (found.verdict, found.priority, found.priority_reasons) == ("negative", "high", ("brugada_type_1",))
    assert found.affected_leads["brugada_type_1"] == (name,)
    assert ("brugada_type_1" in not_found.cautions, not_found.priority) == (False, None)


@pytest.mark.parametrize(("end", "found"), [(96, True), (102, False)])
def test_the_take_off_of_a_brugada_shape_may_lie_30_ms_before_the_qrs_end(end, found):
    early = [*P_WAVE, (0, 0), (20, 200), (40, -700), (64, 205), (144, 125), (290, -200), (390, 0)]
    assert ("brugada_type_1" in analysed(V1=early, I=plain(600, end=end), II=plain(1000, end=end)).cautions) == found


def test_a_brugada_shape_in_a_clipped_lead_is_not_believed():
    ecg = strip(V1=coved())
    result = jpeak.analyze(stress.with_lead(ecg, "V1", ecg.lead("V1").clip(min=-400)))
    assert (result.cautions, result.priority) == (("clipped_lead",), None)


def test_a_coved_v3_is_no_brugada_shape():
    assert "brugada_type_1" not in analysed(V3=coved()).cautions


def test_a_brugada_shape_is_no_sign_of_injury_though_it_is_elevated_and_convex():
    result = analysed(V1=coved(600), V2=coved(600))
    assert (elevated(result), result.priority, result.priority_reasons) == (("V1", "V2"), "high", ("brugada_type_1",))
