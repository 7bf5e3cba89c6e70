"""The tables of the follow-up, for the terminal and the page."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from jpeak.cohort.report import Outcomes, Report
from jpeak.stats.page import NOTHING, Table, number, p_value

if TYPE_CHECKING:  # prevalence needs no pandas
    from jpeak.cohort.estimates.hazards import HazardRatio, Term

_RATIO_COLUMNS = ("model", "ratio (95% CI)", "p", "events with", "events without")
_OTHER_EXPOSURES = "--json and --out give the other exposures."


def model_tables(report: Report) -> Iterator[Table]:
    outcomes = report.outcomes
    yield from _follow_up(outcomes, report.request.per_ecg)
    for event in next(iter(outcomes.values())).event_columns:
        yield from _models(outcomes, event)
        yield from _by_group(outcomes, event)
        yield from _cumulative_incidence(outcomes, event, report.request.index == "ever")


def interval(one: "HazardRatio | Term") -> str:
    """For example `1.63 (1.33 to 2.00)`, with more decimals for a ratio per millisecond."""
    if one.ratio is None or one.low is None or one.high is None:
        return NOTHING
    spec = ".4f" if one.high - one.low < 0.01 else ".3f" if one.high - one.low < 0.1 else ".2f"
    return f"{one.ratio:{spec}} ({one.low:{spec}} to {one.high:{spec}})"


def model_caption(outcomes: Outcomes, event: str) -> str:
    unit = outcomes.time_unit or "unit not stated"
    time = f"Time: from the column {outcomes.time_column} ({unit} {outcomes.time_scale})"
    return f"{time}. Event: {event}. Adjusted for: {_listed(outcomes.covariates)}."


def _follow_up(outcomes: Mapping[str, Outcomes], per_ecg: bool) -> Iterator[Table]:
    yield Table(
        "Follow-up",
        ("criteria", "patients linked", "patients without a row", "rows not linked", "adjusted for"),
        [
            (name, one.linked_patients, one.patients_without_follow_up, one.unlinked_rows, _listed(one.covariates))
            for name, one in outcomes.items()
        ],
        "A row that names a patient goes with that patient's ECGs, as without --per-ecg." * per_ecg,
    )
    yield Table(
        "Columns and their coding",
        ("criteria", "role", "column", "coding"),
        [(name, each.role, each.column, each.coding) for name, one in outcomes.items() for each in one.coding],
    )


def _models(outcomes: Mapping[str, Outcomes], event: str) -> Iterator[Table]:
    first = next(iter(outcomes.values()))
    ratios = [(name, ratio) for name, one in outcomes.items() for ratio in one.hazard_ratios if ratio.event == event]
    yield Table(
        f"Cox hazard ratios: {event}",
        ("criteria", "pattern", *_RATIO_COLUMNS, "PH p", "note"),
        [(name, one.pattern, *_cells(one), p_value(one.proportional_hazards_p), one.note) for name, one in ratios],
        f"{model_caption(first, event)} `inferior` and `lateral` are against all other patients, and the rest against "
        "those without the pattern. A subgroup that no patient is in has no row. PH p tests proportional hazards: a "
        "small value means that the ratio changes over time. No p value is corrected for the number of models.",
    )
    measure = "person-years" if first.time_unit else "person-time"
    yield Table(
        f"Incidence: {event}",
        ("criteria", "pattern", f"{measure} with", "events per 1,000", f"{measure} without", "events per 1,000"),
        [(name, ratio.pattern, *_incidence(ratio)) for name, ratio in ratios if ratio.model == "crude"],
        ""
        if first.time_unit
        else f"In the unit of the column `{first.time_column}`; give --time-unit for person-years.",
    )
    if rows := [
        (
            name,
            term.name,
            number(term.coefficient, ".4f"),
            interval(term),
            p_value(term.p),
            p_value(term.proportional_hazards_p),
            term.note,
        )
        for name, ratio in ratios
        if (ratio.pattern, ratio.model) == ("any", "adjusted")
        for term in ratio.terms
    ]:
        yield Table(
            f"Coefficients of the adjusted model of any pattern: {event}",
            ("criteria", "term", "coefficient", "ratio (95% CI)", "p", "PH p", "note"),
            rows,
            "The ratio of a number is for one unit more. --json and --out give every model's coefficients.",
        )


def _by_group(outcomes: Mapping[str, Outcomes], event: str) -> Iterator[Table]:
    if rows := [
        (name, one.by, one.group, *_cells(one.estimate), p_value(one.interaction_p), one.estimate.note)
        for name, of_set in outcomes.items()
        for one in of_set.hazard_ratios_by_group
        if (one.estimate.event, one.estimate.pattern) == (event, "any")
    ]:
        yield Table(
            f"Hazard ratios of any pattern within groups: {event}",
            ("criteria", "by", "group", *_RATIO_COLUMNS, "interaction p", "note"),
            rows,
            f"A small interaction p means that the ratio differs between the groups. {_OTHER_EXPOSURES}",
        )


def _cumulative_incidence(outcomes: Mapping[str, Outcomes], event: str, is_time_varying: bool) -> Iterator[Table]:
    first = next(iter(outcomes.values()))
    if rows := [
        (
            *(name, one.group, f"{one.time:g}", one.at_risk, one.events, one.competing_events),
            f"{one.incidence:.1%} ({100 * one.low:.1f} to {100 * one.high:.1f})",
        )
        for name, of_set in outcomes.items()
        for one in of_set.cumulative_incidence
        if (one.event, one.pattern) == (event, "any")
    ]:
        time = f"{first.time_unit or 'time'} {first.time_scale}"
        yield Table(
            f"Cumulative incidence with and without any pattern: {event}",
            ("criteria", "group", time, "at risk", "events", "competing", "incidence (95% CI)"),
            rows,
            "Aalen-Johansen estimates. "
            + "Patients change group at their first positive ECG, so no fixed group has these risks. " * is_time_varying
            + _OTHER_EXPOSURES,
        )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names) or "nothing"


def _cells(one: "HazardRatio") -> tuple[str, ...]:
    return (
        one.model,
        interval(one),
        p_value(one.p),
        f"{one.events_with_pattern}/{one.patients_with_pattern}",
        f"{one.events - one.events_with_pattern}/{one.patients_without_pattern}",
    )


def _incidence(one: "HazardRatio") -> Iterator[str]:
    total, exposed = one.person_years or one.person_time, one.person_years_with_pattern or one.person_time_with_pattern
    for events, time in ((one.events_with_pattern, exposed), (one.events - one.events_with_pattern, total - exposed)):
        yield from (number(time), number(1000 * events / time if time > 0 else None, ".3g"))
