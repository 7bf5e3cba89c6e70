"""The metadata table applied to ECGs that have been screened without it."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from jpeak.batch.metadata import Metadata, differs
from jpeak.batch.pseudonyms import Pseudonyms, coarse_age, is_pseudonym
from jpeak.cohort.subjects import Subject


@dataclass(frozen=True)
class MetadataUse:
    """What the metadata gave."""

    columns: dict[str, str]  # what each is, and its name in the file
    ecgs_matched: int
    ecgs_without_row: int
    unmatched_rows: int
    overridden: dict[str, int]  # by field, the ECGs whose own value differed


class Completion:
    def __init__(self, metadata: Metadata, pseudonyms: Pseudonyms | None) -> None:
        self.metadata, self._pseudonyms = metadata, pseudonyms
        self._unmatched: set[str] = set()
        self._overridden: set[tuple[int, str]] = set()  # an ECG comes once for each criteria set

    def cells(self, ecg_id: str, name_pseudonym: str, columns: Collection[str]) -> dict[str, str]:
        """An ECG's values in some of the table's other columns."""
        row = self.metadata.find(ecg_id, name_pseudonym)
        return {} if row is None else {name: self.metadata.others[name][row] for name in columns}

    def complete(self, subject: Subject, name_pseudonym: str) -> Subject:
        """The subject with each value that its row gives, pseudonymised if the subject is."""
        row = self.metadata.find(subject.ecg_id, name_pseudonym)
        if row is None:
            self._unmatched.add(subject.ecg_id)
            return subject
        given = self.metadata.given(row)
        if is_pseudonym(subject.ecg_id):
            subject, given = self._hide(subject, given, key_proven=not self.metadata.names_exactly(subject.ecg_id))
        self._overridden.update((row, name) for name in given if differs(getattr(subject, name), given[name]))
        return replace(subject, **given, issuer="" if "patient_id" in given else subject.issuer)

    def use(self) -> MetadataUse:
        """Call it when every subject has been completed."""
        matched, unmatched = self.metadata.matched_rows()
        overridden = Counter(sorted(name for _, name in self._overridden))
        return MetadataUse(self.metadata.columns, matched, len(self._unmatched), unmatched, dict(overridden))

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
