"""A cohort's figures under each criteria set, and their tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING

from jpeak.batch.pseudonyms import Pseudonyms
from jpeak.cohort.follow_up import FollowUp, link
from jpeak.cohort.prevalence import Prevalence, prevalence
from jpeak.cohort.subjects import Cohort
from jpeak.errors import ConfigError
from jpeak.stats.page import NOTHING, Table, percent
from jpeak.tables.csv_files import write_sheet

if TYPE_CHECKING:  # prevalence needs neither pandas nor lifelines
    from jpeak.cohort.survival import HazardRatio, Linked

TITLES = {
    "territory": "territory",
    "lead_group": "lead group",
    "morphology_type": "morphology type",
    "st_type": "ST type",
    "sex": "sex",
    "age": "age",
    "sex_and_age": "sex and age",
}
_NOTES = {
    "territory": "In brackets: 95% Wilson intervals. `inferior` and `lateral` each include `both`.",
    "lead_group": "Two contiguous leads in each group named and in no other, as in Clark et al. 2014, Table 1.",
    "morphology_type": "A: notches only. B: notches and slurs. C: slurs only.",
}


@dataclass(frozen=True)
class Outcomes:
    linked_patients: int
    patients_without_follow_up: int
    unlinked_rows: int
    covariates: tuple[str, ...]
    ignored_columns: tuple[str, ...]
    hazard_ratios: Sequence["HazardRatio"]


@dataclass(frozen=True)
class Figures:
    """All that is reported for one criteria set."""

    ecgs: int
    patients: int  # with a positive or negative verdict: the denominator
    left_out: Mapping[str, int]
    without_patient_id: int
    ids_with_both_sexes: int
    prevalence: Prevalence
    outcomes: Outcomes | None


def link_cohorts(
    cohorts: Mapping[str, Cohort], follow_up: FollowUp, pseudonyms: Pseudonyms | None
) -> dict[str, "Linked"]:
    from jpeak.cohort.survival import join

    pairs = {name: link(cohort.subjects, follow_up.ids, pseudonyms) for name, cohort in cohorts.items()}
    if not any(pairs.values()):
        raise ConfigError(
            "no follow-up row names a patient with a positive or negative verdict: the IDs must match exactly, "
            "leading zeros too, and a pseudonymised table needs its --key-file"
        )
    return {name: join(one, follow_up) for name, one in pairs.items()}


def describe(cohort: Cohort, follow_up: FollowUp | None, linked: "Linked | None") -> Figures:
    patients, outcomes = len(cohort.subjects), None
    if follow_up and linked:
        from jpeak.cohort.survival import hazard_ratios

        count = len(linked.outcomes)
        unlinked, covariates = len(follow_up.ids) - count, tuple(linked.covariates.columns)
        outcomes = Outcomes(count, patients - count, unlinked, covariates, follow_up.ignored, hazard_ratios(linked))
    counts = cohort.ecgs, patients, cohort.left_out, cohort.without_patient_id, cohort.ids_with_both_sexes
    return Figures(*counts, prevalence(cohort.subjects), outcomes)


def cohort_tables(figures: Mapping[str, Figures], per_ecg: bool) -> Iterator[Table]:
    yield _counts(figures, per_ecg)
    for grouping, title in TITLES.items():
        rows = [
            (name, group, percent(proportion))
            for name, one in figures.items()
            for group, proportion in one.prevalence.get(grouping, {}).items()
        ]
        if rows:
            yield Table(f"Prevalence by {title}", ("criteria", title, "prevalence"), rows, _NOTES.get(grouping, ""))
    outcomes = {name: one.outcomes for name, one in figures.items() if one.outcomes}
    if outcomes:
        yield from _outcome_tables(outcomes)


def write_figures(folder: Path, cohorts: Mapping[str, Cohort], figures: Mapping[str, Figures]) -> None:
    """The figures as tables for other programs, and the ECG that stands for each patient."""
    write_sheet(
        folder / "prevalence.csv",
        ("criteria", "grouping", "group", "count", "total", "prevalence", "low", "high"),
        (
            (name, grouping, group, *astuple(proportion))
            for name, one in figures.items()
            for grouping, groups in one.prevalence.items()
            for group, proportion in groups.items()
        ),
    )
    write_sheet(
        folder / "patients.csv",
        ("criteria", "patient_id", "id", "acquired_at", "verdict"),
        (
            (name, one.patient_id, one.ecg_id, one.acquired_at.isoformat() if one.acquired_at else None, one.verdict)
            for name, cohort in cohorts.items()
            for one in cohort.subjects
        ),
    )
    ratios = [(name, ratio) for name, one in figures.items() if one.outcomes for ratio in one.outcomes.hazard_ratios]
    (folder / "hazard-ratios.csv").unlink(missing_ok=True)
    if ratios:
        header = ("criteria", *(field.name for field in fields(ratios[0][1])))
        write_sheet(folder / "hazard-ratios.csv", header, ((name, *astuple(ratio)) for name, ratio in ratios))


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


def _outcome_tables(outcomes: Mapping[str, Outcomes]) -> Iterator[Table]:
    first = next(iter(outcomes.values()))
    yield Table(
        "Follow-up",
        ("criteria", "patients linked", "patients without a row", "rows not linked", "adjusted for"),
        [
            (name, one.linked_patients, one.patients_without_follow_up, one.unlinked_rows, _listed(one.covariates))
            for name, one in outcomes.items()
        ],
        f"Columns not used: {_listed(first.ignored_columns)}." if first.ignored_columns else "",
    )
    for event in dict.fromkeys(ratio.event for ratio in first.hazard_ratios):
        yield Table(
            f"Cox hazard ratios: {event}",
            ("criteria", "pattern", "model", "ratio (95% CI)", "p", "events with", "events without", "note"),
            [(name, *_cells(r)) for name, one in outcomes.items() for r in one.hazard_ratios if r.event == event],
            "Patients with the pattern against all the others. A patient with a blank value is left out of the "
            "models that need it. The p values are not corrected for the number of models.",
        )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names) or "nothing"


def _cells(one: "HazardRatio") -> tuple[str, ...]:
    return (
        one.pattern,
        one.model,
        NOTHING if one.ratio is None else f"{one.ratio:.2f} ({one.low:.2f} to {one.high:.2f})",
        NOTHING if one.p is None else "<0.001" if one.p < 0.001 else f"{one.p:.3f}",
        f"{one.events_with_pattern}/{one.patients_with_pattern}",
        f"{one.events - one.events_with_pattern}/{one.patients - one.patients_with_pattern}",
        one.note,
    )
