"""A study from end to end: the tables in, and every figure out."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from jpeak.batch.metadata import Metadata
from jpeak.batch.pseudonyms import Pseudonyms
from jpeak.cohort.account import Ignored, codings, follow_up_steps, screening_steps, time_scale
from jpeak.cohort.estimates.agreement import criteria_agreement, repeats
from jpeak.cohort.estimates.characteristics import group_prevalence, table_one
from jpeak.cohort.estimates.prevalence import prevalence
from jpeak.cohort.estimates.standardised import standardised
from jpeak.cohort.inputs.covariates import ecg_name
from jpeak.cohort.inputs.follow_up import FollowUp, read_follow_up
from jpeak.cohort.inputs.identifiers import LATER_ECG, link
from jpeak.cohort.inputs.metadata import Completion
from jpeak.cohort.inputs.request import Request
from jpeak.cohort.inputs.results import Screening, read_screening
from jpeak.cohort.report import Figures, Outcomes, Report
from jpeak.cohort.sample import Sample
from jpeak.cohort.subjects import Cohort
from jpeak.errors import ConfigError
from jpeak.screen.ledger import is_unfinished, mixes_releases
from jpeak.tables.sources import Source

if TYPE_CHECKING:  # prevalence needs no pandas
    from jpeak.cohort.linked import Linked

MIXED_RELEASES = (
    "The rows come from more than one release of jpeak, whose verdicts can differ. "
    "Run jpeak screen with --restart for a table of one."
)
MAX_UNLINKED_FRACTION = 0.1  # more deserves a warning beside the count


def run_study(
    results: Source, outcomes: Source | None, metadata: Source | None, pseudonyms: Pseudonyms | None, request: Request
) -> Report:
    follow_up = read_follow_up(outcomes, request) if outcomes else None
    by_file = Metadata(metadata, pseudonyms, request.leading_zeros, request.missing) if metadata else None
    completion = Completion(by_file, pseudonyms) if by_file else None
    screening = read_screening(results, request, completion, follow_up.header if follow_up else ())
    use = completion.use() if completion else None
    warnings = list(_screening_warnings(results, screening))
    if use and use.ecgs_without_row:
        warnings.append(f"{use.ecgs_without_row} ECGs have no row in the metadata.")
    figures: dict[str, Figures] = {}
    linked: dict[str, Linked] = {}
    if follow_up:
        linked, unlinked = _link(screening, follow_up, pseudonyms, warnings)
        figures = {name: _follow(screening, name, one, unlinked[name], follow_up) for name, one in linked.items()}
        warnings += [
            text for name in linked for text in _follow_up_warnings(name, figures[name], linked[name], follow_up)
        ]
    else:
        for name, cohort in screening.cohorts.items():
            sample = Sample(cohort.subjects, cohort.subjects, screening.columns, request)
            figures[name] = _describe(screening, cohort, sample, ())
    return Report(
        *(results.name, request, screening, follow_up, figures, linked),
        agreement=tuple(criteria_agreement(screening.cohorts, request.index)),
        metadata=use,
        ignored=tuple(_ignored(screening, by_file, follow_up, linked)),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _screening_warnings(results: Source, screening: Screening) -> Iterator[str]:
    if screening.mixes_releases or (isinstance(results, Path) and mixes_releases(results)):
        yield MIXED_RELEASES
    if isinstance(results, Path) and is_unfinished(results):
        yield f"The job that writes {results} has not finished: these figures cover only its rows."
    if len({one.ecgs for one in screening.cohorts.values()}) > 1:
        yield "The criteria sets cover different numbers of ECGs: is the table edited, or cut short?"
    histories = next(iter(screening.cohorts.values())).histories
    if unordered := sum(len({ecg.verdict for ecg in ecgs}) > 1 and not ecgs[-1].acquired_at for ecgs in histories):
        yield f"{unordered} patients have ECGs with different verdicts that lack a date, so their order is unknown."


def _ignored(
    screening: Screening, metadata: Metadata | None, follow_up: FollowUp | None, linked: Mapping[str, "Linked"]
) -> Iterator[Ignored]:
    unnamed = "not named in --covariates or --by"
    yield from (Ignored("results", name, unnamed) for name in screening.unused_columns)
    for name in metadata.others if metadata else ():
        if name not in screening.columns:
            yield Ignored("metadata", name, unnamed)
    if follow_up:
        unused = _unused(next(iter(linked.values())), follow_up)
        yield from (Ignored("outcomes", name, why) for name, why in unused.items())


def _unused(linked: "Linked", follow_up: FollowUp) -> dict[str, str]:
    return {**follow_up.ignored, **{name: why for name, why in linked.dropped.items() if name in follow_up.columns}}


def _describe(screening: Screening, cohort: Cohort, sample: Sample, covariates: tuple[str, ...]) -> Figures:
    request = sample.request
    by = [name if name in sample.from_follow_up else ecg_name(name) for name in request.by]
    return Figures(
        *(cohort.ecgs, len(cohort.subjects), cohort.excluded, cohort.left_out),
        *(cohort.without_patient_id, cohort.ids_with_both_sexes),
        flow=tuple(screening_steps(cohort, screening.unread_files, request)),
        prevalence=prevalence(cohort.subjects),
        standardised_prevalence=tuple(standardised(cohort.subjects)),
        repeats=repeats(cohort.histories),
        table_one=tuple(table_one(sample, (*covariates, *by))),
        prevalence_by_group=tuple(one for by in request.by for one in group_prevalence(sample, by, sample.groups(by))),
        outcomes=None,
    )


def _link(
    screening: Screening, follow_up: FollowUp, pseudonyms: Pseudonyms | None, warnings: list[str]
) -> tuple[dict[str, "Linked"], dict[str, Counter[str]]]:
    """For each criteria set, the linked patients, and the count of the others by cause."""
    from jpeak.cohort.checks import check_model
    from jpeak.cohort.linked import join

    links = {name: link(one.histories, follow_up, pseudonyms) for name, one in screening.cohorts.items()}
    if not any(found for found, _ in links.values()):
        raise ConfigError(
            "no follow-up row names a patient with a positive or negative verdict: the IDs must match exactly, "
            "a pseudonymised table needs its --key-file, and ECGs without patient IDs need --metadata"
        )
    linked = {name: join(found, follow_up, screening.columns, pseudonyms) for name, (found, _) in links.items()}
    warnings += [*follow_up.warnings, *(text for one in linked.values() for text in check_model(one, follow_up))]
    return linked, {name: unlinked for name, (_, unlinked) in links.items()}


def _follow(screening: Screening, name: str, linked: "Linked", unlinked: Counter[str], follow_up: FollowUp) -> Figures:
    from jpeak.cohort.estimates.hazards import group_ratios, hazard_ratios
    from jpeak.cohort.estimates.incidence import incidences

    timed = linked.time.dropna().index.tolist()
    sample, count = linked.sample.only(timed), len(linked.time)
    figures = _describe(screening, screening.cohorts[name], sample, tuple(linked.covariates))
    groups = {by: sample.groups(by).placed(timed, count) for by in follow_up.request.by}
    unit = follow_up.time_unit or ("years" if linked.time_is_age else None)
    outcomes = Outcomes(
        linked_patients=count,
        patients_without_follow_up=figures.patients - count - unlinked[LATER_ECG],
        unlinked_rows=len(follow_up.ids) - count,
        time_column=follow_up.time_column,
        time_unit=unit,
        time_scale=time_scale(linked, follow_up),
        event_columns=tuple(follow_up.events),
        covariates=tuple(linked.covariates),
        ignored_columns=tuple(_unused(linked, follow_up)),
        coding=tuple(codings(linked, follow_up)),
        hazard_ratios=hazard_ratios(linked, unit),
        hazard_ratios_by_group=list(group_ratios(linked, groups, unit)),
        cumulative_incidence=list(incidences(linked, (e for e, one in follow_up.events.items() if one.ends_are_known))),
    )
    return replace(figures, flow=(*figures.flow, *follow_up_steps(linked, unlinked)), outcomes=outcomes)


def _follow_up_warnings(name: str, figures: Figures, linked: "Linked", follow_up: FollowUp) -> Iterator[str]:
    assert figures.outcomes
    if (without_row := figures.outcomes.patients_without_follow_up) > MAX_UNLINKED_FRACTION * figures.patients:
        yield f"{name}: {without_row} of {figures.patients} are linked to no follow-up row."
    if (untimed := linked.without_time.total()) > MAX_UNLINKED_FRACTION * len(linked.time):
        yield f"{name}: {untimed} of {len(linked.time)} linked patients have no follow-up time: see the flow."
    if linked.unsure:
        yield (
            f"{name}: the first ECG of {linked.unsure} patients has no verdict, and {follow_up.time_column} is taken "
            "to count from their first that has one. If it does not, give its start in a column ecg_date."
        )
    if linked.moved and not (follow_up.request.end_date_column or follow_up.start.date_column or linked.time_is_age):
        yield (
            f"{name}: {follow_up.time_column} is taken to count from the first ECG, so {linked.moved} patients lose "
            "the time up to their last. If it counts from another ECG, give that one's date in a column ecg_date."
        )
    for event, endpoint in follow_up.events.items():
        if not endpoint.ends_are_known:
            yield f"{event} has no cumulative incidence: give the codes of the other events as --competing-value."
