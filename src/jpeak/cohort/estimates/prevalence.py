"""How common the pattern is. A grouping that the table has no data for is left out."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import get_args

from jpeak.cohort.exposures import CLARK_PAIRS, SUBGROUPS, TERRITORIES, lead_groups
from jpeak.cohort.subjects import Subject
from jpeak.result import MorphologyType, StType
from jpeak.stats.estimates import Proportion, proportion

Prevalence = dict[str, dict[str, Proportion]]  # grouping, then group

_CLARK_COLUMNS = tuple(
    " + ".join(list(CLARK_PAIRS)[index] for index in groups)
    for groups in ((0,), (1,), (2,), (1, 2), (0, 2), (0, 1), (0, 1, 2))
)
NO_PAIR = "no contiguous pair"  # possible under criteria that take any two leads of a territory
UNKNOWN = "unknown"
# Children apart, since the criteria were written for adults; then decades, the first as Clark's "under 30".
AGE_BANDS = {"under 18": 18, "18-29": 30, "30-39": 40, "40-49": 50, "50-59": 60, "60-69": 70, "70-79": 80}
OLDEST_BAND = "80 and over"
BANDS = (*AGE_BANDS, OLDEST_BAND)
SEXES = {"M": "male", "F": "female"}


def prevalence(subjects: Sequence[Subject]) -> Prevalence:
    """Lead groups and types are proportions of all the subjects; age and sex are proportions within each group."""
    positives = [one for one in subjects if one.positive]

    def of_all(group_of: Callable[[Subject], str], groups: Sequence[str], rare: str) -> dict[str, Proportion]:
        counts = Counter(map(group_of, positives))
        if set(counts) <= {""}:
            return {}
        counts[UNKNOWN] += counts[""]
        shown = (*groups, *(group for group in dict.fromkeys((rare, UNKNOWN)) if counts[group]))
        return {group: Proportion(counts[group], len(subjects)) for group in shown}

    def within(group_of: Callable[[Subject], str], groups: Sequence[str]) -> dict[str, Proportion]:
        totals, counts = Counter(map(group_of, subjects)), Counter(map(group_of, positives))
        proportions = {group: Proportion(counts[group], totals[group]) for group in groups if totals[group]}
        return {} if set(proportions) == {UNKNOWN} else proportions

    groupings = {
        "territory": {name: proportion(map(has, subjects)) for name, has in TERRITORIES.items()}
        | {"both": proportion(one.inferior and one.lateral for one in subjects)},
        "lead_group": of_all(_lead_group, _CLARK_COLUMNS, NO_PAIR),
        "morphology_type": of_all(lambda one: one.morphology_type, get_args(MorphologyType), UNKNOWN),
        "st_type": of_all(lambda one: one.st_type, get_args(StType), UNKNOWN),
        "subgroup": {
            name: Proportion(sum(name in one.subgroups for one in positives), len(subjects))
            for name in SUBGROUPS
            if positives and not any(name in one.unknown_subgroups for one in positives)
        },
        "sex": within(_sex, (*SEXES.values(), UNKNOWN)),
        "age": within(age_band, (*BANDS, UNKNOWN)),
        "sex_and_age": within(
            lambda one: f"{_sex(one)} {age_band(one)}", [f"{sex} {band}" for sex in SEXES.values() for band in BANDS]
        ),
    }
    return {name: groups for name, groups in groupings.items() if groups}


def _lead_group(subject: Subject) -> str:
    return "" if subject.leads is None else " + ".join(lead_groups(subject.leads)) or NO_PAIR


def _sex(subject: Subject) -> str:
    return SEXES.get(subject.sex or "", UNKNOWN)


def age_band(subject: Subject) -> str:
    if subject.age_years is None:
        return UNKNOWN
    return next((band for band, limit in AGE_BANDS.items() if subject.age_years < limit), OLDEST_BAND)
