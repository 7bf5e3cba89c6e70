"""A table of patient ID, age, sex and date by file, for data sets that keep these apart from the signals."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from jpeak.batch.pseudonyms import Pseudonyms, coarse_age, is_pseudonym, real_id, record_name
from jpeak.cohort.inputs.identifiers import LeadingZeros, as_number, lost_zeros
from jpeak.cohort.subjects import Subject
from jpeak.errors import ConfigError
from jpeak.model import parse_sex
from jpeak.reading.patient import MAX_AGE_YEARS
from jpeak.tables.csv_files import Row, numbers
from jpeak.tables.dates import DateColumn
from jpeak.tables.keyed import intact_id, read_keyed

FILE_COLUMNS = ("file", "file_name", "filename", "path", "record", "record_name", "id", "ecg_id", "exam_id")
_COLUMNS = {
    "patient_id": ("patient_id", "subject_id"),
    "age_years": ("age_years", "age"),
    "sex": ("sex", "gender", "is_male", "male"),
    "acquired_at": ("acquired_at", "ecg_date", "ecg_time", "recording_date"),
}
_ARCHIVE_END = re.compile(r"(?:(?<=\.zip)|(?<=\.tar)|(?<=\.tgz)|(?<=\.tar\.gz))/", re.IGNORECASE)
_UNKNOWN_SEX = ("", "u", "unknown", "o", "other")


@dataclass(frozen=True)
class MetadataUse:
    """What the metadata gave."""

    columns: dict[str, str]  # what each is, and its name in the file
    ecgs_matched: int
    ecgs_without_row: int
    unmatched_rows: int
    overridden: dict[str, int]  # by field, the ECGs whose own value differed


class Metadata:
    def __init__(self, path: Path, pseudonyms: Pseudonyms | None, zeros: LeadingZeros) -> None:
        self._path, self._pseudonyms, self._zeros = path, pseudonyms, zeros
        key, rows = read_keyed(path, FILE_COLUMNS, "file")
        found = {ours: [name for name in names if name in rows[0].cells] for ours, names in _COLUMNS.items()}
        columns = {ours: names[0] for ours, names in found.items() if names}
        if not columns:
            raise ConfigError(f"{path.name} has none of the columns patient_id, age, sex and acquired_at")
        self._columns = {"file": key, **columns}
        self._values = {ours: _read(rows, ours, name) for ours, name in columns.items()}
        self._rows = {row.text(key).replace("\\", "/").removeprefix("./"): index for index, row in enumerate(rows)}
        self._count = len(rows)
        self._ecg_of_row: dict[int, str] = {}
        self._unmatched: set[str] = set()
        self._overridden: Counter[str] = Counter()

    def complete(self, subject: Subject, name_pseudonym: str) -> Subject:
        """The subject with each value that its row gives, pseudonymised if the subject is."""
        hidden = is_pseudonym(subject.ecg_id)
        if hidden and not self._pseudonyms:
            raise ConfigError("--metadata needs the --key-file of a pseudonymised table")
        row = self._hidden_row(subject.ecg_id, name_pseudonym) if hidden else self._plain_row(subject.ecg_id)
        if row is None:
            self._unmatched.add(subject.ecg_id)
            return subject
        is_first = row not in self._ecg_of_row  # an ECG comes once for each criteria set
        if (other := self._ecg_of_row.setdefault(row, subject.ecg_id)) != subject.ecg_id:
            raise ConfigError(
                f"one row of {self._path.name} fits both {other} and {subject.ecg_id}; give each file's folders too"
            )
        given = {name: values[row] for name, values in self._values.items() if values[row] is not None}
        if hidden:
            subject, given = self._hide(subject, given, key_proven=subject.ecg_id not in self._rows)
        if is_first:
            self._overridden.update(name for name in given if _differs(getattr(subject, name), given[name]))
        return replace(subject, **given, issuer="" if "patient_id" in given else subject.issuer)

    def use(self) -> MetadataUse:
        """Call it when every subject has been completed."""
        if not self._ecg_of_row:
            raise ConfigError(
                f"no {self._columns['file']} in {self._path.name} names a screened file: give each file's name or the "
                "end of its path, in a column named file. A pseudonymised table needs the key that made it and, if it "
                "has no name_pseudonym, whole paths"
            )
        matched = len(self._ecg_of_row)
        return MetadataUse(self._columns, matched, len(self._unmatched), self._count - matched, dict(self._overridden))

    def _plain_row(self, ecg_id: str) -> int | None:
        """The row that names the most of the file's path, with or without its suffix."""
        *folders, name = os.path.abspath(ecg_id).replace("\\", "/").split("/")  # noqa: PTH100 - no disk access
        stem = record_name(name)
        endings = ("/".join((*folders[start:], last)) for start in range(len(folders) + 1) for last in (name, stem))
        row = self._rows.get(ecg_id, next((self._rows[ending] for ending in endings if ending in self._rows), None))
        if row is None and self._zeros != "significant" and (near := self._by_number.get(as_number(stem) or "")):
            if self._zeros is None:
                raise lost_zeros(near, f"in {self._path.name}, the file")
            return self._rows[near]
        return row

    def _hidden_row(self, ecg_id: str, name_pseudonym: str) -> int | None:
        return self._rows.get(ecg_id, self._by_pseudonym.get(ecg_id, self._by_pseudonym.get(name_pseudonym)))

    @cached_property
    def _by_number(self) -> dict[str, str]:
        return _unique((as_number(name), name) for name in self._rows)

    @cached_property
    def _by_pseudonym(self) -> dict[str, int]:
        return _unique((one, row) for name, row in self._rows.items() for one in set(self._pseudonyms_of(name)))

    def _pseudonyms_of(self, name: str) -> Iterator[str]:
        """What a pseudonymised table could call the file: by its name, or by its whole path."""
        assert self._pseudonyms
        yield self._pseudonyms.name(name)
        path, _, member = _ARCHIVE_END.sub("\0", name, count=1).partition("\0")
        folder, last = os.path.split(path)
        for start in (Path(), self._path.parent):
            yield self._pseudonyms.file(os.path.join(_resolved(start, folder), last), member)  # noqa: PTH118

    def _hide(self, subject: Subject, given: dict[str, Any], *, key_proven: bool) -> tuple[Subject, dict[str, Any]]:
        """The given values as `screen` would have pseudonymised them, and the subject under its new owner's shift."""
        key = self._pseudonyms
        assert key
        if "patient_id" in given:
            given["patient_id"] = key.patient(given["patient_id"])
        if "age_years" in given:
            given["age_years"] = coarse_age(given["age_years"])
        before = subject.patient_id or subject.ecg_id
        owner = given.get("patient_id", before)
        if "acquired_at" in given:
            given["acquired_at"] = key.shifted(given["acquired_at"], owner)
        if subject.acquired_at and owner != before:
            moved = key.shifted(subject.acquired_at + key.shift(before), owner) if key_proven else None
            subject = replace(subject, acquired_at=moved)
        return subject, given


def _read(rows: Sequence[Row], ours: str, column: str) -> Sequence[Any]:
    if ours == "patient_id":
        return [real_id(row.value(column) and intact_id(row, column)) or None for row in rows]
    if ours == "acquired_at":
        return list(map(DateColumn(column, lambda: rows).read, rows))
    if ours == "sex":
        return [_sex(row, column) for row in rows]
    ages = numbers(rows, column)
    for row, age in zip(rows, ages, strict=True):
        if age is not None and not 0 <= age <= MAX_AGE_YEARS:
            raise row.error(column, "write the age in years, or leave it blank")
    return ages


def _sex(row: Row, column: str) -> str | None:
    if column.endswith("male"):
        return {True: "M", False: "F", None: None}[row.flag(column)]
    if not (sex := parse_sex(row.value(column))) and row.value(column).casefold() not in _UNKNOWN_SEX:
        raise row.error(column, "data sets differ in what such codes mean; write M or F, or name a 1/0 column is_male")
    return sex


def _differs(own: object, given: object) -> bool:
    if isinstance(own, float) and isinstance(given, float):
        return abs(own - given) >= 1  # whole years against years and months
    if isinstance(own, datetime) and isinstance(given, datetime):
        return abs(own - given).days >= 1
    return own not in (None, "", given)


def _unique(pairs: Iterator[tuple[str | None, Any]]) -> dict[str, Any]:
    """The pairs whose key comes once."""
    listed = [(key, value) for key, value in pairs if key]
    counts = Counter(key for key, _ in listed)
    return {key: value for key, value in listed if counts[key] == 1}


@cache
def _resolved(start: Path, folder: str) -> Path:
    return (start / folder).resolve()
