"""The desk of a study. Each reader sees only their own decisions, so that readers stay independent."""

import base64
import hashlib
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial

from jpeak.analysis.same_patient import is_before
from jpeak.batch.options import Analysis
from jpeak.decision import Decision
from jpeak.errors import ConfigError, ReadError
from jpeak.model import Ecg, is_placeholder_id
from jpeak.result import Result
from jpeak.review.desk import UNDO_S, Case, Earlier, Entry, Moment, Pair, Query, RefusedError, User
from jpeak.review.draft import Draft
from jpeak.review.folder import labels
from jpeak.review.folder.drafts import DraftsFile
from jpeak.review.folder.index import Item, load_item
from jpeak.review.folder.labels import Cells, LabelsFile

KEY_LENGTH = 10  # 50 bits in Base32


@dataclass(frozen=True)
class _Saved:
    """A reader's last decision, for undoing it."""

    key: str
    decision: Decision
    before: Cells | None
    after: Cells | None
    until_s: float


class FolderDesk:
    def __init__(self, items: Sequence[Item], analysis: Analysis, file: LabelsFile, blind: bool) -> None:
        ordered = sorted(items, key=_shuffled) if blind else sorted(items, key=_urgency)
        self._items = {_key(item): item for item in ordered}
        self._analysis, self._file, self._blind = analysis, file, blind
        self._drafts = DraftsFile(file.path, blind)
        self._saved: dict[str, _Saved] = {}  # by login

    def entries(self, query: Query, user: User, offset: int, limit: int) -> list[Entry]:
        return [self._entry(*found) for found in self._matching(query, user)][offset : offset + limit]

    def count(self, query: Query, user: User) -> int:
        return sum(1 for _ in self._matching(query, user))

    def case(self, key: str, user: User) -> Case | None:
        if (item := self._items.get(key)) is None:
            return None
        ecg, result = self._examine(item)
        cells = self._rows().get((item.record, user.login))
        decisions = [labels.to_decision(cells, result)] if cells else []
        file = "" if self._blind else item.record
        return Case(key, _version(cells), ecg, result, decisions, prior=self._prior(item), file=file)

    def timeline(self, case: Case, user: User) -> list[Moment]:
        own, rows, moments = self._items[case.key], self._rows(), []
        for key, item in self._of_patient(own):
            cells = rows.get((item.record, user.login))
            place = key, item.acquired_at, _is_earlier(item, own), own.person.conflicts(item.person)
            moment = Moment(*place, partial(self._result, item), True, labels.verdict_of(cells) if cells else None)
            if not self._blind:
                moment = replace(
                    moment, verdict=item.verdict, jp_uv=item.jp_uv, grade=item.grade, priority=item.priority
                )
            moments.append(moment)
        return moments

    def draft(self, key: str, user: User) -> Draft | None:
        return self._drafts.of(user.login).get(key)

    def drafted(self, user: User) -> set[str]:
        return set(self._drafts.of(user.login))

    def keep(self, key: str, user: User, draft: Draft | None) -> None:
        with self._writing():
            self._drafts.put(user.login, key, draft)

    def sign(self, case: Case, decision: Decision, user: User) -> None:
        row = self._items[case.key].record, user.login
        with self._writing():
            before = self._rows().get(row)
            if _version(before) != case.version:
                raise RefusedError("A decision was saved under your name after you opened this ECG.")
            self._file.save(labels.to_cells(row[0], decision, case.result, self._blind, before))
            after = self._rows().get(row)
            self._saved[user.login] = _Saved(case.key, decision, before, after, time.monotonic() + UNDO_S)

    def undo(self, key: str, user: User) -> Decision:
        with self._writing():
            saved = self._saved.pop(user.login, None)
            is_in_time = saved and saved.key == key and time.monotonic() < saved.until_s
            if not (saved and is_in_time) or self._rows().get((self._items[key].record, user.login)) != saved.after:
                raise RefusedError("Not undone: it is too late for that. Change the decision instead.")
            if saved.before:
                self._file.save(saved.before)
            elif saved.after:
                self._file.remove(saved.after)
        return saved.decision

    def readers(self) -> list[str]:
        """The names in the labels, each in its first spelling."""
        names = {login: cells["reader"] for (_, login), cells in reversed(self._rows().items())}
        return [names[login] for login in sorted(names)]

    def pairs(self, user: User) -> Iterator[Pair]:
        for _, item, cells in self._matching(Query("signed"), user):
            assert cells
            yield Pair(item.verdict, item.st_type, labels.verdict_of(cells), labels.st_type_of(cells))

    def audit(self, event: str, login: str, key: str | None = None, detail: str = "") -> None:
        """A study keeps no trail but its labels: the files are the reader's own."""

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self._file.locked():
                yield
        except OSError as error:
            raise RefusedError(f"{self._file.path} cannot be written: {error.strerror}.") from error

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

    def _examine(self, item: Item) -> tuple[Ecg, Result]:
        try:
            ecg = load_item(item, self._analysis)
        except ReadError as error:
            raise RefusedError(f"This file can no longer be read: {error}.") from error
        result = self._analysis.run(ecg)[0]
        return ecg, _blinded(result) if self._blind else result

    def _result(self, item: Item) -> Result:
        return self._examine(item)[1]

    def _of_patient(self, own: Item) -> list[tuple[str, Item]]:
        """Newest first, and undated last."""
        has_id = bool(own.patient_id) and not is_placeholder_id(own.patient_id)
        zone = (own.acquired_at and own.acquired_at.tzinfo) or UTC

        def is_same(item: Item) -> bool:
            return has_id and item.patient_id == own.patient_id and len({item.issuer, own.issuer} - {""}) < 2

        def age_s(item: Item) -> float:
            taken = item.acquired_at
            return -taken.replace(tzinfo=taken.tzinfo or zone).timestamp() if taken else math.inf

        found = [(key, item) for key, item in self._items.items() if item is own or is_same(item)]
        return sorted(found, key=lambda pair: age_s(pair[1]))

    def _prior(self, own: Item) -> Earlier | None:
        """The same patient's latest earlier ECG. It is drawn only: the result stays the one that `validate` scores."""
        for key, item in self._of_patient(own):
            if _is_earlier(item, own):
                return None if own.person.conflicts(item.person) else Earlier(key, partial(self._examine, item))
        return None


def _blinded(result: Result) -> Result:
    """Only the signals. Whatever is not copied here cannot reach the page."""
    beats = replace(result.evidence, qrs_end_ms=None, loop=None)  # the QRS end would set the enlargement
    return Result("manual_review", result.criteria, result.source, method=result.method, evidence=beats)


def _key(item: Item) -> str:
    """The same at each start, and never that of another ECG, whatever files were added, removed or replaced."""
    digest = hashlib.sha256(ascii((item.record, item.sha256)).encode()).digest()
    return base64.b32encode(digest).decode()[:KEY_LENGTH]


def _is_earlier(item: Item, other: Item) -> bool:
    return bool(item.acquired_at and other.acquired_at and is_before(item.acquired_at, other.acquired_at))


def _urgency(item: Item) -> int:
    if item.priority:
        return ("urgent", "high").index(item.priority)
    return 2 if item.verdict == "manual_review" or item.borderline else 3


def _shuffled(item: Item) -> bytes:
    """An order that is the same at each start, and owes nothing to jpeak's result or to how the files were sorted."""
    return hashlib.sha256(item.record.encode()).digest()


def _version(cells: Cells | None) -> str:
    return hashlib.sha256(repr(sorted(cells.items())).encode()).hexdigest()[:16] if cells else "new"
