"""A table of patient ID, age, sex and date by file, for data sets that keep these apart from the signals."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from jpeak.batch.pseudonyms import Pseudonyms, is_pseudonym, real_id, record_name
from jpeak.errors import ConfigError
from jpeak.model import parse_sex
from jpeak.reading.patient import MAX_AGE_YEARS
from jpeak.tables.codes import Codes, blanked
from jpeak.tables.csv_files import Row, numbers
from jpeak.tables.dates import DateColumn
from jpeak.tables.keyed import LeadingZeros, as_number, intact_id, lost_zeros, read_keyed, without_point
from jpeak.tables.sources import Source

FILE_COLUMNS = ("file", "file_name", "filename", "path", "record", "record_name", "id", "ecg_id", "exam_id")
_COLUMNS = {
    "patient_id": ("patient_id", "subject_id", "patient"),
    "age_years": ("age_years", "age"),
    "sex": ("sex", "gender", "is_male", "male"),
    "acquired_at": ("acquired_at", "ecg_date", "ecg_time", "recording_date", "taken"),
}
_ARCHIVE_END = re.compile(r"(?:(?<=\.zip)|(?<=\.tar)|(?<=\.tgz)|(?<=\.tar\.gz))/", re.IGNORECASE)
_UNKNOWN_SEX = ("", "u", "unknown", "o", "other")


class Metadata:
    """The table, and a record of which ECGs its rows were found to fit."""

    def __init__(self, source: Source, pseudonyms: Pseudonyms | None, zeros: LeadingZeros, missing: Codes) -> None:
        self.name, self._pseudonyms, self._zeros = source.name, pseudonyms, zeros
        self.path = source if isinstance(source, Path) else None
        key, rows = read_keyed(source, FILE_COLUMNS, "file")
        found = {ours: [name for name in names if name in rows[0].cells] for ours, names in _COLUMNS.items()}
        columns = {ours: names[0] for ours, names in found.items() if names}
        if not columns:
            raise ConfigError(f"{self.name} has none of the columns patient_id, age, sex and acquired_at")
        self.columns = {"file": key, **columns}  # what each is, and its name in the table
        rows, _ = blanked(rows, missing, rows[0].cells.keys() - {key, columns.get("patient_id")})
        self.others = {
            name: [row.value(name) for row in rows] for name in rows[0].cells if name not in self.columns.values()
        }
        self._values = {ours: _read(rows, ours, name) for ours, name in columns.items()}
        names = (without_point(row.text(key)).replace("\\", "/").removeprefix("./") for row in rows)
        self._rows = {name: index for index, name in enumerate(names)}
        self._count = len(rows)
        self._ecg_of_row: dict[int, str] = {}

    def find(self, ecg_id: str, name_pseudonym: str = "") -> int | None:
        """The row of an ECG, by its `id` in the screening table. No row may fit two."""
        if is_pseudonym(ecg_id) and not self._pseudonyms:
            raise ConfigError("--metadata needs the --key-file of a pseudonymised table")
        row = self._hidden_row(ecg_id, name_pseudonym) if is_pseudonym(ecg_id) else self._plain_row(ecg_id)
        if row is not None and (other := self._ecg_of_row.setdefault(row, ecg_id)) != ecg_id:
            raise ConfigError(f"one row of {self.name} fits both {other} and {ecg_id}; give each file's folders too")
        return row

    def given(self, row: int) -> dict[str, Any]:
        """Those of `patient_id`, `age_years`, `sex` and `acquired_at` that the row has."""
        return {name: values[row] for name, values in self._values.items() if values[row] is not None}

    def names_exactly(self, ecg_id: str) -> bool:
        return ecg_id in self._rows

    def batch_numbers(self, file_name: str) -> list[int]:
        """The ECGs of an HL7 batch that have a row, as `day.hl7#2` has."""
        return self._numbers_by_name.get(record_name(file_name), [])

    def matched_rows(self) -> tuple[int, int]:
        """When every ECG has been looked for: how many rows fit one, and how many none."""
        if not self._ecg_of_row:
            raise ConfigError(
                f"no {self.columns['file']} in {self.name} names a screened file: give each file's name or the "
                "end of its path, in a column named file. A pseudonymised table needs the key that made it and, if it "
                "has no name_pseudonym, whole paths"
            )
        return len(self._ecg_of_row), self._count - len(self._ecg_of_row)

    def _plain_row(self, ecg_id: str) -> int | None:
        """The row that names the most of the file's path, with or without its suffix."""
        *folders, name = os.path.abspath(ecg_id).replace("\\", "/").split("/")  # noqa: PTH100 - no disk access
        stem = record_name(name)
        endings = ("/".join((*folders[start:], last)) for start in range(len(folders) + 1) for last in (name, stem))
        row = self._rows.get(ecg_id, next((self._rows[ending] for ending in endings if ending in self._rows), None))
        if row is None and self._zeros != "significant" and (near := self._by_number.get(as_number(stem) or "")):
            if self._zeros is None:
                raise lost_zeros(near, f"in {self.name}, the file")
            return self._rows[near]
        return row

    def _hidden_row(self, ecg_id: str, name_pseudonym: str) -> int | None:
        return self._rows.get(ecg_id, self._by_pseudonym.get(ecg_id, self._by_pseudonym.get(name_pseudonym)))

    @cached_property
    def _numbers_by_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for name, mark, number in (name.rpartition("#") for name in self._rows):
            if mark and number.isdecimal():
                found.setdefault(record_name(name), []).append(int(number))
        return found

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
        for start in (Path(), self.path.parent if self.path else Path()):
            yield self._pseudonyms.file(os.path.join(_resolved(start, folder), last), member)  # noqa: PTH118


def _read(rows: Sequence[Row], ours: str, column: str) -> Sequence[Any]:
    if ours == "patient_id":
        return [real_id(row.value(column) and without_point(intact_id(row, column))) or None for row in rows]
    if ours == "acquired_at":
        return list(map(DateColumn(column, lambda: rows).read, rows))
    if ours == "sex":
        return [_sex(row, column) for row in rows]
    ages = numbers(rows, column)
    for row, age in zip(rows, ages, strict=True):
        if age is not None and not 0 <= age <= MAX_AGE_YEARS:
            raise row.error(
                column, "write the age in years; if this is a code for an unknown age, give it as --missing"
            )
    return ages


def _sex(row: Row, column: str) -> str | None:
    if column.endswith("male"):
        return {True: "M", False: "F", None: None}[row.flag(column)]
    if not (sex := parse_sex(row.value(column))) and row.value(column).casefold() not in _UNKNOWN_SEX:
        raise row.error(column, "data sets differ in what such codes mean; write M or F, or name a 1/0 column is_male")
    return sex


def differs(own: object, given: object) -> bool:
    """Whether the table's value contradicts the ECG's own."""
    if isinstance(own, float) and isinstance(given, float):
        return abs(own - given) >= 1  # whole years against years and months
    if isinstance(own, datetime) and isinstance(given, datetime):
        return abs(own.replace(tzinfo=None) - given).days >= 1
    return own not in (None, "", given)


def _unique(pairs: Iterator[tuple[str | None, Any]]) -> dict[str, Any]:
    """The pairs whose key comes once."""
    listed = [(key, value) for key, value in pairs if key]
    counts = Counter(key for key, _ in listed)
    return {key: value for key, value in listed if counts[key] == 1}


@cache
def _resolved(start: Path, folder: str) -> Path:
    return (start / folder).resolve()
