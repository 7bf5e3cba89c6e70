"""The patient IDs that the EHR has retired."""

import time

from jpeak.model import Patient
from jpeak.service.records.envelope import Envelope, is_same_key
from jpeak.service.records.rows import MergeRow
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State


def of_patient(state: State, patient: Patient) -> list[MergeRow]:
    """The merges that retired this patient's ID."""
    rows = state.all(MergeRow, "SELECT rowid, * FROM merges WHERE patient_id = ?", storable(patient.id))
    return [row for row in rows if is_same_key(patient, row.patient_id, row.issuer)]


def add(state: State, old: Patient, new: Patient) -> None:
    survivor = Envelope(new).stripped().patient
    state.insert("merges", {"patient_id": old.id, "issuer": old.issuer, "survivor": survivor, "stored_at": time.time()})


def forget(state: State, patient: Patient) -> None:
    for row in of_patient(state, patient):
        state.write("DELETE FROM merges WHERE rowid = ?", row.rowid)


def expire(state: State, cutoff: float) -> None:
    state.write("DELETE FROM merges WHERE stored_at < ?", cutoff)
