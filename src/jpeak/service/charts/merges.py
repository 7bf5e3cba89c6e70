"""Follows the EHR when it merges two records or changes a patient ID. The EHR moves what was sent."""

import sqlite3
import time
from dataclasses import replace

from jpeak.model import Patient
from jpeak.service.charts import changes
from jpeak.service.charts.envelope import Envelope, is_same_key
from jpeak.service.charts.stored import decode, encode, storable
from jpeak.service.processing.jobs import Merge
from jpeak.service.state.database import State, audit


def followed(state: State, envelope: Envelope) -> Envelope:
    """Under the surviving ID, if the ECG's has been retired."""
    survivor = envelope.patient if envelope.is_training else _survivor(state, envelope.patient)
    return envelope if survivor is envelope.patient else envelope.with_identity(survivor)


def apply(state: State, db: sqlite3.Connection, number: int, merge: Merge) -> int:
    """Move a patient's results, and with them the priors. Returns how many."""
    old, new = merge.old, merge.new
    if is_same_key(_survivor(state, new), old.id, old.issuer) or not merge.retires:
        _forget(state, db, new)  # an ID that was retired is in use again
    elif (survivor := _survivor(state, new)) is not new:
        new = survivor
    if (old.id, old.issuer) == (new.id, new.issuer):
        return 0
    if merge.retires:
        _forget(state, db, old)
        key = encode(Envelope(new).stripped().patient)
        db.execute("INSERT INTO merges VALUES (?, ?, ?, ?)", (old.id, old.issuer, key, time.time()))
    rows = state.rows("SELECT * FROM results WHERE patient_id = ? AND NOT training", old.id)
    moved = [row for row in rows if is_same_key(old, row["patient_id"], row["issuer"])]
    for row in moved:
        _move(state, db, row, _with_issuer(new, old.issuer, row["issuer"]))
        audit(db, "merged", row["ecg_id"], f"result {row['id']} has another patient ID, by message {number}")
    return len(moved)


def _move(state: State, db: sqlite3.Connection, result: sqlite3.Row, new: Patient) -> None:
    for row in state.rows(
        "SELECT v.id, envelope, file FROM versions v LEFT JOIN ecgs ON ecgs.id = ecg_id WHERE v.result_id = ?"
        " ORDER BY number",
        result["id"],
    ):
        envelope = decode(Envelope, row["envelope"]).with_identity(new)
        envelope = envelope if row["file"] else envelope.stripped()
        db.execute("UPDATE versions SET envelope = ? WHERE id = ?", (encode(envelope), row["id"]))
        changes.describe(db, result["id"], envelope)
    db.execute("UPDATE deliveries SET state = 'rebuilding' WHERE result_id = ? AND +state = 'queued'", (result["id"],))
    # Only an operator releases a parked message. With no document, it is built again then.
    db.execute("UPDATE deliveries SET document = NULL WHERE result_id = ? AND +state = 'parked'", (result["id"],))


def _survivor(state: State, patient: Patient) -> Patient:
    """The patient at the end of the chain of merges."""
    seen = set()
    while (row := next(iter(_merges_of(state, patient)), None)) and row["rowid"] not in seen:
        seen.add(row["rowid"])
        patient = _with_issuer(decode(Patient, row["survivor"]), row["issuer"], patient.issuer)
    return patient


def _with_issuer(new: Patient, issuer_in_merge: str, issuer_in_ecg: str) -> Patient:
    """A merge within one authority leaves the issuer as the ECGs write it, so that the next ECG finds its prior."""
    return replace(new, issuer=issuer_in_ecg) if new.issuer in ("", issuer_in_merge) else new


def _merges_of(state: State, patient: Patient) -> list[sqlite3.Row]:
    rows = state.rows("SELECT rowid, * FROM merges WHERE patient_id = ?", storable(patient.id))
    return [row for row in rows if is_same_key(patient, row["patient_id"], row["issuer"])]


def _forget(state: State, db: sqlite3.Connection, patient: Patient) -> None:
    db.executemany("DELETE FROM merges WHERE rowid = ?", [(row["rowid"],) for row in _merges_of(state, patient)])
