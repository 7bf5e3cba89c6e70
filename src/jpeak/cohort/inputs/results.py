"""The table that `jpeak screen` wrote, read row by row."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import get_args

from jpeak.batch.pseudonyms import real_id
from jpeak.cohort.exposures import subgroups_of
from jpeak.cohort.inputs.metadata import Metadata
from jpeak.cohort.subjects import Cohort, Patients, Subject
from jpeak.errors import ConfigError
from jpeak.extras import require
from jpeak.model import J_LEADS, parse_sex
from jpeak.result import Verdict
from jpeak.tables.csv_files import Row, fold, read_sheet
from jpeak.tables.dates import DateColumn
from jpeak.tables.keyed import intact_id
from jpeak.tables.screen_columns import DETAILED, TABLE_VERSION
from jpeak.tables.screen_files import PARQUET_SUFFIXES, Paths

MEASUREMENTS = frozenset(fold(name) for name, kind in DETAILED.items() if kind is float) - {"age_years"}
_REQUIRED = ("id", "verdict", "inferior", "lateral")
_QUALIFIES, _ST_LEVEL, _ST_SLOPE = (
    {lead: fold(f"{lead}_{name}") for lead in J_LEADS} for name in ("qualifies", "st_j_uv", "st_slope_deg")
)
_USED = {
    *_REQUIRED,
    *(name for by_lead in (_QUALIFIES, _ST_LEVEL, _ST_SLOPE) for name in by_lead.values()),
    *("criteria", "patient_id", "patient_id_issuer", "acquired_at", "age_years", "sex", "sha256", "name_pseudonym"),
    *("morphology_type", "st_type", "st_type_borderline", "observations", "priority"),
    *("format", "software_version", "table_version"),
}
_VERDICTS = get_args(Verdict)


@dataclass(frozen=True)
class Screening:
    cohorts: dict[str, Cohort]  # by criteria set
    unread_files: int | None  # None without the list of failures beside the table
    mixes_releases: bool


def read_screening(
    path: Path,
    *,
    per_ecg: bool = False,
    links_by_id: bool = False,
    metadata: Metadata | None = None,
    measurements: Sequence[str] = (),
) -> Screening:
    """A cohort for each criteria set. `measurements` names the columns to keep as covariates."""
    read = _parquet_rows if path.suffix.lower() in PARQUET_SUFFIXES else _sheet_rows
    dates = DateColumn("acquired_at", partial(read, path, {"acquired_at"}))
    groups: dict[str, Patients] = defaultdict(Patients)
    releases = set()
    for row in read(path, _USED | set(measurements)):
        if not groups:
            _check_columns(row, measurements)
        subject = _subject(row, dates, measurements)
        if metadata:
            subject = metadata.complete(subject, row.text("name_pseudonym"))
        if (links_by_id or not per_ecg) and subject.patient_id == row.text("patient_id"):
            intact_id(row, "patient_id", ", or give the IDs by --metadata" + ", or add --per-ecg" * (not links_by_id))
        # Without a patient ID, only copies of one file are known to be one patient's.
        # In older tables a WFDB record's hash covers only its header, which two records can share.
        same_file = ("", (row.text("format") != "wfdb" and row.text("sha256")) or subject.ecg_id)
        key = (subject.patient_id, subject.issuer) if subject.patient_id and not per_ecg else same_file
        groups[row.text("criteria") or "unnamed"].add(key, subject)
        releases.add((row.text("software_version"), bool(row.value("st_type_borderline"))))
    if not groups:
        raise ConfigError(f"{path.name} has no rows")
    failures = Paths(path).failures
    unread = sum(1 for _ in read_sheet(failures, ("reason",), (), streamed=True)) if failures.is_file() else None
    return Screening({name: patients.cohort() for name, patients in groups.items()}, unread, len(releases) > 1)


def _check_columns(row: Row, measurements: Sequence[str]) -> None:
    if missing := [column for column in _REQUIRED if column not in row.cells]:
        raise ConfigError(f"{row.place}: not a table from jpeak screen: it has no column {', '.join(missing)}")
    if missing := [column for column in measurements if column not in row.cells]:
        raise ConfigError(f"--covariates names {missing[0]}, which neither table has; screen again without --short")


def _subject(row: Row, dates: DateColumn, measurements: Sequence[str]) -> Subject:
    if "table_version" in row.cells:
        version = row.number("table_version")
        if version is None:
            raise ConfigError(f"{row.place} is cut short; run the same jpeak screen again to complete the table")
        if version > TABLE_VERSION:
            raise row.error("table_version", "a later release of jpeak wrote this table; upgrade to read it")
    verdict = row.text("verdict").casefold()
    if verdict not in _VERDICTS:
        raise row.error("verdict", f"expected one of {', '.join(_VERDICTS)}")
    morphology_type, st_type = row.value("morphology_type").upper(), row.value("st_type").casefold()
    leads, subgroups = None, {}
    if verdict == "positive":
        if all(column in row.cells for column in _QUALIFIES.values()):
            leads = _shared(tuple(lead for lead, name in _QUALIFIES.items() if row.flag(name)))
        observations = row.cells.get("observations")
        subgroups = subgroups_of(st_type, morphology_type, observations, _priority(row), _st_segments(row, leads or ()))
    return Subject(
        ecg_id=row.text("id"),
        verdict=sys.intern(verdict),
        inferior=bool(row.flag("inferior")),
        lateral=bool(row.flag("lateral")),
        patient_id=real_id(row.value("patient_id")),
        issuer=sys.intern(row.value("patient_id_issuer")),
        acquired_at=dates.read(row),
        age_years=_number(row, "age_years"),
        sex=parse_sex(row.text("sex")),
        morphology_type=sys.intern(morphology_type),
        st_type=sys.intern(st_type),
        leads=leads,
        subgroups=_shared(tuple(name for name, within in subgroups.items() if within)),
        unknown_subgroups=_shared(tuple(name for name, within in subgroups.items() if within is None)),
        measurements=tuple(_number(row, name) for name in measurements),
    )


def _priority(row: Row) -> str | None:
    """Empty for no priority, and None in a row from a release that gave none."""
    priority = row.value("priority").casefold()
    is_older = "priority" not in row.cells or (
        "st_type_borderline" in row.cells and not row.value("st_type_borderline")
    )
    return None if is_older and not priority else priority


def _st_segments(row: Row, leads: Iterable[str]) -> dict[str, tuple[float, float | None]]:
    levels_uv = {lead: _number(row, _ST_LEVEL[lead]) for lead in leads}
    return {lead: (uv, _number(row, _ST_SLOPE[lead])) for lead, uv in levels_uv.items() if uv is not None}


def _number(row: Row, column: str) -> float | None:
    return row.number(column, max(".,", key=row.text(column).rfind))  # jpeak writes no thousands separator


@cache  # millions of subjects share a few sets
def _shared(names: tuple[str, ...]) -> frozenset[str]:
    return frozenset(names)


def _sheet_rows(path: Path, columns: set[str]) -> Iterator[Row]:
    return read_sheet(path, ("verdict",), columns, streamed=True)


def _parquet_rows(path: Path, columns: set[str]) -> Iterator[Row]:
    require("pyarrow", "research", "Parquet")
    import pyarrow as pa
    import pyarrow.parquet as pq

    if not path.is_file():
        raise ConfigError(f"{path.name} is not a regular file")
    try:
        with pq.ParquetFile(path) as file:
            names = [name for name in file.schema_arrow.names if fold(name) in columns]
            batches = file.iter_batches(4096, columns=names)
            for number, values in enumerate((row for batch in batches for row in batch.to_pylist()), 1):
                cells = {fold(name): "" if value is None else str(value).strip() for name, value in values.items()}
                yield Row(f"{path.name} row {number}", cells)
    except (OSError, pa.ArrowException) as error:
        raise ConfigError(f"{path.name} is not a readable Parquet file: {error}") from error
