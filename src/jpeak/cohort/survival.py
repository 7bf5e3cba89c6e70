"""Cox hazard ratios of the pattern, as in Tables 5 to 7 of Moilanen 2020, and Kaplan-Meier curves."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter
from lifelines.exceptions import ConvergenceError

from jpeak.cohort.follow_up import FollowUp
from jpeak.cohort.prevalence import PATTERNS
from jpeak.cohort.subjects import Subject

MIN_EVENTS_PER_TERM = 10  # the usual rule of thumb for a stable model
MAX_LOG_SE = 10.0  # a larger standard error of the log ratio means that the estimate ran off to infinity
MIN_KNOWN_FRACTION = 0.9  # the ECGs' age or sex is adjusted for unasked only if this costs few patients


@dataclass(frozen=True)
class HazardRatio:
    """Patients with a pattern against all the others. Without a `ratio`, `note` says why."""

    event: str
    pattern: str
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


@dataclass(frozen=True)
class Linked:
    """The patients who have both a verdict and a follow-up row. Both frames have a row for each."""

    outcomes: pd.DataFrame  # `time`, one column for each pattern
    events: pd.DataFrame
    covariates: pd.DataFrame

    def followed(self, event: str) -> pd.DataFrame:
        """`time`, `event` and the patterns, for the patients who have the first two."""
        return self.outcomes.assign(event=self.events[event]).dropna().astype(float)


def join(pairs: Sequence[tuple[Subject, int]], follow_up: FollowUp) -> Linked:
    def pick(column: Sequence[object]) -> list[object]:
        return [column[index] for _, index in pairs]

    covariates = {name: pick(column) for name, column in follow_up.covariates.items()}
    for name, asked_for in follow_up.from_ecg.items():
        values = [getattr(subject, name) for subject, _ in pairs]
        if asked_for or sum(value is not None for value in values) >= MIN_KNOWN_FRACTION * len(values):
            covariates[name] = values
    patterns = {name: [has(subject) for subject, _ in pairs] for name, has in PATTERNS.items()}
    return Linked(
        pd.DataFrame({"time": pick(follow_up.times), **patterns}),
        pd.DataFrame({name: pick(column) for name, column in follow_up.events.items()}),
        pd.DataFrame(covariates, index=range(len(pairs))),
    )


def hazard_ratios(linked: Linked) -> list[HazardRatio]:
    """Crude and, where there are covariates, adjusted; the latter on the patients who have them all."""
    ratios = []
    for event in linked.events:
        followed = linked.followed(event)
        terms = _terms(linked.covariates.loc[followed.index].dropna())
        for pattern in PATTERNS:
            crude = followed[["time", "event", pattern]]
            ratios.append(_fit(crude, event, pattern, "crude"))
            if len(linked.covariates.columns):
                ratios.append(_fit(crude.loc[terms.index].join(terms), event, pattern, "adjusted"))
    return ratios


def _terms(covariates: pd.DataFrame) -> pd.DataFrame:
    """Numbers as they are and categories as indicators, without any that the others already determine."""
    kept: dict[str, pd.Series] = {}
    for name in covariates:
        column = covariates[name].infer_objects()
        terms = column.to_frame() if pd.api.types.is_numeric_dtype(column) else pd.get_dummies(column, dtype=float)
        for _, term in terms.items():
            if term.nunique() > 1 and _independent([*kept.values(), term]):
                kept[f"term {len(kept)}"] = term
    return pd.DataFrame(kept, index=covariates.index)


def _independent(terms: Sequence[pd.Series]) -> bool:
    standardised = np.column_stack([(term - term.mean()) / term.std() for term in terms])
    return bool(np.linalg.matrix_rank(standardised) == len(terms))


def _fit(data: pd.DataFrame, event: str, pattern: str, model: str) -> HazardRatio:
    exposed = data[data[pattern] == 1]
    counts = HazardRatio(
        event, pattern, model, len(data), int(data.event.sum()), len(exposed), int(exposed.event.sum())
    )
    terms = data.columns.drop(["time", "event"])
    if cause := _obstacle(counts):
        return replace(counts, note=f"not fitted: {cause}")
    if not _independent([data[name] for name in terms]):
        return replace(counts, note="not fitted: the covariates determine the pattern")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            row = CoxPHFitter().fit(data, "time", "event").summary.loc[pattern]
        except (ConvergenceError, np.linalg.LinAlgError):
            row = None
    messages = " ".join(str(warning.message) for warning in caught)
    if row is None or not row["se(coef)"] < MAX_LOG_SE or "failed to converge" in messages:
        return replace(counts, note="not fitted: the model did not converge")
    doubts = {
        f"under {MIN_EVENTS_PER_TERM} events a term": counts.events < MIN_EVENTS_PER_TERM * len(terms),
        "a covariate all but determines the outcome": "separation" in messages or "norm(delta)" in messages,
    }
    return replace(
        counts,
        ratio=float(row["exp(coef)"]),
        low=float(row["exp(coef) lower 95%"]),
        high=float(row["exp(coef) upper 95%"]),
        p=float(row["p"]),
        note="; ".join(doubt for doubt, applies in doubts.items() if applies),
    )


def _obstacle(counts: HazardRatio) -> str | None:
    causes = {
        "no patient has all the values": counts.patients == 0,
        "no patient has the pattern": counts.patients_with_pattern == 0,
        "every patient has the pattern": counts.patients_with_pattern == counts.patients,
        "no event with the pattern": counts.events_with_pattern == 0,
        "no event without the pattern": counts.events_with_pattern == counts.events,
    }
    return next((cause for cause, applies in causes.items() if applies), None)
