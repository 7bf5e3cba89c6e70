"""Decides what an arriving ECG is: a result, a resend, an amendment, a correction, a retraction, or one to hold.

The copy that arrived last says whose the recording is.
"""

from dataclasses import replace
from typing import Literal

from jpeak.analysis.same_patient import demographics
from jpeak.service.records.arrivals import Examined, is_printout
from jpeak.service.records.envelope import Envelope, is_same_key
from jpeak.service.records.rows import Cause, Copy, EcgState, FlagKind, ResultRow, Version
from jpeak.service.results import changes, copies, merges
from jpeak.service.state import inputs
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, ecgs, fingerprints, flags, results, versions

Outcome = Literal["result", "duplicate", "amendment", "correction", "retraction", "held"]
_KEPT_DETAILS = ("placer number", "filler number", "accession number", "study")  # those that retention keeps


def file(state: State, number: int, ecg: Examined, recording: int) -> Outcome:
    """`recording` is the number of the recording's first copy, which is `number` for a new one."""
    with state.transaction():
        return decide(state, number, ecg, recording)


def decide(state: State, number: int, ecg: Examined, recording: int) -> Outcome:
    """As `file`, in the caller's transaction."""
    return _Arrival(state, number, ecg, recording).file()


class _Arrival:
    def __init__(self, state: State, number: int, ecg: Examined, recording: int) -> None:
        self._state, self._number, self._recording = state, number, recording
        self._stated = ecg.envelope.patient
        self._ecg = replace(ecg, envelope=merges.followed(state, ecg.envelope))
        self._copies = [copy for copy in fingerprints.of_recording(state, recording) if copy.ecg_id != number]
        self._results = results.of_recording(state, recording)
        self._standing = [row for row in self._results if row.status != "withdrawn"]

    def file(self) -> Outcome:
        ecg = self._ecg
        if ecg.retracted:
            return self._retract()
        if is_printout(ecg.fingerprint.grid) and (outcome := self._beside_waveform()):
            return outcome
        if ecg.hold:
            return self._hold(ecg.hold)
        if not ecg.assigned and (settled := self._settled_already()):
            return self._resend(settled)
        own = next((row for row in self._standing if self._is_own(row)), None)
        wrong = [row for row in self._standing if not self._is_own(row)]
        for row in wrong:
            why = f"the same waveform came under another patient ID, as ECG {self._number}"
            changes.withdraw(self._state, row.id, Cause.OPERATOR if ecg.assigned else Cause.WRONG_PATIENT, why)
        self._release_held()
        if own is not None:
            return self._amend(own)
        result_id = changes.create(self._state, self._number, self._recording, ecg)
        self._link(result_id)
        if not wrong:
            return "result"
        words = f"same waveform as ECG {wrong[0].ecg_id} (result {wrong[0].id}), with another patient ID"
        changes.flag(self._state, result_id, self._number, FlagKind.CORRECTION, words)
        audit.record(self._state, "corrected", self._number, words)
        return "correction"

    def _beside_waveform(self) -> Outcome | None:
        """A printout says less than the waveform that it was made from, so it never changes that one's result."""
        reported = [row for row in self._results if self._has_waveform(row)]
        if own := next((row for row in reported if self._ecg.hold or self._is_own(row)), None):
            return self._resend(own)
        if reported and not self._ecg.assigned:
            return self._hold(f"a printout of ECG {reported[0].ecg_id}, with another patient ID")
        return None

    def _has_waveform(self, result: ResultRow) -> bool:
        return any(not is_printout(copy.grid) for copy in self._copies_of(result))

    def _is_own(self, result: ResultRow) -> bool:
        return self._has_key(result) or (not self._ecg.assigned and self._was_moved(result))

    def _has_key(self, result: ResultRow) -> bool:
        return is_same_key(self._ecg.envelope.patient, result.patient_id, result.issuer)

    def _was_moved(self, result: ResultRow) -> bool:
        """Whether the result came from a copy like this one, and an operator or an ADT message changed its ID."""
        return result.patient_id != self._stated.id and any(map(self._is_alike, self._copies_of(result)))

    def _is_alike(self, copy: Copy) -> bool:
        return (copy.waveform, copy.patient) == (self._ecg.fingerprint.waveform, self._ecg.fingerprint.patient)

    def _copies_of(self, result: ResultRow) -> list[Copy]:
        return [copy for copy in self._copies if copy.result_id == result.id]

    def _has_known_bytes(self, result: ResultRow) -> bool:
        content = self._ecg.fingerprint.content
        return content is not None and any(copy.content == content for copy in self._copies_of(result))

    def _settled_already(self) -> ResultRow | None:
        """The result that a later copy, an operator or a retraction has settled, so that this copy is only a resend."""
        if self._results and fingerprints.has_later(self._state, self._number, self._results[0].id):
            return self._results[0]
        last = next((row for row in self._results if self._is_own(row)), None)
        if last is None or any(map(self._is_own, self._standing)):
            return None
        is_repeat = last.cause == Cause.RETRACTED and last is self._results[0] and self._has_known_bytes(last)
        return last if is_repeat or last.cause == Cause.OPERATOR else None

    def _amend(self, result: ResultRow) -> Outcome:
        ecg, last = self._ecg, versions.current(self._state, result.id)
        if not self._has_key(result):
            return self._resend(result)
        new = self._envelope_for(result, last)
        own = list(filter(self._is_own, self._standing))  # several, if release 0.1.0 doubled the result
        known = [copy for row in own for copy in self._copies_of(row)]
        if any(map(self._has_known_bytes, own)):
            news = []
        elif result.has_input and all(copy.grid for copy in known):
            news = last.envelope.news(new)
        else:  # the details are known only by their digests
            news = copies.differences(ecg.fingerprint, known)
            if any(copy.grid for copy in known):
                news += [name for name in last.envelope.news(new) if name in _KEPT_DETAILS]
        if known and not self._has_waveform(result) and not is_printout(ecg.fingerprint.grid):
            news.append(changes.WAVEFORM_FOR_PRINTOUT)
        if flags.has(self._state, result.id, FlagKind.COMPARISON):
            news.append("prior")
        if not news:
            return self._resend(result)
        envelope = last.envelope.updated(new)
        person = demographics(envelope.patient, envelope.acquisition.time)
        changes.amend(self._state, result.id, self._number, replace(ecg, envelope=envelope, person=person), news)
        self._link(result.id)
        return "amendment"

    def _envelope_for(self, result: ResultRow, last: Version) -> Envelope:
        if self._stated.id != result.patient_id:  # a retired ID comes with the retired record's name
            return replace(self._ecg.envelope, patient=last.envelope.patient)
        return self._ecg.envelope

    def _is_outdated(self, result: ResultRow) -> bool:
        """Whether these bytes first came before the copy that the result was last amended from."""
        content = self._ecg.fingerprint.content
        earlier = [copy.ecg_id for copy in self._copies_of(result) if content and copy.content == content]
        return bool(min([self._number, *earlier]) < result.ecg_id)

    def _resend(self, result: ResultRow) -> Outcome:
        reason = f"a resend of ECG {result.ecg_id} (result {result.id})"
        ecgs.settle(self._state, self._number, EcgState.DUPLICATE, reason)
        ecgs.link(self._state, self._number, result.id)
        audit.record(self._state, "duplicate", self._number, reason)
        if self._has_key(result):
            fingerprints.add(self._state, self._number, self._recording, result.id, self._ecg)
            if not (result.has_input or self._ecg.hold or self._is_outdated(result)):
                last = versions.current(self._state, result.id)
                changes.restore_input(self._state, last, self._number, self._envelope_for(result, last))
        return "duplicate"

    def _hold(self, reason: str) -> Outcome:
        if self._results and any(map(self._is_alike, self._copies)):
            return self._resend(self._results[0])
        ecgs.hold(self._state, self._number, reason, self._ecg.envelope)
        fingerprints.add(self._state, self._number, self._recording, "", self._ecg)
        audit.record(self._state, "held", self._number)
        return "held"

    def _retract(self) -> Outcome:
        placer = self._ecg.envelope.order.placer_number
        withdrawn = []
        for row in filter(self._is_own, self._standing):
            if fingerprints.has_later(self._state, self._number, row.id):
                continue
            # An order that the ECG has left can be cancelled without harm to its result.
            if not placer or versions.current(self._state, row.id).envelope.order.placer_number in ("", placer):
                changes.withdraw(self._state, row.id, Cause.RETRACTED, f"taken back by ECG {self._number}")
                withdrawn.append(row.id)
        for copy in filter(self._is_alike, self._held()):
            inputs.note(self._state, copy.ecg_id, f"taken back by ECG {self._number}")
        inputs.note(self._state, self._number, f"a retraction of {', '.join(withdrawn) or 'no known result'}")
        return "retraction"

    def _release_held(self) -> None:
        for copy in self._held():
            inputs.note(self._state, copy.ecg_id, f"it came again with a patient ID, as ECG {self._number}")

    def _held(self) -> list[Copy]:
        rows = ((copy, ecgs.get(self._state, copy.ecg_id)) for copy in self._copies if not copy.result_id)
        return [copy for copy, row in rows if row and row.state in (EcgState.HELD, EcgState.QUARANTINED)]

    def _link(self, result_id: str) -> None:
        """The input goes on waiting until its messages are built."""
        ecgs.link(self._state, self._number, result_id)
        fingerprints.add(self._state, self._number, self._recording, result_id, self._ecg)
