"""When not to answer, and what to say beside the verdict."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jpeak
from jpeak.model import LEADS, Cart, Filters, stack_leads
from jpeak.simulator import Scenario, simulate
from tests.analysis import bells, stress

POSITIVE = simulate(Scenario("notch", "inferior"))
NEGATIVE = simulate(Scenario())
T_MS = np.arange(5000) * 2.0
BEATS_MS = np.arange(431, 10_500, 1000)  # of bells.strip at 60 bpm


def outcome(ecg):
    result = jpeak.analyze(ecg)
    return result.verdict, result.reasons, result.cautions


def each_beat(shape, times_ms=BEATS_MS):
    return sum(shape(T_MS - at) for at in times_ms)


def plus(ecg, uv, leads=tuple(bells.R_UV)):
    return replace(ecg, uv=ecg.uv + stack_leads({name: uv * (name in leads) for name in bells.R_UV}))


def raised_st(uv):
    return lambda t: uv * np.interp(t, [0, 15, 200, 330], [0, 1, 1, 0])


def test_wide_qrs_is_excluded_whatever_its_end():
    result = jpeak.analyze(simulate(Scenario("notch", qrs_ms=145)))
    assert (result.verdict, result.reasons, result.territories, result.st_type) == ("excluded", ("wide_qrs",), (), None)


def test_ventricular_pacing_is_excluded_and_atrial_pacing_is_not():
    ecg = bells.strip(bells.notch(200))
    ventricular, atrial = (plus(ecg, each_beat(lambda t, at=at: 900.0 * (t == at))) for at in (-41, -201))
    assert outcome(ventricular)[:2] == outcome(replace(ecg, cart=Cart(paced=True)))[:2] == ("excluded", ("paced",))
    assert outcome(atrial)[0] == "positive"


@pytest.mark.parametrize("height_uv", [330, 450])
def test_a_delta_wave_after_a_short_pr_is_excluded(height_uv):
    delta = each_beat(lambda t: np.interp(t, [-70, -18, 0], [0, height_uv, 0]))
    assert "pre_excitation" in outcome(plus(bells.strip(), delta))[1]


@pytest.mark.parametrize("dead_uv", [0.0, 5000.0, np.nan, 3 * np.sin(T_MS**2), 200 * np.sin(np.pi * T_MS / 10)])
def test_a_dead_lead_decides_only_when_it_could_change_the_verdict(dead_uv):
    assert outcome(stress.with_lead(NEGATIVE, "V5", dead_uv)) == ("manual_review", ("flat_lead",), ())
    assert outcome(stress.with_lead(NEGATIVE, "V2", dead_uv)) == ("negative", (), ("flat_lead",))
    assert outcome(stress.with_lead(POSITIVE, "V5", dead_uv)) == ("positive", (), ("flat_lead",))
    assert outcome(stress.with_lead(POSITIVE, "aVF", dead_uv))[:2] == ("manual_review", ("flat_lead",))


@pytest.mark.parametrize("rms_uv", [15, 30, 60, 300])
def test_a_lead_that_holds_only_noise_is_never_negative(rms_uv):
    noise_uv = rms_uv * np.random.default_rng(0).standard_normal(5000)
    assert outcome(stress.with_lead(NEGATIVE, "V5", noise_uv))[0] == "manual_review"


def test_a_lead_that_falls_off_midway_is_flat():
    assert outcome(stress.with_lead(NEGATIVE, "V5", NEGATIVE.lead("V5") * (T_MS < 5000)))[1] == ("flat_lead",)


def test_leads_derived_from_a_dead_one_are_not_believed():
    leads = {name: POSITIVE.lead(name) * (name != "I") for name in bells.R_UV}
    result = jpeak.analyze(jpeak.Ecg.from_leads(leads, 500))
    assert (result.verdict, result.leads["III"].rejection) == ("manual_review", "bad_signal")


def test_clipping():
    assert outcome(stress.with_lead(NEGATIVE, "V5", NEGATIVE.lead("V5").clip(max=700)))[1] == ("clipped_lead",)
    assert outcome(stress.with_lead(NEGATIVE, "V2", NEGATIVE.lead("V2").clip(min=-700)))[2] == ("clipped_lead",)


def test_noise():
    assert outcome(stress.muscle(POSITIVE, np.random.default_rng(0), 120))[:2] == ("manual_review", ("noise",))
    noisy_v1 = NEGATIVE.lead("V1") + 120 * np.random.default_rng(0).standard_normal(5000)
    assert outcome(stress.with_lead(NEGATIVE, "V1", noisy_v1)) == ("negative", (), ("noise",))


@pytest.mark.parametrize("gain", [0.001, 0.1, 10, 1000])
def test_a_wrong_gain_is_named(gain):
    assert outcome(replace(POSITIVE, uv=POSITIVE.uv * gain))[0] == "manual_review"
    assert "implausible_gain" in outcome(replace(POSITIVE, uv=POSITIVE.uv * gain))[1]


def test_too_few_beats_and_no_signal():
    assert outcome(replace(POSITIVE, uv=POSITIVE.uv[:, :1000]))[:2] == ("manual_review", ("too_few_beats",))
    silent = jpeak.analyze(replace(POSITIVE, uv=POSITIVE.uv * 0))
    assert (silent.reasons, set(vars(silent.measurements).values())) == (("flat_lead",), {None})


def test_beats_that_all_differ_have_no_dominant_one():
    rng = np.random.default_rng(3)
    uv = sum(rng.normal(0, 900, (12, 1)) * bells.bell(T_MS, at, 12) for at in BEATS_MS)
    assert "no_dominant_beat" in outcome(jpeak.Ecg(uv, 500))[1]


@pytest.mark.parametrize("ectopic", [[3], [1, 3, 5, 7, 9]])
def test_ectopic_beats_stay_out_of_the_median_even_in_bigeminy(ectopic):
    ecg = bells.strip(bells.notch(200), times_ms=np.delete(BEATS_MS, ectopic))
    wide = each_beat(lambda t: -2200 * bells.bell(t, 0, 26) + 700 * bells.bell(t, 220, 50), BEATS_MS[ectopic] - 350)
    result = jpeak.analyze(plus(ecg, wide))
    assert (result.verdict, result.cautions) == ("positive", ("ectopic_beats",))
    assert [index for index, beat in enumerate(result.beats) if not beat.in_median] == ectopic
    assert result.leads["V5"].jp_uv == pytest.approx(203, abs=10)


@pytest.mark.parametrize("cycle_ms", [200, 215, 250])
def test_flutter_waves_go_to_review(cycle_ms):
    saw_uv = np.interp(T_MS % cycle_ms, [0, 0.7 * cycle_ms, cycle_ms], [170, -170, 170])
    assert "flutter" in outcome(plus(bells.strip(), saw_uv, ("II",)))[1]


def test_sinus_arrhythmia_is_not_fibrillation():
    times_ms = np.cumsum(np.random.default_rng(1).uniform(650, 1150, 12))
    sinus = bells.strip(times_ms=times_ms)
    no_p = plus(
        sinus, 30 * np.sin(T_MS / 27 + np.sin(T_MS / 300)) - each_beat(lambda t: 90 * bells.bell(t, -150, 18), times_ms)
    )
    assert outcome(sinus)[2] == ()
    result = jpeak.analyze(no_p)
    assert (result.cautions, result.measurements.pr_ms) == (("irregular_rhythm",), None)


def test_swapped_cables():
    assert outcome(stress.arms_swapped(NEGATIVE))[2] == ("lead_reversal",)
    right_arm_and_leg = {name: NEGATIVE.lead(name) for name in LEADS[6:]} | {
        "I": -NEGATIVE.lead("III"),
        "II": -NEGATIVE.lead("II"),
    }
    assert outcome(jpeak.Ecg.from_leads(right_arm_and_leg, 500))[2] == ("lead_reversal",)


def test_cautions_from_the_record():
    assert outcome(replace(NEGATIVE, filters=Filters(lowpass_hz=40)))[2] == ("low_bandwidth",)
    assert outcome(replace(NEGATIVE, filters=Filters(lowpass_hz=100)))[2] == ()
    assert (outcome(bells.strip(age=9))[2], outcome(bells.strip(age=18))[2]) == (("child",), ())


@pytest.mark.parametrize("uv", [130, 250, 500])
def test_st_elevation_alone_is_not_the_pattern(uv):
    result = jpeak.analyze(bells.strip(raised_st(uv)))
    assert (result.verdict, result.affected_leads["st_elevation"]) == ("negative", ("V4", "V5", "V6"))


@pytest.mark.parametrize(
    ("leads", "uv", "paced", "priority"),
    [
        (("V1", "V2"), 200, False, "urgent"),
        (("V1", "V2"), 200, True, None),
        (("V1", "V2"), 320, True, "urgent"),
        (("V5", "V6"), 150, True, "urgent"),
    ],
)
def test_the_st_elevation_of_a_paced_beat_is_urgent_only_if_concordant_or_large(leads, uv, paced, priority):
    ecg = bells.strip(lambda t: uv * np.interp(t, [35, 50, 120, 200, 330], [0, 1, 2, 2, 0]), leads)
    result = jpeak.analyze(replace(ecg, cart=Cart(paced=paced)))
    assert ("st_elevation" in result.cautions, result.priority) == (True, priority)


def test_st_elevation_is_stated_first_beside_a_pattern():
    result = jpeak.analyze(bells.strip(lambda t: raised_st(150)(t) + bells.notch(150)(t), age=12))
    assert (result.verdict, result.cautions) == ("positive", ("st_elevation", "child"))
    assert "ST elevation" in result.to_dict()["statements"][0]


@pytest.mark.parametrize(
    ("uv", "age", "sex", "flagged"),
    [(180, 50, "F", True), (180, 50, "M", False), (230, 50, "M", True), (230, 30, "M", False), (180, None, None, True)],
)
def test_v2_and_v3_thresholds_follow_age_and_sex(uv, age, sex, flagged):
    assert ("st_elevation" in outcome(bells.strip(raised_st(uv), ("V2", "V3"), age=age, sex=sex))[2]) == flagged


def test_a_coved_st_segment_in_v1_is_a_brugada_shape():
    coved = bells.strip(lambda t: np.interp(t, [20, 52, 110, 200, 285, 400], [0, 380, 290, 0, -520, 0]), ("V1",))
    saddle = bells.strip(lambda t: np.interp(t, [20, 52, 110, 285, 400], [0, 380, 150, 100, 0]), ("V1",))
    assert (jpeak.analyze(coved).affected_leads.get("brugada_type_1"), outcome(saddle)[2]) == (("V1",), ())


@given(
    seed=st.integers(0, 2**32 - 1),
    length=st.sampled_from([1, 2, 7, 40, 200, 333, 700, 2000, 5000]),
    sampling_hz=st.sampled_from([100, 240, 500, 977.5, 4000]),
    gain=st.sampled_from([0, 1e-6, 1, 1, 1e6]),
    noise_uv=st.sampled_from([0, 30, 3000]),
    missing=st.sampled_from([0, 0, 0.02, 0.6, 1]),
    criteria=st.sampled_from(["consensus", "moilanen-1", "glasgow"]),
    options=st.sampled_from([{}, {"median": "cart"}, {"detector": "ozel"}]),
)
def test_any_signal_gives_the_same_valid_result_twice(
    seed, length, sampling_hz, gain, noise_uv, missing, criteria, options
):
    rng = np.random.default_rng(seed)
    uv = gain * np.roll(POSITIVE.uv, rng.integers(500), axis=1)[:, :length] + noise_uv * rng.standard_normal(
        (12, length)
    )
    uv[rng.random(uv.shape) < missing] = np.nan
    first, second = (jpeak.analyze(jpeak.Ecg(uv, sampling_hz), criteria, **options).to_dict() for _ in range(2))
    assert json.dumps(first, allow_nan=False) == json.dumps(second)
    assert bool(first["reasons"]) == (first["verdict"] in ("excluded", "manual_review"))
