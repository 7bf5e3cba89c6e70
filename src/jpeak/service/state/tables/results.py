"""The results, and which of them can be a prior."""

import time
from datetime import datetime

from jpeak.analysis.same_patient import Demographics
from jpeak.result import Prior, Priority, Result
from jpeak.service.records.envelope import Envelope
from jpeak.service.records.environment import Environment
from jpeak.service.records.rows import Cause, Codes, PriorRow, ResultRow, Version
from jpeak.service.state.codec import decode, storable
from jpeak.service.state.database import State

_PRIORS = "SELECT * FROM results JOIN priors ON result_id = id WHERE acquired_at IS NOT NULL"
_LOTS = 1_000_000


def get(state: State, result_id: str | None) -> ResultRow | None:
    return state.first(ResultRow, "SELECT * FROM results WHERE id = ?", result_id)


def existing(state: State, result_id: str) -> ResultRow:
    (row,) = _where(state, "id = ?", result_id)
    return row


def find(state: State, text: str) -> list[ResultRow]:
    """The results with this patient ID, accession number, filler number or control ID, oldest first."""
    return _where(
        state,
        "?1 != '' AND (patient_id = ?1 COLLATE NOCASE OR accession_number = ?1 COLLATE NOCASE"
        " OR id IN (SELECT result_id FROM versions WHERE control_id = ?1)) ORDER BY received_at, rowid",
        storable(text.strip()),
    )


def named(state: State, control_id: str, ecg_id: int = 0) -> ResultRow | None:
    """The result of a filler number or control ID, or of an ECG's number."""
    return state.first(
        ResultRow,
        "SELECT * FROM results WHERE id IN (SELECT result_id FROM versions WHERE control_id = ?1"
        " UNION ALL SELECT result_id FROM fingerprints WHERE ecg_id = ?2"
        " UNION ALL SELECT result_id FROM ecgs WHERE id = ?2)",
        *(storable(control_id), ecg_id),
    )


def of_recording(state: State, recording: int) -> list[ResultRow]:
    """Newest first."""
    return _where(state, "recording = ? ORDER BY rowid DESC", recording)


def of_patient(state: State, patient_id: str, *, training: bool = False) -> list[ResultRow]:
    """Under any issuer."""
    return _where(state, "patient_id = ? AND training = ?", storable(patient_id), training)


def compared_with(state: State, prior_id: str) -> list[ResultRow]:
    return _where(state, "prior_id = ? ORDER BY rowid", prior_id)


def as_prior(state: State, result_id: str) -> PriorRow | None:
    """None for a result with no recording time."""
    return state.first(PriorRow, f"{_PRIORS} AND id = ?", result_id)


def possible_priors(state: State, result: ResultRow) -> list[PriorRow]:
    """The standing results of the patient's other recordings."""
    return state.all(
        PriorRow,
        f"{_PRIORS} AND patient_id = ? AND issuer = ? AND training = ? AND recording != ? AND status != 'withdrawn'",
        *(result.patient_id, result.issuer, result.training, result.recording),
    )


def demographics_of(state: State, result_id: str) -> Demographics:
    text = state.value("SELECT demographics FROM priors WHERE result_id = ?", result_id)
    return decode(Demographics, text) if text else Demographics()


def older_prior(state: State, result_id: str) -> Prior | None:
    """What release 0.1.0 or 0.2.0 kept of a result for comparisons."""
    text = state.value("SELECT prior FROM priors WHERE result_id = ?", result_id)
    return decode(Prior, text) if text else None


def uncompared_history(state: State) -> list[str]:
    """The backfilled results with a distinct pattern or a priority, and no prior yet, oldest first."""
    query = (
        "SELECT id FROM results WHERE mode = 'backfill' AND prior_id IS NULL AND version = 1 AND NOT has_input"
        " AND (pattern_grade = 'distinct' OR priority IS NOT NULL) ORDER BY patient_id, julianday(acquired_at)"
    )
    return [result_id for (result_id,) in state.rows(query)]


def has_undrawn(state: State) -> bool:
    return bool(state.value("SELECT 1 FROM results WHERE sampled IS NULL LIMIT 1"))


def add(state: State, result_id: str, recording: int, ecg_id: int, found: Result, *, training: bool) -> None:
    """The result is made for the environment that its input arrived in, or that of the recording's first result."""
    first = "SELECT mode, processing_id FROM results WHERE recording = ? ORDER BY rowid LIMIT 1"
    ((file, older),) = state.rows("SELECT file, processing_id FROM ecgs WHERE id = ?", ecg_id)
    arrived_in = Environment(processing_id=older) if older else Environment.of_file(file)
    made_for = state.first(Environment, first, recording) or arrived_in
    state.write(
        "INSERT INTO results (id, recording, ecg_id, verdict, training, mode, processing_id, received_at)"
        " SELECT ?, ?, id, ?, ?, ?, ?, received_at FROM ecgs WHERE id = ?",
        *(result_id, recording, found.verdict, training, made_for.mode, made_for.processing_id, ecg_id),
    )


def set_envelope(state: State, result_id: str, envelope: Envelope) -> None:
    """Set the columns by which a result is found and listed."""
    patient = envelope.patient
    name = ", ".join(filter(None, (patient.family_name, patient.given_name)))
    texts = map(storable, (patient.id, patient.issuer, name, envelope.order.accession_number))
    query = "UPDATE results SET patient_id = ?, issuer = ?, name = ?, accession_number = ? WHERE id = ?"
    state.write(query, *texts, result_id)
    for column, text in (("cart", envelope.cart), ("location", envelope.location)):
        if text:  # an envelope past retention has neither
            state.write(f"UPDATE results SET {column} = ? WHERE id = ?", storable(text), result_id)


def set_version(state: State, version: Version) -> None:
    signed = version.decision
    state.write(
        "UPDATE results SET version = ?, status = ?, ecg_id = ?, prior_id = ?, signed_verdict = ?, signed_st_type = ?,"
        " changed_at = ? WHERE id = ?",
        *(version.number, version.status, version.ecg_id, version.prior_id),
        *(signed and signed.verdict, signed and signed.st_type, time.time(), version.result_id),
    )
    if signed:
        query = "UPDATE results SET signed_at = ? WHERE id = ? AND signed_at IS NULL"
        state.write(query, version.time.timestamp(), version.result_id)
    elif version.status != "withdrawn":  # a first signature may have been undone
        state.write("UPDATE results SET signed_at = NULL WHERE id = ?", version.result_id)


def set_analysis(state: State, result_id: str, analysis_id: int, found: Result) -> None:
    state.write(
        "UPDATE results SET analysis_id = ?, verdict = ?, st_type = ?, priority = ?, borderline = ?,"
        " pattern_grade = ?, priority_new = ?, codes = ? WHERE id = ?",
        *(analysis_id, found.verdict, found.st_type, found.priority, found.borderline, found.pattern_grade),
        *(found.priority_new, Codes(found.priority_reasons, found.reasons, found.cautions), result_id),
    )


def set_signed_priority(state: State, result_id: str, priority: Priority | None) -> None:
    state.write("UPDATE results SET signed_priority = ? WHERE id = ?", priority, result_id)


def mark_was_signed(state: State, result_id: str) -> None:
    state.write("UPDATE results SET was_signed = 1 WHERE id = ?", result_id)


def set_cause(state: State, result_id: str, cause: Cause) -> None:
    state.write("UPDATE results SET cause = ? WHERE id = ?", cause, result_id)


def offer_as_prior(state: State, result_id: str, acquired_at: datetime | None, person: Demographics) -> None:
    state.write("UPDATE results SET acquired_at = ? WHERE id = ?", acquired_at, result_id)
    if not set_demographics(state, result_id, person):
        state.insert("priors", {"result_id": result_id, "demographics": person})


def set_demographics(state: State, result_id: str, person: Demographics) -> bool:
    """False if the result is not offered as a prior."""
    return bool(state.write("UPDATE priors SET demographics = ? WHERE result_id = ?", person, result_id))


def regain_input(state: State, result_id: str) -> None:
    state.write("UPDATE results SET has_input = 1 WHERE id = ?", result_id)


def lose_input(state: State, ecg_id: int) -> None:
    state.write("UPDATE results SET name = '', has_input = 0, sampled = coalesce(sampled, 0) WHERE ecg_id = ?", ecg_id)


def draw_sample(state: State, percent: float) -> None:
    state.write(
        "UPDATE results SET sampled = has_input AND signed_verdict IS NULL AND abs(random() % ?) < ?"
        " WHERE sampled IS NULL",
        *(_LOTS, percent / 100 * _LOTS),
    )


def expire(state: State, cutoff: float) -> None:
    """A result's versions, analyses and deliveries go with it. One that still has an input only stops being a prior."""
    state.write("DELETE FROM priors WHERE result_id IN (SELECT id FROM results WHERE changed_at < ?)", cutoff)
    in_use = "SELECT 1 FROM versions v JOIN ecgs ON ecgs.id = v.ecg_id WHERE v.result_id = results.id"
    state.write(f"DELETE FROM results WHERE changed_at < ? AND NOT EXISTS ({in_use})", cutoff)


def _where(state: State, condition: str, *values: object) -> list[ResultRow]:
    return state.all(ResultRow, f"SELECT * FROM results WHERE {condition}", *values)
