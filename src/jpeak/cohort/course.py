"""One patient's follow-up: the ECG that it starts from, the time at risk, and what later ECGs showed."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import reduce

from jpeak.batch.pseudonyms import Pseudonyms, is_pseudonym
from jpeak.cohort.inputs import names
from jpeak.cohort.inputs.follow_up import FollowUp
from jpeak.cohort.inputs.identifiers import Link
from jpeak.cohort.inputs.request import YEARS_PER_UNIT
from jpeak.cohort.inputs.start import MAX_DAYS_AFTER, MAX_DAYS_BEFORE
from jpeak.cohort.subjects import Subject, seen_so_far
from jpeak.errors import ConfigError
from jpeak.model import DAYS_PER_YEAR

MAX_FOLLOW_UP_YEARS = 125.0  # a later end date is a placeholder, such as 9999-12-31
SAME_AGE_YEARS = 1.5  # ages are often in whole years, rounded either way
MIN_PATIENTS_FOR_AGE = 20  # fewer times can follow the ages by chance
MIN_AGE_CORRELATION = 0.5
# A duration may count from a patient's first ECG, or from the first with a verdict. Where these differ in so few
# patients, the choice hardly moves a ratio, so they are kept with a warning. With more, they are left out.
MAX_UNSURE_FRACTION = 0.02
ENDS_BEFORE_ECG = "follow-up ends before the ECG"
ENDS_BEFORE_ENTRY = "follow-up ends before the entry"
NO_ECG_AT_START = "no ECG at the start of follow-up"
NO_VERDICT_AT_START = "the ECG that follow-up starts from has no verdict, or is excluded"
NO_DATE = "no ECG date"


@dataclass(frozen=True)
class Course:
    """Without a follow-up time, `lost` says why."""

    ecg: Subject  # gives the covariates
    states: tuple[tuple[float, Subject], ...]  # from each of these times, what counts as the patient's pattern
    time: float = math.nan
    lost: str = ""
    moved: bool = False  # follow-up starts from a later ECG than the table's time does


@dataclass(frozen=True)
class Courses:
    of_patients: Sequence[Course]
    time_is_age: bool
    unsure: int  # patients whose duration is taken to count from a later ECG than their first, which has no verdict


class _LostError(Exception):
    """A patient has no follow-up time, for this cause."""


@dataclass(frozen=True)
class _Clock:
    """Places a patient's ECGs in time."""

    link: Link
    follow_up: FollowUp
    pseudonyms: Pseudonyms | None
    from_first_verdict: bool  # rather than from the first ECG

    def real_day(self, ecg: Subject) -> date:
        if ecg.acquired_at is None:
            raise _LostError(NO_DATE)
        if not is_pseudonym(ecg.ecg_id):
            return ecg.acquired_at.date()
        if not (self.pseudonyms and self.link.by_key):
            raise ConfigError(
                "the dates of a pseudonymised table are shifted: dates in the follow-up table need its --key-file, "
                "and the real patient IDs"
            )
        return (ecg.acquired_at + self.pseudonyms.shift(ecg.patient_id)).date()

    @property
    def stated(self) -> date | None:
        """The day on which the table says that follow-up starts."""
        dates, history = self.follow_up.start.dates, self.link.history
        if not dates or self.link.named:
            return None
        stated, is_hidden = dates[self.link.row], is_pseudonym(history[0].ecg_id) and not self.link.by_key
        if len(history) > 1 and not stated:
            raise _LostError(f"blank {self.follow_up.start.date_column}")
        cannot_compare = len(history) == 1 and (is_hidden or not history[0].acquired_at)
        return stated.date() if stated and not cannot_compare else None

    @property
    def origin(self) -> Subject:
        """The ECG that the time counts from, where no day is stated."""
        history = self.link.history
        if self.link.named:
            return self.link.named
        if self.from_first_verdict or not history[0].acquired_at:
            return next(ecg for ecg in history if ecg.decided)
        return history[0]

    def days_to(self, ecg: Subject) -> float:
        if stated := self.stated:
            return (self.real_day(ecg) - stated).days
        if ecg is (origin := self.origin):
            return 0
        if not (ecg.acquired_at and origin.acquired_at):
            raise _LostError(NO_DATE)
        return round((ecg.acquired_at - origin.acquired_at).total_seconds() / 86_400)  # a shift moves the midnights

    def time_of(self, value: float | datetime | None, column: str) -> float:
        """A cell of the table, as the time since follow-up starts."""
        if value is None:
            raise _LostError(f"blank {column}")
        if not isinstance(value, datetime):
            return value
        dates = self.follow_up.start.dates
        stated = None if self.link.named or not dates else dates[self.link.row]
        days = (value.date() - (stated.date() if stated else self.real_day(self.origin))).days
        if days > MAX_FOLLOW_UP_YEARS * DAYS_PER_YEAR:
            raise ConfigError(
                f"{column} of {self.follow_up.ids[self.link.row]} is {days / DAYS_PER_YEAR:.0f} years after the ECG; "
                "write the date of the event or of the last contact, or give this one as --missing"
            )
        return self.in_unit(days)

    def in_unit(self, days: float) -> float:
        if not days:
            return 0.0
        return self.years_in_unit(days / DAYS_PER_YEAR, self.follow_up.time_unit)

    def years_in_unit(self, years: float, unit: str | None) -> float:
        if not unit:
            raise ConfigError(
                f"--index {self.follow_up.request.index} places later ECGs within the follow-up, so it needs the unit "
                f"of {self.follow_up.time_column}: give --time-unit"
            )
        return round(years / YEARS_PER_UNIT[unit], 9)  # so that whole days stay whole, and tie

    def baseline(self) -> Subject:
        """The ECG with a verdict that is nearest to the start of follow-up."""
        if not self.stated and self.origin.decided:
            return self.origin
        dated = [ecg for ecg in self.link.history if ecg.acquired_at]
        near = [ecg for ecg in dated if -MAX_DAYS_BEFORE <= self.days_to(ecg) <= MAX_DAYS_AFTER]
        if decided := [ecg for ecg in near if ecg.decided]:
            return min(decided, key=lambda ecg: abs(self.days_to(ecg)))
        raise _LostError(NO_VERDICT_AT_START if near or not self.stated else NO_ECG_AT_START if dated else NO_DATE)


def courses(links: Sequence[Link], follow_up: FollowUp, pseudonyms: Pseudonyms | None) -> Courses:
    has_end_dates = bool(follow_up.request.end_date_column)  # these can be counted from any ECG
    clocks = [_Clock(one, follow_up, pseudonyms, has_end_dates) for one in links]
    unsure = [] if follow_up.start.dates else [place for place, clock in enumerate(clocks) if _lacks_baseline(clock)]
    if len(unsure) > MAX_UNSURE_FRACTION * len(links):
        unsure = []
    for place in unsure:
        clocks[place] = replace(clocks[place], from_first_verdict=True)
    is_age = _time_is_age(clocks, follow_up)
    found = []
    for clock in clocks:
        try:
            found.append(_course(clock, is_age))
        except _LostError as cause:
            ecg = next(ecg for ecg in clock.link.history if ecg.decided)
            found.append(Course(ecg, ((math.nan, ecg),), lost=str(cause)))
    return Courses(found, is_age, len(unsure))


def _lacks_baseline(clock: _Clock) -> bool:
    try:
        clock.baseline()
    except _LostError:
        return not clock.link.named
    return False


def _course(clock: _Clock, is_age: bool) -> Course:
    follow_up, index = clock.follow_up, clock.follow_up.request.index
    decided = [ecg for ecg in clock.link.history if ecg.decided]
    time = clock.time_of(follow_up.times[clock.link.row], follow_up.time_column)
    if time < 0:
        first = clock.link.history[0]
        ends_after_first = first.acquired_at and not clock.stated and clock.in_unit(clock.days_to(first)) <= time
        raise _LostError(NO_VERDICT_AT_START if ends_after_first and not clock.link.named else ENDS_BEFORE_ECG)
    zero, entry = _zero_and_entry(clock, is_age)
    if is_age and follow_up.request.end_date_column:
        time += zero
    if entry > time or (entry and entry == time):
        raise _LostError(ENDS_BEFORE_ENTRY if entry > time else "no time between the entry and the end")

    # An ECG counts only from the moment that it was taken, and only if the patient was still followed then.
    placed = []
    if index != "first" and decided[0].patient_id and len(clock.link.history) > 1:
        unit = follow_up.time_unit or ("years" if is_age else None)
        for ecg, days in zip(decided, map(clock.days_to, decided), strict=True):
            at = zero + (clock.years_in_unit(days / DAYS_PER_YEAR, unit) if days > 0 else 0)
            if at < time and (index == "ever" or days >= -MAX_DAYS_BEFORE):
                placed.append((at, ecg))
    if index == "last" and placed:
        at, ecg = placed[-1]
        if follow_up.start.entry_column:
            return Course(ecg, ((max(entry, at), ecg),), time, moved=at > zero)
        return Course(ecg, ((0.0, ecg),), time - at, moved=at > zero)
    baseline = clock.baseline()
    states = [(entry, reduce(seen_so_far, [ecg for at, ecg in placed if at <= entry], baseline))]
    for at, ecg in placed:
        if at > entry and (seen := seen_so_far(states[-1][1], ecg)) != states[-1][1]:
            states = [*(state for state in states if state[0] < at), (at, seen)]
    return Course(baseline, tuple(states), time)


def _zero_and_entry(clock: _Clock, is_age: bool) -> tuple[float, float]:
    """On the scale of the time: where the first ECG is, and where observation starts."""
    start, unit = clock.follow_up.start, clock.follow_up.time_unit or "years"
    entry = clock.time_of(start.entries[clock.link.row], start.entry_column) if start.entries else None
    if not is_age:
        return 0.0, max(entry or 0.0, 0.0)
    age_years = _baseline_age(clock)
    if entry is None:
        if age_years is None:
            clock.baseline()  # its own cause comes first
            raise _LostError("blank age")
        entry = clock.years_in_unit(age_years, unit)
    if age_years is None or entry * YEARS_PER_UNIT[unit] <= age_years + SAME_AGE_YEARS:
        return entry, entry
    return clock.years_in_unit(age_years, unit), entry


def _baseline_age(clock: _Clock) -> float | None:
    try:
        return clock.baseline().age_years
    except _LostError:
        return None


def _time_is_age(clocks: Sequence[_Clock], follow_up: FollowUp) -> bool:
    """By the names; or because every time lies above the age at the ECG, and follows it."""
    entry_column, years = follow_up.start.entry_column, YEARS_PER_UNIT[follow_up.time_unit or "years"]
    is_age = "age" in names.words(follow_up.time_column) | names.words(entry_column)
    if not is_age and not follow_up.request.end_date_column:
        pairs = ((_baseline_age(clock), follow_up.times[clock.link.row]) for clock in clocks)
        known = [(age, time * years) for age, time in pairs if age is not None and isinstance(time, float)]
        ages, times = [age for age, _ in known], [time for _, time in known]
        is_age = (
            len(known) >= MIN_PATIENTS_FOR_AGE
            and all(age - SAME_AGE_YEARS <= time <= MAX_FOLLOW_UP_YEARS for age, time in known)
            and min(len(set(ages)), len(set(times))) > 1
            and statistics.correlation(ages, times) > MIN_AGE_CORRELATION
        )
    if is_age and follow_up.request.entry_column is None:
        raise ConfigError(
            f"{follow_up.time_column} looks like the age at the end of follow-up, and nobody was followed from birth. "
            "Give --entry-column with the age at entry (age is the ECG's own), or --entry-column '' if it is a duration"
        )
    return is_age and bool(entry_column)
