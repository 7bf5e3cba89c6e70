"""The sampling rate and the bandwidth that a verdict needs, and the faults that withhold one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import jpeak
from jpeak.model import INDEPENDENT_LEADS, Cart, Filters, stack_leads
from tests.analysis import bells, stress
from tests.rules.drawn import analysed, beat, lateral, normal, notch, plain, rs, scaled, strip

FLAT = [(0, 0), (1, 0)]


@pytest.mark.parametrize(
    ("sampling_hz", "verdict"), [(200, "positive"), (199, "manual_review"), (100, "manual_review")]
)
def test_under_200_hz_there_is_no_verdict(sampling_hz, verdict):
    result = jpeak.analyze(strip(sampling_hz=sampling_hz, **lateral(notch(250))))
    assert (result.verdict, result.reasons) == (verdict, ("low_sampling_rate",) * (sampling_hz < 200))
    assert ("low_bandwidth" in result.cautions, result.borderline) == (sampling_hz < 200, False)


def test_a_slowly_sampled_ecg_keeps_its_measurements_and_cautions():
    injured = rs(600, 700, j=300, t=-200)
    result = jpeak.analyze(strip(sampling_hz=100, V3=injured, V4=injured))
    assert (result.verdict, result.priority, result.measurements.hr_bpm) == ("manual_review", "urgent", 60)
    assert result.cautions[:2] == ("st_elevation", "infarct_signs")


def test_a_slowly_sampled_qrs_is_no_ground_for_exclusion():
    assert jpeak.analyze(strip(sampling_hz=100, **normal(end=150))).reasons == ("low_sampling_rate",)


def test_a_set_may_lower_the_sampling_rate(tmp_path):
    (path := tmp_path / "archive.toml").write_text("min_sampling_hz = 125\n")
    ecgs = (strip(sampling_hz=hz, **lateral(notch(250))) for hz in (125, 120))
    assert [jpeak.analyze(ecg, str(path)).verdict for ecg in ecgs] == ["positive", "manual_review"]


@pytest.mark.parametrize(("lowpass_hz", "low"), [(40, True), (99, True), (100, False), (None, False)])
def test_a_stated_filter_under_100_hz_is_a_caution(lowpass_hz, low):
    assert ("low_bandwidth" in jpeak.analyze(replace(beat(), filters=Filters(lowpass_hz=lowpass_hz))).cautions) == low


def noisy(ecg, rms_uv, leads=INDEPENDENT_LEADS):
    rows = np.random.default_rng(1).normal(0, rms_uv, (8, ecg.uv.shape[1]))
    noise_uv = stack_leads({name: row * (name in leads) for name, row in zip(INDEPENDENT_LEADS, rows, strict=True)})
    return replace(ecg, uv=ecg.uv + noise_uv)


@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize(("lowpass_hz", "low"), [(40, True), (60, True), (150, False)])
def test_an_unstated_filter_is_seen_in_the_signal(lowpass_hz, low, causal):
    ecg = stress.lowpassed(noisy(bells.strip(), 10), lowpass_hz, causal=causal)
    assert ("low_bandwidth" in jpeak.analyze(ecg).cautions) == low


@pytest.mark.parametrize("rms_uv", [0, 3])
def test_a_smooth_qrs_alone_proves_no_filter(rms_uv):
    assert "low_bandwidth" not in jpeak.analyze(noisy(bells.strip(), rms_uv)).cautions


@pytest.mark.parametrize(("rms_uv", "low"), [(2, True), (0.7, False)])
def test_noise_under_a_microvolt_shows_no_filter(rms_uv, low):
    ecg = noisy(bells.strip(), rms_uv)
    filtered_uv = signal.sosfilt(signal.butter(4, 45, fs=500, output="sos"), ecg.uv)
    assert ("low_bandwidth" in jpeak.analyze(replace(ecg, uv=filtered_uv)).cautions) == low


def test_slow_noise_alone_proves_no_filter():
    sharp = strip(**normal(end=60))
    noise = stress.lowpassed(noisy(replace(sharp, uv=0 * sharp.uv), 10), 40)
    assert "low_bandwidth" not in jpeak.analyze(replace(sharp, uv=sharp.uv + noise.uv)).cautions


@pytest.mark.parametrize(
    ("leads", "verdict"),
    [
        pytest.param({"V4": FLAT, "V5": notch(), "V6": notch()}, "positive", id="beside a pattern"),
        pytest.param({"V4": notch(), "V5": FLAT, "V6": notch()}, "manual_review", id="within what may be one"),
        pytest.param({"V5": FLAT}, "manual_review", id="a negative needs all eight leads"),
        pytest.param({"V4": FLAT, "V5": notch(102), "V6": notch()}, "positive", id="beside a faint pattern"),
        pytest.param({"V2": FLAT}, "negative", id="but no other"),
    ],
)
def test_a_flat_lead_withholds_a_verdict_that_it_could_change(leads, verdict):
    result = analysed(**leads)
    assert result.verdict == verdict
    assert ("flat_lead" in result.reasons, "flat_lead" in result.cautions) == (
        verdict == "manual_review",
        verdict != "manual_review",
    )


@pytest.mark.parametrize(
    ("leads", "verdict"),
    [
        ({"V5": notch(130), "V6": notch(130)}, "manual_review"),
        ({"V5": notch(320), "V6": notch(320, jt=90)}, "positive"),
        ({"V4": notch(), "V5": notch(), "V6": notch(130)}, "positive"),
    ],
)
def test_a_noisy_lead_withholds_a_verdict_that_rests_on_it(leads, verdict):
    result = jpeak.analyze(noisy(strip(**leads), 75, ["V6"]))
    assert (result.verdict, result.affected_leads["noise"]) == (verdict, ("V6",))


@pytest.mark.parametrize(("lost", "verdict"), [(4, "excluded"), (5, "manual_review")])
def test_a_wide_qrs_excludes_while_at_most_four_leads_are_lost(lost, verdict):
    leads = normal(end=150) | dict.fromkeys(("V1", "V3", "V4", "V5", "V6")[:lost], FLAT)
    assert analysed(**leads).verdict == verdict


@pytest.mark.parametrize(("end", "reasons"), [(84, ("too_few_beats",)), (150, ("flat_lead", "too_few_beats"))])
def test_any_faulty_lead_is_a_reason_when_a_wide_qrs_cannot_be_confirmed(end, reasons):
    ecg = strip(**normal(end=end) | {"V2": FLAT})
    assert jpeak.analyze(replace(ecg, uv=ecg.uv[:, :1100])).reasons == reasons


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda ecg: stress.with_lead(ecg, "III", -ecg.lead("III")), "inconsistent_leads"),
        (lambda ecg: replace(ecg, flags={"invalid_signal": ()}), "invalid_signal"),
        (lambda ecg: replace(ecg, uv=10 * ecg.uv), "implausible_gain"),
        (lambda ecg: replace(ecg, uv=ecg.uv[:, :1100]), "too_few_beats"),
    ],
)
def test_a_wide_qrs_in_a_faulty_recording_goes_to_review(spoil, reason):
    result = jpeak.analyze(spoil(strip(**normal(end=150))))
    assert (result.verdict, result.reasons) == ("manual_review", (reason,))


@pytest.mark.parametrize(("count", "verdict"), [(2, "excluded"), (3, "manual_review")])
def test_a_wide_qrs_excludes_while_at_most_eight_leads_are_noisy(count, verdict):
    ecg = strip(**normal(end=150))
    noisy_uv = noisy(ecg, 100, ("I", "II", "V4", "V5", "V6")[: 2 + count]).uv
    assert jpeak.analyze(replace(ecg, uv=noisy_uv)).verdict == verdict


def test_wide_beats_of_many_shapes_go_to_review():
    gains = np.random.default_rng(3).choice([-1, 1], (10, 8))
    leads = normal(end=150)
    beats = [{name: scaled(leads[name], gain) for name, gain in zip(leads, row, strict=True)} for row in gains]
    result = jpeak.analyze(strip(odd_beats=dict(enumerate(beats))))
    assert (result.verdict, "no_dominant_beat" in result.reasons) == ("manual_review", True)


def test_pacing_excludes_even_if_the_qrs_cannot_be_measured():
    ecg = strip()
    assert jpeak.analyze(replace(ecg, uv=10 * ecg.uv, cart=Cart(paced=True))).reasons == ("paced",)


def test_a_review_is_never_borderline():
    result = jpeak.analyze(replace(beat(**lateral(notch(102))), flags={"invalid_signal": ()}))
    assert (result.verdict, result.borderline) == ("manual_review", False)


def test_a_lost_lead_shows_no_look_alike():
    assert analysed(V4=plain(t=-200), V5=plain(20, t=-200)).affected_leads == {"flat_lead": ("V5",)}
