"""The review page's desk over the service's state."""

import sqlite3
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby

from jpeak.decision import Decision
from jpeak.errors import ReadError
from jpeak.model import Ecg
from jpeak.result import Result
from jpeak.review.desk import Case, Earlier, Entry, Pair, Query, RefusedError, Reported, User
from jpeak.service.charts import changes, results
from jpeak.service.charts.stored import storable
from jpeak.service.processing import examine
from jpeak.service.processing.jobs import Plan, Source
from jpeak.service.state.database import State, audit

_LIVE = "NOT training AND status != 'withdrawn'"
# The indexes results_to_read and results_to_read_again repeat these conditions and this order, word for word.
_UNREAD = (
    f"{_LIVE} AND has_input AND signed_verdict IS NULL"
    " AND (priority IS NOT NULL OR verdict = 'manual_review' OR borderline OR sampled)"
)
_CHANGED = (
    "status = 'amended' AND signed_verdict IS NOT NULL"
    " AND EXISTS (SELECT 1 FROM flags WHERE result_id = results.id AND kind = 'review')"
)
_BY_URGENCY = (
    "CASE WHEN priority = 'urgent' THEN 0 WHEN priority = 'high' THEN 1"
    " WHEN verdict = 'manual_review' OR borderline OR signed_verdict IS NOT NULL THEN 2 ELSE 3 END, received_at"
)
# For each view: conditions that no result meets two of, and the order.
_VIEWS = {
    "waiting": ((_UNREAD, f"{_CHANGED} AND {_LIVE} AND has_input"), _BY_URGENCY),
    "sample": ((f"{_UNREAD} AND sampled",), "received_at"),
    "signed": (("signed_verdict IS NOT NULL AND NOT training AND has_input",), "changed_at DESC"),
    "all": (("NOT training AND (patient_id = ?1 OR accession_number = ?1)",), "received_at DESC"),
}
_FILTERS = "(?2 IS NULL OR verdict = ?2) AND (?3 IS NULL OR priority = ?3 OR (?3 = 'borderline' AND borderline))"
_LAST_ST_TYPE = (
    "SELECT json_extract(findings, '$.st_type') FROM versions WHERE result_id = ? AND findings IS NOT NULL"
    " ORDER BY number DESC LIMIT 1"
)
_LOTS = 1_000_000


class ServiceDesk:
    def __init__(self, state: State, plan: Callable[[], Plan], sample_percent: float) -> None:
        self._state, self._plan, self._sample_percent = state, plan, sample_percent

    def entries(self, query: Query, user: User, offset: int, limit: int) -> list[Entry]:
        self.draw_sample()
        conditions, order = _VIEWS[query.view]
        # Each condition's own first rows come from an index, so only those few are sorted together.
        firsts = " UNION ALL ".join(
            f"SELECT * FROM (SELECT rowid FROM results WHERE {one} AND {_FILTERS} ORDER BY {order} LIMIT ?4 + ?5)"
            for one in conditions
        )
        rows = self._state.rows(
            f"SELECT *, {_CHANGED} AS changed FROM results WHERE rowid IN ({firsts})"
            f" ORDER BY {order} LIMIT ?4 OFFSET ?5",
            *(*_values(query), limit, offset),
        )
        return list(map(_entry, rows))

    def count(self, query: Query, user: User) -> int:
        self.draw_sample()
        counts = (f"(SELECT count(*) FROM results WHERE {one} AND {_FILTERS})" for one in _VIEWS[query.view][0])
        return int(self._state.rows(f"SELECT {' + '.join(counts)}", *_values(query))[0][0])

    def draw_sample(self) -> None:
        """Draw once for each new result, whatever it says, so that a later change of the setting alters no sample."""
        if self._state.row("SELECT 1 FROM results WHERE sampled IS NULL"):
            with self._state.transaction() as db:
                db.execute(
                    "UPDATE results SET sampled = has_input AND signed_verdict IS NULL AND abs(random() % ?) < ?"
                    " WHERE sampled IS NULL",
                    (_LOTS, self._sample_percent / 100 * _LOTS),
                )

    def case(self, key: str, user: User) -> Case | None:
        state = self._state
        self.draw_sample()
        with state.snapshot():
            row = state.row(f"SELECT *, {_CHANGED} AS changed FROM results WHERE id = ? AND NOT training", key)
            if row is None:
                return None
            versions = results.versions(state, key)
            source = results.source(state, key)
            prior = results.source(state, row["prior_id"]) if row["prior_id"] else None
            (st_type,) = state.row(_LAST_ST_TYPE, key) or (None,)
        ecg, result = self._load(source)
        reported = Reported(row["verdict"], row["priority"], st_type)
        # Release 0.1.0 stored no ST type, so a missing one is no difference.
        differs = reported != Reported(result.verdict, result.priority, st_type and result.st_type)
        # An amendment carries the decision of the version before it.
        signed = [decision for decision, _ in groupby(version.decision for version in versions) if decision]
        status = row["status"]
        return Case(
            key,
            str(row["version"]),
            ecg,
            result,
            signed if versions[-1].decision else (),
            None if status in ("preliminary", "final") else status,
            Earlier(prior.envelope.acquisition.time, partial(self._load, prior)) if prior else None,
            changed=bool(row["changed"]),
            reported=reported if differs and status != "withdrawn" else None,
        )

    def sign(self, case: Case, decision: Decision, user: User) -> None:
        try:
            changes.sign(self._state, case.key, int(case.version), decision)
        except changes.ChangeError as error:
            raise RefusedError(f"The {error}.") from error

    def pairs(self, user: User) -> Iterator[Pair]:
        rows = self._state.rows(
            "SELECT verdict, json_extract(findings, '$.st_type'), signed_verdict, json_extract(decision, '$.st_type'),"
            " coalesce(sampled, 0), count(*) FROM results JOIN versions ON result_id = results.id AND number = version"
            " WHERE signed_verdict IS NOT NULL AND NOT training GROUP BY 1, 2, 3, 4, 5"
        )
        return (Pair(*row) for row in rows)

    def audit(self, event: str, login: str, key: str | None = None, detail: str = "") -> None:
        """`key` is a result's, or on the operator's pages an ECG's number."""
        row = results.get(self._state, key) if key else None
        number = row["ecg_id"] if row else int(key) if key else None
        words = [f"result {key}, version {row['version']}" if row else "", detail, f"by {login}"]
        with self._state.transaction() as db:
            audit(db, event, number, storable(", ".join(filter(None, words))))

    def _load(self, source: Source | None) -> tuple[Ecg, Result]:
        if source is None:
            raise RefusedError("This ECG has passed the retention period. Have it sent again to read it.")
        try:
            return examine.load(source, self._plan())
        except (OSError, ReadError) as error:
            raise RefusedError("The stored ECG cannot be read. Tell the operator.") from error


def _values(query: Query) -> tuple[str | None, ...]:
    return storable(query.text) or None, query.verdict, query.flag


def _entry(row: sqlite3.Row) -> Entry:
    return Entry(
        key=row["id"],
        patient_id=row["patient_id"],
        patient_name=row["name"],
        reference=row["accession_number"],
        acquired_at=row["acquired_at"] or "",
        verdict=row["verdict"],
        priority=row["priority"],
        borderline=bool(row["borderline"]),
        signed_verdict=row["signed_verdict"],
        withdrawn=row["status"] == "withdrawn",
        sampled=bool(row["sampled"]),
        changed=bool(row["changed"]),
    )
