"""Cox models of each exposure, as in Tables 5 to 7 of Moilanen 2020, in all patients and within groups."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jpeak.cohort.exposures import reference
from jpeak.cohort.inputs.request import YEARS_PER_UNIT
from jpeak.cohort.linked import Linked
from jpeak.cohort.sample import Groups
from jpeak.stats import cox
from jpeak.stats.estimates import Z_95
from jpeak.stats.risk_sets import RiskSets

MIN_EVENTS_PER_TERM = 10  # the usual rule of thumb for a stable model
MAX_LOG_RATIO = 700  # a float overflows beyond e to this power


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
    patients_without_pattern: int = 0  # under `--index ever`, a patient can be in both groups in turn
    terms: tuple[Term, ...] = ()  # the exposure first


@dataclass(frozen=True)
class GroupRatio:
    """The hazard ratio within one group of --by."""

    by: str
    group: str
    interaction_p: float | None  # small when the ratio differs between the groups
    estimate: HazardRatio


def hazard_ratios(linked: Linked, time_unit: str | None) -> list[HazardRatio]:
    return [_fit(label, data, covariates, time_unit) for label, data, covariates in _models(linked)]


def group_ratios(linked: Linked, groups: Mapping[str, Groups], time_unit: str | None) -> Iterator[GroupRatio]:
    """A model within each group. The variable that forms the groups is a term only in the test of interaction."""
    for by, grouping in groups.items():
        of_patients = np.array(grouping.of_patients, dtype=object)
        for label, data, covariates in _models(linked):
            members = [of_patients[data.index] == level for level in grouping.levels]
            interaction_p = _interaction_p(data, covariates, members)
            for level, within in zip(grouping.levels, members, strict=True):
                varying = covariates[within].loc[:, lambda terms: terms.nunique() > 1]
                yield GroupRatio(by, level, interaction_p, _fit(label, data[within], varying, time_unit))


def _models(linked: Linked) -> Iterator[tuple[tuple[str, str, str], pd.DataFrame, pd.DataFrame]]:
    """Crude and, where there are covariates, adjusted; the latter on the patients who have them all."""
    terms = _terms(linked.covariates.dropna())
    for event in linked.events:
        for exposure in linked.exposures:
            data = linked.followed(event, exposure)
            yield (event, exposure, "crude"), data, pd.DataFrame(index=data.index)
            if len(linked.covariates.columns):
                complete = data[data.index.isin(terms.index)]
                yield (event, exposure, "adjusted"), complete, terms.loc[complete.index]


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


def _counts(label: tuple[str, str, str], data: pd.DataFrame, time_unit: str | None) -> HazardRatio:
    exposed, years = data[data.exposed == 1], YEARS_PER_UNIT.get(time_unit or "")
    time, exposed_time = (float((rows.time - rows.entry).sum()) for rows in (data, exposed))
    return HazardRatio(
        *label,
        *(data.index.nunique(), int(data.event.sum()), exposed.index.nunique(), int(exposed.event.sum())),
        reference=reference(label[1]),
        person_time=time,
        person_time_with_pattern=exposed_time,
        person_years=years and years * time,
        person_years_with_pattern=years and years * exposed_time,
        patients_without_pattern=data.index[data.exposed == 0].nunique(),
    )


def _risk_sets(data: pd.DataFrame) -> RiskSets:
    return RiskSets(data.entry.to_numpy(), data.time.to_numpy(), data.event.to_numpy())


def _fit(label: tuple[str, str, str], data: pd.DataFrame, covariates: pd.DataFrame, unit: str | None) -> HazardRatio:
    counts = _counts(label, data, unit)
    if cause := _obstacle(counts):
        return replace(counts, note=f"not fitted: {cause}")
    fit = cox.fit(_risk_sets(data), np.column_stack([covariates.to_numpy(float), data.exposed]))
    *others, exposure = (_term(name, fit, place) for place, name in enumerate([*covariates, counts.pattern]))
    if fit.redundant[-1]:
        cause = "the covariates determine the pattern" if others else "the groups are never at risk together"
        return replace(counts, note=f"not fitted: {cause}")
    if exposure.ratio is None:
        cause = "with the covariates, the pattern" if others else "the pattern"
        return replace(counts, note=f"not fitted: {cause} foretells the order of the events (separation)")
    separated = [term.name for term, infinite in zip(others, fit.infinite, strict=False) if infinite]
    doubts = {
        f"under {MIN_EVENTS_PER_TERM} events a term": counts.events < MIN_EVENTS_PER_TERM * (~fit.redundant).sum(),
        f"no finite estimate for {', '.join(separated)} (separation)": bool(separated),
    }
    return replace(
        counts,
        **{name: getattr(exposure, name) for name in ("ratio", "low", "high", "p", "proportional_hazards_p")},
        note="; ".join(doubt for doubt, applies in doubts.items() if applies),
        terms=(exposure, *others),
    )


def _term(name: str, fit: cox.Fit, place: int) -> Term:
    if fit.redundant[place]:
        return Term(name, note="left out: adds nothing")
    coefficient, error = float(fit.coefficients[place]), float(fit.standard_errors[place])
    if not abs(coefficient) + Z_95 * error < MAX_LOG_RATIO:
        return Term(name, note="no finite estimate" + " (separation)" * bool(fit.infinite[place]))
    ratio, low, high = (math.exp(coefficient + side * Z_95 * error) for side in (0, -1, 1))
    p, proportional = math.erfc(abs(coefficient / error) / math.sqrt(2)), float(fit.proportional_hazards_p[place])
    return Term(name, coefficient, error, ratio, low, high, p, proportional if math.isfinite(proportional) else None)


def _obstacle(counts: HazardRatio) -> str | None:
    causes = {
        "no patient has all the values": counts.patients == 0,
        "no patient has the pattern": counts.patients_with_pattern == 0,
        "every patient has the pattern": counts.patients_without_pattern == 0,
        "no event": counts.events == 0,
        "no event with the pattern (separation)": counts.events_with_pattern == 0,
        "no event without the pattern (separation)": counts.events_with_pattern == counts.events,
    }
    return next((cause for cause, applies in causes.items() if applies), None)


def _interaction_p(data: pd.DataFrame, covariates: pd.DataFrame, members: list[np.ndarray]) -> float | None:
    """The likelihood-ratio test of the exposure times the group, in one model of all the groups."""
    if len(members) < 2:
        return None
    known = np.any(members, axis=0)
    data, groups = data[known], np.column_stack(members[1:])[known]
    if not data.event.any():
        return None
    risk, exposed = _risk_sets(data), data.exposed.to_numpy()[:, None]
    main = np.column_stack([covariates[known].to_numpy(float), groups, exposed])
    return cox.likelihood_ratio_p(cox.fit(risk, main), cox.fit(risk, np.column_stack([main, groups * exposed])))
