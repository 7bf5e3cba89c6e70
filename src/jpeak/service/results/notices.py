"""Acts on an HL7 message that has no waveform: a merge, a retraction, or one that is only counted.

A message is followed whole or not at all. If one of its claims is in conflict, it is held.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal

from jpeak.model import Patient
from jpeak.service.records.arrivals import Merge, Notice, Retraction
from jpeak.service.records.envelope import Assignment, Envelope, is_same_key
from jpeak.service.records.rows import Cause, ResultRow, Version
from jpeak.service.results import changes, evidence, merges
from jpeak.service.results.evidence import Claim, Fact, Ruling, when
from jpeak.service.state import inputs
from jpeak.service.state.database import State
from jpeak.service.state.tables import results, versions

Outcome = Literal["merge", "retraction", "noted", "held"]


@dataclass(frozen=True)
class _Case:
    subject: str
    facts: Fact  # beside those of its history
    says: str
    stands: str
    follow: Callable[[], str]  # returns what it did, for the audit trail
    result_id: str | None = None


def take(state: State, number: int, notice: Notice) -> Outcome | None:
    """None if the message could not be read whole, and would change nothing. It is then for the quarantine."""
    with state.transaction():
        cases = [_merge(state, number, notice, merge) for merge in notice.merges]
        cases += [case for pair in notice.unlinks for case in _unlink(state, number, *pair)]
        cases += [case for each in notice.retractions for case in _retraction(state, number, each)]
        is_idle = all(Fact.AGREES in case.facts for case in cases)
        keeps_name = any(merges.named_results(state, merge) for merge in notice.merges)
        outcome = None if notice.fault and is_idle else _decide(state, number, notice, cases)
    if kept := notice.named if keeps_name and outcome == "merge" else notice.nameless:
        inputs.reduce(state, number, kept)
    return outcome


def _decide(state: State, number: int, notice: Notice, cases: list[_Case]) -> Outcome:
    claims = [Claim(state, number, case.subject, notice.evidence) for case in cases]
    rules = [evidence.rule_for(claim.facts | case.facts) for claim, case in zip(claims, cases, strict=True)]
    for claim, case, rule in zip(claims, cases, rules, strict=True):
        if rule.ruling == Ruling.HOLD:
            claim.remember(rule)
            evidence.hold(state, number, rule, case.says, case.stands, case.result_id)
            return "held"
    words = [notice.kind]
    for claim, case, rule in zip(claims, cases, rules, strict=True):
        words.append(case.follow() if rule.ruling == Ruling.FOLLOW else f"not followed, as {rule.words}")
        claim.remember(rule)
    if not cases and (notice.retractions or notice.unlinks):
        words.append("a retraction of no known result" if notice.retractions else "which undid no merge")
        evidence.remember_bytes(state, number, notice.evidence)
    inputs.note(state, number, ", ".join(words))
    return "retraction" if notice.retractions else "merge" if notice.merges or cases else "noted"


def _merge(state: State, number: int, notice: Notice, merge: Merge) -> _Case:
    subject = evidence.about_merge(merge.old.id, merge.new.id, is_of_key=merge.is_of_key)
    facts = merges.facts_of(state, merge)
    facts |= when(Claim(state, number, subject, notice.evidence).operator_spoke_last, Fact.AGAINST_OPERATOR)
    old, new = map(evidence.patient_words, (merge.old, merge.new))
    count = len(results.of_patient(state, merge.old.id))

    def follow() -> str:
        return f"which moved {0 if Fact.AGREES in facts else merges.apply(state, number, merge)} result(s)"

    return _Case(subject, facts, f"{old} becomes {new}", f"{count} result(s) under the ID {merge.old.id}", follow)


def _unlink(state: State, number: int, one: Patient, other: Patient) -> Iterator[_Case]:
    for old, survivor in ((one, other), (other, one)):
        if merges.leads_to(state, old, survivor):
            words = evidence.patient_words(old), evidence.patient_words(survivor)
            yield _Case(
                evidence.about_merge(old.id, survivor.id),
                evidence.NO_FACTS,
                "{} is not {}".format(*words),
                "{} is merged into {}".format(*words),
                partial(_undo, state, number, old),
            )


def _undo(state: State, number: int, old: Patient) -> str:
    return f"which moved {len(merges.undo(state, old, f'unmerged by message {number}'))} result(s) back"


def _retraction(state: State, number: int, retraction: Retraction) -> Iterator[_Case]:
    stated = retraction.envelope
    patient = merges.followed(state, stated).patient
    rows = results.of_patient(state, patient.id, training=stated.is_training)
    known = [versions.current(state, row.id) for row in rows if is_same_key(patient, patient.id, row.issuer)]
    named, is_sure = _named(stated, [each for each in known if merges.is_same_type(patient, each.envelope.patient)])
    for version in named:
        row = results.existing(state, version.result_id)
        facts = when(not is_sure, Fact.OTHER_ORDER)
        if retraction.is_refusal:
            is_gone = row.cause == Cause.RETRACTED and results.of_recording(state, row.recording)[0].id == row.id
            facts |= Fact.REFUSAL if is_gone else Fact.AGREES
            follow = partial(_reinstate, state, number, row, is_gone, is_sure)
        else:
            facts |= when(row.status == "withdrawn", Fact.AGREES) | when(row.signed_verdict, Fact.SIGNED)
            facts |= when(retraction.is_request, Fact.REQUEST)
            follow = partial(_withdraw, state, number, row.id)
        says = f"{'do not cancel' if retraction.is_refusal else 'cancel'} {evidence.envelope_words(stated)}"
        stands = f"{row.status} result {row.id} of {evidence.envelope_words(version.envelope)}"
        # A word on a result that has left this chart is no news of where the recording is now.
        is_current = row.status != "withdrawn" or results.of_recording(state, row.recording)[0].id == row.id
        subject = evidence.about_recording(row.recording) if is_current else f"result {row.id}"
        yield _Case(subject, facts, says, stands, follow, row.id)


def _named(stated: Envelope, known: list[Version]) -> tuple[list[Version], bool]:
    """The results that a cancellation may mean, and whether it surely means them."""
    compared = [(each, *evidence.compare_orders(stated.order, each.envelope.order, each.result_id)) for each in known]
    at_that_time = [each for each in known if stated.clock == each.envelope.clock != ""]
    sure = [each for each, agrees, differs in compared if agrees and not differs]
    sure = sure or [each for each in at_that_time if not (_has_number(stated) and _has_number(each.envelope))]
    named = sure or [each for each, agrees, _ in compared if agrees] or at_that_time
    # An order can have several ECGs. A message about one of them gives its time, and may come twice.
    return [each for each in named if each in at_that_time] or named, bool(sure)


def _has_number(envelope: Envelope) -> bool:
    return bool(envelope.order.placer_number or envelope.order.filler_number or envelope.order.accession_number)


def _withdraw(state: State, number: int, result_id: str) -> str:
    if results.existing(state, result_id).status == "withdrawn":
        return f"a retraction of {result_id}, which was withdrawn already"
    changes.withdraw(state, result_id, Cause.RETRACTED, f"taken back by message {number}")
    evidence.close_requests(state, number, result_id)
    return f"a retraction of {result_id}"


def _reinstate(state: State, number: int, row: ResultRow, is_gone: bool, is_sure: bool) -> str:
    if is_sure:
        evidence.close_requests(state, number, row.id)
    if not is_gone:
        return f"a refusal to cancel {row.id}"
    if not row.has_input:
        return f"a refusal to cancel {row.id}, whose ECG has passed retention and must be sent again"
    patient = versions.current(state, row.id).envelope.patient
    changes.move(state, row, Assignment(patient, was_anothers=False), f"by message {number}")
    return f"a refusal to cancel {row.id}, whose ECG is filed again"
