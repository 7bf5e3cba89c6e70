"""Fills a state with copies of its first result, under other patients and with other findings."""

from datetime import UTC, datetime

from jpeak.decision import Decision, Physician
from jpeak.service.state.codec import encode

_DECISION = encode(Decision(Physician("1", "Reader"), datetime(2025, 1, 1, tzinfo=UTC), "positive"))
_COPY = {"ecg_id": "n", "result_id": "'COPY' || n", "recording": "n"}
# Of each 100: 1 urgent, 2 high, 4 for manual review, 13 borderline, and 10 others signed.
_CHANGES = {
    "ecgs": {"id": "n"},
    "results": {
        "id": "'COPY' || n",
        "patient_id": "'C' || n",
        "accession_number": "'A' || n",
        "received_at": "received_at - n",
        "priority": "CASE n % 100 WHEN 0 THEN 'urgent' WHEN 1 THEN 'high' WHEN 2 THEN 'high' END",
        "verdict": "CASE WHEN n % 100 BETWEEN 3 AND 6 THEN 'manual_review'"
        " WHEN n % 3 THEN 'negative' ELSE 'positive' END",
        "borderline": "n % 100 BETWEEN 7 AND 19",
        "signed_verdict": "CASE WHEN n % 100 >= 90 THEN 'positive' END",
        "status": "CASE WHEN n % 100 >= 90 THEN 'final' ELSE 'preliminary' END",
        "sampled": "NULL",
    },
    "versions": {"id": "NULL", "control_id": "'COPY' || n", "decision": "CASE WHEN n % 100 >= 90 THEN ?2 END"},
    "deliveries": {"id": "NULL"},
    "audit": {"id": "NULL"},
}


def copy_results(state, count):
    """The copies are numbered from 1000, and share the first ECG's file."""
    numbers = "WITH RECURSIVE copies(n) AS (SELECT 1000 UNION ALL SELECT n + 1 FROM copies WHERE n < 999 + ?1)"
    with state.transaction():
        for table, changes in _CHANGES.items():
            columns = [
                (_COPY | changes).get(row["name"], row["name"]) for row in state.rows(f"PRAGMA table_info({table})")
            ]
            first = "id = 1" if table == "ecgs" else "ecg_id = 1" + " AND event != 'viewed'" * (table == "audit")
            rows = f"SELECT {', '.join(columns)} FROM copies, (SELECT * FROM {table} WHERE {first})"
            state.write(f"{numbers} INSERT INTO {table} {rows}", count, *[_DECISION] * (table == "versions"))
        state.write(
            "INSERT INTO flags SELECT ecg_id, 'review', 'noise', id FROM results"
            " WHERE id LIKE 'COPY%' AND verdict = 'manual_review'"
        )
