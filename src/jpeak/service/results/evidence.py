"""The rules for a claim about a chart: whose an ECG is, that it is taken back, or that two patient IDs are one.

filing.py, notices.py and merges.py find the facts of a claim. The first rule whose facts are all present decides it.
docs/results.md has the same table, and a test keeps the two alike.
"""

from dataclasses import dataclass, replace
from enum import Flag, StrEnum, auto

from jpeak.model import Order, Patient
from jpeak.service.records.arrivals import Evidence
from jpeak.service.records.envelope import Envelope
from jpeak.service.records.rows import Conflict, EcgState, Heard
from jpeak.service.state import inputs
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, ecgs, fingerprints
from jpeak.wire import hl7_context


class Fact(Flag):
    BY_OPERATOR = auto()  # an operator has assigned or accepted this input
    AGREES = auto()  # following it would change nothing
    OVERTAKEN = auto()  # an input that arrived later has been followed already
    SEEN = auto()  # the same bytes came before
    LISTED = auto()  # and are on the held list
    OLDER = auto()  # by its source's own clock, it is from before what was last followed
    MESSAGE = auto()  # its time dates the sending. A file's dates an edit, and the file may be sent again on purpose
    AGAINST_OPERATOR = auto()  # it would undo an assignment, a withdrawal or an unmerge
    UNCHANGED = auto()  # it names the patient that the source named last
    RETRACTED = auto()  # the source has taken this very result back
    OTHER_PERSON = auto()  # its ID is retired, and its sex or birth date is not the survivor's
    UNLIKE_IDS = auto()  # the IDs of a merge may not be of the same type and authority
    OTHER_ORDER = auto()  # something ties a cancellation to the ECG, and an order number does not
    REQUEST = auto()  # ORC-1 CA
    SIGNED = auto()
    REFUSAL = auto()  # ORC-1 UC, for a result that was withdrawn


NO_FACTS = Fact(0)


class Ruling(StrEnum):
    FOLLOW = auto()
    IGNORE = auto()
    HOLD = auto()


@dataclass(frozen=True)
class Rule:
    name: str
    facts: Fact
    ruling: Ruling
    words: str


RULES = (
    Rule("operator", Fact.BY_OPERATOR, Ruling.FOLLOW, "an operator has decided it"),
    Rule("overtaken", Fact.OVERTAKEN, Ruling.IGNORE, "a later arrival has been followed"),
    Rule("resend", Fact.SEEN | Fact.AGREES, Ruling.IGNORE, "it came before, and changes nothing"),
    Rule("outdated", Fact.OLDER | Fact.AGREES, Ruling.IGNORE, "it is older, and changes nothing"),
    Rule("agrees", Fact.AGREES, Ruling.FOLLOW, "it changes nothing"),
    Rule("listed", Fact.LISTED, Ruling.IGNORE, "it is on the held list already"),
    Rule("replay", Fact.SEEN | Fact.OLDER | Fact.MESSAGE, Ruling.IGNORE, "it replays an older message"),
    Rule("overruled", Fact.SEEN | Fact.AGAINST_OPERATOR, Ruling.IGNORE, "an operator has overruled it"),
    Rule("uncorrected", Fact.UNCHANGED | Fact.AGAINST_OPERATOR, Ruling.IGNORE, "an operator has overruled its patient"),
    Rule("taken_back", Fact.SEEN | Fact.RETRACTED, Ruling.IGNORE, "its source has taken it back"),
    Rule("seen", Fact.SEEN, Ruling.HOLD, "it came before, so it may be a replay or a change back"),
    Rule("older", Fact.OLDER, Ruling.HOLD, "its source dates it before what was last followed"),
    Rule("against_operator", Fact.AGAINST_OPERATOR, Ruling.HOLD, "it would undo what an operator decided"),
    Rule("other_person", Fact.OTHER_PERSON, Ruling.HOLD, "its ID was merged into one of another sex or birth date"),
    Rule("unlike_ids", Fact.UNLIKE_IDS, Ruling.HOLD, "the merge may be of IDs of another type or authority"),
    Rule("other_order", Fact.OTHER_ORDER, Ruling.HOLD, "the cancellation's order numbers are not the ECG's"),
    Rule("request", Fact.REQUEST | Fact.SIGNED, Ruling.HOLD, "it asks to cancel the order of a signed result"),
    Rule("refusal", Fact.REFUSAL, Ruling.HOLD, "it refuses a cancellation that has withdrawn the result"),
    Rule("newest", NO_FACTS, Ruling.FOLLOW, "it is the newest evidence"),
)


def rule_for(facts: Fact) -> Rule:
    return next(rule for rule in RULES if rule.facts in facts)


def when(condition: object, fact: Fact) -> Fact:
    return fact if condition else NO_FACTS


def about_recording(recording: int) -> str:
    return f"recording {recording}"


def about_merge(one_id: str, other_id: str, *, is_of_key: bool = True) -> str:
    return storable(("merge " if is_of_key else "other merge ") + " ".join(sorted((one_id, other_id))))


class Claim:
    """One input's word on one subject, beside what has been followed on that subject."""

    def __init__(self, state: State, number: int, subject: str, evidence: Evidence) -> None:
        row = ecgs.get(state, number)
        assert row is not None
        self._state, self._row, self._subject, self._evidence = state, row, subject, evidence
        self._followed = fingerprints.followed(state, subject)  # newest first

    @property
    def facts(self) -> Fact:
        """Those that its history shows."""
        row, new = self._row, self._evidence
        same_bytes = fingerprints.same_bytes(self._state, new.content, before=row.place)
        dated = next((old for old in self._followed if old.source == new.source and old.stated_at), None)
        return (
            when(row.accepted, Fact.BY_OPERATOR)
            | when(any((old.arrival, old.ecg_id) > row.place for old in self._followed), Fact.OVERTAKEN)
            | when(same_bytes, Fact.SEEN)
            | when(EcgState.HELD in same_bytes, Fact.LISTED)
            | when(dated and _is_older(new, dated), Fact.OLDER)
            | when(new.is_message, Fact.MESSAGE)
        )

    @property
    def operator_spoke_last(self) -> bool:
        return bool(self._followed) and self._followed[0].by_operator

    def repeats_source(self, patient_id: str) -> bool:
        """Whether the source named this patient last. Older releases kept no record, so none counts as yes."""
        return _last_named(self._followed) in (None, storable(patient_id))

    def remember(self, rule: Rule, patient_id: str = "", *, by_operator: bool = False) -> None:
        """A claim that changes nothing becomes the last word only if it says whose the recording is."""
        is_followed = rule.ruling == Ruling.FOLLOW and (bool(patient_id) or Fact.AGREES not in rule.facts)
        if rule.ruling != Ruling.IGNORE or Fact.SEEN not in rule.facts:
            row, new = self._row, self._evidence
            heard = Heard(row.arrival, row.id, new.content, new.source, new.stated_at, new.is_recording_time)
            heard = replace(heard, patient_id=storable(patient_id), by_operator=by_operator)
            fingerprints.hear(self._state, self._subject, heard, followed=is_followed)


def named_by_source(state: State, recording: int) -> str | None:
    """The patient ID that its source gave a recording last."""
    return _last_named(fingerprints.followed(state, about_recording(recording)))


def remember_operator(state: State, subject: str) -> None:
    fingerprints.hear(state, subject, Heard(0, 0, by_operator=True), followed=True)


def remember_bytes(state: State, number: int, evidence: Evidence) -> None:
    """Of a message that is about nothing we know yet, so that its replay is recognised."""
    if (row := ecgs.get(state, number)) and not fingerprints.same_bytes(state, evidence.content, before=row.place):
        fingerprints.hear(state, "", Heard(row.arrival, row.id, evidence.content), followed=False)


def hold(state: State, number: int, rule: Rule, says: str, stands: str, result_id: str | None = None) -> None:
    """List an input for the operator, with both sides. They hold IDs and numbers, and no name."""
    conflict = Conflict(rule.name, storable(says), storable(stands), result_id)
    ecgs.hold_in_conflict(
        state, number, f"{rule.words}. It says: {conflict.says}. We have: {conflict.stands}", conflict
    )
    audit.record(state, "held", number, rule.words)


def close_requests(state: State, number: int, result_id: str) -> None:
    """A held request to cancel needs no person once it has been answered."""
    for row in ecgs.in_conflict(state, "request"):
        if row.conflict and row.conflict.result_id == result_id and row.id != number:
            inputs.note(state, row.id, f"a request to cancel, answered by message {number}")


def compare_orders(theirs: Order, ours: Order, result_id: str) -> tuple[bool, bool]:
    """Whether any of a cancellation's order numbers is the ECG's, and whether any differs from the ECG's."""
    same = []
    for name, field in (("placer_number", "OBR-2"), ("filler_number", "OBR-3"), ("accession_number", "")):
        one, other = vars(theirs)[name], vars(ours)[name]
        if name == "filler_number" and one == result_id:
            same.append(True)
        elif one and other:
            same.append(one == other and not _issuers_differ(theirs.echo.get(field, ""), ours.echo.get(field, "")))
    return any(same), not all(same)


def patient_words(patient: Patient) -> str:
    details = ", ".join(filter(None, (patient.issuer, patient.key.type if patient.key else "")))
    return f"patient {patient.id}" + (f" ({details})" if details else "")


def envelope_words(envelope: Envelope) -> str:
    order = envelope.order
    details = {
        "placer": order.echo.get("OBR-2") or order.placer_number,
        "filler": order.echo.get("OBR-3") or order.filler_number,
        "accession": order.accession_number,
        "recorded": envelope.clock,
    }
    return ", ".join([patient_words(envelope.patient), *(f"{name} {text}" for name, text in details.items() if text)])


def _last_named(followed: list[Heard]) -> str | None:
    return next((old.patient_id for old in followed if old.patient_id), None)


def _is_older(new: Evidence, old: Heard) -> bool:
    if new.stated_at is None or old.stated_at is None or (new.is_recording_time and old.is_recording_time):
        return False
    return new.stated_at < old.stated_at


def _issuers_differ(one: str, other: str) -> bool:
    """Of two whole order numbers (EI): by the universal ID if both have one, and otherwise by the namespace."""
    first, second = ([part[0].strip().casefold() for part in hl7_context.parts(text)[0]] for text in (one, other))
    stated = [(ours, theirs) for ours, theirs in zip(first[1:3], second[1:3], strict=False) if ours and theirs]
    return bool(stated) and stated[-1][0] != stated[-1][1]
