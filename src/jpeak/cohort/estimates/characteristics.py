"""Table 1, which compares the patients with and without the pattern; and the prevalence within groups."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, stdtr

from jpeak.cohort.estimates.standardised import Standardised, standardised
from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.covariates import Column
from jpeak.cohort.inputs.results import TABLE_ONE_MEASUREMENTS
from jpeak.cohort.sample import Groups, Sample
from jpeak.stats.estimates import Proportion, proportion

MIN_EXPECTED = 5  # in each cell, for the chi-squared approximation to hold


@dataclass(frozen=True)
class Summary:
    """A variable in one group of patients: the `count` of a category, or the rest for a number."""

    known: int
    count: int | None = None
    mean: float | None = None
    sd: float | None = None
    median: float | None = None
    lower_quartile: float | None = None
    upper_quartile: float | None = None


@dataclass(frozen=True)
class Characteristic:
    variable: str
    level: str  # empty for a number
    overall: Summary
    with_pattern: Summary
    without_pattern: Summary
    missing: int
    smd: float | None  # the difference over the root of the mean of the two variances
    p: float | None  # of the whole variable


@dataclass(frozen=True)
class GroupPrevalence:
    by: str
    group: str
    prevalence: Proportion
    p: float | None  # small when the prevalence differs between the groups
    standardised: tuple[Standardised, ...]


def table_one(sample: Sample, variables: Sequence[str]) -> Iterator[Characteristic]:
    """Age, sex, the `variables`, and the usual measurements. One that is always blank has no row."""
    positive = np.array([one.positive for one in sample.patterns], dtype=bool)
    groups = (np.ones(len(positive), bool), positive, ~positive)
    everyone, *others = (Summary(len(positive), int(group.sum())) for group in groups)
    yield Characteristic("patients", "", everyone, others[0], others[1], 0, None, None)
    own = [next((name for name in variables if names.stands_for(name, ours)), ours) for ours in ("age_years", "sex")]
    measured = [name for name in TABLE_ONE_MEASUREMENTS if name in sample.ecg_columns]
    for name in dict.fromkeys((*own, *variables, *measured)):
        values = sample.column(name)
        if not (distinct := {value for value in values if value is not None}):
            continue
        if distinct <= {0, 1} or isinstance(next(iter(distinct)), str):
            yield from _categories(name, values, groups)
        else:
            yield _number(name, np.array(values, dtype=float), groups)


def group_prevalence(sample: Sample, by: str, groups: Groups) -> Iterator[GroupPrevalence]:
    members = [
        [one for one, group in zip(sample.patterns, groups.of_patients, strict=True) if group == level]
        for level in groups.levels
    ]
    shares = [proportion(one.positive for one in some) for some in members]
    p = _independence_p([(share.count, share.total - share.count) for share in shares])
    for level, some, share in zip(groups.levels, members, shares, strict=True):
        yield GroupPrevalence(by, level, share, p, tuple(one for one in standardised(some) if one.pattern == "any"))


def _number(name: str, values: np.ndarray, groups: Sequence[np.ndarray]) -> Characteristic:
    overall, first, second = (_describe(values[group & ~np.isnan(values)]) for group in groups)
    smd = p = None
    if first.sd is not None and second.sd is not None and (first.sd or second.sd):
        assert first.mean is not None and second.mean is not None
        smd = (first.mean - second.mean) / math.sqrt((first.sd**2 + second.sd**2) / 2)
        one, other = first.sd**2 / first.known, second.sd**2 / second.known  # Welch's t test
        freedom = (one + other) ** 2 / (one**2 / (first.known - 1) + other**2 / (second.known - 1))
        p = float(2 * stdtr(freedom, -abs(first.mean - second.mean) / math.sqrt(one + other)))
    return Characteristic(name, "", overall, first, second, len(values) - overall.known, smd, p)


def _describe(values: np.ndarray) -> Summary:
    if not len(values):
        return Summary(0)
    sd = float(values.std(ddof=1)) if len(values) > 1 else None
    return Summary(len(values), None, float(values.mean()), sd, *np.percentile(values, (50, 25, 75)).tolist())


def _categories(name: str, values: Column, groups: Sequence[np.ndarray]) -> Iterator[Characteristic]:
    labels = [f"{value:g}" if isinstance(value, float) else value for value in values]
    counts = [Counter(filter(None, (labels[place] for place in np.flatnonzero(group)))) for group in groups]
    p = _independence_p([(counts[1][level], counts[2][level]) for level in counts[0]])
    for level in sorted(counts[0]):
        overall, first, second = (Summary(one.total(), one[level]) for one in counts)
        smd = None
        if first.known and second.known:
            one, other = counts[1][level] / first.known, counts[2][level] / second.known
            spread = math.sqrt((one * (1 - one) + other * (1 - other)) / 2)
            smd = (one - other) / spread if spread else None
        yield Characteristic(name, level, overall, first, second, len(values) - overall.known, smd, p)


def _independence_p(counts: Sequence[tuple[int, int]]) -> float | None:
    """Pearson's chi-squared test; Fisher's exact test for two rows with too few in a cell."""
    table = np.array(counts)
    if len(table) < 2 or not table.sum(axis=0).all():
        return None
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    if len(table) == 2 and expected.min() < MIN_EXPECTED:
        from scipy.stats import fisher_exact  # slow to load

        return float(fisher_exact(table).pvalue)
    return float(chdtrc(len(table) - 1, ((table - expected) ** 2 / expected).sum()))
