import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from jpeak.result import Bite
from jpeak.stats.estimates import Proportion, trimmed_spread
from jpeak.validate.labels import Label
from jpeak.validate.scoring import score
from tests.commands import result


@given(st.integers(0, 500), st.integers(0, 500))
def test_wilson_interval_matches_scipy(hits, misses):
    proportion = Proportion(hits, hits + misses)
    if not proportion.total:
        assert (proportion.value, proportion.low, proportion.high) == (None, None, None)
        return
    assert (proportion.low, proportion.high) == pytest.approx(
        binomtest(hits, proportion.total).proportion_ci(method="wilson")
    )


def test_the_eight_percent_furthest_from_the_mean_are_dropped():
    trimmed = trimmed_spread([9.0, 11.0] * 46 + [-30.0, 50.0] * 4)
    assert (trimmed.count, trimmed.mean, trimmed.sd) == (92, 10.0, pytest.approx((92 / 91) ** 0.5))
    assert trimmed_spread([]).mean is None
    assert trimmed_spread([3.0]).sd is None


def test_any_other_verdict_is_an_error_and_borderline_labels_are_left_out():
    cases = [
        (Label("a", "positive"), result("positive")),
        (Label("b", "positive"), result("manual_review")),
        (Label("c", "positive"), None),
        (Label("d", "negative"), result("negative", borderline=True)),
        (Label("e", "negative"), result("excluded")),
        (Label("f", "borderline"), result("positive", borderline=True)),
        (Label("g"), result("positive")),
    ]
    scores = score(cases)
    pattern = scores.pattern
    assert (pattern.sensitivity, pattern.specificity) == (Proportion(1, 3), Proportion(1, 2))
    assert (pattern.borderline_left_out, pattern.unlabelled) == (1, 1)
    assert (pattern.flagged_in_borderline, pattern.flagged_in_clear) == (Proportion(1, 1), Proportion(1, 4))
    assert pattern.confusion["positive"]["not_read"] == 1
    assert [one.record for one in scores.disagreements] == ["b", "e"]


def test_leads_count_in_borderline_ecgs_and_unsure_ones_are_left_out():
    label = Label("a", "borderline", {"II": "N", "aVF": "J", "III": "S", "I": "-", "aVL": "-", "V4": "?"})
    scores = score([(label, result(slurs=("II", "V4", "V5"), notches=("aVF", "I")))])
    assert (scores.leads.sensitivity, scores.leads.specificity) == (Proportion(2, 3), Proportion(1, 2))
    assert scores.leads.unsure_left_out == 1
    assert scores.by_lead["III"].sensitivity == Proportion(0, 1)
    (found,) = scores.disagreements
    assert (found.wrong_verdict, found.missed_leads, found.false_leads) == (False, ("III",), ("I",))


def test_measurements_are_ours_minus_the_reference_by_source():
    reference = {"qrs_ms": 90, "hr_bpm": 60, "qrs_axis_deg": 175}
    first = result(measured={"qrs_ms": 94, "qrs_std12_ms": 80, "hr_bpm": 62, "qrs_axis_deg": -175})
    scores = score(
        [
            (Label("a", "positive", reference=reference, measured_by="cart"), first),
            (Label("b", reference=reference, measured_by="cart"), result(measured={"hr_bpm": 62.5})),
            (Label("c", reference={"qrs_ms": 100}, measured_by="us"), result(measured={"qrs_ms": 99})),
        ]
    )
    cart = scores.measurements["cart"]
    assert (cart["qrs_ms"].error.mean, cart["qrs_ms"].measured) == (4, Proportion(1, 2))
    assert cart["qrs_axis_deg"].error.mean == 10
    assert list(scores.measurements["us"]) == ["qrs_ms"]
    assert scores.heart_rate_within_2_bpm == Proportion(1, 2)
    std12 = scores.qrs_by_label["qrs_std12_ms"]["positive"]
    assert (std12.duration_ms.mean, std12.error_ms["cart"].error.mean) == (80, -10)


def test_bites_and_conditions():
    results = [result("positive", morphology_type="A", bite=Bite(uv, 20, 500)) for uv in (40, 60, 200)]
    results += [result("negative"), result("excluded", reasons=("wide_qrs",), cautions=("child",))]
    scores = score((Label(str(n), conditions=("lbbb",) * (n > 2)), one) for n, one in enumerate(results))
    assert (scores.bites["A"].present, scores.bites["A"].median_amplitude_uv) == (Proportion(3, 3), 60)
    assert scores.bites["negative"].present == Proportion(0, 1)
    lbbb = scores.conditions["lbbb"]
    assert (lbbb.ecgs, lbbb.verdicts["excluded"], lbbb.reasons, lbbb.cautions) == (2, 1, {"wide_qrs": 1}, {"child": 1})
