"""Faults of the input that must reach the verdict: contradictory limb leads, padding, and a reader's flags."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

import jpeak
from jpeak.analysis.checks import limb_leads
from jpeak.analysis.checks.quality import LeadFaults
from jpeak.model import INDEPENDENT_LEADS, LEADS, ROW, Cart, Ecg, InputFlag, stack_leads
from jpeak.simulator import Scenario, simulate
from tests.analysis import stress

POSITIVE = simulate(Scenario("notch", "inferior"))
MUSE_ORDER = (*INDEPENDENT_LEADS, "III", "aVR", "aVL", "aVF")


def with_rows(uv, ecg=POSITIVE):
    return Ecg.from_leads(dict(zip(LEADS, uv, strict=True)), ecg.sampling_hz)


def swapped(one, other, ecg=POSITIVE):
    return with_rows([ecg.lead({one: other, other: one}.get(name, name)) for name in LEADS], ecg)


def suspects(ecg):
    result = jpeak.analyze(ecg)
    assert (result.verdict == "manual_review") or "inconsistent_leads" not in result.reasons
    return result.affected_leads.get("inconsistent_leads", ())


@pytest.mark.parametrize("pair", [("aVL", "aVF"), ("aVR", "aVL"), ("II", "III"), ("I", "II"), ("aVF", "V1")])
def test_swapped_columns_are_named(pair):
    expected = {"V1"} & set(pair) or set(pair)
    assert expected <= set(suspects(swapped(*pair))) <= set(pair)


def test_the_sentence_names_the_swap():
    assert "leads aVL and aVF may be swapped" in " ".join(jpeak.analyze(swapped("aVL", "aVF")).to_dict()["statements"])


def test_columns_in_another_order_than_their_names_are_traced_to_the_chest_leads():
    named = suspects(with_rows([POSITIVE.lead(name) for name in MUSE_ORDER]))
    assert {"V3", "V4", "V5", "V6"} <= set(named) <= set(LEADS[2:])


def test_an_inverted_lead_and_a_gain_for_each_lead_are_found():
    assert suspects(stress.with_lead(POSITIVE, "aVR", -POSITIVE.lead("aVR"))) == ("aVR",)
    assert suspects(with_rows(POSITIVE.uv * 1000 / np.ptp(POSITIVE.uv, axis=1, keepdims=True)))


@pytest.mark.parametrize(("largest", "normalised"), [(1.009, True), (1.011, False)])
def test_leads_of_one_range_were_normalised(largest, normalised):
    uv = POSITIVE.uv / np.ptp(POSITIVE.uv, axis=1, keepdims=True) * np.linspace(1, largest, 12)[:, None]
    assert limb_leads.is_normalised(uv) == normalised
    assert not limb_leads.is_normalised(uv * 0)


def test_contradictory_leads_are_no_ground_for_exclusion():
    assert suspects(swapped("aVL", "aVF", simulate(Scenario(qrs_ms=150))))
    assert suspects(replace(swapped("aVL", "aVF"), cart=Cart(paced=True)))


def test_samples_whose_sign_was_lost_are_inconsistent():
    assert suspects(with_rows(np.rint(POSITIVE.uv / 5) % 4096 * 5))


@pytest.mark.parametrize("name", LEADS[:6])
def test_a_dead_noisy_or_clipped_lead_keeps_its_own_code(name):
    lead = POSITIVE.lead(name)
    noise = np.random.default_rng(1).standard_normal(lead.size)
    for faulty in (0.0, np.nan, 150 * noise, lead + 100 * noise, lead + 400 * noise):
        assert not suspects(stress.with_lead(POSITIVE, name, faulty))
    assert not suspects(stress.with_lead(POSITIVE, "II", np.minimum(POSITIVE.lead("II"), 500)))


def test_swapped_cables_offsets_and_noise_in_every_lead_are_consistent():
    rng = np.random.default_rng(2)
    assert not suspects(stress.arms_swapped(POSITIVE))
    assert not suspects(with_rows(POSITIVE.uv + rng.uniform(-3000, 3000, (12, 1))))
    assert not suspects(with_rows(POSITIVE.uv + rng.normal(0, 120, POSITIVE.uv.shape)))


@pytest.mark.parametrize(
    ("qrs_uv", "noise_uv", "limit_uv"),
    [
        (50, 0, limb_leads.MIN_RESIDUAL_UV),
        (500, 0, 500 * limb_leads.MIN_RESIDUAL_FRACTION),
        (50, 20, 20 * limb_leads.MIN_RESIDUAL_TO_NOISE),
    ],
)
def test_each_limit_holds_on_both_sides(qrs_uv, noise_uv, limit_uv):
    wave = np.resize([1.0, -1.0], 40)
    agreeing = stack_leads(dict.fromkeys(INDEPENDENT_LEADS, wave))
    error = np.zeros((12, 1))
    error[[ROW["I"], ROW["II"], ROW["III"]], 0] = np.sqrt(2) * np.array([1, -1, 1])  # rms 1 over the six leads
    for factor, found in ((0.95, False), (1.05, True)):
        uv = agreeing * qrs_uv / agreeing[:6].std() + error * wave * limit_uv * factor
        assert bool(limb_leads.inconsistent_leads(uv, np.full(12, float(noise_uv)), LeadFaults())) == found


@pytest.mark.parametrize("fill", [0.0, np.nan])
@pytest.mark.parametrize(("before", "after"), [(700, 0), (0, 700), (581, 581), (6000, 30)])
def test_padding_does_not_change_the_result(fill, before, after):
    plain = with_rows(POSITIVE.uv + 800 * stack_leads(dict.fromkeys(INDEPENDENT_LEADS, np.ones(5000))))
    padded = with_rows(np.pad(plain.uv, ((0, 0), (before, after)), constant_values=fill))
    one, other = jpeak.analyze(plain), jpeak.analyze(padded)
    assert other.source.analysed_s == pytest.approx((before / 500, before / 500 + 10))
    assert replace(other, source=one.source).to_dict() == one.to_dict()


def test_a_signal_without_noise_keeps_its_own_rests_but_not_long_padding():
    quiet = simulate(Scenario("notch", noise_uv=0, wander_uv=0))
    assert jpeak.analyze(quiet).source.analysed_s == (0, 10)
    padded = jpeak.analyze(with_rows(np.pad(quiet.uv, ((0, 0), (6000, 6000)))))
    assert (padded.verdict, padded.measurements) == ("positive", jpeak.analyze(quiet).measurements)


@pytest.mark.parametrize("flag", get_args(InputFlag))
def test_a_readers_flag_is_a_reason_or_a_caution(flag):
    result = jpeak.analyze(replace(POSITIVE, flags={flag: ("V5",)}))
    expected = ("manual_review", (flag,), ()) if flag == "invalid_signal" else ("positive", (), (flag,))
    assert (result.verdict, result.reasons, result.cautions) == expected
    assert result.affected_leads == {flag: ("V5",)}
