"""A study's tables, for the terminal and the page."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from jpeak.cohort.exposures import SUBGROUPS
from jpeak.cohort.inputs.metadata import MetadataUse
from jpeak.cohort.study import Figures, Outcomes, Study
from jpeak.stats.page import NOTHING, Table, number, percent

if TYPE_CHECKING:  # prevalence needs neither pandas nor lifelines
    from jpeak.cohort.survival import HazardRatio, Term

TITLES = {
    "territory": "territory",
    "lead_group": "lead group",
    "morphology_type": "morphology type",
    "st_type": "ST type",
    "subgroup": "subgroup",
    "sex": "sex",
    "age": "age",
    "sex_and_age": "sex and age",
}
_NOTES = {
    "territory": "In brackets: 95% Wilson intervals. `inferior` and `lateral` each include `both`.",
    "lead_group": "Two contiguous leads in each group named and in no other, as in Clark et al. 2014, Table 1.",
    "morphology_type": "A: notches only. B: notches and slurs. C: slurs only.",
    "subgroup": " ".join(f"{name}: {meaning}." for name, meaning in SUBGROUPS.items()),
}


def study_tables(study: Study) -> Iterator[Table]:
    if study.warnings:
        yield Table("Warnings", (), (), " ".join(study.warnings))
    yield _counts(study.figures, study.per_ecg)
    if study.metadata:
        yield _metadata(study.metadata)
    yield Table(
        "Flow",
        ("criteria", "step", "count", "lost"),
        [
            (name, step.label, step.count, "; ".join(step.losses))
            for name, one in study.figures.items()
            for step in one.flow
        ],
    )
    for grouping, title in TITLES.items():
        rows = [
            (name, group, percent(estimate))
            for name, one in study.figures.items()
            for group, estimate in one.prevalence.get(grouping, {}).items()
        ]
        if rows:
            yield Table(f"Prevalence by {title}", ("criteria", title, "prevalence"), rows, _NOTES.get(grouping, ""))
    if outcomes := study.outcomes:
        yield from _follow_up(outcomes, study.per_ecg)
        for event in next(iter(outcomes.values())).event_columns:
            yield from _models(outcomes, event)


def interval(one: "HazardRatio | Term") -> str:
    """For example `1.63 (1.33 to 2.00)`, with more decimals for a ratio per millisecond."""
    if one.ratio is None or one.low is None or one.high is None:
        return NOTHING
    spec = ".4f" if one.high - one.low < 0.01 else ".3f" if one.high - one.low < 0.1 else ".2f"
    return f"{one.ratio:{spec}} ({one.low:{spec}} to {one.high:{spec}})"


def model_caption(outcomes: Outcomes, event: str) -> str:
    unit = outcomes.time_unit or "unit not stated"
    time = f"Time: from the column {outcomes.time_column} ({unit})"
    return f"{time}. Event: {event} = 1. Adjusted for: {_listed(outcomes.covariates)}."


def _counts(figures: Mapping[str, Figures], per_ecg: bool) -> Table:
    rows = [
        (name, one.ecgs, one.patients, *(one.left_out.get(verdict, 0) for verdict in ("excluded", "manual_review")))
        for name, one in figures.items()
    ]
    first = next(iter(figures.values()))
    absent = [
        title for grouping, title in TITLES.items() if all(grouping not in f.prevalence for f in figures.values())
    ]
    notes = {
        "Each ECG counts, so the intervals are too narrow if patients have several.": per_ecg,
        "A patient counts once, by the earliest ECG with a positive or negative verdict.": not per_ecg,
        "Those with no such verdict are left out, not counted as negative.": True,
        f"{first.without_patient_id} ECGs have no patient ID; each is taken as one patient.": (
            first.without_patient_id and not per_ecg
        ),
        f"{first.ids_with_both_sexes} patient IDs have ECGs of both sexes; if they are placeholders, use --per-ecg.": (
            first.ids_with_both_sexes
        ),
        f"The table has no data for: {', '.join(absent)}.": absent,
    }
    header = ("criteria", "ECGs", "counted", "left out: excluded", "left out: manual_review")
    return Table("ECGs" if per_ecg else "Patients", header, rows, " ".join(note for note in notes if notes[note]))


def _metadata(use: MetadataUse) -> Table:
    return Table(
        "Metadata",
        ("value", "column", "ECGs whose own value it replaced"),
        [(ours, name, use.overridden.get(ours, 0)) for ours, name in use.columns.items()],
        f"{use.ecgs_matched} ECGs have a row and {use.ecgs_without_row} have none. "
        f"{use.unmatched_rows} rows name no screened ECG.",
    )


def _follow_up(outcomes: Mapping[str, Outcomes], per_ecg: bool) -> Iterator[Table]:
    yield Table(
        "Follow-up",
        ("criteria", "patients linked", "patients without a row", "rows not linked", "adjusted for"),
        [
            (name, one.linked_patients, one.patients_without_follow_up, one.unlinked_rows, _listed(one.covariates))
            for name, one in outcomes.items()
        ],
        "A row that names a patient goes with that patient's earliest ECG with a verdict." * per_ecg,
    )
    ignored = next(iter(outcomes.values())).ignored_columns
    yield Table(
        "Columns and their coding",
        ("criteria", "role", "column", "coding"),
        [(name, each.role, each.column, each.coding) for name, one in outcomes.items() for each in one.coding],
        f"Columns not used: {_listed(ignored)}." if ignored else "",
    )


def _models(outcomes: Mapping[str, Outcomes], event: str) -> Iterator[Table]:
    first = next(iter(outcomes.values()))
    ratios = [(name, ratio) for name, one in outcomes.items() for ratio in one.hazard_ratios if ratio.event == event]
    yield Table(
        f"Cox hazard ratios: {event}",
        ("criteria", "pattern", "model", "ratio (95% CI)", "p", "events with", "events without", "PH p", "note"),
        [(name, *_cells(ratio)) for name, ratio in ratios],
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
            _p(term.p),
            _p(term.proportional_hazards_p),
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


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names) or "nothing"


def _p(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else number(p, ".3f")


def _cells(one: "HazardRatio") -> tuple[str, ...]:
    return (
        one.pattern,
        one.model,
        interval(one),
        _p(one.p),
        f"{one.events_with_pattern}/{one.patients_with_pattern}",
        f"{one.events - one.events_with_pattern}/{one.patients - one.patients_with_pattern}",
        _p(one.proportional_hazards_p),
        one.note,
    )


def _incidence(one: "HazardRatio") -> Iterator[str]:
    total, exposed = one.person_years or one.person_time, one.person_years_with_pattern or one.person_time_with_pattern
    for events, time in ((one.events_with_pattern, exposed), (one.events - one.events_with_pattern, total - exposed)):
        yield from (number(time), number(1000 * events / time if time > 0 else None, ".3g"))
