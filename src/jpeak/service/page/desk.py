"""The review page's desk over the service's state. It shows stored analyses, and makes none."""

from collections.abc import Iterable
from datetime import datetime
from functools import partial
from itertools import groupby

from jpeak.decision import Decision
from jpeak.errors import ReadError
from jpeak.export.stamp import derived_id
from jpeak.model import Ecg
from jpeak.result import Result
from jpeak.review.desk import Case, Earlier, Entry, Moment, Pair, Query, RefusedError, User, jp_by_territory
from jpeak.review.draft import Draft
from jpeak.service.records.arrivals import Analysed
from jpeak.service.records.builds import Source
from jpeak.service.records.environment import Mode
from jpeak.service.records.rows import ResultRow, Version
from jpeak.service.results import changes, priors, stored
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State
from jpeak.service.state.queries import worklist
from jpeak.service.state.tables import analyses, audit, drafts, results, versions


class ServiceDesk:
    def __init__(self, state: State, time_zone: str = "", sample_percent: float = 0.0, undo_s: float = 0.0) -> None:
        self._state, self._time_zone, self._sample_percent = state, time_zone, sample_percent
        self._undo_s = undo_s

    def entries(self, query: Query, user: User, offset: int, limit: int) -> list[Entry]:
        self.draw_sample()
        return worklist.entries(self._state, query, offset, limit)

    def count(self, query: Query, user: User) -> int:
        self.draw_sample()
        return worklist.count(self._state, query)

    def draw_sample(self) -> None:
        """Draw once for each new result, whatever it says, so that a later change of the setting alters no sample."""
        if results.has_undrawn(self._state):
            with self._state.transaction():
                results.draw_sample(self._state, self._sample_percent)

    def case(self, key: str, user: User) -> Case | None:
        state = self._state
        self.draw_sample()
        with state.snapshot():
            row = results.get(state, key)
            if row is None or row.training:
                return None
            analysis = analyses.get(state, analysis_id := self._analysis_to_show(row))
            history = versions.of_result(state, key)
            source, analysed = stored.source_of(state, history[-1]), analyses.load(state, analysis_id)
            reported_id, _ = versions.analysis_of(state, key, row.version)
            is_changed = history[-1].decision is not None and reported_id != analysis_id
            signed = analyses.load(state, reported_id) if reported_id and is_changed else None
            first_pdf = None if analysis.has_evidence else stored.document(state, history[analysis.version - 1], "pdf")
            prior = self._earlier(row.prior_id)
            lost = versions.last_signed_of(state, row.recording) if row.was_signed and not row.signed_verdict else None
        # An amendment repeats the decision of the version before it.
        decisions = [decision for decision, _ in groupby(version.decision for version in history) if decision]
        return Case(
            key,
            _version_seen(row, history[-1]),
            *self._drawable(analysed, source),
            decisions if history[-1].decision else (),
            None if row.status == "preliminary" or row.status == "final" else row.status,
            prior,
            signed_findings=self._drawable(signed, source)[1] if signed else None,
            has_evidence=analysis.has_evidence,
            first_pdf=first_pdf,
            lost_signature=lost.decision if lost and lost.result_id != key else None,
            is_sent=row.mode == Mode.LIVE,
        )

    def timeline(self, case: Case, user: User) -> list[Moment]:
        with self._state.snapshot():
            own = results.existing(self._state, case.key)
            return [self._moment(*found) for found in priors.timeline(self._state, own)]

    def draft(self, key: str, user: User) -> Draft | None:
        return drafts.get(self._state, user.login, key)

    def drafted(self, user: User) -> set[str]:
        return drafts.of_user(self._state, user.login)

    def keep(self, key: str, user: User, draft: Draft | None) -> None:
        if draft != self.draft(key, user):
            with self._state.transaction():
                drafts.put(self._state, user.login, key, draft)

    def sign(self, case: Case, decision: Decision, user: User) -> None:
        try:
            with self._state.snapshot():
                row, last = changes.standing(self._state, case.key), versions.current(self._state, case.key)
            if _version_seen(row, last) != case.version:
                raise changes.StaleError(f"result {case.key} has changed since it was opened; read it again")
            changes.sign(self._state, case.key, row.version, decision, self._undo_s)
        except changes.ChangeError as error:
            raise RefusedError(f"The {error}.") from error

    def undo(self, key: str, user: User) -> Decision:
        try:
            return changes.undo_signature(self._state, key, user.person)
        except changes.ChangeError as error:
            raise RefusedError(f"Not undone: the {error}.") from error

    def pairs(self, user: User) -> Iterable[Pair]:
        return worklist.pairs(self._state)

    def audit(self, event: str, login: str, key: str | None = None, detail: str = "") -> None:
        """`key` is a result's, or on the operator's pages an ECG's number."""
        row = results.get(self._state, key) if key else None
        number = row.ecg_id if row else int(key) if key else None
        words = [f"result {key}, version {row.version}" if row else "", detail, f"by {login}"]
        with self._state.transaction():
            audit.record(self._state, event, number, storable(", ".join(filter(None, words))))

    def _analysis_to_show(self, row: ResultRow) -> int:
        if not row.has_input:
            raise RefusedError("This ECG has passed the retention period. Have it sent again to read it.")
        try:
            if row.status != "withdrawn":
                changes.require_analysis(self._state, row)
        except changes.ChangeError as error:
            raise RefusedError(f"The {error}. If this lasts, tell the operator.") from error
        if row.analysis_id is None:
            raise RefusedError("No analysis of this ECG was stored.")
        return row.analysis_id

    def _earlier(self, result_id: str | None) -> Earlier | None:
        state = self._state
        row = results.get(state, result_id)
        if row is None or row.analysis_id is None:
            return None
        analysis_id, source = row.analysis_id, stored.source_of(state, versions.current(state, row.id))
        load = (lambda: self._drawable(analyses.load(state, analysis_id), source)) if row.has_input else None
        return Earlier(row.id, load)

    def _moment(self, row: ResultRow, is_earlier: bool, conflicts: list[str]) -> Moment:
        state, analysis_id = self._state, row.analysis_id
        found = None if analysis_id is None else analyses.result(state, analysis_id)
        has_median = found is not None and found.evidence.median_uv is not None
        return Moment(
            row.id,
            stored.site_time(datetime.fromisoformat(row.acquired_at), self._time_zone) if row.acquired_at else None,
            is_earlier,
            conflicts,
            partial(analyses.result, state, analysis_id) if has_median and analysis_id is not None else None,
            row.has_input,
            row.signed_verdict,
            row.verdict,
            jp_by_territory(found) if found else {},
            found.pattern_grade if found else None,
            row.signed_priority if row.signed_verdict else row.priority,
        )

    def _drawable(self, analysed: Analysed, source: Source) -> tuple[Ecg, Result]:
        try:
            return stored.drawable(analysed, source, self._time_zone)
        except (OSError, ReadError) as error:
            raise RefusedError("The stored ECG cannot be read. Tell the operator.") from error


def _version_seen(row: ResultRow, last: Version) -> str:
    """The number would not do: an undo or a restore frees it for another version, and a merge does not change it."""
    return derived_id(last.control_id, row.analysis_id, row.patient_id)
