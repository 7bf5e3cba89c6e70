"""The account that goes with every figure: how each column was coded, and whom each step lost."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from jpeak.cohort.inputs.events import CENSORED, COMPETING, EVENT
from jpeak.cohort.inputs.follow_up import FollowUp
from jpeak.cohort.inputs.request import Request
from jpeak.cohort.subjects import Cohort

if TYPE_CHECKING:  # prevalence needs no pandas
    import pandas as pd

    from jpeak.cohort.linked import Linked


@dataclass(frozen=True)
class Step:
    """One box of the flow chart. `event` is set from where the endpoints part."""

    name: str
    count: int
    lost: Mapping[str, int] = field(default_factory=dict)  # since the step before, by cause
    event: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "lost", {cause: int(count) for cause, count in self.lost.items() if count})

    @property
    def label(self) -> str:
        return f"{self.name} ({self.event})" if self.event else self.name

    @property
    def losses(self) -> list[str]:
        return [f"{cause}: {count}" for cause, count in self.lost.items()]


@dataclass(frozen=True)
class Coding:
    role: str  # id, time, ECG date, entry, event, covariate or not used
    column: str
    coding: str


@dataclass(frozen=True)
class Ignored:
    table: str  # results, metadata or outcomes
    column: str
    why: str


def screening_steps(cohort: Cohort, unread_files: int | None, request: Request) -> Iterator[Step]:
    if unread_files is not None:
        yield Step("files, or ECGs within files", cohort.ecgs + unread_files)
    yield Step("ECGs screened", cohort.ecgs, {"could not be screened": unread_files or 0})
    distinct = len(cohort.histories)
    name, cause = ("distinct ECGs", "copy of a file") if request.per_ecg else ("patients", "further ECG of a patient")
    yield Step(name, distinct, {cause: cohort.ecgs - distinct})
    if request.exclude:
        lost = {code: cohort.excluded.get(code, 0) for code in request.exclude}
        yield Step("after the exclusions", distinct - sum(lost.values()), lost)
    yield Step("with a positive or negative verdict", len(cohort.subjects), cohort.left_out)


def follow_up_steps(linked: "Linked", unlinked: Mapping[str, int]) -> Iterator[Step]:
    yield Step("patients linked to follow-up", len(linked.time), unlinked)
    yield Step("with a follow-up time", timed := int(linked.time.count()), linked.without_time)
    for event in linked.events:
        rest = linked.covariates.loc[linked.outcomes(event).index]
        yield Step("in the crude model", len(rest), {f"blank {event}": timed - len(rest)}, event)
        lost = {}
        for name in linked.covariates:  # a patient counts under the first blank
            lost[f"blank {name}"] = rest[name].isna().sum()
            rest = rest[rest[name].notna()]
        if lost:
            yield Step("in the adjusted model", len(rest), lost, event)


def codings(linked: "Linked", follow_up: FollowUp) -> Iterator[Coding]:
    for role, column, coding in _codings(linked, follow_up):
        blanked = follow_up.coded_missing.get(column)
        yield Coding(role, column, coding + f"; {blanked} cells are a code in --missing" * bool(blanked))


def time_scale(linked: "Linked", follow_up: FollowUp) -> str:
    """What the time counts from."""
    if linked.time_is_age:
        return "of age"
    if follow_up.request.index == "last" and not follow_up.start.entry_column:
        return "from the last ECG"
    return "from the ECG"


def _codings(linked: "Linked", follow_up: FollowUp) -> Iterator[tuple[str, str, str]]:
    yield "id", follow_up.id_column, "text"
    start = follow_up.start
    unit = follow_up.time_unit or ("years" if linked.time_is_age else "duration in an unstated unit")
    end = " to this date" * bool(follow_up.request.end_date_column)
    yield "time", follow_up.time_column, f"{unit} {time_scale(linked, follow_up)}{end}; {_range(linked.time)}"
    if start.date_column:
        yield "ECG date", start.date_column, "follow-up starts on this day, from the ECG that is nearest to it"
    if start.entry_column:
        entries = linked.periods.entry.groupby(level=0).first()
        yield "entry", start.entry_column, f"at risk only after this time; {_range(entries)}"
    for name, endpoint in follow_up.events.items():
        meanings = {EVENT: "the event", CENSORED: "censored", COMPETING: "a competing event"}
        parts = (
            f"{endpoint.meanings[outcome]} is {meaning} ({linked.events[name].eq(outcome).sum()})"
            for outcome, meaning in meanings.items()
            if endpoint.meanings[outcome]
        )
        yield "event", name, ", ".join(parts)
    for one in follow_up.covariates:
        source = "" if one.values else "from the ECG; "
        if one.name in linked.dropped:
            yield "not used", one.name, source + linked.dropped[one.name]
        elif (column := linked.covariates[one.name]).dtype == float:
            yield "covariate", one.name, f"{source}a number, fitted as a line; {_range(column)}"
        else:
            first, *others = (f"{level} ({count})" for level, count in column.value_counts(sort=False).items())
            yield "covariate", one.name, f"{source}categories: {', '.join([f'{first} as reference', *others])}"


def _range(column: "pd.Series") -> str:
    return f"{column.min():.4g} to {column.max():.4g}, median {column.median():.4g}" if column.count() else "all blank"
