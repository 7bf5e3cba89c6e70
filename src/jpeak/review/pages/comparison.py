"""Says why an ECG was not compared with an earlier one."""

from collections.abc import Sequence

from jpeak.analysis.prior import COMPARABLE
from jpeak.model import is_placeholder_id
from jpeak.review.desk import Case, Moment


def why_not_compared(case: Case, moments: Sequence[Moment], *, is_study: bool) -> str | None:
    """None if the result has a comparison of its J waves."""
    result, patient_id = case.result, case.ecg.patient.id
    earlier = [moment for moment in moments if moment.is_earlier]
    if result.prior:
        if result.verdict not in COMPARABLE:
            return "this ECG could not be assessed"
        return None if result.prior.verdict in COMPARABLE else "the earlier ECG could not be assessed"
    if not patient_id or is_placeholder_id(patient_id):
        return "this ECG has no usable patient ID"
    if case.ecg.acquisition.time is None:
        return "this ECG has no recording time"
    if not earlier:
        return "jpeak has no earlier ECG of this patient"
    if conflicts := next((moment.conflicts for moment in earlier if moment.conflicts), None):
        return f"an earlier ECG under this patient ID has another {' and '.join(conflicts)}"
    if is_study:
        return "jpeak review analyses each ECG by itself"
    return "jpeak did not have the patient's earlier ECGs when it analysed this one"
