"""Prevalence standardised directly for age and sex."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from jpeak.cohort.estimates.prevalence import AGE_BANDS, BANDS, SEXES, age_band
from jpeak.cohort.exposures import TERRITORIES
from jpeak.cohort.subjects import Subject
from jpeak.stats.estimates import wilson_interval

# People in 100,000 in each five years of age from 0 to 79, and then from 80. Neither standard tells the sexes apart.
STANDARDS = {
    "WHO 2000-2025": (
        *(8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150),
        *(6590, 6040, 5370, 4550, 3720, 2960, 2210, 1520, 1545),
    ),
    "European 2013": (
        *(5000, 5500, 5500, 5500, 6000, 6000, 6500, 7000),
        *(7000, 7000, 7000, 6500, 6000, 5500, 5000, 4000, 5000),
    ),
}


@dataclass(frozen=True)
class Standardised:
    standard: str
    pattern: str
    ages: str  # the bands that it covers
    patients: int
    value: float
    standard_error: float
    low: float  # 95%: Wilson's, at the effective sample size
    high: float


def standardised(subjects: Sequence[Subject]) -> Iterator[Standardised]:
    """Over the age bands in which each of the cohort's sexes has a patient. The sexes have equal weight."""
    known = [one for one in subjects if one.sex in SEXES and one.age_years is not None]
    strata = [(one.sex, age_band(one)) for one in known]
    totals = Counter(strata)
    sexes = sorted({sex for sex, _ in totals}, key=str)
    if not (bands := [band for band in BANDS if sexes and all(totals[sex, band] for sex in sexes)]):
        return
    used = [(sex, band) for band in bands for sex in sexes]
    for standard, people in STANDARDS.items():
        of_band = _by_band(people)
        weights = {key: of_band[key[1]] / sum(of_band[band] for _, band in used) for key in used}
        for pattern, has in TERRITORIES.items():
            counts = Counter(key for key, one in zip(strata, known, strict=True) if has(one))
            shares = {key: counts[key] / totals[key] for key in used}
            value = min(1.0, math.fsum(weights[key] * shares[key] for key in used))
            variance = sum(weights[key] ** 2 * shares[key] * (1 - shares[key]) / totals[key] for key in used)
            # A small stratum that is all or none shows no variance, so Kish's effective size is the upper limit.
            kish = 1 / sum(weights[key] ** 2 / totals[key] for key in used)
            size = min(kish, value * (1 - value) / variance) if variance else kish
            patients = sum(totals[key] for key in used)
            interval = wilson_interval(value * size, size)
            yield Standardised(standard, pattern, _ages(bands), patients, value, math.sqrt(variance), *interval)


def _ages(bands: Sequence[str]) -> str:
    first, last = BANDS.index(bands[0]), BANDS.index(bands[-1])
    if not 0 < last - first == len(bands) - 1:
        return ", ".join(bands)
    limits = (0, *AGE_BANDS.values())
    return f"{limits[first]} and over" if bands[-1] not in AGE_BANDS else f"{limits[first]}-{limits[last + 1] - 1}"


def _by_band(people: Sequence[int]) -> dict[str, float]:
    of_year = [count / 5 for count in people[:-1] for _ in range(5)] + [people[-1]]
    limits = (0, *AGE_BANDS.values(), None)
    return {band: sum(of_year[limits[place] : limits[place + 1]]) for place, band in enumerate(BANDS)}
