"""The patient IDs that the EHR has retired, and the results that each merge has moved."""

import time

from jpeak.analysis.same_patient import Demographics
from jpeak.model import Patient
from jpeak.service.records.envelope import Envelope, is_same_key
from jpeak.service.records.rows import MergeRow, Move
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State


def of_patient(state: State, patient: Patient) -> list[MergeRow]:
    """The merges that retired this patient's ID, of any type."""
    rows = state.all(MergeRow, "SELECT rowid, * FROM merges WHERE patient_id = ?", storable(patient.id))
    return [row for row in rows if is_same_key(patient, row.patient_id, row.issuer)]


def moves_from(state: State, patient: Patient) -> list[Move]:
    """Oldest first."""
    rows = state.all(Move, "SELECT * FROM moves WHERE patient_id = ? ORDER BY id", storable(patient.id))
    return [row for row in rows if is_same_key(patient, row.patient.id, row.patient.issuer)]


def has_moved(state: State, result_id: str) -> bool:
    return bool(state.value("SELECT 1 FROM moves WHERE result_id = ?", result_id))


def add(state: State, old: Patient, new: Patient, id_type: str, person: Demographics, *, is_of_key: bool) -> None:
    retired = {"patient_id": old.id, "issuer": old.issuer, "id_type": storable(id_type), "is_of_key": is_of_key}
    survivor = {"survivor": Envelope(new).stripped().patient, "person": person}
    state.insert("merges", {**retired, **survivor, "stored_at": time.time()})


def add_move(state: State, result_id: str, before: Patient, survivor_id: str, first_delivery: int) -> None:
    whose = {"patient_id": storable(before.id), "patient": before, "survivor_id": storable(survivor_id)}
    state.insert("moves", {"result_id": result_id, "first_delivery": first_delivery, **whose})


def forget(state: State, row: MergeRow) -> None:
    state.write("DELETE FROM merges WHERE rowid = ?", row.rowid)


def forget_moves(state: State, first: Move) -> None:
    """This move of a result, and its later ones."""
    state.write("DELETE FROM moves WHERE result_id = ? AND id >= ?", first.result_id, first.id)


def forget_names(state: State, ecg_id: int) -> None:
    """Of the results whose present input this is."""
    query = "SELECT * FROM moves WHERE result_id IN (SELECT id FROM results WHERE ecg_id = ?)"
    for move in state.all(Move, query, ecg_id):
        state.write("UPDATE moves SET patient = ? WHERE id = ?", Envelope(move.patient).stripped().patient, move.id)


def expire(state: State, cutoff: float) -> None:
    state.write("DELETE FROM merges WHERE stored_at < ?", cutoff)
