"""Follows the EHR when it merges two records or changes a patient ID, and undoes that. The EHR moves what was sent."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

from jpeak.analysis.same_patient import Demographics, demographics
from jpeak.errors import ReadError
from jpeak.model import Patient
from jpeak.service.records.arrivals import Merge
from jpeak.service.records.envelope import Assignment, Envelope, is_same_key
from jpeak.service.records.rows import Cause, EcgState, FlagKind, MergeRow, Move, ResultRow
from jpeak.service.results import changes, evidence, stored
from jpeak.service.results.evidence import Fact, when
from jpeak.service.state.database import State
from jpeak.service.state.tables import analyses, audit, deliveries, ecgs, merges, results, versions
from jpeak.wire.hl7_context import id_type

_Step = tuple[MergeRow, Patient]  # a merge, and the patient that it leads to


@dataclass(frozen=True)
class Unmerged:
    result_id: str
    how: Literal["moved back", "withdrawn and filed again", "withdrawn; have its ECG sent again"]


def followed(state: State, envelope: Envelope) -> Envelope:
    """Under the surviving ID, if the ECG's has been retired."""
    steps = [] if envelope.is_training else _chain(state, envelope.patient)
    return envelope.with_identity(steps[-1][1]) if steps else envelope


def note_followed(state: State, result_id: str, stated: Envelope) -> None:
    """Remember that a new result came under a retired ID, so that an unmerge finds it."""
    for _, survivor in [] if stated.is_training else _chain(state, stated.patient):
        merges.add_move(state, result_id, stated.patient, survivor.id, first_delivery=0)
        stated = stated.with_identity(survivor)


def survivor_of(state: State, stated: Envelope) -> Demographics:
    """What is known of the person that a retired ID leads to: from the merge, and else from their own last ECG."""
    steps = [] if stated.is_training else _chain(state, stated.patient)
    if not steps:
        return Demographics()
    row, survivor = steps[-1]
    own = [each for each in _results_of(state, survivor) if each.status != "withdrawn"]
    own.sort(key=lambda each: (not merges.has_moved(state, each.id), each.ecg_id))
    priors = [prior for each in own if (prior := results.as_prior(state, each.id))]
    told, seen = row.person or Demographics(), priors[-1].demographics if priors else Demographics()
    return replace(told if told.birth_digest else seen, sex=told.sex or seen.sex)


def leads_to(state: State, old: Patient, survivor: Patient) -> bool:
    return any(is_same_key(survivor, each.id, each.issuer) for _, each in _chain(state, old))


def is_same_type(one: Patient, other: Patient) -> bool:
    """Not every format gives an ID's type, so a missing one matches any."""
    return len({_type(one), _type(other)} - {""}) < 2


def facts_of(state: State, merge: Merge) -> Fact:
    old, new, moving = merge.old, merge.new, _moving(state, merge)
    if merge.retires:
        ends = _survivor(state, old), _survivor(state, new)
        is_in_effect = ends[0] is not old and is_same_key(ends[0], ends[1].id, ends[1].issuer)
    else:
        is_in_effect = not _chain(state, new)
    is_idle = (old.id, old.issuer) == (new.id, new.issuer) or (is_in_effect and not moving)
    # An ID with no type is most likely the chart's key, which this merge is not about.
    is_doubtful = not merge.is_of_key and not all(_type(_patient_of(state, row)) for row in moving)
    return when(is_idle, Fact.AGREES) | when(is_doubtful or not merge.is_alike, Fact.UNLIKE_IDS)


def named_results(state: State, merge: Merge) -> bool:
    """Whether a result would take the name that the merge states."""
    return any(row.has_input for row in _moving(state, merge))


def apply(state: State, number: int, merge: Merge) -> int:
    """Move a patient's results, and with them the priors. Returns how many."""
    old, new, moving = merge.old, merge.new, _moving(state, merge)
    if is_same_key(_survivor(state, new), old.id, old.issuer) or not merge.retires:
        _forget(state, _of_kind(state, new, merge))  # an ID that was retired is in use again
    if merge.retires:
        _forget(state, _of_kind(state, old, merge))
        merges.add(state, old, new, _type(old), demographics(new, None), is_of_key=merge.is_of_key)
    for row in moving:
        first = _with_issuer(new, old.issuer, row.issuer)
        for survivor in (first, *(each for _, each in _chain(state, first))):
            merges.add_move(state, row.id, _patient_of(state, row), survivor.id, deliveries.first_unsent(state, row.id))
            _relabel(state, row.id, survivor)
        audit.record(state, "merged", row.ecg_id, f"result {row.id} has another patient ID, by message {number}")
    return len(moving)


def unmerge(state: State, old: Patient, why: str) -> list[Unmerged]:
    """Undo a merge on an operator's word, which a replay of the merge does not overturn. Raises ChangeError."""
    survivor_id = _last_survivor_id(state, old)
    if survivor_id is None:
        raise changes.ChangeError("no merge or change of that patient ID is known; give the ID that was retired")
    is_of_key = all(row.is_of_key for row in _meant(state, old))
    evidence.remember_operator(state, evidence.about_merge(old.id, survivor_id, is_of_key=is_of_key))
    return undo(state, old, why)


def undo(state: State, old: Patient, why: str) -> list[Unmerged]:
    """Put an ID back in use, with the results that its last merge moved and those that came under it since.

    The EHR moves back what it moved. What we sent under the survivor's ID is withdrawn there, and filed anew.
    """
    survivor_id = _last_survivor_id(state, old)
    moves = {move.result_id: move for move in merges.moves_from(state, old) if move.survivor_id == survivor_id}
    moves = _unrecorded_moves(state, old) | moves
    together = [row for row in _results_of(state, _survivor(state, old)) if row.status != "withdrawn"]
    _forget(state, _meant(state, old))
    done, charts = [], {old.id, *(row.patient_id for row in together)}
    for move in moves.values():
        row = results.existing(state, move.result_id)
        charts.add(row.patient_id)
        merges.forget_moves(state, move)
        if not is_same_key(move.patient, row.patient_id, row.issuer) and (how := _move_back(state, row, move, why)):
            done.append(how)
            audit.record(state, "unmerged", row.ecg_id, f"result {row.id} was {how.how}: {why}")
    for row in (row for patient_id in sorted(charts) for row in results.of_patient(state, patient_id)):
        if (prior := results.get(state, row.prior_id)) and prior.patient_id != row.patient_id:
            changes.revise_comparison(state, row, f"its prior, result {prior.id}, is another patient's")
    for row in together:
        _list_if_renamed(state, row, moves[row.id].patient.id if row.id in moves else row.patient_id, charts)
    for held in ecgs.in_conflict(state, "other_person"):
        ecgs.settle(state, held.id, EcgState.WAITING)
    audit.record(state, "unmerged", None, f"{len(done)} result(s): {why}")
    return done


def _move_back(state: State, row: ResultRow, move: Move, why: str) -> Unmerged | None:
    if not deliveries.was_exposed_from(state, row.id, move.first_delivery):
        _relabel(state, row.id, move.patient, whole=True)
        return Unmerged(row.id, "moved back")
    if row.status == "withdrawn":
        return None
    if row.has_input:
        changes.move(state, row, Assignment(move.patient, was_anothers=False), why)
        return Unmerged(row.id, "withdrawn and filed again")
    changes.withdraw(state, row.id, Cause.WRONG_PATIENT, why)
    words = (
        f"withdrawn by an unmerge after retention; have it sent again under {move.patient.id}, and accept it if held"
    )
    changes.flag(state, row.id, row.ecg_id, FlagKind.CORRECTION, words)
    return Unmerged(row.id, "withdrawn; have its ECG sent again")


def _list_if_renamed(state: State, row: ResultRow, chart_id: str, parted: set[str]) -> None:
    """A source that changed between the two IDs while they were one may have corrected the ECG, or only followed."""
    named = evidence.named_by_source(state, row.recording)
    named = named and _survivor(state, Patient(named, row.issuer)).id
    if named in parted and named != chart_id:
        words = f"an unmerge left it with patient {chart_id}, but its source last named {named}; assign it if need be"
        changes.flag(state, row.id, row.ecg_id, FlagKind.CORRECTION, words)


def _unrecorded_moves(state: State, old: Patient) -> dict[str, Move]:
    """Release 0.2.0 did not note what a merge moved. The input, or else the analysis, has the ID that it came under."""
    found, steps = {}, _chain(state, old)
    for row in _results_of(state, steps[-1][1]) if steps and steps[0][0].person is None else ():
        first = versions.get(state, row.id, 1)
        came = Patient((first.analysis_id and analyses.result(state, first.analysis_id).source.patient_id) or "")
        with suppress(ReadError, OSError):
            came = stored.read_source(stored.source_of(state, first)).patient
        if came.id == old.id:
            found[row.id] = Move(0, row.id, replace(came, issuer=came.issuer or row.issuer), row.patient_id, 0)
    return found


def _last_survivor_id(state: State, old: Patient) -> str | None:
    known = [move.survivor_id for move in merges.moves_from(state, old)]
    known += [row.survivor.id for row in _meant(state, old)]
    return known[-1] if known else None


def _relabel(state: State, result_id: str, new: Patient, *, whole: bool = False) -> None:
    """Unless `whole`, what `new` does not state is kept."""
    for version in versions.of_result(state, result_id):
        envelope = replace(version.envelope, patient=new) if whole else version.envelope.with_identity(new)
        envelope = envelope if stored.source_of(state, version).path else envelope.stripped()
        versions.set_envelope(state, version, envelope)
        results.set_envelope(state, result_id, envelope)
    deliveries.rebuild_unsent(state, result_id)


def _moving(state: State, merge: Merge) -> list[ResultRow]:
    old = merge.old
    found = [(row, _type(_patient_of(state, row))) for row in _results_of(state, old)]
    return [row for row, kind in found if kind in ("", _type(old)) or (merge.is_of_key and not _type(old))]


def _results_of(state: State, patient: Patient) -> list[ResultRow]:
    return [row for row in results.of_patient(state, patient.id) if is_same_key(patient, row.patient_id, row.issuer)]


def _patient_of(state: State, result: ResultRow) -> Patient:
    return versions.current(state, result.id).envelope.patient


def _type(patient: Patient) -> str:
    return id_type(patient.key) if patient.key else ""


def _retiring(state: State, patient: Patient) -> list[MergeRow]:
    kind = _type(patient)
    rows = merges.of_patient(state, patient)
    is_other = any(row.id_type == kind and not row.is_of_key for row in rows if kind)
    return [row for row in rows if (row.id_type == kind if row.id_type and kind else row.is_of_key and not is_other)]


def _of_kind(state: State, patient: Patient, merge: Merge) -> list[MergeRow]:
    """A merge of other IDs than the key must not undo one of the keys that have the same numbers."""
    return [row for row in _retiring(state, patient) if row.is_of_key == merge.is_of_key]


def _meant(state: State, old: Patient) -> list[MergeRow]:
    """An operator gives no type, and means the chart's key unless only an ID of another type was retired."""
    return _retiring(state, old) or ([] if _type(old) else merges.of_patient(state, old))


def _forget(state: State, rows: list[MergeRow]) -> None:
    for row in rows:
        merges.forget(state, row)


def _chain(state: State, patient: Patient) -> list[_Step]:
    steps: list[_Step] = []
    while (row := next(iter(_retiring(state, patient)), None)) and all(row.rowid != old.rowid for old, _ in steps):
        patient = _with_issuer(row.survivor, row.issuer, patient.issuer)
        steps.append((row, patient))
    return steps


def _survivor(state: State, patient: Patient) -> Patient:
    return steps[-1][1] if (steps := _chain(state, patient)) else patient


def _with_issuer(new: Patient, issuer_in_merge: str, issuer_in_ecg: str) -> Patient:
    """A merge within one authority leaves the issuer as the ECGs write it, so that the next ECG finds its prior."""
    return replace(new, issuer=issuer_in_ecg) if new.issuer in ("", issuer_in_merge) else new
