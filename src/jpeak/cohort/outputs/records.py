"""A study as flat tables, which become both the CSV files and the data frames."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, astuple, dataclass, fields
from typing import Any

from jpeak.cohort.estimates.characteristics import Summary
from jpeak.cohort.inputs.events import COMPETING, EVENT
from jpeak.cohort.report import Report
from jpeak.cohort.subjects import Subject
from jpeak.stats.estimates import Proportion
from jpeak.stats.kappa import Kappa
from jpeak.stats.page import NOTHING

Record = dict[str, Any]


def summary_text(summary: Summary) -> str:
    """`12 (4.5%)` for a category, and `54.3 (12.1)` for a mean and its SD."""
    if not summary.known:
        return NOTHING
    if summary.count is not None:
        return f"{summary.count} ({summary.count / summary.known:.1%})"
    spread = summary.sd or 0
    spec = "z.0f" if spread >= 100 else "z.1f" if spread >= 1 or not spread else "z.3g"
    return f"{summary.mean:{spec}}" + ("" if summary.sd is None else f" ({summary.sd:{spec}})")


def _share(share: Proportion) -> Record:
    return dict(zip(("count", "total", "prevalence", "low", "high"), astuple(share), strict=True))


def _prefixed(prefix: str, values: Record) -> Record:
    return {f"{prefix}_{name}": value for name, value in values.items()}


def _kappa(kappa: Kappa | None) -> Record:
    return dict(zip(("kappa", "kappa_low", "kappa_high"), astuple(kappa) if kappa else (None,) * 3, strict=True))


def _patient(criteria: str, one: Subject) -> Record:
    taken = one.acquired_at.isoformat() if one.acquired_at else None
    return {
        "criteria": criteria,
        "patient_id": one.patient_id,
        "id": one.ecg_id,
        "acquired_at": taken,
        "verdict": one.verdict,
    }


def _flow(study: Report) -> Iterator[Record]:
    for name, one in study.figures.items():
        for step in one.flow:
            lost = {"lost": sum(step.lost.values()), "causes": "; ".join(step.losses)}
            yield {"criteria": name, "event": step.event, "step": step.name, "count": step.count} | lost


def _patients(study: Report) -> Iterator[Record]:
    return (_patient(name, one) for name, cohort in study.screening.cohorts.items() for one in cohort.subjects)


def _table_one(study: Report) -> Iterator[Record]:
    for name, figures in study.figures.items():
        for one in figures.table_one:
            groups = {"overall": one.overall, "with_pattern": one.with_pattern, "without_pattern": one.without_pattern}
            record: Record = {"criteria": name, "variable": one.variable, "level": one.level}
            record |= {group: summary_text(summary) for group, summary in groups.items()}
            record |= {"missing": one.missing, "smd": one.smd, "p": one.p}
            for group, summary in groups.items():
                record |= _prefixed(group, asdict(summary))
            yield record


def _prevalence(study: Report) -> Iterator[Record]:
    for name, one in study.figures.items():
        for grouping, groups in one.prevalence.items():
            for group, share in groups.items():
                yield {"criteria": name, "grouping": grouping, "group": group} | _share(share)
        for group, share in one.repeats.positive_on.items() if one.repeats else ():
            yield {"criteria": name, "grouping": "positive_on", "group": group} | _share(share)


def _standardised(study: Report) -> Iterator[Record]:
    for name, figures in study.figures.items():
        groups = [("", "", figures.standardised_prevalence)]
        groups += [(one.by, one.group, one.standardised) for one in figures.prevalence_by_group]
        for by, group, rates in groups:
            for rate in rates:
                values = {"prevalence" if key == "value" else key: value for key, value in asdict(rate).items()}
                yield {"criteria": name, "by": by, "group": group} | values


def _prevalence_by_group(study: Report) -> Iterator[Record]:
    for name, figures in study.figures.items():
        for one in figures.prevalence_by_group:
            yield {"criteria": name, "by": one.by, "group": one.group} | _share(one.prevalence) | {"p": one.p}


def _persistence(study: Report) -> Iterator[Record]:
    for name, figures in study.figures.items():
        for one in figures.repeats.persistence if figures.repeats else ():
            record: Record = {"criteria": name, "later_ecg": one.later_ecg, "patients": one.patients}
            record |= _prefixed("still_positive", asdict(one.still_positive))
            yield record | _prefixed("newly_positive", asdict(one.newly_positive)) | _kappa(one.kappa)


def _agreement(study: Report) -> Iterator[Record]:
    return (asdict(one) | _kappa(one.kappa) for one in study.agreement)


def _ignored(study: Report) -> Iterator[Record]:
    return map(asdict, study.ignored)


def _coding(study: Report) -> Iterator[Record]:
    return ({"criteria": name} | asdict(coding) for name, one in study.outcomes.items() for coding in one.coding)


def _without_terms(ratio: Any) -> Record:
    return {field.name: getattr(ratio, field.name) for field in fields(ratio) if field.name != "terms"}


def _hazard_ratios(study: Report) -> Iterator[Record]:
    for name, one in study.outcomes.items():
        for ratio in one.hazard_ratios:
            record = {"criteria": name} | _without_terms(ratio)
            last = {"patients_without_pattern": record.pop("patients_without_pattern")}  # new columns go at the end
            covariates = ";".join(one.covariates) if ratio.model == "adjusted" else ""
            yield record | {"time_column": one.time_column, "time_unit": one.time_unit, "covariates": covariates} | last


def _coefficients(study: Report) -> Iterator[Record]:
    for name, one in study.outcomes.items():
        for ratio in one.hazard_ratios:
            model = {"criteria": name, "event": ratio.event, "pattern": ratio.pattern, "model": ratio.model}
            about = {"time_column": one.time_column, "time_unit": one.time_unit}
            yield from (model | asdict(term) | about for term in ratio.terms)


def _hazard_ratios_by_group(study: Report) -> Iterator[Record]:
    for name, outcomes in study.outcomes.items():
        for one in outcomes.hazard_ratios_by_group:
            group = {"criteria": name, "by": one.by, "group": one.group}
            yield group | _without_terms(one.estimate) | {"interaction_p": one.interaction_p}


def _cumulative_incidence(study: Report) -> Iterator[Record]:
    return ({"criteria": name} | asdict(at) for name, one in study.outcomes.items() for at in one.cumulative_incidence)


def _merged(study: Report) -> Iterator[Record]:
    """A row for each period of each linked patient, with the very values that the models were given."""
    if not study.follow_up:
        return
    tables = {}
    for criteria, linked in study.linked.items():
        patients, ends = linked.periods.index, {name: linked.ends(name) for name in study.follow_up.events}
        columns = {("time", "time"): linked.periods.time}
        columns |= {("exposure", name): column for name, column in linked.exposures.items()}
        columns |= {("event", name): end.eq(EVENT).astype(float).where(end.notna()) for name, end in ends.items()}
        columns |= {("covariate", name): column.loc[patients] for name, column in linked.covariates.items()}
        if study.follow_up.start.entry_column or study.request.index == "ever":
            columns["time", "entry"] = linked.periods.entry
        for name, end in ends.items():
            if study.follow_up.events[name].meanings[COMPETING]:
                columns["event", f"competing_{name}"] = end.eq(COMPETING).astype(float).where(end.notna())
        tables[criteria] = {key: column.tolist() for key, column in columns.items()}
    header: dict[tuple[str, str], str] = {}
    taken = list(_patient("", Subject("", "")))
    for role, name in dict.fromkeys(key for table in tables.values() for key in table):
        header[role, name] = f"{role}_{name}" if name in (*taken, *header.values()) else name
    for criteria, table in tables.items():
        linked = study.linked[criteria]
        for place, patient in enumerate(linked.periods.index):
            values = {name: _cell(table[key][place]) if key in table else None for key, name in header.items()}
            yield _patient(criteria, linked.sample.ecgs[patient]) | values


def _cell(value: str | float) -> str | float | None:
    if isinstance(value, str):
        return value
    return None if value != value else int(value) if value.is_integer() else value  # NaN differs from itself


@dataclass(frozen=True)
class FlatTable:
    records: Callable[[Report], Iterator[Record]]
    header_when_empty: Sequence[str] = ()  # without one, a table that has no rows has no file


# By the name of the data frame. Its file has dashes for the underscores.
TABLES = {
    "flow": FlatTable(_flow),
    "patients": FlatTable(_patients, list(_patient("", Subject("", "")))),
    "table_one": FlatTable(_table_one),
    "prevalence": FlatTable(_prevalence),
    "standardised_prevalence": FlatTable(_standardised),
    "prevalence_by_group": FlatTable(_prevalence_by_group),
    "persistence": FlatTable(_persistence),
    "agreement": FlatTable(_agreement),
    "ignored_columns": FlatTable(_ignored),
    "coding": FlatTable(_coding),
    "hazard_ratios": FlatTable(_hazard_ratios),
    "coefficients": FlatTable(_coefficients),
    "hazard_ratios_by_group": FlatTable(_hazard_ratios_by_group),
    "cumulative_incidence": FlatTable(_cumulative_incidence),
    "merged": FlatTable(_merged),
}
