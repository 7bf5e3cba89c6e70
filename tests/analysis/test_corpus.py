"""Accuracy floors on real ECGs. The notch and slur labels are model-labelled."""

from statistics import fmean

import numpy as np
import pytest

import jpeak
from jpeak.validate.labels import read_labels
from jpeak.validate.scoring import score
from tests.analysis import stress


@pytest.fixture(scope="module")
def corpus(test_data):
    """Label, ECG and result of each record."""
    folder = test_data / "corpus"
    pairs = [(row, jpeak.read(folder / "records" / f"{row.record}.hea")) for row in read_labels(folder / "labels.csv")]
    return [(label, ecg, jpeak.analyze(ecg)) for label, ecg in pairs]


@pytest.fixture(scope="module")
def scores(corpus):
    return score((label, result) for label, _, result in corpus)


@pytest.fixture(scope="module")
def clear(corpus):
    return [case for case in corpus if case[0].pattern in ("positive", "negative")]


def tagged(corpus, tag):
    cases = [case for case in corpus if tag in case[0].conditions]
    assert cases
    return cases


def test_pattern_per_ecg_and_per_lead(scores):
    assert scores.pattern.sensitivity.value >= 0.96
    assert scores.pattern.specificity.value >= 0.96
    assert scores.leads.sensitivity.value >= 0.93
    assert scores.leads.specificity.value >= 0.98


@pytest.mark.parametrize(
    ("name", "mean_ms", "sd_ms"), [("qrs_ms", 6, 6.5), ("pr_ms", 10, 8), ("qt_ms", 15, 14), ("p_ms", 10, 15)]
)
def test_intervals_against_each_reference(scores, name, mean_ms, sd_ms):
    found = [by_name[name] for by_name in scores.measurements.values() if name in by_name]
    assert len(found) >= 2
    for each in found:
        assert each.measured.value >= 0.95
        assert abs(each.error.mean) <= mean_ms
        assert each.error.sd <= sd_ms


def test_heart_rate(scores):
    assert scores.heart_rate_within_2_bpm.value >= 0.97


def test_qrs_duration_does_not_depend_on_the_pattern(scores):
    positive, negative = (group.error_ms["ge_muse"].error.mean for group in scores.qrs_by_label["qrs_ms"].values())
    assert abs(positive - negative) <= 3


def test_borderline_marks_the_doubtful_ecgs(scores):
    assert scores.pattern.flagged_in_borderline.value >= 3 * scores.pattern.flagged_in_clear.value > 0


def test_wide_and_paced_ecgs_are_never_positive(corpus):
    wide = [case for case in corpus if case[0].reference.get("qrs_ms", 0) >= 135]
    assert wide
    assert all(result.verdict != "positive" for *_, result in wide + tagged(corpus, "paced") + tagged(corpus, "wpw"))


def test_a_dead_v5_is_never_negative(clear):
    assert "negative" not in {jpeak.analyze(stress.with_lead(ecg, "V5", 0)).verdict for _, ecg, _ in clear}


def test_swapped_arm_cables(corpus):
    normal = tagged(corpus, "normal")
    assert fmean("lead_reversal" in jpeak.analyze(stress.arms_swapped(ecg)).cautions for _, ecg, _ in normal) >= 0.95
    assert fmean("lead_reversal" in result.cautions for *_, result in corpus) <= 0.02


def test_atrial_fibrillation_is_told_from_sinus_rhythm(corpus):
    assert fmean("irregular_rhythm" in result.cautions for *_, result in tagged(corpus, "af")) >= 0.92
    assert fmean("irregular_rhythm" in result.cautions for *_, result in tagged(corpus, "sinus")) <= 0.05


@pytest.mark.parametrize("disturbance", stress.MILD)
def test_mild_disturbances_keep_the_verdict(clear, disturbance):
    rng, disturb = np.random.default_rng(0), stress.MILD[disturbance]
    assert fmean(jpeak.analyze(disturb(ecg, rng)).verdict == result.verdict for _, ecg, result in clear) >= 0.96


@pytest.mark.parametrize(("kind", "rms_uv"), [("ma", 300), ("ma", 800), ("em", 300)])
def test_heavy_noise_ends_in_review_and_not_in_the_other_verdict(test_data, clear, kind, rms_uv):
    rng, path = np.random.default_rng(0), test_data / "corpus" / "extra" / kind
    pairs = [
        (result.verdict, jpeak.analyze(stress.recorded_noise(ecg, rng, path, rms_uv)).verdict)
        for _, ecg, result in clear
    ]
    assert fmean(set(pair) == {"positive", "negative"} for pair in pairs) <= 0.02
    assert fmean(noisy == "manual_review" for _, noisy in pairs) >= 0.85


def test_ozel_detector_finds_the_rate_of_most_ecgs(corpus):
    cases = [(label, jpeak.analyze(ecg, detector="ozel")) for label, ecg, _ in corpus[::4]]
    assert score(cases).heart_rate_within_2_bpm.value >= 0.85


@pytest.mark.parametrize("criteria", ["moilanen-1", "moilanen-3", "moilanen-6", "glasgow"])
def test_published_methods_mostly_agree_with_the_labels(clear, criteria):
    pattern = score((label, jpeak.analyze(ecg, criteria)) for label, ecg, _ in clear).pattern
    assert min(pattern.sensitivity.value, pattern.specificity.value) >= 0.75


def test_the_carts_median_gives_the_same_qrs_as_ours(test_data):
    paths = [*test_data.glob("vendor-files/muse/*.xml"), *test_data.glob("vendor-files/dicom/[gm]*.dcm")]
    assert paths
    for ecg in map(jpeak.read, paths):
        ours, theirs = jpeak.analyze(ecg), jpeak.analyze(ecg, median="cart")
        assert theirs.method.median == "cart"
        assert theirs.measurements.qrs_ms == pytest.approx(ours.measurements.qrs_ms, abs=10)
