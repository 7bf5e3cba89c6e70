"""The account that goes with every figure: how each column was coded, and whom each step lost."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from jpeak.cohort.inputs.follow_up import FollowUp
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
    role: str  # id, time, event or covariate
    column: str
    coding: str


def screening_steps(cohort: Cohort, unread_files: int | None, per_ecg: bool) -> Iterator[Step]:
    if unread_files is not None:
        yield Step("files, or ECGs within files", cohort.ecgs + unread_files)
    yield Step("ECGs screened", cohort.ecgs, {"could not be screened": unread_files or 0})
    distinct = len(cohort.subjects) + sum(cohort.left_out.values())
    name, cause = ("distinct ECGs", "copy of a file") if per_ecg else ("patients", "further ECG of a patient")
    yield Step(name, distinct, {cause: cohort.ecgs - distinct})
    yield Step("with a positive or negative verdict", len(cohort.subjects), cohort.left_out)


def follow_up_steps(linked: "Linked", unlinked: Mapping[str, int]) -> Iterator[Step]:
    yield Step("patients linked to follow-up", len(linked.subjects), unlinked)
    yield Step("with a follow-up time", timed := int(linked.time.count()), linked.without_time)
    for event in linked.events:
        rest = linked.covariates.loc[linked.followed(event).index]
        yield Step("in the crude model", len(rest), {f"blank {event}": timed - len(rest)}, event)
        lost = {}
        for name in linked.covariates:  # a patient counts under the first blank
            lost[f"blank {name}"] = rest[name].isna().sum()
            rest = rest[rest[name].notna()]
        if lost:
            yield Step("in the adjusted model", len(rest), lost, event)


def codings(linked: "Linked", follow_up: FollowUp) -> Iterator[Coding]:
    yield Coding("id", follow_up.id_column, "text")
    unit = follow_up.time_unit or "duration in an unstated unit"
    origin = "from the day of the ECG to this date" if follow_up.request.end_date_column else "from the ECG"
    yield Coding("time", follow_up.time_column, f"{unit} {origin}; {_range(linked.time)}")
    blank = "0 or blank" if follow_up.request.censoring == "blank" else "0"
    for name, column in linked.events.items():
        yield Coding(
            "event", name, f"1 is the event ({column.eq(1).sum()}), {blank} is censored ({column.eq(0).sum()})"
        )
    for one in follow_up.covariates:
        source = "" if one.values else "from the ECG; "
        if one.name not in linked.covariates:
            yield Coding("not used", one.name, f"{source}too often unknown, unless named in --covariates")
        elif (column := linked.covariates[one.name]).dtype == float:
            yield Coding("covariate", one.name, f"{source}a number, fitted as a line; {_range(column)}")
        else:
            first, *others = (f"{level} ({count})" for level, count in column.value_counts(sort=False).items())
            yield Coding("covariate", one.name, f"{source}categories: {', '.join([f'{first} as reference', *others])}")


def _range(column: "pd.Series") -> str:
    return f"{column.min():.4g} to {column.max():.4g}, median {column.median():.4g}" if column.count() else "all blank"
