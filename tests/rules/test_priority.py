"""The observations on a pattern, its Shanghai points and the priority `high`."""

import numpy as np
import pytest

import jpeak
from tests.rules.drawn import analysed, inferior, lateral, lead, normal, notch, plain, rs, scaled, slur, strip


@pytest.mark.parametrize(
    ("leads", "high_jp", "priority", "points"),
    [
        pytest.param({"V5": notch(200), "V6": notch(200)}, True, "high", 2, id="0.2 mV and horizontal"),
        pytest.param(lateral(notch(250, st=-40)), True, "high", 2, id="descending"),
        pytest.param({"V5": notch(200), "V6": notch(199)}, False, None, 1, id="in one lead"),
        pytest.param(lateral(notch(250, st=80)), True, None, 1, id="ascending"),
        pytest.param({"V4": notch(), "V5": notch(250), "V6": notch(250, st=80)}, True, None, 1, id="one of the two is"),
        pytest.param({"V1": rs(end=112), **lateral(notch(250))}, True, "high", 2, id="borderline by its QRS"),
        pytest.param(inferior(notch(180, st=80)) | {"V5": notch(250), "V6": notch(250)}, True, None, 1, id="outvoted"),
        pytest.param({"V4": notch(250), "V6": notch(250)}, False, None, 0, id="no pattern"),
    ],
)
def test_high_needs_two_tall_j_waves_with_a_flat_st_segment(leads, high_jp, priority, points):
    result = analysed(**leads)
    assert ("high_jp" in result.observations, result.priority, result.shanghai_ecg_points) == (
        high_jp,
        priority,
        points,
    )
    assert result.priority_reasons == (("high_jp_flat_st",) if priority else ())


@pytest.mark.parametrize(
    ("leads", "observations"),
    [
        (lateral(notch(st=80)), ()),
        (inferior(slur(st=80)), ()),
        (inferior(notch(st=80)), ("inferior_notch",)),
        (inferior(slur(st=80)) | lateral(notch(st=80)), ("both_territories",)),
    ],
)
def test_an_inferior_notch_and_both_territories_are_noted_without_a_priority(leads, observations):
    result = analysed(**leads)
    assert (result.verdict, result.observations, result.priority) == ("positive", observations, None)


@pytest.mark.parametrize(
    ("r_uv", "t_uv", "low"),
    [
        (1500, 99, True),
        (1500, 101, False),
        (600, 56, True),
        (600, 62, False),
        (1500, -200, True),
        (210, 10, True),
        (195, 10, False),
    ],
)
def test_rotens_low_t_wave_is_under_a_millimetre_and_under_a_tenth_of_r(r_uv, t_uv, low):
    result = analysed(V4=plain(r_uv, t=t_uv), V5=notch(), V6=notch())
    assert ("low_t_r_ratio" in result.observations) == low
    assert result.affected_leads.get("low_t_r_ratio") == (("V4",) if low else None)


@pytest.mark.parametrize("name", ["I", "II", "V3", "V4", "V5", "V6"])
def test_the_leads_of_rotens_low_t_wave(name):
    result = analysed(**lateral(notch()) | {name: (notch if name in ("V4", "V5", "V6") else plain)(t=50)})
    assert result.affected_leads.get("low_t_r_ratio") == (None if name == "V3" else (name,))


@pytest.mark.parametrize(
    ("leads", "ratio"),
    [
        ({"II": plain(1000, t=150)}, 0.15),
        ({"V5": plain(2000, t=240)}, 0.12),
        ({"V5": plain(1000, t=-200)}, -0.2),
        ({"V6": plain(2000, t=100)}, 0.25),
    ],
)
def test_the_t_r_ratio_is_the_lower_of_ii_and_v5(leads, ratio):
    assert analysed(**leads).t_r_ratio == pytest.approx(ratio, abs=0.006)


def test_there_is_no_t_r_ratio_without_a_prominent_r_or_a_t_wave():
    assert analysed(II=plain(150), V5=plain(150)).t_r_ratio is None
    assert analysed(**normal(t=0)).t_r_ratio is None


def grows(jp_uv, after_pause_uv, pause_ms=1500, scatter_uv=0, beats=10):
    rr_ms = [400, 900, 900, 900, 900, 900, 900, 900, 900, 900][:beats]
    rr_ms[2] = pause_ms
    each_uv = [after_pause_uv if at == 2 else jp_uv + scatter_uv * (-1) ** at for at in range(beats)]
    # A level top, so that each beat's Jp is what is drawn.
    waves = (lateral(lead((40, 1500), (62, 60), (72, uv), (78, uv), (92, 0), st=80)) for uv in each_uv)
    ecg = strip(onsets_ms=np.cumsum(rr_ms), odd_beats=dict(enumerate(waves)))
    return jpeak.analyze(jpeak.Ecg(ecg.uv[:, : (sum(rr_ms) + 700) // 2], 500))


@pytest.mark.parametrize(
    ("does", "does_not"),
    [
        pytest.param((130, 162), (130, 158), id="by 30 uV"),
        pytest.param((300, 348), (300, 342), id="and by 15%"),
        pytest.param((150, 213, 1500, 20), (150, 205, 1500, 20), id="and by three SDs of the other beats"),
        pytest.param((150, 250, 1090), (150, 250, 1070), id="after a fifth more than the usual RR"),
        pytest.param((150, 250, 1500, 0, 5), (150, 250, 1500, 0, 4), id="against three other beats"),
    ],
)
def test_a_j_wave_that_grows_after_a_pause_is_high(does, does_not):
    grown, steady = grows(*does), grows(*does_not)
    assert (grown.priority, grown.priority_reasons) == ("high", ("pause_augmentation",))
    assert (steady.verdict, steady.priority, "pause_augmentation" in steady.observations) == ("positive", None, False)


def test_an_ectopic_beat_is_left_out_of_the_growth_after_its_pause():
    ectopic = {name: scaled(corners, -1.5) for name, corners in normal(end=150, p=[]).items()}
    onsets_ms = np.cumsum([400, 900, 900, 600, 1200, 900, 900, 900, 900, 900, 900])
    ecg = strip(onsets_ms=onsets_ms, odd_beats={3: ectopic, 4: lateral(notch(260))}, **lateral(notch()))
    result = jpeak.analyze(ecg)
    assert (result.cautions, result.priority_reasons) == (("ectopic_beats",), ("pause_augmentation",))


def test_infarct_signs_withhold_the_shanghai_points_but_not_the_verdict():
    result = analysed(**lateral(notch(t=-200)))
    assert (result.verdict, result.shanghai_ecg_points) == ("positive", None)
    assert any("scar" in sentence for sentence in result.to_dict()["statements"])


def test_urgent_comes_before_high():
    result = analysed(I=plain(600, j=-20), II=plain(1000, j=120, st=150, t=500), V5=notch(250), V6=notch(250))
    assert (result.priority, result.priority_reasons) == ("urgent", ("reciprocal_depression", "high_jp_flat_st"))


def test_only_a_pattern_without_a_priority_is_called_incidental():
    results = (analysed(**lateral(notch(jp))) for jp in (150, 250))
    assert ["incidental" in " ".join(each.to_dict()["statements"]) for each in results] == [True, False]
