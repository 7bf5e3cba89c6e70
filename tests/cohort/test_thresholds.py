"""Each limit of the checks on a follow-up table, from both sides."""

import numpy as np
import pandas as pd
import pytest

import jpeak
from jpeak.errors import ConfigError

TIMES = np.arange(1.0, 201)
EVENTS = [1] * 100 + [0] * 100
UNRELATED = np.tile([1.0, -1, -1, 1], 50)  # to TIMES, exactly


def checked(x=UNRELATED, times=TIMES, events=EVENTS, ages=(None,) * 200, **more):
    """The covariates that are adjusted for."""
    results = pd.DataFrame({"id": range(200), "verdict": "negative", "inferior": 0, "lateral": 0, "age_years": ages})
    outcomes = pd.DataFrame({"id": range(200), "time": times, "event": events, "x": x, **more})
    return jpeak.study(results, outcomes).coding.query("role == 'covariate'").column.tolist()


def explaining(fraction):
    return TIMES + UNRELATED * TIMES[:100].std() * (1 / fraction - 1) ** 0.5


@pytest.mark.parametrize(
    ("passes", "fails", "cause"),
    [
        ({"x": [0.5] * 150 + [None] * 50}, {"x": [0.5] * 149 + [None] * 51}, "filled in"),
        ({"x": [1] * 19 + [0] * 181}, {"x": [1] * 20 + [0] * 180, "times": UNRELATED + 2}, "follows from"),  # 2 ** -20
        ({"x": explaining(0.89)}, {"x": explaining(0.91)}, "gives away"),
        ({"x": TIMES, "events": [1] * 19 + [0] * 181}, {"x": TIMES, "events": [1] * 20 + [0] * 180}, "gives away"),
        ({"x": [n % 2 for n in range(200)]}, {"x": [n % 3 for n in range(200)]}, "codes"),
        ({"x": [n % 13 for n in range(200)]}, {"x": [n % 12 for n in range(200)]}, "codes"),
        ({"times": TIMES + 9988}, {"times": TIMES + 9989}, "dates or years"),  # the lowest twentieth is set aside
        ({"times": np.repeat([10_000, 30_000], 100)}, {"times": np.repeat([10_000, 29_999], 100)}, "dates or years"),
        ({"times": np.repeat([1899, 2100], 100)}, {"times": np.repeat([1900, 2100], 100)}, "dates or years"),
        ({"x": [0.5, None] * 100}, {"x": [None] + [None, 0.5] * 99 + [None]}, "keep only the 99"),
        ({"entry": TIMES + np.repeat([-0.5, 1], 100)}, {"entry": TIMES + np.repeat([-0.5, 1], [101, 99])}, "--entry"),
    ],
)
def test_both_sides(passes, fails, cause):
    assert "x" in checked(**passes)
    with pytest.raises(ConfigError, match=cause):
        checked(**fails)


@pytest.mark.parametrize(("known", "used"), [(180, True), (179, False)])
def test_the_ecgs_age_is_adjusted_for_when_nine_in_ten_are_known(known, used):
    assert ("age_years" in checked(ages=[50.0] * known + [None] * (200 - known))) == used
