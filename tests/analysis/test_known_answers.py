"""Analytical beats, whose J waves are known exactly."""

from dataclasses import replace

import numpy as np
import pytest

import jpeak
from jpeak.model import Cart, MedianBeat
from jpeak.simulator import Scenario, simulate
from tests.analysis import bells, stress

RATES = [(hr_bpm, sampling_hz) for hr_bpm in (40, 75, 110, 150) for sampling_hz in (250, 500, 1000)]


@pytest.mark.parametrize(("hr_bpm", "sampling_hz"), RATES)
@pytest.mark.parametrize("shape", ["notch", "slur"])
@pytest.mark.parametrize(("st", "st_type"), [("ascending", "ascending"), ("horizontal", "horizontal_descending")])
def test_simulated_j_waves(hr_bpm, sampling_hz, shape, st, st_type):
    result = jpeak.analyze(simulate(Scenario(shape, "lateral", 180, st, hr_bpm=hr_bpm, sampling_hz=sampling_hz)))
    assert (result.verdict, result.territories, result.st_type) == ("positive", ("lateral",), st_type)
    assert result.morphology_type == {"notch": "A", "slur": "C"}[shape]
    assert result.leads["V5"].shape == shape
    assert result.leads["V5"].jp_uv == pytest.approx(180, abs=15 if shape == "notch" else 25)
    assert result.measurements.hr_bpm == pytest.approx(hr_bpm, rel=0.03)
    assert result.measurements.qrs_ms == pytest.approx(92, abs=8)


@pytest.mark.parametrize(("hr_bpm", "sampling_hz"), RATES)
@pytest.mark.parametrize(("height_uv", "delay_ms", "sigma_ms"), [(150, 30, 3), (300, 38, 7), (150, 42, 8)])
def test_bell_shaped_notches(hr_bpm, sampling_hz, height_uv, delay_ms, sigma_ms):
    notch = bells.notch(height_uv, delay_ms, sigma_ms)
    true_uv = bells.beat("V4", np.arange(delay_ms - 2, 60, 0.1), 60_000 / hr_bpm, notch).max()
    result = jpeak.analyze(bells.strip(notch, hr_bpm=hr_bpm, sampling_hz=sampling_hz))
    lead = result.leads["V4"]
    assert (result.verdict, lead.shape) == ("positive", "notch")
    assert lead.jp_uv == pytest.approx(true_uv, abs=15)
    assert lead.jo_ms < lead.jp_ms < result.measurements.qrs_ms
    assert (lead.d1_ms, lead.d2_ms) == (lead.jp_ms - lead.jo_ms, lead.jt_ms - lead.jo_ms)
    assert lead.j_early_ms <= lead.jo_ms
    assert lead.j_late_ms == pytest.approx(lead.jt_ms, abs=6)


@pytest.mark.parametrize(("hr_bpm", "sampling_hz"), RATES)
def test_the_smooth_foot_of_an_r_wave_is_no_slur(hr_bpm, sampling_hz):
    result = jpeak.analyze(bells.strip(hr_bpm=hr_bpm, sampling_hz=sampling_hz))
    assert (result.verdict, result.cautions) == ("negative", ())
    assert {(lead.shape, lead.jp_uv) for lead in result.leads.values()} == {("none", None)}


@pytest.mark.parametrize(
    ("j_wave", "rejection"),
    [
        (bells.notch(75), "low_jp"),
        (bells.notch(650, 17, 3), "high_on_r"),
        (lambda t: bells.notch(160, 28, 4)(t) - bells.notch(250, 46, 6)(t), "s_wave"),
    ],
)
def test_a_lead_says_why_it_does_not_count(j_wave, rejection):
    result = jpeak.analyze(bells.strip(j_wave))
    assert (result.verdict, result.leads["V4"].qualifies, result.leads["V4"].rejection) == (
        "negative",
        False,
        rejection,
    )


@pytest.mark.parametrize(
    ("leads", "verdict"), [(("V5",), "negative"), (("V4", "V6"), "negative"), (("V5", "V6"), "positive")]
)
def test_two_adjacent_leads_are_needed(leads, verdict):
    assert jpeak.analyze(bells.strip(bells.notch(160), leads)).verdict == verdict


def test_intervals_and_axes():
    found = jpeak.analyze(simulate(Scenario(hr_bpm=60))).measurements
    assert (found.p_ms, found.pr_ms, found.qt_ms) == pytest.approx((100, 160, 400), abs=12)
    assert found.qrs_std12_ms == pytest.approx(92, abs=10)
    assert found.qtc_bazett_ms == pytest.approx(found.qt_ms, abs=6)
    assert (found.p_axis_deg, found.qrs_axis_deg, found.t_axis_deg) == pytest.approx((57, 51, 54), abs=8)


@pytest.mark.parametrize("hz", [49.8, 50, 60])
def test_hum_is_removed_without_changing_the_j_wave(hz):
    clean = bells.strip(bells.notch(160, 30, 3), hr_bpm=70)
    humming = stress.sine(clean, np.random.default_rng(1), hz, 400)
    before, after = jpeak.analyze(clean), jpeak.analyze(humming)
    assert (before.method.mains_removed_hz, after.method.mains_removed_hz) == (None, round(hz, -1))
    assert after.leads["V5"].jp_uv == pytest.approx(before.leads["V5"].jp_uv, abs=3)
    assert jpeak.analyze(humming, mains="off").method.mains_removed_hz is None


@pytest.mark.parametrize("hr_bpm", [42, 60, 100])
def test_wander_is_removed_without_bending_the_st_segment(hr_bpm):
    clean = bells.strip(bells.notch(160), hr_bpm=hr_bpm, st_uv_per_ms=0.6)
    before = jpeak.analyze(clean).leads["V5"]
    after = jpeak.analyze(stress.sine(clean, np.random.default_rng(2), 0.3, 1000)).leads["V5"]
    assert after.jp_uv == pytest.approx(before.jp_uv, abs=10)
    assert after.st_end_uv == pytest.approx(before.st_end_uv, abs=20)  # of the 1000 uV that were added


def test_a_median_beat_alone_is_enough():
    one_beat = bells.strip(bells.notch(160)).uv[:, 500:1100]
    stored = jpeak.Ecg(one_beat[:, :0], 500, cart=Cart(MedianBeat(one_beat, 500)))
    for result in (jpeak.analyze(stored), jpeak.analyze(jpeak.Ecg(one_beat, 500), median="cart")):
        assert (result.verdict, result.cautions, result.measurements.hr_bpm) == ("positive", ("median_only",), None)
        assert result.leads["V5"].jp_uv == pytest.approx(162, abs=5)
    assert jpeak.analyze(jpeak.Ecg(one_beat, 500)).reasons == ("too_few_beats",)


def test_the_carts_median_is_measured_only_when_asked_for():
    plain = bells.strip()
    both = replace(plain, cart=Cart(MedianBeat(bells.strip(bells.notch(160), sampling_hz=1000).uv[:, 1000:2200], 1000)))
    assert (jpeak.analyze(both).verdict, jpeak.analyze(both, median="cart").verdict) == ("negative", "positive")
    assert jpeak.analyze(plain, median="cart").cautions == ("no_cart_median",)


def test_only_the_first_ten_seconds_are_analysed():
    result = jpeak.analyze(simulate(Scenario("notch", duration_s=25)))
    assert (result.verdict, result.source.analysed_s, result.source.duration_s) == ("positive", (0, 10), 25)


@pytest.mark.parametrize(("hr_bpm", "sampling_hz"), RATES)
@pytest.mark.parametrize(
    ("shape", "end"),
    [
        ("none", [(52, 0)]),
        ("notch", [(52, 100), (62, 220), (80, 30)]),
        ("slur", [(48, 220), (76, 30)]),
    ],
)
def test_straight_line_beats_whose_sharp_corners_are_no_pacing_pulses(hr_bpm, sampling_hz, shape, end):
    corners = [(-130, 0), (-90, 110), (-50, 0), (0, 0), (8, -150), (28, 1600), *end, (190, 90), (230, 300), (268, 0)]
    t_ms = np.arange(10 * sampling_hz) * 1000 / sampling_hz
    uv = np.interp((t_ms - 100) % (60_000 / hr_bpm) - 130, *zip(*corners, strict=True))
    gains = {"I": 0.3, "II": 1, "V1": -0.6, "V2": -0.9, "V3": 0.4, "V4": 1, "V5": 1, "V6": 0.8}
    result = jpeak.analyze(jpeak.Ecg.from_leads({name: gain * uv for name, gain in gains.items()}, sampling_hz))
    assert (result.verdict, result.leads["V5"].shape) == ("negative" if shape == "none" else "positive", shape)
    if shape != "none":
        assert result.leads["V5"].jp_uv == pytest.approx(220, abs=15 if shape == "notch" else 30)
        assert result.leads["V5"].st_type == "ascending"
