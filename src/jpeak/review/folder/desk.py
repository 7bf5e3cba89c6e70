"""The desk of a study. Each reader sees only their own decisions, so that readers stay independent."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial

from jpeak.analysis.same_patient import check_same_patient, is_before
from jpeak.batch.options import Analysis
from jpeak.decision import Decision
from jpeak.errors import ConfigError, PatientMismatchError, ReadError
from jpeak.model import Ecg
from jpeak.result import Result
from jpeak.review.desk import Case, Earlier, Entry, Pair, Query, RefusedError, User
from jpeak.review.folder import labels
from jpeak.review.folder.index import Item, load_item
from jpeak.review.folder.labels import Cells, LabelsFile


class FolderDesk:
    def __init__(self, items: Sequence[Item], analysis: Analysis, file: LabelsFile, blind: bool) -> None:
        ordered = sorted(items, key=_shuffled) if blind else sorted(items, key=_urgency)
        self._items = {str(number): item for number, item in enumerate(ordered, 1)}
        self._analysis, self._file, self._blind = analysis, file, blind

    def entries(self, query: Query, user: User, offset: int, limit: int) -> list[Entry]:
        return [self._entry(*found) for found in self._matching(query, user)][offset : offset + limit]

    def count(self, query: Query, user: User) -> int:
        return sum(1 for _ in self._matching(query, user))

    def case(self, key: str, user: User) -> Case | None:
        if (item := self._items.get(key)) is None:
            return None
        try:
            ecg, result = self._examine(load_item(item, self._analysis))
        except ReadError as error:
            raise RefusedError(f"This file can no longer be read: {error}.") from error
        cells = self._rows().get((item.record, user.login))
        decisions = [labels.to_decision(cells, result)] if cells else []
        file = "" if self._blind else item.record
        return Case(key, _version(cells), ecg, result, decisions, prior=self._prior(item, ecg), file=file)

    def sign(self, case: Case, decision: Decision, user: User) -> None:
        record = self._items[case.key].record
        try:
            with self._file.locked():
                if _version(self._rows().get((record, user.login))) != case.version:
                    raise RefusedError("A decision was saved under your name after you opened this ECG.")
                self._file.save(labels.to_cells(record, decision, case.result, self._blind))
        except OSError as error:
            raise RefusedError(f"{self._file.path} cannot be written: {error.strerror}.") from error

    def pairs(self, user: User) -> Iterator[Pair]:
        for _, item, cells in self._matching(Query("signed"), user):
            assert cells
            yield Pair(item.verdict, item.st_type, labels.verdict_of(cells), labels.st_type_of(cells))

    def audit(self, event: str, login: str, key: str | None = None, detail: str = "") -> None:
        """A study keeps no trail but its labels: the files are the reader's own."""

    def _rows(self) -> dict[tuple[str, str], Cells]:
        try:
            return self._file.rows()
        except ConfigError as error:
            raise RefusedError(f"The labels cannot be read: {error}.") from error

    def _matching(self, query: Query, user: User) -> Iterator[tuple[str, Item, Cells | None]]:
        rows, text = self._rows(), query.text.casefold()
        for key, item in self._items.items():
            cells = rows.get((item.record, user.login))
            in_view = {"all": True, "waiting": cells is None, "signed": cells is not None, "sample": False}[query.view]
            flagged = query.flag in (None, item.priority) or (query.flag == "borderline" and item.borderline)
            names = (item.patient_id, item.accession_number, "" if self._blind else item.record)
            found = any(text in name.casefold() for name in names)
            if in_view and flagged and found and query.verdict in (None, item.verdict):
                yield key, item, cells

    def _entry(self, key: str, item: Item, cells: Cells | None) -> Entry:
        acquired_at = item.acquired_at.isoformat() if item.acquired_at else ""
        signed = labels.verdict_of(cells) if cells else None
        if self._blind:  # a file's or a test patient's name often gives the answer away
            return Entry(key, item.patient_id, "", f"ECG {key}", acquired_at, None, signed_verdict=signed)
        found = item.verdict, item.priority, item.borderline
        return Entry(key, item.patient_id, item.patient_name, item.record, acquired_at, *found, signed)

    def _examine(self, ecg: Ecg) -> tuple[Ecg, Result]:
        result = self._analysis.run(ecg)[0]
        return ecg, _blinded(result) if self._blind else result

    def _prior(self, item: Item, ecg: Ecg) -> Earlier | None:
        """The same patient's latest earlier ECG. It is drawn only: the result stays the one that `validate` scores."""
        if not item.patient_id or item.acquired_at is None:
            return None
        latest: tuple[datetime, Item] | None = None
        for other in self._items.values():
            time = other.acquired_at if other.patient_id == item.patient_id else None
            if time and is_before(time, item.acquired_at) and (latest is None or is_before(latest[0], time)):
                latest = time, other
        with suppress(ReadError, PatientMismatchError):
            if latest and check_same_patient(ecg, prior := load_item(latest[1], self._analysis)) is None:
                return Earlier(latest[0], partial(self._examine, prior), lambda: self._examine(prior)[1])
        return None


def _blinded(result: Result) -> Result:
    """Only the signals. Whatever is not copied here cannot reach the page."""
    beats = replace(result.evidence, qrs_end_ms=None, loop=None)  # the QRS end would set the enlargement
    return Result("manual_review", result.criteria, result.source, method=result.method, evidence=beats)


def _urgency(item: Item) -> int:
    if item.priority:
        return ("urgent", "high").index(item.priority)
    return 2 if item.verdict == "manual_review" or item.borderline else 3


def _shuffled(item: Item) -> bytes:
    """An order that is the same at each start, and owes nothing to jpeak's result or to how the files were sorted."""
    return hashlib.sha256(item.record.encode()).digest()


def _version(cells: Cells | None) -> str:
    return hashlib.sha256(repr(sorted(cells.items())).encode()).hexdigest()[:16] if cells else "new"
