"""The merged table: each linked patient's time, events, exposures and covariates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import pandas as pd

from jpeak.batch.pseudonyms import Pseudonyms, is_pseudonym
from jpeak.cohort.exposures import SUBGROUPS, TERRITORIES, exposed
from jpeak.cohort.inputs.covariates import Covariate
from jpeak.cohort.inputs.follow_up import FollowUp
from jpeak.cohort.inputs.identifiers import Link
from jpeak.cohort.subjects import Subject
from jpeak.errors import ConfigError
from jpeak.model import DAYS_PER_YEAR

MIN_KNOWN_FRACTION = 0.9  # the ECGs' age or sex is adjusted for unasked only if this costs few patients
MAX_FOLLOW_UP_YEARS = 125.0  # a later end date is a placeholder, such as 9999-12-31
ENDS_BEFORE_ECG = "follow-up ends before the ECG"


@dataclass(frozen=True)
class Linked:
    """The patients who have both a verdict and a follow-up row. Each frame has a row for each; NaN is a blank."""

    subjects: Sequence[Subject]
    time: pd.Series
    events: pd.DataFrame
    exposures: pd.DataFrame  # 1, 0, or NaN for a patient who is in neither group
    covariates: pd.DataFrame  # floats, and categories whose first level is the reference
    without_time: Counter[str]  # by cause

    def followed(self, event: str, exposure: str = "any") -> pd.DataFrame:
        """`time`, `event` and `exposed`, for the patients who have all three."""
        return pd.DataFrame(
            {"time": self.time, "event": self.events[event], "exposed": self.exposures[exposure]}
        ).dropna()


def join(
    links: Sequence[Link], follow_up: FollowUp, measurements: Sequence[str], pseudonyms: Pseudonyms | None
) -> Linked:
    subjects = [one.subject for one in links]

    def pick(column: Sequence[object]) -> list[object]:
        return [column[one.row] for one in links]

    def values_of(covariate: Covariate) -> Sequence[object]:
        if covariate.values is not None:
            return pick(covariate.values)
        if covariate.name in measurements:
            return [subject.measurements[measurements.index(covariate.name)] for subject in subjects]
        return [getattr(subject, covariate.name) for subject in subjects]

    covariates = {}
    for covariate in follow_up.covariates:
        column = _typed(values_of(covariate))
        if covariate.asked_for or covariate.values or column.count() >= MIN_KNOWN_FRACTION * len(column):
            covariates[covariate.name] = column
    present = frozenset().union(*{subject.subgroups for subject in subjects})
    exposures = [*TERRITORIES, *(name for name in SUBGROUPS if name in present)]
    times = [_time(one, follow_up, pseudonyms) for one in links]
    return Linked(
        subjects,
        pd.Series([None if isinstance(time, str) else time for time in times], dtype=float),
        pd.DataFrame({name: pick(column) for name, column in follow_up.events.items()}, dtype=float),
        pd.DataFrame({name: [exposed(subject, name) for subject in subjects] for name in exposures}, dtype=float),
        pd.DataFrame(covariates, index=range(len(links))),
        Counter(time for time in times if isinstance(time, str)),
    )


def _typed(values: Sequence[object]) -> pd.Series:
    counts = Counter(value for value in values if isinstance(value, str))
    if not counts:
        return pd.Series(values, dtype=float)
    levels = sorted(counts, key=lambda level: (-counts[level], level))  # the commonest is the steadiest reference
    return pd.Series(pd.Categorical(values, levels))


def _time(link: Link, follow_up: FollowUp, pseudonyms: Pseudonyms | None) -> float | str:
    """The follow-up time, or why there is none."""
    end, start = follow_up.times[link.row], link.subject.acquired_at
    if not isinstance(end, datetime):
        return f"blank {follow_up.time_column}" if end is None else end
    if start is None:
        return "no ECG date"
    if is_pseudonym(link.subject.ecg_id):
        if not (pseudonyms and link.by_key):
            raise ConfigError(
                "the dates of a pseudonymised table are shifted: --end-date-column needs its --key-file, and the "
                "real patient IDs in the follow-up table"
            )
        start += pseudonyms.shift(link.subject.patient_id)
    years = (end.date() - start.date()).days / DAYS_PER_YEAR
    if years > MAX_FOLLOW_UP_YEARS:
        raise ConfigError(
            f"{follow_up.time_column} of {follow_up.ids[link.row]} is {years:.0f} years after the ECG; "
            "write the date of the event or of the last contact"
        )
    return years if years >= 0 else ENDS_BEFORE_ECG
