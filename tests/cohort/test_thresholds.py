"""Each limit of the checks on a follow-up table, from both sides."""

import numpy as np
import pytest

from jpeak.cohort.checks import check_model
from jpeak.cohort.inputs.follow_up import Request, read_follow_up
from jpeak.cohort.inputs.identifiers import Link
from jpeak.cohort.linked import join
from jpeak.cohort.subjects import Subject
from jpeak.errors import ConfigError
from jpeak.tables.csv_files import write_sheet

TIMES = np.arange(1.0, 201)
EVENTS = [1] * 100 + [0] * 100
UNRELATED = np.tile([1.0, -1, -1, 1], 50)  # to TIMES, exactly


def checked(folder, x=UNRELATED, times=TIMES, events=EVENTS, ages=(None,) * 200):
    rows = zip(range(200), map(float, times), events, x, strict=True)
    write_sheet(folder / "f.csv", ("id", "time", "event", "x"), rows)
    follow_up = read_follow_up(folder / "f.csv", Request())
    links = [Link(Subject(str(row), "negative", age_years=age), row, False) for row, age in enumerate(ages)]
    check_model(linked := join(links, follow_up, (), None), follow_up)
    return linked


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
    ],
)
def test_both_sides(tmp_path, passes, fails, cause):
    assert "x" in checked(tmp_path, **passes).covariates
    with pytest.raises(ConfigError, match=cause):
        checked(tmp_path, **fails)


@pytest.mark.parametrize(("known", "used"), [(180, True), (179, False)])
def test_the_ecgs_age_is_adjusted_for_when_nine_in_ten_are_known(tmp_path, known, used):
    assert ("age_years" in checked(tmp_path, ages=[50.0] * known + [None] * (200 - known)).covariates) == used
