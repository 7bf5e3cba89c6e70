"""Signs that a model would be wrong: follow-up that fits no ECG, nobody censored, or a doubtful covariate."""

import math

import numpy as np
import pandas as pd

from jpeak.cohort.course import ENDS_BEFORE_ECG, ENDS_BEFORE_ENTRY, NO_ECG_AT_START
from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.covariates import MAX_LEVELS, doubts
from jpeak.cohort.inputs.events import EVENT
from jpeak.cohort.inputs.follow_up import FollowUp
from jpeak.cohort.inputs.results import MEASUREMENTS
from jpeak.cohort.linked import Linked
from jpeak.errors import ConfigError

MIN_PATIENTS = 10  # fewer can all have the event, or all lack a value, by chance
MAX_KNOWN_GAP = 0.5  # between those with and without the event, in the fraction who have a value
MAX_CHANCE = 1e-6  # of a level holding only events, or of one level holding all of them, if it were unrelated
MIN_EVENTS_TO_EXPLAIN = 20
MAX_EXPLAINED = 0.9  # of the variance of the times of the events; nothing known at the ECG foretells them so well
MIN_COMPLETE_FRACTION = 0.5  # of the patients, left in the adjusted model by covariates that nobody asked for
QUIET_COMPLETE_FRACTION = 0.8  # fewer deserve a warning beside the count
MAX_WITHOUT_ECG_FRACTION = 0.1  # with more, a column that was found by its name is not the date of the ECG


def check_model(linked: Linked, follow_up: FollowUp) -> list[str]:
    """Refuse what would give a wrong ratio. A covariate that the user named gives a warning instead."""
    _check_times(linked, follow_up)
    for event in linked.events:
        _check_censoring(linked, follow_up, event)
    # The ECG's own age, sex and measurements were known at the ECG. Any other column may not have been.
    given = [one for one in follow_up.covariates if one.values or one.name not in ("age_years", "sex", *MEASUREMENTS)]
    given = [one for one in given if one.name in linked.covariates]
    doubtful = {one.name: cause for one in given if (cause := _doubt(one.name, linked, follow_up))}
    if unasked := [one.name for one in follow_up.covariates if one.name in doubtful and not one.asked_for]:
        safe = ",".join(name for name in linked.covariates if name not in doubtful) or "''"
        raise ConfigError(
            f"{'; '.join(f'{name} {doubtful[name]}' for name in unasked)}. Adjusting for another endpoint, or for "
            f"what is known only after the outcome, biases the ratio: name the covariates, as in --covariates {safe}"
        )
    warnings = [f"{name} is adjusted for as asked, but {cause}." for name, cause in doubtful.items()]
    for one in given:
        if one.values is None:
            warnings += doubts(one.name, linked.sample.column(one.name), asked_for=True)
    for name in follow_up.request.by:
        if names.is_after_ecg(name):
            warnings.append(f"{name} forms groups as asked, but is named like something known only after the outcome.")
    return [*warnings, *_check_blanks(linked, follow_up)]


def _check_times(linked: Linked, follow_up: FollowUp) -> None:
    lost, patients, start = linked.without_time, len(linked.time), follow_up.start
    for cause, before in ((ENDS_BEFORE_ECG, "the ECG"), (ENDS_BEFORE_ENTRY, start.entry_column)):
        if lost[cause] and not follow_up.request.skip_early_ends:
            raise ConfigError(
                f"{follow_up.time_column} is before {before} in {lost[cause]} of {patients} patients, so their "
                "follow-up would be negative; check the table, or give --skip-early-ends to leave these patients out"
            )
    if lost[NO_ECG_AT_START] > MAX_WITHOUT_ECG_FRACTION * patients and not follow_up.request.ecg_date_column:
        raise ConfigError(
            f"{lost[NO_ECG_AT_START]} of {patients} patients have no ECG at their {start.date_column}. If the time "
            f"counts from that date, give --ecg-date-column {start.date_column} to leave them out. If it counts from "
            f"the first ECG, give --entry-column {start.date_column} for a late entry, or --ecg-date-column '' to "
            "ignore the date"
        )
    if patients and linked.time.isna().all():
        causes = ", ".join(f"{cause} ({count})" for cause, count in lost.items())
        raise ConfigError(f"no linked patient has a follow-up time: {causes}; --metadata can give the ECGs' dates")


def _check_blanks(linked: Linked, follow_up: FollowUp) -> list[str]:
    """A model of the few patients who have every value is not that of the cohort."""
    known, patients = linked.covariates.count(), len(linked.time)
    if (complete := len(linked.covariates.dropna())) >= QUIET_COMPLETE_FRACTION * patients:
        return []
    sparsest = known.idxmin()
    text = f"{sparsest} is blank for {patients - known[sparsest]} of {patients} patients, and the adjusted models "
    text += f"keep only the {complete} who have every covariate"
    if (
        follow_up.request.covariates is None
        and patients >= MIN_PATIENTS
        and complete < MIN_COMPLETE_FRACTION * patients
    ):
        others = ",".join(name for name in linked.covariates if name != sparsest) or "''"
        raise ConfigError(f"{text}: name the covariates, as in --covariates {others}")
    return [f"{text}."]


def _check_censoring(linked: Linked, follow_up: FollowUp, event: str) -> None:
    followed = linked.outcomes(event)
    if followed.empty or not followed.event.all() or follow_up.request.censoring == "none":
        return
    start = f"nobody is censored: all {len(followed)} patients with a time and a value of {event} have the event"
    if blanks := int(linked.events[event].isna().sum()):
        raise ConfigError(f"{start}, and {blanks} are blank. If a blank means no event, give --censoring blank")
    if without_time := int(linked.events[event].ne(EVENT).sum()):
        option = "--end-date-column" if follow_up.request.end_date_column else "--time-column"
        raise ConfigError(f"{start}; the {without_time} without it have no time. {option} must hold their last contact")
    if len(followed) >= MIN_PATIENTS:
        raise ConfigError(f"{start}. Add the patients without the event, or give --censoring none if there are none")


def _doubt(name: str, linked: Linked, follow_up: FollowUp) -> str | None:
    column = linked.covariates[name]
    if names.is_after_ecg(name):
        return "is named like another endpoint, or like something known only after the outcome"
    if column.nunique() == 2 and (own := names.has_own_time(name, follow_up.header)):
        return f"has a time of its own, {own}, like another endpoint"
    start = linked.periods.entry.groupby(level=0).first() if linked.time_is_age else 0  # any age foretells the exit age
    for event in linked.events:
        followed = linked.outcomes(event)
        values, happened = column[followed.index], followed.event == 1
        if _is_known_by_outcome(values, happened):
            return f"is filled in for either those with {event} or those without, so is known only after the outcome"
        if _follows_from_outcome(values, happened):
            return f"follows from {event}, like another endpoint"
        if _reveals_time(name, linked, (followed.time[happened] - start).dropna()):
            return f"gives away the time of {event}, so is known only after the outcome"
    return None


def _is_known_by_outcome(values: pd.Series, happened: pd.Series) -> bool:
    if min(happened.sum(), (~happened).sum()) < MIN_PATIENTS:
        return False
    return bool(abs(values[happened].notna().mean() - values[~happened].notna().mean()) > MAX_KNOWN_GAP)


def _follows_from_outcome(values: pd.Series, happened: pd.Series) -> bool:
    """A yes-or-no column that is a part of the event or contains it, or a cause of the event with "none"."""
    levels = happened.groupby(values, observed=True).agg(["sum", "count"])
    if not 2 <= len(levels) <= MAX_LEVELS or not 0 < (rate := levels["sum"].sum() / levels["count"].sum()) < 1:
        return False
    only_events, no_events = levels["sum"] == levels["count"], levels["sum"] == 0
    log_chance = levels["count"][only_events].sum() * math.log(rate) + levels["count"][no_events].sum() * math.log1p(
        -rate
    )
    return bool((len(levels) == 2 or (only_events | no_events).all()) and log_chance < math.log(MAX_CHANCE))


def _reveals_time(name: str, linked: Linked, times: pd.Series) -> bool:
    """Whether a number, less the age or the date at the ECG, is the time of the event: an age or a year at exit."""
    if linked.covariates[name].dtype != float:
        return False
    subjects = [linked.sample.ecgs[index] for index in times.index]
    starts = (
        [0.0] * len(subjects),
        [one.age_years for one in subjects],
        [one.acquired_at and one.acquired_at.toordinal() for one in subjects],
        *(
            linked.covariates[other][times.index]
            for other in linked.covariates.select_dtypes(float)
            if other != name and names.stands_for(other, "age_years")
        ),
    )
    if names.stands_for(name, "age_years"):  # the exit age that it would be paired with is the one to blame
        starts = starts[:3]
    for start in starts:
        table = np.column_stack([times, linked.covariates[name][times.index], np.array(start, dtype=float)])
        table = table[np.isfinite(table).all(axis=1)]
        if len(table) >= MIN_EVENTS_TO_EXPLAIN:
            table -= table.mean(axis=0)
            if _unexplained(table[:, 0], table[:, 1:]) < (1 - MAX_EXPLAINED) * _unexplained(table[:, 0], table[:, 2:]):
                return True
    return False


def _unexplained(target: np.ndarray, predictors: np.ndarray) -> float:
    return float(np.square(target - predictors @ np.linalg.lstsq(predictors, target)[0]).sum())
