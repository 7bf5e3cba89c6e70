"""Files a backfilled ECG as history: as a result past retention, which is a prior and is never sent."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Literal

from jpeak.analysis.prior import as_prior, compare
from jpeak.result import Result
from jpeak.service.records.arrivals import Examined
from jpeak.service.records.envelope import is_same_key
from jpeak.service.records.environment import Environment, Mode
from jpeak.service.records.rows import Cause, EcgState, ResultRow
from jpeak.service.results import changes, copies, filing, merges, priors, stored
from jpeak.service.state import packing
from jpeak.service.state.database import State
from jpeak.service.state.tables import analyses, audit, ecgs, fingerprints, results, versions
from jpeak.service.state.tables.merges import forget_names

Outcome = Literal["loaded", "known", "refused"]
COMPARED_AT_ONCE = 50  # results a transaction


def file(state: State, ecg: Examined) -> tuple[Outcome, str]:
    """In the caller's transaction. A refusal comes with its reason."""
    recording = fingerprints.recording_of(state, ecg)
    if recording is None:  # history has no samples to compare, so the patient and the time decide
        alike = (each.recording for each in copies.lookalikes(state, ecg) if each.same_patient_and_time)
        recording = next(alike, None)
    earlier = results.of_recording(state, recording) if recording else []
    if ecg.hold:
        return ("known", "") if earlier else ("refused", ecg.hold)
    if earlier:
        return _again(state, ecg, earlier)
    if ecg.retracted:
        return "refused", "its source has taken it back"
    if recording and (held := _held_copy(state, recording)):  # as history, its result would never be sent
        return "refused", f"the service holds it as ECG {held}; assign or dismiss that"
    number = ecgs.add(state, Environment(Mode.BACKFILL).tag, "backfill", "", None)
    filing.decide(state, number, ecg, recording or number)
    row = ecgs.get(state, number)
    assert row is not None
    if row.result_id:
        audit.record(state, "backfilled", number)
        _close(state, row.result_id)
        return "loaded", ""
    ecgs.delete(state, number)
    return "refused", row.reason or "its patient is in doubt"


def compare_each(state: State, result_ids: Iterable[str]) -> None:
    """Compare these results with their priors, as the service would have if they had come in this order."""
    remaining = iter(result_ids)
    while batch := list(islice(remaining, COMPARED_AT_ONCE)):
        compared = list(_compared(state, batch))  # before the transaction, which the running service waits for
        with state.transaction():
            for row, prior_id, found, content in compared:
                if row.analysis_id is not None and results.get(state, row.id) == row:
                    version = replace(versions.current(state, row.id), prior_id=prior_id)
                    analyses.replace_unreported(state, row.analysis_id, content)
                    results.set_analysis(state, row.id, row.analysis_id, found)
                    versions.set_prior(state, version, prior_id)
                    results.set_version(state, version)


def _compared(state: State, result_ids: Iterable[str]) -> Iterator[tuple[ResultRow, str, Result, bytes]]:
    unstored: dict[str, Result] = {}
    for result_id in result_ids:
        row, (prior_id, _) = results.existing(state, result_id), priors.choose(state, result_id)
        if prior_id is None or row.analysis_id is None:
            continue
        if prior := as_prior(unstored[prior_id]) if prior_id in unstored else stored.prior_of(state, prior_id):
            found = unstored[result_id] = compare(analyses.result(state, row.analysis_id), prior)
            yield row, prior_id, found, packing.pack(found)


def _held_copy(state: State, recording: int) -> int | None:
    """The number of a copy that waits for an operator, or that one has just assigned."""
    rows = (ecgs.get(state, copy.ecg_id) for copy in fingerprints.of_recording(state, recording))
    pending = EcgState.HELD, EcgState.QUARANTINED, EcgState.WAITING
    return next((row.id for row in rows if row and row.state in pending), None)


def _again(state: State, ecg: Examined, earlier: list[ResultRow]) -> tuple[Outcome, str]:
    """An archive has no order, so a copy in it never amends or moves a result.

    A recording that it holds under two patients, or takes back, is a prior of no one.
    """
    patient = merges.followed(state, ecg.envelope).patient
    standing = next((row for row in earlier if row.status != "withdrawn"), None)
    own = [row for row in earlier if is_same_key(patient, row.patient_id, row.issuer)]
    if own and not (ecg.retracted and standing in own):
        return "known", ""
    other = standing or earlier[0]
    why = f"it {'takes back' if own else 'has another patient ID than'} ECG {other.ecg_id} (result {other.id})"
    if standing is None:
        return "refused", f"{why}, which is withdrawn"
    if any(row.mode != Mode.BACKFILL or row.has_input for row in (standing, *results.compared_with(state, other.id))):
        return "refused", f"{why}, which the service has used; if that one is wrong, run jpeak withdraw"
    changes.withdraw(
        state, standing.id, Cause.RETRACTED if own else Cause.WRONG_PATIENT, "by another copy in the archive"
    )
    _close(state, standing.id)
    return "refused", f"{why}, so neither is used"


def _close(state: State, result_id: str) -> None:
    """Leave nothing to build, nothing on a list, and only what outlasts retention."""
    version = versions.current(state, result_id)
    versions.mark_built(state, version)
    versions.set_envelope(state, version, version.envelope.stripped())
    results.lose_input(state, version.ecg_id)
    forget_names(state, version.ecg_id)
    ecgs.delete(state, version.ecg_id)
