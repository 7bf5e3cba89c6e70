"""What a result says beyond yes or no."""

from dataclasses import replace

import numpy as np
import pytest

import jpeak
from jpeak.errors import PatientMismatchError
from jpeak.model import Patient
from jpeak.simulator import Scenario, simulate
from tests.analysis import bells


def analysed(*args, **kwargs):
    return jpeak.analyze(simulate(Scenario(*args, **kwargs)))


def test_the_interval_of_jp_follows_the_noise_and_covers_the_truth():
    leads = [analysed("notch", "lateral", noise_uv=20, seed=seed).leads["V5"] for seed in range(20)]
    assert sum(low <= 200 <= high for low, high in (lead.jp_interval_uv for lead in leads)) >= 15
    quiet = analysed("notch", "lateral", noise_uv=2).leads["V5"]
    assert np.ptp(quiet.jp_interval_uv) < min(np.ptp(lead.jp_interval_uv) for lead in leads)


@pytest.mark.parametrize(
    ("height_uv", "verdict", "borderline"),
    [(70, "negative", False), (95, "negative", True), (101, "positive", True), (140, "positive", False)],
)
def test_borderline_is_near_the_jp_limit(height_uv, verdict, borderline):
    result = jpeak.analyze(bells.strip(bells.notch(height_uv, 35)))
    assert (result.verdict, result.borderline) == (verdict, borderline)


def test_borderline_is_near_the_qrs_limit():
    assert [analysed("notch", qrs_ms=qrs_ms).borderline for qrs_ms in (100, 120, 145)] == [False, True, False]


def test_risk_features_and_shanghai_points():
    mild = analysed("notch", "lateral", 170, "ascending")
    marked = analysed("notch", "both", 260, "horizontal")
    assert (mild.shanghai_ecg_points, marked.shanghai_ecg_points, analysed().shanghai_ecg_points) == (1, 2, 0)
    assert mild.observations == ()
    assert marked.observations == ("inferior_notch", "high_jp", "horizontal_descending_st", "both_territories")
    assert mild.t_r_ratio == pytest.approx(390 / 1450, abs=0.02)


@pytest.mark.parametrize("grows", [True, False])
def test_a_j_wave_that_grows_after_a_pause(grows):
    times_ms = np.cumsum([400, 850, 850, 850, 1500, 850, 850, 850, 850, 850])
    others = bells.strip(bells.notch(150), times_ms=np.delete(times_ms, 4))
    paused = bells.strip(bells.notch(240 if grows else 150), times_ms=times_ms[4:5])
    result = jpeak.analyze(replace(others, uv=others.uv + paused.uv))
    assert ("pause_augmentation" in result.observations) == grows
    assert result.beats[4].rr_ms == pytest.approx(1500, abs=4)
    assert result.beats[4].jp_uv["V5"] == pytest.approx(240 if grows else 150, abs=10)


def of_patient(scenario, **patient):
    return replace(simulate(scenario), patient=Patient(**patient))


@pytest.mark.parametrize(
    ("then", "changed"),
    [(Scenario("notch", "lateral", 230), False), (Scenario("notch", "lateral", 130), True), (Scenario(), True)],
)
def test_a_change_from_the_prior_ecg(then, changed):
    result = jpeak.analyze(of_patient(Scenario("notch", "lateral", 260), id="7"), prior=of_patient(then, id="7"))
    assert result.prior.changed_leads == (("V4", "V5", "V6") if changed else ())
    assert ("jp_change" in result.observations, result.shanghai_ecg_points) == (changed, 1.5 if changed else 1)


def test_an_excluded_prior_is_not_compared():
    result = jpeak.analyze(of_patient(Scenario("notch"), id="7"), prior=of_patient(Scenario(qrs_ms=150), id="7"))
    assert (result.prior.verdict, result.prior.jp_change_uv) == ("excluded", {})


def test_a_placeholder_id_identifies_no_one():
    with pytest.raises(PatientMismatchError, match="placeholder"):
        jpeak.analyze(of_patient(Scenario(), id="XXXX"), prior=of_patient(Scenario(), id="XXXX"))


@pytest.mark.parametrize("then", [{"id": "8"}, {}, {"id": "7", "issuer": "B"}])
def test_another_patients_prior_is_refused(then):
    with pytest.raises(PatientMismatchError, match="patient ID"):
        jpeak.analyze(of_patient(Scenario(), id="7", issuer="A"), prior=of_patient(Scenario(), **then))
