"""What to know before an ECG is assigned to a patient."""

from jpeak.analysis.same_patient import demographics
from jpeak.model import Patient
from jpeak.service.records.envelope import Assignment, Envelope, is_same_key
from jpeak.service.state.database import State
from jpeak.service.state.tables import ecgs, results, versions


def standing_of(state: State, number: int) -> str:
    """Changes whenever the ECG is dismissed, assigned, filed or moved, or its result gets a version."""
    row, result = ecgs.get(state, number), results.named(state, "", number)
    chosen = row and row.assigned and row.assigned.patient.id
    own = results.of_recording(state, result.recording) if result else []
    return repr((row and str(row.state), chosen, [(each.id, each.version, each.patient_id) for each in own]))


def mismatch(state: State, ecg: str, patient: Patient) -> str | None:
    """A warning if the ECG, once assigned, would have another sex or birth date than that ID's other ECGs."""
    number = int(ecg) if ecg.isdecimal() and len(ecg) < 16 else 0
    result, row = results.named(state, ecg, number), ecgs.get(state, number)
    stated = versions.current(state, result.id).envelope if result else (row and row.stated) or Envelope(Patient())
    envelope = Assignment(patient, was_anothers=result is not None).applied_to(stated)
    person = demographics(envelope.patient, envelope.acquisition.time)
    others = [
        results.demographics_of(state, other.id)
        for other in results.of_patient(state, patient.id)
        if other.status != "withdrawn" and is_same_key(patient, other.patient_id, other.issuer)
    ]
    conflicts = [found for other in others if (found := person.conflicts(other))]
    if not conflicts:
        return None
    what = " and ".join(dict.fromkeys(name for found in conflicts for name in found))
    return f"{len(conflicts)} of the {len(others)} other ECG(s) of that patient ID have another {what}"
