"""The merged table: each linked patient's time, events, exposures and covariates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jpeak.batch.pseudonyms import Pseudonyms
from jpeak.cohort.course import courses
from jpeak.cohort.exposures import SUBGROUPS, TERRITORIES, exposed
from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.covariates import Column
from jpeak.cohort.inputs.events import CENSORED, COMPETING, EVENT
from jpeak.cohort.inputs.follow_up import FollowUp
from jpeak.cohort.inputs.identifiers import Link
from jpeak.cohort.sample import Sample

MIN_KNOWN_FRACTION = 0.9  # the ECGs' age or sex is adjusted for unasked only if this costs few patients


@dataclass(frozen=True)
class Linked:
    """The patients who have both a verdict and a follow-up row. The frames are indexed by patient; NaN is a blank."""

    sample: Sample
    time: pd.Series
    events: pd.DataFrame  # CENSORED, EVENT or COMPETING
    covariates: pd.DataFrame  # floats, and categories whose first level is the reference
    # These two have a row for each period in which a patient's exposures stay the same.
    periods: pd.DataFrame  # `entry`, `time`, and whether it is the patient's `last`
    exposures: pd.DataFrame  # 1, 0, or NaN for a patient who is in neither group
    without_time: Counter[str]  # by cause
    dropped: Mapping[str, str]  # covariates that are not adjusted for after all, and why
    time_is_age: bool
    moved: int  # patients whose follow-up starts from a later ECG than the table's time does
    unsure: int  # as in `Courses`

    def outcomes(self, event: str) -> pd.DataFrame:
        """`time` and `event`, 1 or 0, for the patients who have both."""
        known = pd.DataFrame({"time": self.time, "event": self.events[event]}).dropna()
        return known.assign(event=known.event.eq(EVENT).astype(float))

    def ends(self, event: str) -> pd.Series:
        """How each period ends."""
        ends = self.events[event].reindex(self.periods.index)
        return ends.where(self.periods["last"].to_numpy() | ends.isna().to_numpy(), CENSORED)

    def followed(self, event: str, exposure: str = "any") -> pd.DataFrame:
        """`entry`, `time`, `exposed`, `event` and `competing`, for the periods that have them all."""
        known = self.periods.assign(end=self.ends(event), exposed=self.exposures[exposure]).dropna()
        return known[["entry", "time", "exposed"]].assign(event=known.end == EVENT, competing=known.end == COMPETING)


def join(
    links: Sequence[Link], follow_up: FollowUp, ecg_columns: Sequence[str], pseudonyms: Pseudonyms | None
) -> Linked:
    def pick(column: Sequence[Any]) -> list[Any]:
        return [column[one.row] for one in links]

    followed = courses(links, follow_up, pseudonyms)
    found, time_is_age = followed.of_patients, followed.time_is_age
    sample = Sample(
        [one.ecg for one in found],
        [one.states[-1][1] for one in found],
        ecg_columns,
        follow_up.request,
        {name: pick(column) for name, column in follow_up.columns.items()},
    )
    covariates, dropped = {}, {}
    for one in follow_up.covariates:
        column = _typed(sample.column(one.name))
        if not one.asked_for and time_is_age and names.stands_for(one.name, "age_years"):
            dropped[one.name] = "age is the time scale"
        elif not (one.asked_for or one.values) and column.count() < MIN_KNOWN_FRACTION * len(column):
            dropped[one.name] = "too often unknown, unless named in --covariates"
        else:
            covariates[one.name] = column

    patients = [patient for patient, one in enumerate(found) for _ in one.states]
    states = [state for one in found for _, state in one.states]
    periods = {
        "entry": [at for one in found for at, _ in one.states],
        "time": [at for one in found for at in (*(at for at, _ in one.states[1:]), one.time)],
    }
    present = frozenset().union(*{state.subgroups for state in states})
    exposures = [*TERRITORIES, *(name for name in SUBGROUPS if name in present)]
    return Linked(
        sample,
        pd.Series([one.time for one in found], dtype=float),
        pd.DataFrame({name: pick(one.outcomes) for name, one in follow_up.events.items()}, dtype=float),
        pd.DataFrame(covariates, index=range(len(links))),
        pd.DataFrame(periods, patients, dtype=float).assign(last=~pd.Index(patients).duplicated("last")),
        pd.DataFrame({name: [exposed(state, name) for state in states] for name in exposures}, patients, dtype=float),
        Counter(one.lost for one in found if one.lost),
        dropped,
        time_is_age,
        sum(one.moved for one in found),
        followed.unsure,
    )


def _typed(values: Column) -> pd.Series:
    counts = Counter(value for value in values if isinstance(value, str))
    if not counts:
        return pd.Series(values, dtype=float)
    levels = sorted(counts, key=lambda level: (-counts[level], level))  # the commonest is the steadiest reference
    return pd.Series(pd.Categorical(values, levels))
