"""Cox models of each exposure, as in Tables 5 to 7 of Moilanen 2020, with Efron's method for ties."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import ConvergenceError

from jpeak.cohort import proportional_hazards
from jpeak.cohort.exposures import reference
from jpeak.cohort.linked import Linked
from jpeak.model import DAYS_PER_YEAR

MIN_EVENTS_PER_TERM = 10  # the usual rule of thumb for a stable model
MAX_LOG_SE = 10.0  # a larger standard error of the log ratio, over a term's range, means that it ran off to infinity
YEARS_PER_UNIT = {"years": 1.0, "months": 1 / 12, "weeks": 7 / DAYS_PER_YEAR, "days": 1 / DAYS_PER_YEAR}


@dataclass(frozen=True)
class Term:
    """One coefficient: of the exposure, of a unit of a number, or of a category against its reference."""

    name: str
    coefficient: float | None = None  # the log of the ratio
    standard_error: float | None = None
    ratio: float | None = None
    low: float | None = None  # 95%
    high: float | None = None
    p: float | None = None
    proportional_hazards_p: float | None = None  # small when the ratio changes over time
    note: str = ""


@dataclass(frozen=True)
class HazardRatio:
    """Exposed patients against the reference group. Without a `ratio`, `note` says why."""

    event: str
    pattern: str  # the exposure
    model: str  # crude or adjusted
    patients: int
    events: int
    patients_with_pattern: int
    events_with_pattern: int
    ratio: float | None = None
    low: float | None = None  # 95%
    high: float | None = None
    p: float | None = None
    note: str = ""
    reference: str = ""
    proportional_hazards_p: float | None = None
    person_time: float = 0.0  # in the unit of the time column
    person_time_with_pattern: float = 0.0
    person_years: float | None = None  # None if that unit is unknown
    person_years_with_pattern: float | None = None
    terms: tuple[Term, ...] = ()  # the exposure first


def hazard_ratios(linked: Linked, time_unit: str | None) -> list[HazardRatio]:
    """Crude and, where there are covariates, adjusted; the latter on the patients who have them all."""
    terms = _terms(linked.covariates.dropna())
    ratios = []
    for event in linked.events:
        for exposure in linked.exposures:
            followed = linked.followed(event, exposure)
            models = {"crude": (followed, pd.DataFrame(index=followed.index))}
            if len(linked.covariates.columns):
                complete = followed.index.intersection(terms.index)
                models["adjusted"] = followed.loc[complete], terms.loc[complete]
            for model, (data, covariates) in models.items():
                ratios.append(_fit(_counts(data, event, exposure, model, time_unit), data, covariates))
    return ratios


def _counts(data: pd.DataFrame, event: str, exposure: str, model: str, time_unit: str | None) -> HazardRatio:
    exposed = data[data.exposed == 1]
    time, exposed_time, years = float(data.time.sum()), float(exposed.time.sum()), YEARS_PER_UNIT.get(time_unit or "")
    return HazardRatio(
        *(event, exposure, model, len(data), int(data.event.sum()), len(exposed), int(exposed.event.sum())),
        reference=reference(exposure),
        person_time=time,
        person_time_with_pattern=exposed_time,
        person_years=years and years * time,
        person_years_with_pattern=years and years * exposed_time,
    )


def _terms(covariates: pd.DataFrame) -> pd.DataFrame:
    """Numbers as they are, and an indicator for each category but the reference."""
    terms = {}
    for name, column in covariates.items():
        if column.dtype == float:
            terms[name] = column
        else:
            first, *others = column.cat.categories
            terms |= {f"{name}: {level} vs {first}": (column == level).astype(float) for level in others}
    return pd.DataFrame(terms, index=covariates.index)


def _independent(terms: Sequence[pd.Series]) -> bool:
    if any(term.nunique() < 2 for term in terms):
        return False
    standardised = np.column_stack([(term - term.mean()) / term.std() for term in terms])
    return bool(np.linalg.matrix_rank(standardised) == len(terms))


def _fit(counts: HazardRatio, data: pd.DataFrame, covariates: pd.DataFrame) -> HazardRatio:
    if cause := _obstacle(counts):
        return replace(counts, note=f"not fitted: {cause}")
    kept: dict[str, pd.Series] = {}
    for name, term in covariates.items():
        if _independent([*kept.values(), term]):
            kept[name] = term
    if not _independent([data.exposed, *kept.values()]):
        return replace(counts, note="not fitted: the covariates determine the pattern")
    columns = {name: f"term {index}" for index, name in enumerate(kept)}  # a covariate may be named `time`
    data = data.assign(**{columns[name]: term for name, term in kept.items()})
    summary, messages = _cox(data)
    if summary is None or "failed to converge" in messages:
        return replace(counts, note="not fitted: the model did not converge")
    exposure = _term(counts.pattern, summary.loc["exposed"], data.exposed)
    if exposure.ratio is None:
        return replace(counts, note="not fitted: the model did not converge")
    others = (
        _term(name, summary.loc[columns[name]], term) if name in kept else Term(name, note="left out: adds nothing")
        for name, term in covariates.items()
    )
    doubts = {
        f"under {MIN_EVENTS_PER_TERM} events a term": counts.events < MIN_EVENTS_PER_TERM * len(summary),
        "a covariate all but determines the outcome": "separation" in messages or "norm(delta)" in messages,
    }
    return replace(
        counts,
        **{name: getattr(exposure, name) for name in ("ratio", "low", "high", "p", "proportional_hazards_p")},
        note="; ".join(doubt for doubt, applies in doubts.items() if applies),
        terms=(exposure, *others),
    )


def _cox(data: pd.DataFrame) -> tuple[pd.DataFrame | None, str]:
    """lifelines' summary, with the test of proportional hazards; and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fitted = CoxPHFitter().fit(data, "time", "event")
            model = (data.time, data.event, data[fitted.params_.index], fitted.params_, fitted.variance_matrix_)
            summary = fitted.summary.assign(proportional=proportional_hazards.p_values(*map(np.asarray, model)))
        except (ConvergenceError, np.linalg.LinAlgError):
            summary = None
    return summary, " ".join(str(warning.message) for warning in caught)


def _term(name: str, row: pd.Series, values: pd.Series) -> Term:
    columns = ("coef", "se(coef)", "exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p")
    coefficient, error, ratio, low, high, p = (float(row[column]) for column in columns)
    if not (error * np.ptp(values) < MAX_LOG_SE and low > 0 and high < math.inf):
        return Term(name, note="no finite estimate")
    proportional = float(row["proportional"]) if math.isfinite(row["proportional"]) else None
    return Term(name, coefficient, error, ratio, low, high, p, proportional)


def _obstacle(counts: HazardRatio) -> str | None:
    causes = {
        "no patient has all the values": counts.patients == 0,
        "no patient has the pattern": counts.patients_with_pattern == 0,
        "every patient has the pattern": counts.patients_with_pattern == counts.patients,
        "no event with the pattern": counts.events_with_pattern == 0,
        "no event without the pattern": counts.events_with_pattern == counts.events,
    }
    return next((cause for cause, applies in causes.items() if applies), None)
