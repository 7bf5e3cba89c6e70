"""The review page's desk over the service's state. It shows stored analyses, and makes none."""

from collections.abc import Iterable
from functools import partial
from itertools import groupby

from jpeak.decision import Decision
from jpeak.errors import ReadError
from jpeak.model import Ecg
from jpeak.result import Result
from jpeak.review.desk import Case, Earlier, Entry, Pair, Query, RefusedError, User
from jpeak.service.records.arrivals import Analysed
from jpeak.service.records.builds import Source
from jpeak.service.records.rows import ResultRow
from jpeak.service.results import changes, stored
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State
from jpeak.service.state.queries import worklist
from jpeak.service.state.tables import analyses, audit, results, versions


class ServiceDesk:
    def __init__(self, state: State, time_zone: str = "", sample_percent: float = 0.0) -> None:
        self._state, self._time_zone, self._sample_percent = state, time_zone, sample_percent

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
        # An amendment repeats the decision of the version before it.
        decisions = [decision for decision, _ in groupby(version.decision for version in history) if decision]
        return Case(
            key,
            str(row.version),
            *self._drawable(analysed, source),
            decisions if history[-1].decision else (),
            None if row.status == "preliminary" or row.status == "final" else row.status,
            prior,
            signed_findings=self._drawable(signed, source)[1] if signed else None,
            has_evidence=analysis.has_evidence,
            first_pdf=first_pdf,
        )

    def sign(self, case: Case, decision: Decision, user: User) -> None:
        try:
            changes.sign(self._state, case.key, int(case.version), decision)
        except changes.ChangeError as error:
            raise RefusedError(f"The {error}.") from error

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
        return Earlier(
            source.envelope.acquisition.time,
            (lambda: self._drawable(analyses.load(state, analysis_id), source)) if row.has_input else None,
            partial(analyses.result, state, analysis_id) if analyses.get(state, analysis_id).has_evidence else None,
        )

    def _drawable(self, analysed: Analysed, source: Source) -> tuple[Ecg, Result]:
        try:
            return stored.drawable(analysed, source, self._time_zone)
        except (OSError, ReadError) as error:
            raise RefusedError("The stored ECG cannot be read. Tell the operator.") from error
