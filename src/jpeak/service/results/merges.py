"""Follows the EHR when it merges two records or changes a patient ID. The EHR moves what was sent."""

from dataclasses import replace

from jpeak.model import Patient
from jpeak.service.records.arrivals import Merge
from jpeak.service.records.envelope import Envelope, is_same_key
from jpeak.service.results import stored
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, deliveries, merges, results, versions


def followed(state: State, envelope: Envelope) -> Envelope:
    """Under the surviving ID, if the ECG's has been retired."""
    survivor = envelope.patient if envelope.is_training else _survivor(state, envelope.patient)
    return envelope if survivor is envelope.patient else envelope.with_identity(survivor)


def apply(state: State, number: int, merge: Merge) -> int:
    """Move a patient's results, and with them the priors. Returns how many."""
    old, new = merge.old, merge.new
    if is_same_key(_survivor(state, new), old.id, old.issuer) or not merge.retires:
        merges.forget(state, new)  # an ID that was retired is in use again
    elif (survivor := _survivor(state, new)) is not new:
        new = survivor
    if (old.id, old.issuer) == (new.id, new.issuer):
        return 0
    if merge.retires:
        merges.forget(state, old)
        merges.add(state, old, new)
    moved = [row for row in results.of_patient(state, old.id) if is_same_key(old, row.patient_id, row.issuer)]
    for row in moved:
        _move(state, row.id, _with_issuer(new, old.issuer, row.issuer))
        audit.record(state, "merged", row.ecg_id, f"result {row.id} has another patient ID, by message {number}")
    return len(moved)


def _move(state: State, result_id: str, new: Patient) -> None:
    for version in versions.of_result(state, result_id):
        envelope = version.envelope.with_identity(new)
        envelope = envelope if stored.source_of(state, version).path else envelope.stripped()
        versions.set_envelope(state, version, envelope)
        results.set_envelope(state, result_id, envelope)
    deliveries.rebuild_unsent(state, result_id)


def _survivor(state: State, patient: Patient) -> Patient:
    """The patient at the end of the chain of merges."""
    seen = set()
    while (row := next(iter(merges.of_patient(state, patient)), None)) and row.rowid not in seen:
        seen.add(row.rowid)
        patient = _with_issuer(row.survivor, row.issuer, patient.issuer)
    return patient


def _with_issuer(new: Patient, issuer_in_merge: str, issuer_in_ecg: str) -> Patient:
    """A merge within one authority leaves the issuer as the ECGs write it, so that the next ECG finds its prior."""
    return replace(new, issuer=issuer_in_ecg) if new.issuer in ("", issuer_in_merge) else new
