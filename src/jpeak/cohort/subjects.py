"""From a screening table to one ECG for each patient."""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import get_args

from jpeak.batch.pseudonyms import real_id
from jpeak.errors import ConfigError
from jpeak.extras import require
from jpeak.model import J_LEADS, parse_sex
from jpeak.result import Verdict
from jpeak.tables.csv_files import Row, fold, read_sheet
from jpeak.tables.screen_columns import TABLE_VERSION
from jpeak.tables.screen_files import PARQUET_SUFFIXES

_REQUIRED = ("id", "verdict", "inferior", "lateral")
_QUALIFIES = {lead: fold(f"{lead}_qualifies") for lead in J_LEADS}
_USED = {
    *_REQUIRED,
    *_QUALIFIES.values(),
    *("criteria", "patient_id", "patient_id_issuer", "acquired_at", "age_years", "sex", "sha256"),
    *("morphology_type", "st_type", "format", "table_version"),
}
_VERDICTS = get_args(Verdict)


@dataclass(frozen=True, slots=True)
class Subject:
    """One ECG under one criteria set. What the table does not hold is empty or None."""

    ecg_id: str
    verdict: str
    inferior: bool = False
    lateral: bool = False
    patient_id: str = ""
    issuer: str = ""
    acquired_at: datetime | None = None
    age_years: float | None = None
    sex: str | None = None
    morphology_type: str = ""
    st_type: str = ""
    leads: frozenset[str] | None = None  # those that qualify

    @property
    def positive(self) -> bool:
        return self.verdict == "positive"

    @property
    def decided(self) -> bool:
        return self.verdict in ("positive", "negative")


@dataclass(frozen=True)
class Cohort:
    """The patients under one criteria set."""

    ecgs: int
    subjects: tuple[Subject, ...]  # each patient's earliest ECG with a positive or negative verdict
    left_out: dict[str, int]  # patients with no such ECG, by the verdict of their earliest
    without_patient_id: int  # of the subjects
    ids_with_both_sexes: int  # a sign of placeholder IDs


def read_cohorts(path: Path, *, per_ecg: bool = False) -> dict[str, Cohort]:
    """A cohort for each criteria set in a table that `jpeak screen` wrote."""
    is_parquet = path.suffix.lower() in PARQUET_SUFFIXES
    groups: dict[str, _Patients] = defaultdict(_Patients)
    for row in _parquet_rows(path) if is_parquet else read_sheet(path, ("verdict",), _USED):
        subject = _subject(row)
        # Without a patient ID, only copies of one file are known to be one patient's.
        # A WFDB record's hash covers only its header, which two records can share.
        same_file = ("", (row.text("format") != "wfdb" and row.text("sha256")) or subject.ecg_id)
        key = (subject.patient_id, subject.issuer) if subject.patient_id and not per_ecg else same_file
        groups[row.text("criteria") or "unnamed"].add(key, subject)
    if not groups:
        raise ConfigError(f"{path.name} has no rows")
    return {name: patients.cohort() for name, patients in groups.items()}


class _Patients:
    def __init__(self) -> None:
        self.ecgs = 0
        self.chosen: dict[tuple[str, str], Subject] = {}
        self.both_sexes: set[tuple[str, str]] = set()

    def add(self, key: tuple[str, str], subject: Subject) -> None:
        self.ecgs += 1
        self._choose(key, subject)

    def _choose(self, key: tuple[str, str], subject: Subject) -> None:
        other = self.chosen.setdefault(key, subject)
        if {other.sex, subject.sex} == {"M", "F"}:
            self.both_sexes.add(key)
        self.chosen[key] = min(other, subject, key=_precedence)

    def cohort(self) -> Cohort:
        # Most formats name no issuer, so such an ECG joins the only issuer known for its ID.
        issuers = Counter(patient_id for patient_id, issuer in self.chosen if patient_id and issuer)
        for key in [key for key in self.chosen if key[1] and issuers[key[0]] == 1]:
            if unissued := self.chosen.pop((key[0], ""), None):
                self._choose(key, unissued)
        subjects = tuple(one for one in self.chosen.values() if one.decided)
        left_out = Counter(one.verdict for one in self.chosen.values() if not one.decided)
        anonymous = sum(not one.patient_id for one in subjects)
        return Cohort(self.ecgs, subjects, dict(left_out), anonymous, len(self.both_sexes))


def _precedence(subject: Subject) -> tuple[bool, datetime, str]:
    return not subject.decided, subject.acquired_at or datetime.max, subject.ecg_id


def _subject(row: Row) -> Subject:
    if missing := [column for column in _REQUIRED if column not in row.cells]:
        raise ConfigError(f"{row.place}: not a table from jpeak screen: it has no column {', '.join(missing)}")
    if "table_version" in row.cells:
        version = row.number("table_version")
        if version is None:
            raise ConfigError(f"{row.place} is cut short; run the same jpeak screen again to complete the table")
        if version > TABLE_VERSION:
            raise row.error("table_version", "a later release of jpeak wrote this table; upgrade to read it")
    verdict = row.text("verdict").casefold()
    if verdict not in _VERDICTS:
        raise row.error("verdict", f"expected one of {', '.join(_VERDICTS)}")
    has_leads = verdict == "positive" and all(column in row.cells for column in _QUALIFIES.values())
    return Subject(
        ecg_id=row.text("id"),
        verdict=sys.intern(verdict),
        inferior=bool(row.flag("inferior")),
        lateral=bool(row.flag("lateral")),
        patient_id=real_id(row.text("patient_id")),
        issuer=sys.intern(row.text("patient_id_issuer")),
        acquired_at=_time(row),
        age_years=row.number("age_years", "," if "," in row.text("age_years") else "."),  # never thousands
        sex=parse_sex(row.text("sex")),
        morphology_type=sys.intern(row.value("morphology_type").upper()),
        st_type=sys.intern(row.value("st_type").casefold()),
        leads=_lead_set(tuple(lead for lead, name in _QUALIFIES.items() if row.flag(name))) if has_leads else None,
    )


@cache  # millions of subjects share a few sets
def _lead_set(leads: Iterable[str]) -> frozenset[str]:
    return frozenset(leads)


def _time(row: Row) -> datetime | None:
    """Local time: files with and without a zone must be comparable."""
    text = row.value("acquired_at")
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None) if text else None
    except ValueError:
        raise row.error("acquired_at", "write it as jpeak screen does, like 2024-01-31T09:30:00") from None


def _parquet_rows(path: Path) -> Iterator[Row]:
    require("pyarrow", "research", "Parquet")
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            batches = file.iter_batches(4096, columns=[name for name in file.schema_arrow.names if fold(name) in _USED])
            for number, values in enumerate((row for batch in batches for row in batch.to_pylist()), 1):
                cells = {fold(name): "" if value is None else str(value).strip() for name, value in values.items()}
                yield Row(f"{path.name} row {number}", cells)
    except (OSError, pa.ArrowException) as error:
        raise ConfigError(f"{path.name} is not a readable Parquet file: {error}") from error
