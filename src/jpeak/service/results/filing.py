"""Decides what an arriving ECG is: a result, a resend, an amendment, a correction, a retraction, or one to hold.

This module finds the facts, and the rules of evidence.py decide.
"""

from dataclasses import replace
from typing import Literal

from jpeak.analysis.same_patient import Demographics, demographics
from jpeak.service.records.arrivals import Examined, is_printout
from jpeak.service.records.envelope import Envelope, is_same_key
from jpeak.service.records.rows import Cause, Copy, EcgRow, EcgState, FlagKind, ResultRow, Version
from jpeak.service.results import changes, copies, evidence, merges
from jpeak.service.results.evidence import Claim, Fact, Rule, Ruling, when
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
        self._stated = ecg.envelope
        self._ecg = replace(ecg, envelope=merges.followed(state, ecg.envelope))
        self._copies = [copy for copy in fingerprints.of_recording(state, recording) if copy.ecg_id != number]
        self._results = results.of_recording(state, recording)
        self._standing = [row for row in self._results if row.status != "withdrawn"]
        heard = replace(ecg.evidence, content=ecg.fingerprint.content)
        self._claim = Claim(state, number, evidence.about_recording(recording), heard)

    def file(self) -> Outcome:
        ecg = self._ecg
        if ecg.retracted:
            return self._retract()
        if is_printout(ecg.fingerprint.grid) and (outcome := self._beside_waveform()):
            return outcome
        if ecg.hold:
            return self._hold(ecg.hold)
        own = next(filter(self._is_own, self._standing), None)
        wrong = [row for row in self._standing if not self._is_own(row)]
        rule = evidence.rule_for(facts := self._facts(own, wrong))
        named = "" if Fact.OVERTAKEN in facts else ecg.stated_id  # an assigned input need not be the source's last
        is_still_overruled = own is not None and not self._has_key(own) and self._claim.operator_spoke_last
        self._claim.remember(rule, named, by_operator=ecg.assigned or is_still_overruled)
        if rule.ruling == Ruling.HOLD:
            return self._hold_in_conflict(rule)
        if rule.ruling == Ruling.IGNORE:
            return self._ignore(rule, own)
        for row in wrong:
            why = f"the same waveform came under another patient ID, as ECG {self._number}"
            changes.withdraw(self._state, row.id, Cause.OPERATOR if ecg.assigned else Cause.WRONG_PATIENT, why)
        self._release_held()
        if own is not None:
            return self._amend(own, self._news(own))
        result_id = changes.create(self._state, self._number, self._recording, ecg)
        merges.note_followed(self._state, result_id, self._stated)
        self._link(result_id)
        if not wrong:
            return "result"
        words = f"same waveform as ECG {wrong[0].ecg_id} (result {wrong[0].id}), with another patient ID"
        changes.flag(self._state, result_id, self._number, FlagKind.CORRECTION, words)
        audit.record(self._state, "corrected", self._number, words)
        return "correction"

    def _facts(self, own: ResultRow | None, wrong: list[ResultRow]) -> Fact:
        ecg, facts = self._ecg, self._claim.facts
        if not self._results:  # there is nothing that it could be a replay of, or older than
            facts &= Fact.BY_OPERATOR | Fact.LISTED
        elif own and wrong:  # release 0.1.0 filed it on both patients, and its coming again says which is right
            facts &= ~Fact.SEEN
        facts |= when(ecg.assigned, Fact.BY_OPERATOR)
        if own:
            return facts | when(not wrong and (Fact.SEEN in facts or not self._news(own)), Fact.AGREES)
        last = next(filter(self._is_own, self._results), None)
        is_overruled = (last and last.cause == Cause.OPERATOR) or (wrong and self._claim.operator_spoke_last)
        return (
            facts
            | when(is_overruled, Fact.AGAINST_OPERATOR)
            | when(last and last.cause == Cause.OPERATOR and self._claim.repeats_source(ecg.stated_id), Fact.UNCHANGED)
            | when(last and last.cause == Cause.RETRACTED and last is self._results[0], Fact.RETRACTED)
            | when(merges.survivor_of(self._state, self._stated).conflicts(ecg.person), Fact.OTHER_PERSON)
        )

    def _ignore(self, rule: Rule, own: ResultRow | None) -> Outcome:
        if own and Fact.AGREES in rule.facts:
            return self._amend(own, [])
        if rule.name == "listed" or not self._results:
            inputs.note(self._state, self._number, f"not followed, as {rule.words}")
            return "duplicate"
        if not own:
            audit.record(self._state, "not followed", self._number, rule.words)
        return self._resend(own or next(filter(self._is_own, self._results), self._results[0]))

    def _hold_in_conflict(self, rule: Rule) -> Outcome:
        state, ecg = self._state, self._ecg
        says, result_id = evidence.envelope_words(self._stated), None
        if Fact.OTHER_PERSON in rule.facts:
            says += _person_words(ecg.person)
            stands = evidence.patient_words(ecg.envelope.patient) + _person_words(
                merges.survivor_of(state, self._stated)
            )
        else:
            row = (self._standing or self._results)[0]
            result_id, envelope = row.id, versions.current(state, row.id).envelope
            stands = f"{row.status} result {row.id} of {evidence.envelope_words(envelope)}"
        ecgs.hold(state, self._number, rule.words, self._stated)
        evidence.hold(state, self._number, rule, "cancel " * ecg.retracted + says, stands, result_id)
        if not ecg.retracted:
            fingerprints.add(state, self._number, self._recording, "", ecg)
        return "held"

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
        is_other = result.patient_id != self._stated.patient.id
        is_alike = any(map(self._is_alike, self._copies_of(result)))
        return is_other and is_alike and self._claim.repeats_source(self._ecg.stated_id)

    def _is_alike(self, copy: Copy) -> bool:
        return (copy.waveform, copy.patient) == (self._ecg.fingerprint.waveform, self._ecg.fingerprint.patient)

    def _copies_of(self, result: ResultRow) -> list[Copy]:
        return [copy for copy in self._copies if copy.result_id == result.id]

    def _known_copies(self) -> list[Copy]:
        """Of several results, if release 0.1.0 doubled the result."""
        return [copy for row in self._standing if self._is_own(row) for copy in self._copies_of(row)]

    def _news(self, result: ResultRow) -> list[str]:
        """The details that this copy would change."""
        last, known = versions.current(self._state, result.id), self._known_copies()
        if not self._has_key(result):
            return []
        news = last.envelope.news(self._envelope_for(result, last))
        if result.has_input and all(copy.grid for copy in known):
            return news
        kept = [name for name in news if name in _KEPT_DETAILS and any(copy.grid for copy in known)]
        return copies.differences(self._ecg.fingerprint, known) + kept  # the rest are known only by their digests

    def _amend(self, result: ResultRow, news: list[str]) -> Outcome:
        ecg, last, known = self._ecg, versions.current(self._state, result.id), self._known_copies()
        if not self._has_key(result):
            return self._resend(result)
        new = self._envelope_for(result, last)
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
        if self._stated.patient.id != result.patient_id:  # a retired ID comes with the retired record's name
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
        state, number = self._state, self._number
        own = [row for row in self._standing if self._is_own(row) and not self._has_left_order(row)]
        facts = self._claim.facts | when(not own, Fact.AGREES) | when(self._ecg.is_request, Fact.REQUEST)
        for row in own:
            ours = versions.current(state, row.id).envelope.order
            facts |= when(evidence.compare_orders(self._stated.order, ours, row.id)[1], Fact.OTHER_ORDER)
            facts |= when(row.signed_verdict, Fact.SIGNED)
            facts |= when(self._claim.operator_spoke_last and not self._has_key(row), Fact.AGAINST_OPERATOR)
        rule = evidence.rule_for(facts)
        if own:
            self._claim.remember(rule)
        else:
            evidence.remember_bytes(state, number, replace(self._ecg.evidence, content=self._ecg.fingerprint.content))
        if rule.ruling == Ruling.HOLD:
            return self._hold_in_conflict(rule)
        if rule.ruling == Ruling.IGNORE:
            inputs.note(state, number, f"a retraction, not followed, as {rule.words}")
            return "retraction"
        for row in own:
            changes.withdraw(state, row.id, Cause.RETRACTED, f"taken back by ECG {number}")
            evidence.close_requests(state, number, row.id)
        for copy, held in self._held():
            if self._is_alike(copy) and not (held.conflict and held.conflict.result_id):
                inputs.note(state, held.id, f"taken back by ECG {number}")
        inputs.note(state, number, f"a retraction of {', '.join(row.id for row in own) or 'no known result'}")
        return "retraction"

    def _has_left_order(self, result: ResultRow) -> bool:
        """An order that the ECG had before an amendment can be cancelled without harm to its result."""
        *before, now = (
            evidence.compare_orders(self._stated.order, version.envelope.order, result.id)
            for version in versions.of_result(self._state, result.id)
        )
        return now == (False, True) and (True, False) in before

    def _release_held(self) -> None:
        for _, held in self._held():
            inputs.note(self._state, held.id, f"a later copy has said whose it is, ECG {self._number}")

    def _held(self) -> list[tuple[Copy, EcgRow]]:
        rows = ((copy, ecgs.get(self._state, copy.ecg_id)) for copy in self._copies if not copy.result_id)
        return [(copy, row) for copy, row in rows if row and row.state in (EcgState.HELD, EcgState.QUARANTINED)]

    def _link(self, result_id: str) -> None:
        """The input goes on waiting until its messages are built."""
        ecgs.link(self._state, self._number, result_id)
        fingerprints.add(self._state, self._number, self._recording, result_id, self._ecg)


def _person_words(person: Demographics) -> str:
    return f", sex {person.sex}" * bool(person.sex) + f", born in {person.birth_year}" * bool(person.birth_year)
