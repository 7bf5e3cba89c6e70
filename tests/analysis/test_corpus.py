"""Accuracy floors on real ECGs. The notch and slur labels are model-labelled.

The slur model was fitted on these ECGs, so the floors guard against decay and are no estimate of accuracy.
"""

from statistics import fmean

import numpy as np
import pytest

import jpeak
from jpeak.validate.scoring import score
from tests.analysis import figures, stress
from tests.analysis.corpus import load


@pytest.fixture(scope="module")
def pairs(test_data):
    return [(case, jpeak.analyze(case.ecg)) for case in load(test_data / "corpus")]


@pytest.fixture(scope="module")
def slow_pairs(test_data):
    return [(case, jpeak.analyze(case.ecg)) for case in load(test_data / "corpus-100hz")]


@pytest.fixture(scope="module")
def corpus(pairs):
    """Label, ECG and result of each record."""
    return [(case.label, case.ecg, result) for case, result in pairs]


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


def fractions(counts):
    return {name: count / total for name, (count, total) in counts.items() if total}


def test_pattern_per_ecg_and_per_lead(scores):
    assert scores.pattern.sensitivity.value >= 0.97
    assert scores.pattern.specificity.value >= 0.98
    assert scores.leads.sensitivity.value >= 0.98
    assert scores.leads.specificity.value >= 0.993


def test_errors_are_marked_and_few_clear_ecgs_are(clear):
    unmarked = (r.verdict not in (label.pattern, "manual_review") and not r.borderline for label, _, r in clear)
    assert fmean(unmarked) <= 0.005
    assert fmean(result.borderline for *_, result in clear) <= 0.10


@pytest.mark.parametrize("growth", [(400, 60, 0.0), (400, 80, 0.5)])
def test_a_larger_j_wave_stays_positive(pairs, growth):
    kept, total = figures.growth(pairs, *growth)
    assert kept >= 0.95 * total > 50


def test_the_halves_of_a_recording_agree(pairs):
    found = fractions(figures.agreement(figures.halves([pair for pair in pairs if pair[0].label.pattern])))
    assert found["same ST type"] >= 0.85
    assert found["neither ST type borderline"] >= 0.5
    assert found["same ST type among those"] >= 0.96
    assert found["jp_change where one is positive"] <= 0.02
    assert found["unmarked flips"] <= 0.01


def test_priority_and_infarct_signs(pairs, slow_pairs):
    for each in (pairs, slow_pairs):
        found = fractions(figures.priorities(each))
        assert found["normal with a priority"] <= 0.02
        assert found["infarcts with infarct_signs"] >= 0.65
        assert found["normal with infarct_signs"] <= 0.02
    found = fractions(figures.priorities(pairs))
    assert found["athletes urgent"] <= 0.03
    assert found["positives with low_t_r_ratio"] <= 0.25


def test_an_unstated_filter_is_noticed(pairs):
    found = fractions(figures.bandwidth(pairs))
    assert found.pop("not so filtered") <= 0.01
    assert min(found.values()) >= 0.85


def test_100_hz_gives_measurements_but_no_verdict(slow_pairs):
    assert all(r.verdict == "manual_review" and "low_sampling_rate" in r.reasons for _, r in slow_pairs)
    assert 85 <= np.median([result.measurements.qrs_ms for _, result in figures.tagged(slow_pairs, "normal")]) <= 95


def test_bundle_branch_blocks_stay_excluded(corpus):
    blocks = [r for *_, r in tagged(corpus, "rbbb") + tagged(corpus, "lbbb") if r.measurements.qrs_ms >= 120]
    assert len(blocks) >= 25
    assert all(result.measurements.qrs_without_j_ms >= 120 for result in blocks)


def test_pre_excitation_needs_a_delta_wave(corpus):
    assert [("wpw" in label.conditions) for label, _, r in corpus if "pre_excitation" in r.reasons] == [True]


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
    assert "negative" not in {jpeak.analyze(stress.with_lead(ecg, "V5", 0)).verdict for _, ecg, _ in clear[::2]}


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
    assert fmean(jpeak.analyze(disturb(ecg, rng)).verdict == result.verdict for _, ecg, result in clear[::2]) >= 0.96


@pytest.mark.parametrize(("kind", "rms_uv"), [("ma", 300), ("ma", 800), ("em", 300)])
def test_heavy_noise_ends_in_review_and_not_in_the_other_verdict(test_data, clear, kind, rms_uv):
    rng, path = np.random.default_rng(0), test_data / "corpus" / "extra" / kind
    pairs = [
        (result.verdict, jpeak.analyze(stress.recorded_noise(ecg, rng, path, rms_uv)).verdict)
        for _, ecg, result in clear[::2]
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
