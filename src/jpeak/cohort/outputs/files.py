"""A study as CSV files for other programs."""

from collections.abc import Iterator
from dataclasses import asdict, astuple
from pathlib import Path

from jpeak.cohort.study import Study
from jpeak.cohort.subjects import Subject
from jpeak.tables.csv_files import Cell, write_sheet

_PATIENT = ("criteria", "patient_id", "id", "acquired_at", "verdict")
_OF_MODELS = ("hazard-ratios.csv", "coefficients.csv", "coding.csv", "merged.csv")


def write_files(folder: Path, study: Study) -> None:
    write_sheet(
        folder / "prevalence.csv",
        ("criteria", "grouping", "group", "count", "total", "prevalence", "low", "high"),
        (
            (name, grouping, group, *astuple(estimate))
            for name, one in study.figures.items()
            for grouping, groups in one.prevalence.items()
            for group, estimate in groups.items()
        ),
    )
    patients = (_patient(name, one) for name, cohort in study.cohorts.items() for one in cohort.subjects)
    write_sheet(folder / "patients.csv", _PATIENT, patients)
    write_sheet(
        folder / "flow.csv",
        ("criteria", "event", "step", "count", "lost", "causes"),
        (
            (name, step.event, step.name, step.count, sum(step.lost.values()), "; ".join(step.losses))
            for name, one in study.figures.items()
            for step in one.flow
        ),
    )
    for name in _OF_MODELS:  # an earlier run's must not pass for this one's
        (folder / name).unlink(missing_ok=True)
    if study.outcomes:
        _write_models(folder, study)
        _write_merged(folder / "merged.csv", study)


def _patient(criteria: str, one: Subject) -> tuple[Cell, ...]:
    return criteria, one.patient_id, one.ecg_id, one.acquired_at.isoformat() if one.acquired_at else None, one.verdict


def _write_models(folder: Path, study: Study) -> None:
    ratios, terms, codings = [], [], []
    for name, one in study.outcomes.items():
        codings += [{"criteria": name} | asdict(coding) for coding in one.coding]
        for ratio in one.hazard_ratios:
            values = asdict(ratio)
            model = {"criteria": name, "event": ratio.event, "pattern": ratio.pattern, "model": ratio.model}
            about = {"time_column": one.time_column, "time_unit": one.time_unit}
            terms += [model | term | about for term in values.pop("terms")]
            covariates = ";".join(one.covariates) if ratio.model == "adjusted" else ""
            ratios.append(model | values | about | {"covariates": covariates})
    for file, rows in (("hazard-ratios.csv", ratios), ("coefficients.csv", terms), ("coding.csv", codings)):
        if rows:
            write_sheet(folder / file, list(rows[0]), (row.values() for row in rows))


def _write_merged(path: Path, study: Study) -> None:
    """A row for each linked patient, with the very values that the models were given."""
    import pandas as pd

    frames = [
        pd.concat(
            {
                "time": one.time.to_frame("time"),
                "exposure": one.exposures,
                "event": one.events,
                "covariate": one.covariates,
            },
            axis=1,
        )
        for one in study.linked.values()
    ]
    columns = list(dict.fromkeys(column for frame in frames for column in frame))
    header = list(_PATIENT)
    for role, name in columns:
        header.append(f"{role}_{name}" if name in header else name)

    def rows() -> Iterator[tuple[Cell, ...]]:
        for (criteria, one), frame in zip(study.linked.items(), frames, strict=True):
            values = frame.reindex(columns=columns).itertuples(index=False, name=None)
            for subject, row in zip(one.subjects, values, strict=True):
                yield (*_patient(criteria, subject), *map(_cell, row))

    write_sheet(path, header, rows())


def _cell(value: str | float) -> Cell:
    if isinstance(value, str):
        return value
    return None if value != value else int(value) if value.is_integer() else value  # NaN differs from itself
