"""The lists of the review page."""

import json

from jpeak.review.desk import Entry, Pair, Query
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State

_LIVE = "NOT training AND status != 'withdrawn'"
# The indexes results_to_read and results_to_read_again repeat these conditions and this order, word for word.
_UNREAD = (
    f"{_LIVE} AND has_input AND signed_verdict IS NULL"
    " AND (priority IS NOT NULL OR verdict = 'manual_review' OR borderline OR sampled OR was_signed)"
)
_CHANGED = (
    "status = 'amended' AND signed_verdict IS NOT NULL"
    " AND EXISTS (SELECT 1 FROM flags WHERE result_id = results.id AND kind = 'review')"
)
_BY_URGENCY = (
    "CASE WHEN priority = 'urgent' THEN 0 WHEN priority = 'high' THEN 1"
    " WHEN verdict = 'manual_review' OR borderline OR was_signed OR signed_verdict IS NOT NULL THEN 2 ELSE 3 END,"
    " priority_new IS 0, received_at"
)
_SOUGHT = "COLLATE NOCASE IN (SELECT value FROM json_each(?1))"
_STANDING_PRIORITY = f"CASE WHEN signed_verdict IS NULL OR ({_CHANGED}) THEN priority ELSE signed_priority END"
_PRIORITIES = {"signed": "signed_priority", "all": _STANDING_PRIORITY}  # by view; the others filter by jpeak's own
# For each view: conditions that no result meets two of, and the order.
_VIEWS = {
    "waiting": ((_UNREAD, f"{_CHANGED} AND {_LIVE} AND has_input"), _BY_URGENCY),
    "sample": ((f"{_UNREAD} AND sampled",), "received_at"),
    "signed": (("signed_verdict IS NOT NULL AND NOT training AND has_input",), "changed_at DESC"),
    "all": ((f"NOT training AND (patient_id {_SOUGHT} OR accession_number {_SOUGHT})",), "received_at DESC"),
}
_ENTRY = f"""
id AS key, patient_id, name AS patient_name, accession_number AS reference, coalesce(acquired_at, '') AS acquired_at,
verdict, {_STANDING_PRIORITY} AS priority, borderline, signed_verdict, status = 'withdrawn' AS withdrawn,
coalesce(sampled, 0) AS sampled, {_CHANGED} AS changed, was_signed AND signed_verdict IS NULL AS lost_signature,
priority_new IS 0 AND signed_verdict IS NULL AS is_repeat
"""


def entries(state: State, query: Query, offset: int, limit: int) -> list[Entry]:
    conditions, order = _VIEWS[query.view]
    # Each condition's own first rows come from an index, so only those few are sorted together.
    firsts = " UNION ALL ".join(
        f"SELECT * FROM (SELECT rowid FROM results WHERE {one} AND {_filters(query)} ORDER BY {order} LIMIT ?4 + ?5)"
        for one in conditions
    )
    page = f"SELECT {_ENTRY} FROM results WHERE rowid IN ({firsts}) ORDER BY {order} LIMIT ?4 OFFSET ?5"
    return state.all(Entry, page, *_values(query), limit, offset)


def count(state: State, query: Query) -> int:
    counts = (f"(SELECT count(*) FROM results WHERE {one} AND {_filters(query)})" for one in _VIEWS[query.view][0])
    return int(state.value(f"SELECT {' + '.join(counts)}", *_values(query)))


def pairs(state: State) -> list[Pair]:
    return state.all(
        Pair,
        "SELECT verdict, st_type, signed_verdict, signed_st_type, coalesce(sampled, 0) AS sampled, count(*) AS count"
        " FROM results WHERE signed_verdict IS NOT NULL AND NOT training GROUP BY 1, 2, 3, 4, 5",
    )


def _filters(query: Query) -> str:
    priority = _PRIORITIES.get(query.view, "priority")
    return f"(?2 IS NULL OR verdict = ?2) AND (?3 IS NULL OR {priority} = ?3 OR (?3 = 'borderline' AND borderline))"


def _values(query: Query) -> tuple[str | None, ...]:
    # NOCASE folds only A to Z, so other letters are sought in both cases. SQLite's JSON would end a text at a NUL.
    text = storable(query.text).replace("\0", "\ufffd")
    return json.dumps([text, text.upper(), text.lower()] if text else []), query.verdict, query.flag
