"""The rows of the state's tables. Each field is a column of state/schema.sql, which explains the less obvious ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum, StrEnum, auto
from typing import Literal

from jpeak.analysis.same_patient import Demographics
from jpeak.decision import Decision
from jpeak.export.stamp import Status
from jpeak.model import Patient
from jpeak.result import PatternGrade, Priority, Verdict
from jpeak.service.records.envelope import Assignment, Envelope
from jpeak.service.records.environment import Mode

TRIES_AT_THE_HEAD = 3  # after this many failures of its own, a message lets those behind it go first
TRIES_IN_ORDER = 7  # and after this many, half a minute, the later messages of its own recording too


class EcgState(StrEnum):
    """No state says that an ECG is being worked on, so a crash leaves nothing to undo."""

    WAITING = auto()  # for its result, or for that result's messages
    INCOMPLETE = auto()  # an unreadable copy of a hot-folder file that may still be growing
    DONE = auto()
    DUPLICATE = auto()  # a resend
    HELD = auto()
    QUARANTINED = auto()
    NOTED = auto()  # it is not meant to give a result, as an ADT message is not
    DISMISSED = auto()


class Replay(IntEnum):
    """Why a start found an input that had no row."""

    AFTER_DATABASE = 1  # the database is from a backup, or the service was killed before the commit
    NO_DATABASE = 2


class DeliveryState(StrEnum):
    QUEUED = auto()
    REBUILDING = auto()  # it is queued once a worker has built its message again
    PARKED = auto()
    DELIVERED = auto()
    DISMISSED = auto()  # by an operator
    CANCELLED = auto()  # by a later version

    @property
    def is_on_its_way(self) -> bool:
        return self in (DeliveryState.QUEUED, DeliveryState.REBUILDING)


class FlagKind(StrEnum):
    REVIEW = auto()  # a manual review, or findings that changed after they were signed
    CORRECTION = auto()  # the ECG moved here from another patient
    CONFLICT = auto()  # its prior has another sex or birth date
    COMPARISON = auto()  # its prior changed after its own input had passed retention


class Cause(StrEnum):
    """Why a result was withdrawn."""

    WRONG_PATIENT = auto()
    RETRACTED = auto()  # by its source
    OPERATOR = auto()


@dataclass(frozen=True)
class Conflict:
    """Why an input is held against what we have."""

    rule: str  # its name in results/evidence.py
    says: str
    stands: str
    result_id: str | None  # that it would change


@dataclass(frozen=True)
class EcgRow:
    id: int
    arrival: int
    accepted: bool
    conflict: Conflict | None
    received_at: float
    inbound: str
    origin: str
    file: str
    charset: str | None
    provisional: bool
    state: EcgState
    reason: str | None
    replay: Replay | None
    result_id: str | None
    assigned: Assignment | None
    stated: Envelope | None

    @property
    def place(self) -> tuple[int, int]:
        """In the order of arrival."""
        return self.arrival, self.id


@dataclass(frozen=True)
class ResultRow:
    id: str
    recording: int
    ecg_id: int
    version: int
    status: Status
    cause: Cause | None
    patient_id: str
    issuer: str
    name: str
    accession_number: str
    acquired_at: str | None  # ISO 8601
    analysis_id: int | None
    verdict: Verdict
    priority: Priority | None
    borderline: bool
    signed_verdict: Verdict | None
    signed_priority: Priority | None
    was_signed: bool
    prior_id: str | None
    training: bool
    has_input: bool
    sampled: bool | None
    mode: Mode
    processing_id: str
    pattern_grade: PatternGrade | None
    priority_new: bool | None


@dataclass(frozen=True)
class Codes:
    """The codes of an analysis that the statistics count."""

    priority_reasons: tuple[str, ...] = ()
    reasons: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


@dataclass(frozen=True)
class PriorRow:
    """A result that a later ECG may be compared with."""

    id: str
    ecg_id: int
    recording: int
    acquired_at: datetime
    verdict: Verdict
    signed_verdict: Verdict | None
    demographics: Demographics


@dataclass(frozen=True)
class AnalysisRow:
    id: int
    version: int
    has_evidence: bool
    content: bytes = field(repr=False)


@dataclass(frozen=True)
class Version:
    result_id: str
    number: int
    control_id: str
    status: Status
    time: datetime
    decision: Decision | None
    prior_id: str | None  # the result that it was compared with
    ecg_id: int  # its input
    envelope: Envelope
    prefix: str
    analysis_id: int | None = None
    reanalyse: bool = False
    not_before: float = 0.0
    built: bool = False
    study_uid: str = ""
    observations: str = ""  # with spaces between them


@dataclass(frozen=True)
class Unbuilt:
    """A version that has messages to build."""

    result_id: str
    number: int
    ecg_id: int
    recording: int


@dataclass(frozen=True)
class DeliveryRow:
    id: int
    ecg_id: int
    result_id: str
    version: int
    destination: str
    kind: str
    address: str
    format: str
    document: str | None
    state: DeliveryState
    reason: str | None
    answer: str | None
    exposures: int
    takes_back: bool
    behind_lost_version: bool
    processing_id: str | None
    sent_under: str | None


@dataclass(frozen=True)
class Delivery:
    """A message as a link sends it."""

    id: int
    ecg_id: int
    control_id: str
    format: str
    failures: int
    received_at: float
    content: bytes = field(repr=False)
    given_ids: Mapping[str, str] = field(default_factory=dict)  # by the destination, to the result's earlier messages


@dataclass(frozen=True)
class Flag:
    ecg_id: int
    kind: FlagKind
    reason: str
    result_id: str | None


@dataclass(frozen=True)
class Dismissal:
    """An entry that an operator took off a list, with what is needed to put it back."""

    ecg_id: int
    entry_of: str  # parked, held, quarantined or a FlagKind
    time: float
    why: str  # by whom, and the reason
    delivery_id: int | None = None
    flag: Flag | None = None
    version: int | None = None  # of the flag's result


@dataclass(frozen=True)
class Copy:
    """The fingerprint of one input of a recording."""

    ecg_id: int
    result_id: str
    waveform: str
    patient: str
    details: Mapping[str, str]
    content: str | None
    grid: str | None


@dataclass(frozen=True)
class MergeRow:
    rowid: int
    patient_id: str
    issuer: str
    survivor: Patient
    id_type: str
    is_of_key: bool
    person: Demographics | None


@dataclass(frozen=True)
class Move:
    id: int
    result_id: str
    patient: Patient
    survivor_id: str
    first_delivery: int


@dataclass(frozen=True)
class Heard:
    """The `Evidence` of a past input, or an operator's word."""

    arrival: int
    ecg_id: int
    content: str | None = None
    source: str = ""
    stated_at: float | None = None
    is_recording_time: bool = False
    patient_id: str = ""
    by_operator: bool = False


RedoneKind = Literal["withdraw", "assign", "accept", "unmerge"]  # a start does these again, among the inputs
NotedKind = Literal[  # a restore lists these, or pauses by them. Their records hold no patient data and no free text
    "pause", "resume", "dismiss", "undismiss", "retry", "resend", "reprocess", "backfill", "add user", "sign", "unsign"
]


@dataclass(frozen=True)
class Action:
    """What an operator did, as a file outside the database keeps it for a restore."""

    kind: Literal[RedoneKind, NotedKind, "account"]
    why: str = ""
    result_id: str = ""
    file: str = ""  # of its input
    assignment: Assignment | None = None
    patient: Patient | None = None  # whose merge was undone
    login: str = ""  # of an account that was changed or removed
    time: float = 0.0  # this and the rest are for a NotedKind
    by: str = ""
    subject: str = ""  # the numbers of its results or ECGs, and its destinations
    destinations: tuple[tuple[str, str, str], ...] = ()  # the name, kind and address of those it stopped or resumed

    @property
    def words(self) -> str:
        whose = self.assignment.patient if self.assignment else self.patient
        return " ".join(filter(None, (self.kind, self.result_id, f"patient {whose.id}" if whose else "", self.why)))


@dataclass(frozen=True)
class Trouble:
    side: str
    link: str
    since: float
    reason: str


@dataclass(frozen=True)
class Pause:
    destination: str
    kind: str
    address: str
    since: float
    reason: str


@dataclass(frozen=True)
class Receipt:
    time: float
    control_id: str
    format: str
    destination: str
    result_id: str | None


@dataclass(frozen=True)
class Event:
    id: int
    time: float
    event: str
    ecg_id: int | None
    detail: str
