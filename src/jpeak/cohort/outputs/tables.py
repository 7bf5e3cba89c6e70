"""A study's tables, for the terminal and the page."""

from collections.abc import Iterator, Mapping

from jpeak.cohort.estimates.standardised import Standardised
from jpeak.cohort.exposures import SUBGROUPS
from jpeak.cohort.inputs.metadata import MetadataUse
from jpeak.cohort.inputs.request import Request
from jpeak.cohort.outputs.methods import COUNTED_BY, methods
from jpeak.cohort.outputs.model_tables import model_tables
from jpeak.cohort.outputs.records import summary_text
from jpeak.cohort.report import Figures, Report
from jpeak.stats.page import NOTHING, Table, number, p_value, percent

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


def study_tables(study: Report) -> Iterator[Table]:
    if study.warnings:
        yield Table("Warnings", (), (), " ".join(study.warnings))
    yield _counts(study.figures, study.request)
    if study.metadata:
        yield _metadata(study.metadata)
    if study.ignored:
        yield Table("Columns not used", ("table", "column", "why"), [(c.table, c.column, c.why) for c in study.ignored])
    yield Table(
        "Flow",
        ("criteria", "step", "count", "lost"),
        [
            (name, step.label, step.count, "; ".join(step.losses))
            for name, one in study.figures.items()
            for step in one.flow
        ],
    )
    yield _table_one(study)
    for grouping, title in TITLES.items():
        rows = [
            (name, group, percent(estimate))
            for name, one in study.figures.items()
            for group, estimate in one.prevalence.get(grouping, {}).items()
        ]
        if rows:
            yield Table(f"Prevalence by {title}", ("criteria", title, "prevalence"), rows, _NOTES.get(grouping, ""))
    optional = (_standardised(study), _by_group(study), *_repeats(study), _agreement(study))
    yield from (table for table in optional if table.rows)
    if study.outcomes:
        yield from model_tables(study)
    yield Table("Methods", (), (), methods(study))


def _counts(figures: Mapping[str, Figures], request: Request) -> Table:
    per_ecg = request.per_ecg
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
        f"A patient counts once, {COUNTED_BY[request.index]}.": not per_ecg,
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


def _table_one(study: Report) -> Table:
    rows = []
    for name, figures in study.figures.items():
        previous = None
        for one in figures.table_one:
            groups = (summary_text(group) for group in (one.overall, one.with_pattern, one.without_pattern))
            missing, p = (one.missing, p_value(one.p)) if one.variable != previous else ("", "")
            label = f"{one.variable}: {one.level}" if one.level else one.variable
            rows.append((name, label, *groups, missing, number(one.smd, "z.2f"), p))
            previous = one.variable
    return Table(
        "Table 1: the patients by pattern",
        ("criteria", "variable", "all", "with the pattern", "without", "missing", "SMD", "p"),
        rows,
        "Of those with a follow-up time, at its start. "
        * bool(study.outcomes)
        + "Mean (SD), or count (percent of those with a value). SMD is the standardised mean difference. "
        "--json and --out also give the medians and quartiles.",
    )


def _rate(one: Standardised) -> str:
    return f"{one.value:.1%} ({100 * one.low:.1f} to {100 * one.high:.1f})"


def _standardised(study: Report) -> Table:
    return Table(
        "Prevalence standardised for age and sex",
        ("criteria", "standard", "territory", "prevalence", "ages", "patients"),
        [
            (name, one.standard, one.pattern, _rate(one), one.ages, one.patients)
            for name, figures in study.figures.items()
            for one in figures.standardised_prevalence
        ],
        "Over the age bands in which each sex has a patient. Compare only figures that cover the same ages.",
    )


def _by_group(study: Report) -> Table:
    rows = []
    for name, figures in study.figures.items():
        for one in figures.prevalence_by_group:
            rates = [f"{_rate(rate)}, ages {rate.ages}" for rate in one.standardised] or [NOTHING]
            rows.append((name, one.by, one.group, percent(one.prevalence), p_value(one.p), rates[0]))
    return Table(
        "Prevalence within groups",
        ("criteria", "by", "group", "prevalence", "p", "standardised (WHO)"),
        rows,
        "Of the patients in Table 1. A small p means that the crude prevalence differs between the groups.",
    )


def _repeats(study: Report) -> Iterator[Table]:
    repeats = {name: one.repeats for name, one in study.figures.items() if one.repeats}
    yield Table(
        "Prevalence by the choice of ECG",
        ("criteria", "positive on", "prevalence"),
        [
            (name, f"{ecg} ECG", percent(share))
            for name, one in repeats.items()
            for ecg, share in one.positive_on.items()
        ],
        "Of all patients with a verdict. The more ECGs a patient has, the likelier it is that one is positive.",
    )
    yield Table(
        "Persistence of the pattern",
        ("criteria", "later ECG", "patients", "positive after a positive", "positive after a negative", "kappa"),
        [
            (
                name,
                row.later_ecg,
                row.patients,
                percent(row.still_positive),
                percent(row.newly_positive),
                row.kappa or NOTHING,
            )
            for name, one in repeats.items()
            for row in one.persistence
        ],
        "Each patient's first ECG with a verdict against the next, the last, and the earliest in each span of time.",
    )


def _agreement(study: Report) -> Table:
    return Table(
        "Agreement between criteria sets",
        ("criteria", "other criteria", "patients", "both positive", "first only", "other only", "kappa (95% CI)"),
        [
            (
                one.criteria,
                one.other_criteria,
                one.patients,
                one.both_positive,
                one.first_only,
                one.other_only,
                one.kappa or NOTHING,
            )
            for one in study.agreement
        ],
        "On the ECGs that have a positive or negative verdict under both.",
    )
