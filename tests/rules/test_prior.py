"""What counts as a change since the earlier ECG."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

import jpeak
from jpeak.analysis.prior import as_prior, compare
from jpeak.errors import PatientMismatchError
from jpeak.model import Acquisition, Patient
from jpeak.result import Prior
from tests.rules.drawn import analysed, beat, lateral, lead, normal, notch, plain, slur
from tests.rules.drawn import level_notch as wave

NOON = datetime(2026, 3, 1, 12)
V4_TO_V6 = ("V4", "V5", "V6")


def dated(leads, time):
    return replace(beat(**leads), patient=Patient("7"), acquisition=Acquisition(time))


def compared(now, then, earlier_by=timedelta(days=30)):
    return jpeak.analyze(dated(now, NOON), prior=dated(then, NOON - earlier_by))


NO_WAVE = lead((40, 1200), (60, 0), (92, 0), st=80)


@pytest.mark.parametrize(
    ("now_uv", "then_uv", "changed", "priority", "points"),
    [
        (250, 150, True, "high", 1.5),
        (237, 150, True, "high", 1),  # the Shanghai score wants 0.1 mV
        (233, 150, False, None, 1),
        (150, 250, True, None, 1.5),
        (150, 233, False, None, 1),
    ],
)
def test_only_growth_beyond_everyday_variation_is_high(now_uv, then_uv, changed, priority, points):
    result = compared(lateral(wave(now_uv)), lateral(wave(then_uv)))
    assert result.prior.jp_change_uv == pytest.approx(dict.fromkeys(V4_TO_V6, now_uv - then_uv), abs=2)
    assert (result.prior.changed_leads, "jp_change" in result.observations) == (V4_TO_V6 * changed, changed)
    assert (result.priority, result.shanghai_ecg_points) == (priority, points)


def test_a_j_wave_that_comes_or_goes_is_a_change():
    came, went = compared(lateral(wave(130)), lateral(NO_WAVE)), compared(lateral(NO_WAVE), lateral(wave(130)))
    assert [(each.verdict, each.prior.verdict, each.prior.jp_change_uv["V5"]) for each in (came, went)] == [
        ("positive", "negative", 130),
        ("negative", "positive", -130),
    ]
    assert (came.priority_reasons, went.priority_reasons, went.observations) == (("jp_change",), (), ("jp_change",))


@pytest.mark.parametrize(("jp_uv", "changed"), [(100, True), (99, False)])
def test_a_wave_that_comes_must_reach_the_jp_limit(jp_uv, changed):
    assert compared(lateral(wave(jp_uv)), lateral(NO_WAVE)).prior.changed_leads == V4_TO_V6 * changed


@pytest.mark.parametrize(
    ("one", "other"),
    [
        pytest.param(notch(104), notch(96), id="across the Jp limit"),
        pytest.param(notch(700, jo=570), notch(700, jo=630), id="across half of R"),
        pytest.param(slur(130, end=78), slur(130, end=72), id="a slur and a smooth downslope"),
    ],
)
def test_a_switch_of_label_between_like_traces_is_no_change(one, other):
    for result in (compared(lateral(one), lateral(other)), compared(lateral(other), lateral(one))):
        assert {result.verdict, result.prior.verdict} == {"positive", "negative"}
        assert (result.prior.changed_leads, "jp_change" in result.priority_reasons) == ((), False)
        assert abs(result.prior.jp_change_uv["V5"]) < 50


def test_the_change_is_that_of_the_traces_and_not_of_the_labels():
    # As when the Jp of a slur is put at a higher corner.
    earlier = replace(as_prior(analysed(**lateral(wave(220)))), jp_uv=dict.fromkeys(V4_TO_V6, 400))
    found = compare(analysed(**lateral(wave(150))), earlier).prior
    assert (found.jp_change_uv["V5"], found.changed_leads) == (pytest.approx(-70, abs=3), ())


def test_the_traces_are_compared_at_the_taller_j_wave():
    late_and_tall = lead((40, 1200), (60, 30), (84, 30), (92, 280), (98, 278), (110, 0))
    for now, then in ((wave(130), late_and_tall), (late_and_tall, wave(130))):
        assert compared(lateral(now), lateral(then)).prior.changed_leads == V4_TO_V6


@pytest.mark.parametrize("jp_uv", [130, 260])
def test_the_traces_are_aligned_on_the_qrs_and_not_on_its_onset(jp_uv):
    early_q = {"V1": [(-160, 0), (-110, 100), (-60, 0), (-16, 0), (-6, -150), *normal()["V1"][3:]]}
    plain_onset, other = lateral(notch(jp_uv, st=80)), lateral(NO_WAVE) | early_q
    assert compared(plain_onset, other).prior.changed_leads == V4_TO_V6
    assert compared(other, plain_onset).prior.changed_leads == V4_TO_V6
    assert compared(lateral(NO_WAVE), plain_onset | early_q).prior.changed_leads == V4_TO_V6
    assert compared(plain_onset, plain_onset | early_q).prior.jp_change_uv["V5"] == 0


@pytest.mark.parametrize(("noise_uv", "changed"), [(46, True), (53, False)])
def test_the_traces_must_differ_by_three_standard_errors(noise_uv, changed):
    def noisy(result, uv):
        return replace(result, evidence=replace(result.evidence, noise_uv=(uv,) * len(jpeak.LEADS)))

    now, then = analysed(**lateral(wave(280))), analysed(**lateral(wave(130)))
    for now_uv, then_uv in ((noise_uv, 0), (0, noise_uv), np.full(2, noise_uv / np.sqrt(2))):
        assert compare(noisy(now, now_uv), as_prior(noisy(then, then_uv))).prior.changed_leads == V4_TO_V6 * changed


@pytest.mark.parametrize(
    ("now", "then", "priority"),
    [
        pytest.param({"V5": wave(280), "V6": wave(280)}, {"V5": wave(130), "V6": wave(130)}, "high", id="two leads"),
        pytest.param({"V5": wave(280), "V6": wave(130)}, {"V5": wave(130), "V6": wave(130)}, None, id="one lead"),
        pytest.param({"V4": wave(280), "V6": wave(280)}, {"V4": wave(130), "V6": wave(130)}, None, id="no pattern"),
    ],
)
def test_a_change_is_high_in_two_leads_of_a_pattern(now, then, priority):
    result = compared(now, then)
    assert ("jp_change" in result.observations, result.priority) == (bool(priority), priority)


def test_a_change_keeps_the_higher_score_and_the_other_reasons():
    result = compared(lateral(wave(280, st=0)), lateral(wave(130)))
    assert (result.shanghai_ecg_points, result.priority_reasons) == (2, ("high_jp_flat_st", "jp_change"))
    assert compared(lateral(notch(280, t=-200)), lateral(notch(120))).shanghai_ecg_points is None


def test_a_lead_that_was_lost_then_is_not_compared():
    result = compared(lateral(wave(280)), lateral(wave(130)) | {"V4": [(0, 0), (1, 0)]})
    assert (tuple(result.prior.jp_change_uv), result.prior.changed_leads) == (("V5", "V6"), ("V5", "V6"))


def test_a_wave_that_goes_is_a_change_but_not_one_that_replaces_a_raised_st():
    assert compared(lateral(plain(j=60, end=60)), lateral(wave(160))).prior.changed_leads == V4_TO_V6
    notched, raised = lateral(wave(130)), lateral(plain(j=160, end=60, t=600))
    assert compared(notched, raised).prior.changed_leads == compared(raised, notched).prior.changed_leads == ()


def test_an_excluded_ecg_is_not_compared():
    wide = normal(end=140)
    for result in (compared(wide, lateral(wave(280))), compared(lateral(wave(280)), wide)):
        assert (result.prior.jp_change_uv, result.prior.changed_leads) == ({}, ())


@pytest.mark.parametrize(
    ("now", "then_uv", "changed"),
    [
        (notch(250), 150, True),
        (notch(250), 151, False),
        (notch(120), 220, False),
        (slur(300), 150, False),
        (plain(), 150, False),
    ],
)
def test_against_a_prior_without_traces_only_a_notch_is_compared(now, then_uv, changed):
    version_1 = Prior(NOON, "positive", dict.fromkeys(V4_TO_V6, then_uv), V4_TO_V6)
    found = compare(analysed(**lateral(now)), version_1).prior
    assert (found.acquired_at, tuple(found.jp_change_uv), found.changed_leads) == (NOON, V4_TO_V6, V4_TO_V6 * changed)


def test_a_prior_that_was_recorded_later_is_refused():
    assert compared({}, {}, timedelta(0)).prior.acquired_at == NOON
    with pytest.raises(PatientMismatchError, match="recorded after"):
        compared({}, {}, timedelta(seconds=-1))
