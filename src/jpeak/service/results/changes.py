"""The steps of a result's life. All but `sign` and `undo_signature` run in the caller's transaction.

A result is analysed once. A later version reports the same analysis, unless it is marked `reanalyse`: after
`jpeak reprocess`, or a change of age, sex or prior. A signed result goes on reporting the analysis that was signed even
then, and the new one waits for a physician.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from jpeak.analysis.prior import compare
from jpeak.decision import Decision, Physician
from jpeak.errors import JpeakError
from jpeak.export.stamp import derived_id
from jpeak.result import Result
from jpeak.service.records.arrivals import Analysed, Examined
from jpeak.service.records.envelope import Assignment, Envelope
from jpeak.service.records.environment import Mode
from jpeak.service.records.rows import Cause, Flag, FlagKind, ResultRow, Version
from jpeak.service.results import priors, stored
from jpeak.service.state.codec import encode, storable
from jpeak.service.state.database import State
from jpeak.service.state.tables import analyses, audit, deliveries, ecgs, flags, receipts, results, versions

WAVEFORM_FOR_PRINTOUT = "source: the samples in place of a printout"
_BEAR_ON_COMPARISONS = ("sex", "birth date", "age", "recording time")
_CHANGED_AFTER_SIGNING = "jpeak's findings changed after it was signed"


class ChangeError(JpeakError):
    """The result cannot be changed in that way."""


class StaleError(ChangeError):
    """The result is no longer, or not yet, what the caller saw."""


class WithdrawnError(ChangeError):
    """The result is withdrawn, which is its last state."""


def create(state: State, number: int, recording: int, ecg: Examined) -> str:
    """Make a preliminary result with its analysis, and return its filler number."""
    result_id, found = ecg.result_id, ecg.analysed.result
    while results.get(state, result_id):  # an ECG that returns to a chart must not revive the withdrawn result
        result_id = derived_id(result_id)
    results.add(state, result_id, recording, number, found, training=ecg.envelope.is_training)
    if versions.last_signed_of(state, recording):  # a signature does not move to another chart
        results.mark_was_signed(state, result_id)
    results.set_envelope(state, result_id, ecg.envelope)
    results.offer_as_prior(state, result_id, found.source.acquired_at, ecg.person)
    is_history = results.existing(state, result_id).mode == Mode.BACKFILL  # compared once the whole archive is in
    prior_id = None if is_history else _choose_prior(state, result_id, number)
    if prior := stored.prior_of(state, prior_id):
        found = compare(found, prior)
    analysis_id = _take_analysis(state, result_id, 1, replace(ecg.analysed, result=found), None)
    first = Version(
        result_id, 1, result_id, "preliminary", _now(), None, prior_id, number, ecg.envelope, f"{result_id}/"
    )
    study_uid = ecg.study_uid if result_id == ecg.result_id else ""
    _add(state, replace(first, analysis_id=analysis_id, study_uid=study_uid))
    audit.record(state, "analysed", number, f"result {result_id}")
    return result_id


def reanalyse(state: State, result_id: str, why: str) -> None:
    """Have the result's input analysed again, against the prior that it has now."""
    last = versions.current(state, result_id)
    prior_id = _choose_prior(state, result_id, last.ecg_id)
    _follow(state, replace(last, status="amended", prior_id=prior_id), why, reanalyse=True)


def amend(state: State, result_id: str, number: int, ecg: Examined, news: Sequence[str]) -> None:
    """Amend a result with a later copy of its recording.

    `ecg` has the envelope that the result is to have, and `news` names the details that have changed.
    """
    last, changed = versions.current(state, result_id), set(news)
    why = f"same waveform as ECG {last.ecg_id}, with another {', '.join(dict.fromkeys(news))}"
    acquired_at = ecg.analysed.result.source.acquired_at or ecg.envelope.acquisition.time
    is_same_age = last.envelope.around().age_years == ecg.envelope.around().age_years
    has_other_age_or_sex = "sex" in changed or (not is_same_age and bool(changed.intersection(_BEAR_ON_COMPARISONS)))
    has_stale_prior = flags.has(state, result_id, FlagKind.COMPARISON)
    flags.move(state, result_id, number)
    results.regain_input(state, result_id)
    results.set_envelope(state, result_id, ecg.envelope)
    results.offer_as_prior(state, result_id, acquired_at, ecg.person)
    prior_id = last.prior_id
    if has_stale_prior or changed & {"issuer", *_BEAR_ON_COMPARISONS}:
        prior_id = _choose_prior(state, result_id, number)
    version = replace(last, status="amended", prior_id=prior_id, ecg_id=number, envelope=ecg.envelope)
    has_other_input = has_other_age_or_sex or WAVEFORM_FOR_PRINTOUT in changed
    _follow(state, version, why, reanalyse=has_other_input or has_stale_prior or prior_id != last.prior_id)
    if changed.intersection(_BEAR_ON_COMPARISONS):
        _revise_comparisons(state, result_id)


def withdraw(state: State, result_id: str, cause: Cause, why: str) -> None:
    """Cancel what is unsent, take back what was sent, and amend the results that were compared with this one."""
    last = versions.current(state, result_id)
    ecgs.reopen(state, last.ecg_id)
    for row in deliveries.of_result(state, result_id):
        if not row.takes_back:
            deliveries.cancel(state, row.id)
    flags.clear(state, result_id, FlagKind.REVIEW, FlagKind.CONFLICT, FlagKind.COMPARISON)
    results.set_cause(state, result_id, cause)
    _follow(state, replace(last, status="withdrawn", decision=None, prior_id=None), why)
    _revise_comparisons(state, result_id)


def move(state: State, result: ResultRow, assignment: Assignment, why: str) -> None:
    """Withdraw a recording from its chart, and have this result's input filed again on another patient."""
    for other in reversed(results.of_recording(state, result.recording)):
        if other.status != "withdrawn":
            withdraw(state, other.id, Cause.OPERATOR, why)
    ecgs.assign(state, result.ecg_id, assignment)


def revise_comparison(state: State, result: ResultRow, why: str) -> None:
    """Compare a result with the prior that it has now, or list it if its ECG is gone."""
    if result.has_input:
        reanalyse(state, result.id, why)
    else:
        flag(state, result.id, result.ecg_id, FlagKind.COMPARISON, f"{why}, and its own ECG has passed retention")


def sign(state: State, result_id: str, version_seen: int, decision: Decision, hold_s: float = 0.0) -> int:
    """Make a result final, or correct a final one, and return the new version's number. Raises ChangeError.

    The decision is stored with the result's last analysis, which is the one that the review page shows. Nothing is
    built for `hold_s`, during which the signature can be undone.
    """
    with state.transaction():
        row = standing(state, result_id)
        if row.version != version_seen:
            raise StaleError(f"result {result_id} has changed since it was opened; read it again")
        require_input(row)
        require_analysis(state, row)
        last = versions.current(state, result_id)
        flags.clear(state, result_id, FlagKind.REVIEW)
        signed = replace(last, status="corrected" if last.decision else "final", decision=decision)
        _follow(state, signed, f"by {storable(decision.physician.id)}", analysis_id=row.analysis_id, hold_s=hold_s)
        _note_signed_priority(state, result_id)
        receipts.note_action(state, "sign", decision.physician.id, f"result {result_id}")
    return version_seen + 1


def undo_signature(state: State, result_id: str, physician: Physician) -> Decision:
    """Delete the physician's own signed version while it is held, and return its decision. Raises ChangeError."""
    with state.transaction():
        last = versions.current(state, standing(state, result_id).id)
        if not (versions.is_held(last) and last.decision and last.decision.physician == physician):
            raise StaleError("signature can no longer be undone; sign a correction instead")
        remove_signature(state, last, f"by {storable(physician.id)}")
        receipts.note_action(state, "unsign", physician.id, f"result {result_id}")
    return last.decision


def remove_signature(state: State, last: Version, why: str) -> None:
    """Delete a result's last version, which is signed and not built."""
    result_id, row = last.result_id, results.existing(state, last.result_id)
    versions.remove(state, last)
    before = versions.current(state, result_id)
    results.set_version(state, before)
    _note_signed_priority(state, result_id)
    if before.decision and versions.analysis_of(state, result_id, before.number)[0] != row.analysis_id:
        flag(state, result_id, row.ecg_id, FlagKind.REVIEW, _CHANGED_AFTER_SIGNING)
    elif not before.decision and row.verdict == "manual_review" and row.analysis_id is not None:
        reasons = analyses.result(state, row.analysis_id).reasons
        flag(state, result_id, row.ecg_id, FlagKind.REVIEW, ", ".join(reasons))
    words = f"result {result_id}, control ID {last.control_id}: {why}"
    audit.record(state, "signature undone", row.ecg_id, words)


def requote(state: State, signed: Version) -> None:
    """Amend the unsigned results whose comparison quotes another verdict than this signed one."""
    for row in results.compared_with(state, signed.result_id):
        if signed.decision and row.has_input and row.signed_verdict is None and row.analysis_id is not None:
            quoted = analyses.result(state, row.analysis_id).prior
            if quoted and quoted.verdict != signed.decision.verdict:
                reanalyse(state, row.id, f"its prior, result {signed.result_id}, was signed with another verdict")


def take_reanalysis(state: State, version: Version, new: Analysed, reported_id: int | None) -> int:
    """Store the analysis that a version asked for, and return the one that the version reports."""
    result = results.existing(state, version.result_id)
    reported = None if reported_id is None else analyses.result(state, reported_id)
    if version.decision is None or reported is None or reported_id is None:
        return _take_analysis(state, result.id, version.number, new, reported)
    if _gist(new.result) == _gist(reported):
        results.set_analysis(state, result.id, reported_id, reported)
        flags.clear(state, result.id, FlagKind.REVIEW)
    else:
        results.set_analysis(state, result.id, analyses.add(state, result.id, version.number, new), new.result)
        if result.status != "withdrawn":
            flag(state, result.id, result.ecg_id, FlagKind.REVIEW, _CHANGED_AFTER_SIGNING)
    return reported_id


def restore_input(state: State, last: Version, number: int, stated: Envelope) -> None:
    """Put a resend in the place of the input that retention deleted. That makes no version, so nothing is sent."""
    ecgs.hand_over(state, number, last.ecg_id)
    envelope = last.envelope.updated(stated)
    versions.set_envelope(state, last, envelope)
    results.regain_input(state, last.result_id)
    results.set_envelope(state, last.result_id, envelope)
    audit.record(state, "input restored", last.ecg_id, f"result {last.result_id}, from ECG {number}")


def flag(state: State, result_id: str, number: int, kind: FlagKind, reason: str) -> None:
    """Put a result on one of the operator's lists."""
    ecgs.reopen(state, number)
    flags.add(state, Flag(number, kind, reason, result_id))


def standing(state: State, result_id: str) -> ResultRow:
    """A result that is not withdrawn. Raises ChangeError."""
    row = results.get(state, result_id)
    if row is None:
        raise ChangeError(f"there is no result {result_id}")
    if row.status == "withdrawn":
        raise WithdrawnError(f"result {result_id} is withdrawn")
    return row


def require_input(result: ResultRow) -> None:
    if not result.has_input:
        raise ChangeError(f"the ECG of result {result.id} has passed the retention period; have it sent again")


def require_analysis(state: State, result: ResultRow) -> None:
    """No one may read or sign findings that are about to be replaced under the same version number."""
    if versions.analysis_of(state, result.id, result.version)[1]:
        raise StaleError(f"result {result.id} is waiting to be analysed again; open it again in a moment")


def _take_analysis(state: State, result_id: str, number: int, new: Analysed, before: Result | None) -> int:
    """Store the analysis of an unsigned result, and keep the manual-review list in step."""
    analysis_id = analyses.add(state, result_id, number, new)
    results.set_analysis(state, result_id, analysis_id, new.result)
    row = results.existing(state, result_id)
    if new.result.verdict != "manual_review":
        flags.clear(state, result_id, FlagKind.REVIEW)
    elif not (row.training or row.status == "withdrawn" or (before and before.verdict == "manual_review")):
        flag(state, result_id, row.ecg_id, FlagKind.REVIEW, ", ".join(new.result.reasons))
    return analysis_id


def _note_signed_priority(state: State, result_id: str) -> None:
    signed = stored.as_signed(state, versions.current(state, result_id))
    results.set_signed_priority(state, result_id, signed.priority if signed else None)


def _gist(result: Result) -> tuple[object, ...]:
    """The findings whose change a physician must see after signing."""
    prior = result.prior and (result.prior.acquired_at, result.prior.changed_leads)
    pattern = result.verdict, result.borderline, result.st_type, result.pattern_leads
    return *pattern, result.priority, result.priority_reasons, result.reasons, result.cautions, prior


def _choose_prior(state: State, result_id: str, number: int) -> str | None:
    prior_id, conflict = priors.choose(state, result_id)
    flags.clear(state, result_id, FlagKind.CONFLICT, FlagKind.COMPARISON)
    if conflict:
        flag(state, result_id, number, FlagKind.CONFLICT, conflict)
        audit.record(state, "conflict", number, conflict)
    return prior_id


def _revise_comparisons(state: State, prior_id: str) -> None:
    why = f"its prior, result {prior_id}, was withdrawn or corrected"
    for row in results.compared_with(state, prior_id):
        revise_comparison(state, row, why)


def _follow(
    state: State,
    version: Version,
    why: str,
    *,
    reanalyse: bool = False,
    analysis_id: int | None = None,
    hold_s: float = 0.0,
) -> None:
    """Add the version after `version.number`, with the content of `version`."""
    number = version.number + 1
    # An operator's change can be lost in a restore. Another change in its place must not get its control ID.
    content = encode((version.status, version.decision, version.prior_id, version.envelope.details()))
    control_id = derived_id(version.result_id, number, content)
    new = replace(version, number=number, control_id=control_id, time=_now(), prefix=f"{control_id}/", built=False)
    new = replace(new, not_before=time.time() + hold_s if hold_s else 0.0)
    _add(state, replace(new, analysis_id=analysis_id, reanalyse=reanalyse, study_uid="", observations=""))
    audit.record(state, version.status, version.ecg_id, f"result {version.result_id}, control ID {control_id}: {why}")


def _add(state: State, version: Version) -> None:
    versions.add(state, version)
    results.set_version(state, version)
    ecgs.touch(state, version.ecg_id)


def _now() -> datetime:
    return datetime.now().astimezone().replace(microsecond=0)
