"""The steps of a result's life. Each adds a version; all but `sign` run in the caller's transaction."""

import sqlite3
import time
from dataclasses import replace
from datetime import datetime
from typing import Literal

from jpeak.decision import Decision
from jpeak.errors import JpeakError
from jpeak.export.stamp import derived_id
from jpeak.service.charts import priors, results
from jpeak.service.charts.envelope import Envelope
from jpeak.service.charts.results import Version
from jpeak.service.charts.stored import encode, storable
from jpeak.service.processing.jobs import Examined
from jpeak.service.state import inbox
from jpeak.service.state.database import State, audit

# The ECG is another patient's, its source took it back, or an operator did.
Cause = Literal["wrong_patient", "retracted", "operator"]


class ChangeError(JpeakError):
    """The result cannot be changed in that way."""


class StaleError(ChangeError):
    """The result has a later version than the one that the caller saw."""


class WithdrawnError(ChangeError):
    """The result is withdrawn, which is its last state."""


def create(state: State, db: sqlite3.Connection, number: int, recording: int, ecg: Examined) -> str:
    """Make a preliminary result, and return its filler number."""
    result_id, found = ecg.result_id, ecg.findings
    while results.get(state, result_id):  # an ECG that returns to a chart must not revive the withdrawn result
        result_id = derived_id(result_id)
    db.execute(
        "INSERT INTO results (id, recording, ecg_id, verdict, priority, borderline, training, received_at)"
        " SELECT ?, ?, id, ?, ?, ?, ?, received_at FROM ecgs WHERE id = ?",
        (result_id, recording, found.verdict, found.priority, found.borderline, ecg.envelope.is_training, number),
    )
    describe(db, result_id, ecg.envelope)
    priors.remember(db, result_id, ecg.as_prior, ecg.person)
    prior_id = _prior_for(state, db, result_id, number)
    _add(db, Version(result_id, 1, result_id, "preliminary", _now(), None, prior_id, number, ecg.envelope))
    audit(db, "analysed", number, f"result {result_id}")
    return result_id


def amend(state: State, db: sqlite3.Connection, result_id: str, why: str) -> None:
    """Analyse the result's input again, against the prior that it has now. A decision stands."""
    last = results.current(state, result_id)
    prior_id = _prior_for(state, db, result_id, last.ecg_id)
    _follow(db, replace(last, status="amended", prior_id=prior_id), why)


def amend_from(state: State, db: sqlite3.Connection, result_id: str, number: int, ecg: Examined, why: str) -> None:
    """Amend a result with a later copy of its recording. `ecg` has the envelope that the result is to have."""
    last = results.current(state, result_id)
    db.execute("UPDATE flags SET ecg_id = ? WHERE result_id = ?", (number, result_id))
    db.execute("UPDATE results SET has_input = 1 WHERE id = ?", (result_id,))
    describe(db, result_id, ecg.envelope)
    priors.remember(db, result_id, ecg.as_prior, ecg.person)
    prior_id = _prior_for(state, db, result_id, number)
    _follow(db, replace(last, status="amended", prior_id=prior_id, ecg_id=number, envelope=ecg.envelope), why)
    before, after = last.envelope.details(), ecg.envelope.details()
    if any(before.get(name) != after.get(name) for name in ("sex", "birth date", "age", "recording time")):
        _revise_comparisons(state, db, result_id)


def withdraw(state: State, db: sqlite3.Connection, result_id: str, cause: Cause, why: str) -> None:
    """Cancel what is unsent, take back what was sent, and amend the results that were compared with this one."""
    last = results.current(state, result_id)
    inbox.reopen(db, last.ecg_id)
    db.execute(
        "UPDATE deliveries SET state = 'cancelled' WHERE result_id = ? AND state IN ('queued', 'parked', 'rebuilding')"
        " AND NOT takes_back",
        (result_id,),
    )
    db.execute("DELETE FROM flags WHERE result_id = ? AND kind != 'correction'", (result_id,))
    db.execute("UPDATE results SET cause = ? WHERE id = ?", (cause, result_id))
    _follow(db, replace(last, status="withdrawn", decision=None, prior_id=None), why)
    _revise_comparisons(state, db, result_id)


def sign(state: State, result_id: str, version_seen: int, decision: Decision) -> int:
    """Make a result final, or correct a final one, and return the new version's number. Raises ChangeError."""
    with state.transaction() as db:
        row = standing(state, result_id)
        if row["version"] != version_seen:
            raise StaleError(f"result {result_id} has changed since it was opened; read it again")
        require_input(row)
        last = results.current(state, result_id)
        db.execute("DELETE FROM flags WHERE result_id = ? AND kind = 'review'", (result_id,))
        signed = replace(last, status="corrected" if last.decision else "final", decision=decision)
        _follow(db, signed, f"by {storable(decision.physician.id)}")
    return version_seen + 1


def standing(state: State, result_id: str) -> sqlite3.Row:
    """A result that is not withdrawn. Raises ChangeError."""
    row = results.get(state, result_id)
    if row is None:
        raise ChangeError(f"there is no result {result_id}")
    if row["status"] == "withdrawn":
        raise WithdrawnError(f"result {result_id} is withdrawn")
    return row


def require_input(result: sqlite3.Row) -> None:
    if not result["has_input"]:
        raise ChangeError(f"the ECG of result {result['id']} has passed the retention period; have it sent again")


def restore_input(db: sqlite3.Connection, last: Version, number: int, stated: Envelope) -> None:
    """Put a resend in the place of the input that retention deleted. That makes no version, so nothing is sent."""
    inbox.hand_over(db, number, last.ecg_id)
    envelope = last.envelope.updated(stated)
    db.execute("UPDATE versions SET envelope = ? WHERE control_id = ?", (encode(envelope), last.control_id))
    db.execute("UPDATE results SET has_input = 1 WHERE id = ?", (last.result_id,))
    describe(db, last.result_id, envelope)
    audit(db, "input restored", last.ecg_id, f"result {last.result_id}, from ECG {number}")


def describe(db: sqlite3.Connection, result_id: str, envelope: Envelope) -> None:
    """Set the columns by which a result is found and listed."""
    patient = envelope.patient
    name = ", ".join(filter(None, (patient.family_name, patient.given_name)))
    texts = map(storable, (patient.id, patient.issuer, name, envelope.order.accession_number))
    db.execute(
        "UPDATE results SET patient_id = ?, issuer = ?, name = ?, accession_number = ? WHERE id = ?",
        (*texts, result_id),
    )


def flag(db: sqlite3.Connection, result_id: str, number: int, kind: str, reason: str) -> None:
    """Put a result on one of the operator's lists."""
    inbox.reopen(db, number)
    db.execute("INSERT OR REPLACE INTO flags VALUES (?, ?, ?, ?)", (number, kind, reason, result_id))


def _prior_for(state: State, db: sqlite3.Connection, result_id: str, number: int) -> str | None:
    prior_id, conflict = priors.choose(state, result_id)
    db.execute("DELETE FROM flags WHERE result_id = ? AND kind IN ('conflict', 'comparison')", (result_id,))
    if conflict:
        flag(db, result_id, number, "conflict", conflict)
        audit(db, "conflict", number, conflict)
    return prior_id


def _revise_comparisons(state: State, db: sqlite3.Connection, prior_id: str) -> None:
    for row in state.rows("SELECT * FROM results WHERE prior_id = ? ORDER BY rowid", prior_id):
        why = f"its prior, result {prior_id}, was withdrawn or corrected"
        if row["has_input"]:
            amend(state, db, row["id"], why)
        else:
            flag(db, row["id"], row["ecg_id"], "comparison", f"{why}, and its own ECG has passed retention")


def _follow(db: sqlite3.Connection, version: Version, why: str) -> None:
    """Add the version after `version.number`, with the content of `version`."""
    number = version.number + 1
    # An operator's change can be lost in a restore. Another change in its place must not get its control ID.
    content = encode((version.status, version.decision, version.prior_id, version.envelope.details()))
    control_id = derived_id(version.result_id, number, content)
    _add(db, replace(version, number=number, control_id=control_id, time=_now()))
    audit(db, version.status, version.ecg_id, f"result {version.result_id}, control ID {control_id}: {why}")


def _add(db: sqlite3.Connection, version: Version) -> None:
    decision, now = version.decision, time.time()
    values = vars(version) | {
        "time": version.time.isoformat(),
        "decision": decision and encode(decision),
        "envelope": encode(version.envelope),
        "signed_verdict": decision and decision.verdict,
        "now": now,
    }
    db.execute(
        "INSERT INTO versions (result_id, number, control_id, status, time, decision, prior_id, ecg_id, envelope,"
        " prefix) VALUES (:result_id, :number, :control_id, :status, :time, :decision, :prior_id, :ecg_id, :envelope,"
        " :control_id || '/')",
        values,
    )
    db.execute(
        "UPDATE results SET version = :number, status = :status, ecg_id = :ecg_id, prior_id = :prior_id,"
        " signed_verdict = :signed_verdict, changed_at = :now WHERE id = :result_id",
        values,
    )
    db.execute("UPDATE ecgs SET changed_at = :now WHERE id = :ecg_id", values)


def _now() -> datetime:
    return datetime.now().astimezone().replace(microsecond=0)
