"""The metadata table applied before the analysis, so that the rules that need age and sex have them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jpeak.batch.metadata import Metadata, differs
from jpeak.batch.sources import EcgFile, numbered
from jpeak.model import Ecg
from jpeak.tables.csv_files import Cell, fold
from jpeak.tables.screen_columns import DETAILED

_OURS = frozenset(map(fold, DETAILED))
# Text stays text where a number would lose something: leading zeros, or digits beyond Parquet's 32 bits or a float's.
_WHOLE = re.compile(r"-?(0|[1-9]\d{0,8})")
_DECIMAL = re.compile(r"-?(0|[1-9]\d{0,8})(\.\d+)?(e[-+]?\d\d?)?")


@dataclass(frozen=True)
class Given:
    """One ECG's row."""

    known: Mapping[str, Any]  # any of `patient_id`, `age_years`, `sex` and `acquired_at`
    carried: Sequence[Cell]  # its other cells


class ByFile:
    """Finds each file's rows as the archive is listed."""

    def __init__(self, metadata: Metadata, *, carries: bool) -> None:
        self._metadata, self._carries = metadata, carries
        others = metadata.others if carries else {}
        self._columns = [(_kind(texts), texts) for texts in others.values()]
        names = (f"metadata_{name}" if name in _OURS else name for name in others)
        self.carried = {name: kind for name, (kind, _) in zip(names, self._columns, strict=True)}
        self._without_row = 0

    def given(self, file: EcgFile) -> dict[int | None, Given]:
        """For the file's ECG, or for each numbered ECG of an HL7 batch."""
        numbers = (None, *self._metadata.batch_numbers(file.name))
        rows = {number: self._metadata.find(numbered(file.name, number)) for number in numbers}
        found = {number: self._given(row) for number, row in rows.items() if row is not None}
        self._without_row += not found
        return found

    def warnings(self) -> Iterator[str]:
        """Call it when every file has been listed."""
        name, (_, unmatched) = self._metadata.name, self._metadata.matched_rows()
        if self._without_row or unmatched:
            yield f"{self._without_row} file(s) have no row in {name}, and {unmatched} of its rows name no file."
        if self._metadata.others and not self._carries:
            yield (
                f"These columns of {name} could identify a patient, so a pseudonymised table does not carry them: "
                f"{', '.join(self._metadata.others)}. Give the file to `jpeak cohort --metadata` to use them."
            )

    def _given(self, row: int) -> Given:
        cells = [kind(texts[row]) if texts[row] else None for kind, texts in self._columns]
        return Given(self._metadata.given(row), cells)


def completed(ecg: Ecg, given: Given) -> Ecg:
    """The ECG with the row's values in place of its own. A value that contradicts the file's gives a warning."""
    known, patient = given.known, ecg.patient
    own = {
        "patient_id": patient.id,
        "age_years": ecg.age_years,
        "sex": patient.sex,
        "acquired_at": ecg.acquisition.time,
    }
    warnings = [f"the metadata replaced the file's {name}" for name in known if differs(own[name], known[name])]
    if "patient_id" in known:  # the table's IDs have one issuer, whichever the files name
        patient = replace(patient, id=known["patient_id"], issuer="", identifiers=())
    if "age_years" in known:  # a birth date would outrank the age
        patient = replace(patient, age_years=known["age_years"], birth_date=None)
    return replace(
        ecg,
        patient=replace(patient, sex=known.get("sex", patient.sex)),
        acquisition=replace(ecg.acquisition, time=known.get("acquired_at", ecg.acquisition.time)),
        warnings=(*ecg.warnings, *warnings),
    )


def _kind(texts: Sequence[str]) -> type:
    filled = set(texts) - {""}
    return int if all(map(_WHOLE.fullmatch, filled)) else float if all(map(_DECIMAL.fullmatch, filled)) else str
