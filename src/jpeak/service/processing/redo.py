"""Does again, in its turn among the inputs, what an operator did after the backup that was restored."""

from jpeak.service.records.rows import Action, Cause, EcgRow, ResultRow
from jpeak.service.results import changes, merges
from jpeak.service.state import inputs
from jpeak.service.state.database import State
from jpeak.service.state.tables import ecgs, receipts, results


def redo(state: State, row: EcgRow) -> None:
    """An action that no longer fits goes to the quarantine, where the operator sees it before any link starts."""
    action = receipts.read_action(state.inputs / row.file)
    try:
        if action is None:
            raise changes.ChangeError("its record is damaged")
        with state.transaction():
            _apply(state, action)
            inputs.note(state, row.id, f"{action.kind}, done again after a restore")
    except changes.ChangeError as error:
        what = "an action" if action is None else action.words
        inputs.quarantine(
            state, row.id, f"an operator did this after the backup, and it was not done again: {what}; {error}"
        )


def _apply(state: State, action: Action) -> None:
    why = f"{action.why} (done again after a restore)"
    match action:
        case Action(kind="unmerge", patient=patient) if patient:
            merges.unmerge(state, patient, why)
        case Action(kind="withdraw"):
            if (result := _result(state, action)).status != "withdrawn":
                changes.withdraw(state, result.id, Cause.OPERATOR, why)
        case Action(kind="assign", assignment=assignment) if assignment and action.result_id:
            changes.require_input(result := _result(state, action))
            changes.move(state, result, assignment, why)
        case Action(kind="assign", assignment=assignment) if assignment:
            ecgs.assign(state, _input(state, action).id, assignment)
        case _:
            ecgs.accept(state, _input(state, action).id)


def _result(state: State, action: Action) -> ResultRow:
    """A replay under other criteria gives another filler number, so the input's file is the second way to it."""
    row = results.get(state, action.result_id) or results.get(state, _input(state, action).result_id)
    if row is None:
        raise changes.ChangeError("its ECG has no result now")
    return row


def _input(state: State, action: Action) -> EcgRow:
    row = ecgs.with_file(state, action.file)
    if row is None:
        raise changes.ChangeError("its ECG is no longer stored")
    return row
