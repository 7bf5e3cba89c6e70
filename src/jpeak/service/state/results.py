"""Stores a result with its messages, its places in the queues and its flags, all in one transaction."""

import sqlite3
from collections.abc import Sequence
from datetime import datetime

from jpeak.export.stamp import Stamp
from jpeak.service.processing.jobs import Examined, Failed, Rendered, Route
from jpeak.service.state import history, inbox
from jpeak.service.state.database import State, audit


def stamp_of(state: State, number: int) -> Stamp | None:
    row = state.row("SELECT id, time FROM results WHERE ecg_id = ?", number)
    return Stamp(row["id"], datetime.fromisoformat(row["time"])) if row else None


def store_if_duplicate(state: State, number: int, ecg: Examined) -> bool:
    original = history.original_of(state, ecg.fingerprint)
    if original is not None:
        with state.transaction() as db:
            _store_duplicate(db, number, original)
    return original is not None


def store(state: State, number: int, ecg: Examined, result: Rendered, routes: Sequence[Route]) -> str:
    """Returns what the ECG turned out to be: a `result`, a `correction` or a `duplicate`."""
    with state.transaction() as db:
        # Asked again inside the transaction: another worker may have finished a copy in the meantime.
        if (original := history.original_of(state, ecg.fingerprint)) is not None:
            _store_duplicate(db, number, original)
            return "duplicate"
        stamp = result.stamp
        db.execute(
            "INSERT INTO results VALUES (?, ?, ?, ?, ?)",
            (number, stamp.id, stamp.time.isoformat(), ecg.patient_id, result.verdict),
        )
        db.executemany("INSERT INTO documents VALUES (?, ?, ?)", [(number, *item) for item in result.documents.items()])
        audit(db, "analysed", number, f"result {stamp.id}")
        for route in routes:
            if result.verdict in route.verdicts:
                _enqueue(db, number, route, result.faults.get(route.document))
        if result.verdict == "manual_review":
            db.execute("INSERT INTO flags VALUES (?, 'review', ?)", (number, ", ".join(result.reasons)))
        if correction := history.correction_of(state, ecg.fingerprint):
            db.execute("INSERT INTO flags VALUES (?, 'correction', ?)", (number, correction))
            audit(db, "corrected", number, correction)
        history.remember(db, number, stamp.id, ecg)
        inbox.settle(db, number, "done")
    return "correction" if correction else "result"


def store_rebuilt(state: State, number: int, result: Rendered | Failed, routes: Sequence[Route]) -> None:
    """Give the deliveries that asked for it a new message. Every other delivery keeps its bytes."""
    by_target = {(route.destination, route.format): route.document for route in routes}
    with state.transaction() as db:
        (verdict,) = db.execute("SELECT verdict FROM results WHERE ecg_id = ?", (number,)).fetchone()
        for row in state.rows("SELECT * FROM deliveries WHERE ecg_id = ? AND state = 'rebuilding'", number):
            wanted = by_target.get((row["destination"], row["format"]), "")
            if isinstance(result, Failed):
                fault = result.reason
            elif result.verdict != verdict:
                fault = f"the verdict is now {result.verdict}, not {verdict}, and one control ID must not carry both"
            elif wanted not in result.documents:
                fault = result.faults.get(wanted, "the destination no longer takes this message")
            else:
                name = f"rebuilt/{row['id']}"
                db.execute(
                    "INSERT OR REPLACE INTO documents VALUES (?, ?, ?)", (number, name, result.documents[wanted])
                )
                db.execute("UPDATE deliveries SET state = 'queued', document = ? WHERE id = ?", (name, row["id"]))
                audit(db, "rebuilt", number, f"{row['format']} to {row['destination']}")
                continue
            db.execute("UPDATE deliveries SET state = 'parked', reason = ? WHERE id = ?", (fault, row["id"]))
            audit(db, "parked", number, f"{row['format']} to {row['destination']}: not built")
        inbox.settle(db, number, "done")


def _enqueue(db: sqlite3.Connection, number: int, route: Route, fault: str | None) -> None:
    document, state = (None, "parked") if fault else (route.document, "queued")
    db.execute(
        "INSERT INTO deliveries (ecg_id, destination, kind, address, format, document, state, reason)"
        " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
        (number, route.destination, route.kind, route.address, route.format, document, state, fault),
    )
    if fault:
        audit(db, "parked", number, f"{route.format} to {route.destination}: not built")


def _store_duplicate(db: sqlite3.Connection, number: int, original: sqlite3.Row) -> None:
    reason = f"a resend of ECG {original['ecg_id']} (result {original['result_id']})"
    inbox.settle(db, number, "duplicate", reason)
    db.execute("UPDATE ecgs SET original_id = ? WHERE id = ?", (original["ecg_id"], number))
    audit(db, "duplicate", number, reason)
    latest = db.execute(
        "SELECT ecg_id, patient FROM fingerprints JOIN results USING (ecg_id) WHERE waveform = ? AND ecg_id > ?"
        " ORDER BY ecg_id DESC",
        (original["waveform"], original["ecg_id"]),
    ).fetchone()
    if latest is not None and latest["patient"] != original["patient"]:
        # A stale copy, or a correction that was taken back? Only the operator can find out.
        doubt = f"same waveform came again under the patient ID that this ECG corrected: ECG {number}, {reason}"
        db.execute("INSERT OR REPLACE INTO flags VALUES (?, 'correction', ?)", (latest["ecg_id"], doubt))
        audit(db, "corrected", latest["ecg_id"], doubt)
