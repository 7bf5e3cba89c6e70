"""A study from end to end: the tables in, and every figure out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from jpeak.batch.pseudonyms import Pseudonyms
from jpeak.cohort.account import Coding, Step, codings, follow_up_steps, screening_steps
from jpeak.cohort.inputs.follow_up import FollowUp
from jpeak.cohort.inputs.identifiers import LATER_ECG, LeadingZeros, link
from jpeak.cohort.inputs.metadata import Metadata, MetadataUse
from jpeak.cohort.inputs.results import MEASUREMENTS, read_screening
from jpeak.cohort.prevalence import Prevalence, prevalence
from jpeak.cohort.subjects import Cohort
from jpeak.errors import ConfigError

if TYPE_CHECKING:  # prevalence needs neither pandas nor lifelines
    from jpeak.cohort.linked import Linked
    from jpeak.cohort.survival import HazardRatio

MIXED_RELEASES = (
    "The rows come from more than one release of jpeak, whose verdicts can differ. "
    "Run jpeak screen with --restart for a table of one."
)
MAX_UNLINKED_FRACTION = 0.1  # more deserves a warning beside the count


@dataclass(frozen=True)
class Outcomes:
    linked_patients: int
    patients_without_follow_up: int
    unlinked_rows: int
    time_column: str
    time_unit: str | None
    event_columns: tuple[str, ...]
    covariates: tuple[str, ...]
    ignored_columns: tuple[str, ...]
    coding: tuple[Coding, ...]
    hazard_ratios: Sequence["HazardRatio"]


@dataclass(frozen=True)
class Figures:
    """All that is reported for one criteria set."""

    ecgs: int
    patients: int  # with a positive or negative verdict: the denominator
    left_out: Mapping[str, int]
    without_patient_id: int
    ids_with_both_sexes: int
    flow: tuple[Step, ...]
    prevalence: Prevalence
    outcomes: Outcomes | None = None


@dataclass(frozen=True)
class Study:
    """The mappings are by criteria set."""

    per_ecg: bool
    cohorts: Mapping[str, Cohort]
    figures: Mapping[str, Figures]
    linked: Mapping[str, "Linked"]
    metadata: MetadataUse | None
    warnings: tuple[str, ...]

    @property
    def outcomes(self) -> dict[str, Outcomes]:
        return {name: one.outcomes for name, one in self.figures.items() if one.outcomes}


def run_study(
    results: Path,
    follow_up: FollowUp | None,
    metadata: Metadata | None,
    pseudonyms: Pseudonyms | None,
    *,
    per_ecg: bool,
    zeros: LeadingZeros,
) -> Study:
    asked = follow_up.covariates if follow_up else ()
    measurements = [one.name for one in asked if one.values is None and one.name in MEASUREMENTS]
    screening = read_screening(
        results, per_ecg=per_ecg, links_by_id=bool(follow_up), metadata=metadata, measurements=measurements
    )
    use = metadata.use() if metadata else None
    warnings = [MIXED_RELEASES] * screening.mixes_releases
    if len({one.ecgs for one in screening.cohorts.values()}) > 1:
        warnings.append("The criteria sets cover different numbers of ECGs: is the table edited, or cut short?")
    if use and use.ecgs_without_row:
        warnings.append(f"{use.ecgs_without_row} ECGs have no row in the metadata.")
    figures = {name: _describe(one, screening.unread_files, per_ecg) for name, one in screening.cohorts.items()}
    study = Study(per_ecg, screening.cohorts, figures, {}, use, tuple(warnings))
    return _with_outcomes(study, follow_up, measurements, pseudonyms, zeros) if follow_up else study


def _describe(cohort: Cohort, unread_files: int | None, per_ecg: bool) -> Figures:
    counts = cohort.ecgs, len(cohort.subjects), cohort.left_out, cohort.without_patient_id, cohort.ids_with_both_sexes
    return Figures(*counts, tuple(screening_steps(cohort, unread_files, per_ecg)), prevalence(cohort.subjects))


def _with_outcomes(
    study: Study, follow_up: FollowUp, measurements: Sequence[str], pseudonyms: Pseudonyms | None, zeros: LeadingZeros
) -> Study:
    links = {name: link(cohort.subjects, follow_up.ids, pseudonyms, zeros) for name, cohort in study.cohorts.items()}
    if not any(found for found, _ in links.values()):
        raise ConfigError(
            "no follow-up row names a patient with a positive or negative verdict: the IDs must match exactly, "
            "a pseudonymised table needs its --key-file, and ECGs without patient IDs need --metadata"
        )
    from jpeak.cohort.checks import check_model
    from jpeak.cohort.linked import join

    linked = {name: join(found, follow_up, measurements, pseudonyms) for name, (found, _) in links.items()}
    warnings = [*study.warnings, *follow_up.warnings]
    warnings += [warning for one in linked.values() for warning in check_model(one, follow_up)]
    from jpeak.cohort.survival import hazard_ratios  # lifelines is slow to load, so refusals come first

    figures = {}
    for name, one in linked.items():
        before, count, unlinked = study.figures[name], len(one.subjects), links[name][1]
        without_row = before.patients - count - unlinked[LATER_ECG]
        if without_row > MAX_UNLINKED_FRACTION * before.patients:
            warnings.append(f"{name}: {without_row} of {before.patients} are linked to no follow-up row.")
        outcomes = Outcomes(
            linked_patients=count,
            patients_without_follow_up=without_row,
            unlinked_rows=len(follow_up.ids) - count,
            time_column=follow_up.time_column,
            time_unit=follow_up.time_unit,
            event_columns=tuple(follow_up.events),
            covariates=tuple(one.covariates),
            ignored_columns=follow_up.ignored,
            coding=tuple(codings(one, follow_up)),
            hazard_ratios=hazard_ratios(one, follow_up.time_unit),
        )
        figures[name] = replace(before, flow=(*before.flow, *follow_up_steps(one, unlinked)), outcomes=outcomes)
    return replace(study, figures=figures, linked=linked, warnings=tuple(dict.fromkeys(warnings)))
