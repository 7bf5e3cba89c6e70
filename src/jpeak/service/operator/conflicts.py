"""The operator's word against the evidence: `jpeak accept` and `jpeak unmerge`."""

from jpeak.model import Patient
from jpeak.service.operator.actions import by_whom_and_why
from jpeak.service.records.rows import Action, EcgState
from jpeak.service.results import changes, merges
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, ecgs, receipts


def accept(state: State, number: int, reason: str, *, by: str | None = None) -> None:
    """Have an input followed that was held in a conflict, even if it has been dismissed since."""
    why = by_whom_and_why(reason, by)
    with state.transaction():
        row = ecgs.get(state, number)
        if row is None or row.conflict is None or row.state not in (EcgState.HELD, EcgState.DISMISSED):
            raise changes.ChangeError(f"ECG {number} is not held in a conflict; `jpeak status` lists those that are")
        ecgs.accept(state, number)
        audit.record(state, "accepted", number, why)
        receipts.keep_action(state, Action("accept", why, file=row.file))


def unmerge(state: State, retired: Patient, reason: str, *, by: str | None = None) -> list[merges.Unmerged]:
    why = by_whom_and_why(reason, by)
    with state.transaction():
        done = merges.unmerge(state, retired, why)
        receipts.keep_action(state, Action("unmerge", why, patient=retired))
    return done
