"""What the page asks of its host. A folder of ECGs and the service each implement `Desk`."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, Protocol

from jpeak.decision import Decision, Physician
from jpeak.errors import JpeakError
from jpeak.model import TERRITORY_LEADS, Ecg, Territory
from jpeak.result import PatternGrade, Priority, Result, StType, Verdict
from jpeak.review.draft import Draft
from jpeak.statements import Revision

Role = Literal["physician", "operator"]
View = Literal["waiting", "sample", "signed", "all"]
Flag = Literal["urgent", "high", "borderline"]

UNDO_S = 8.0  # long enough to see a slip on the next page, and too short to delay care


class RefusedError(JpeakError):
    """A decision or an action was not carried out. The message tells the user why."""


@dataclass(frozen=True)
class User:
    """`login` names them in the audit trail, and `person` in a signed result."""

    login: str
    person: Physician
    roles: frozenset[Role]


@dataclass(frozen=True)
class Query:
    """Which results to list. `text` is a patient ID or an accession number."""

    view: View = "waiting"
    verdict: Verdict | None = None
    flag: Flag | None = None
    text: str = ""


@dataclass(frozen=True)
class Entry:
    """One row of the worklist. `key` goes into URLs, so it says nothing of the patient."""

    key: str
    patient_id: str
    patient_name: str
    reference: str  # the accession number, or the file
    acquired_at: str  # ISO 8601, or empty
    verdict: Verdict | None  # jpeak's own; None for a blind reader
    priority: Priority | None = None
    borderline: bool = False
    signed_verdict: Verdict | None = None
    withdrawn: bool = False
    sampled: bool = False
    changed: bool = False  # jpeak's findings changed after it was signed
    is_repeat: bool = False  # the earlier ECG raised the same alert
    lost_signature: bool = False  # it was signed under another result, as before a move to this patient


@dataclass(frozen=True)
class Earlier:
    """The same patient's prior ECG. It is loaded only if the reader asks to see it."""

    key: str
    load: Callable[[], tuple[Ecg, Result]] | None  # None once its strip has passed retention


@dataclass(frozen=True)
class Moment:
    """One ECG in a patient's timeline. A blind reader gets none of jpeak's findings."""

    key: str
    acquired_at: datetime | None
    is_earlier: bool  # than the ECG that is being read
    conflicts: Sequence[str]  # such as "sex": it has that ECG's patient ID, but may be another person's
    load_median: Callable[[], Result] | None  # None if its median beats were not stored
    can_be_opened: bool = True
    signed_verdict: Verdict | None = None
    verdict: Verdict | None = None  # jpeak's own, as are Jp and the grade
    jp_uv: Mapping[Territory, float] = field(default_factory=dict)
    grade: PatternGrade | None = None
    priority: Priority | None = None  # as signed, if it was


@dataclass(frozen=True)
class Case:
    """One ECG, with jpeak's own result."""

    key: str
    version: str  # a decision names the version that its reader saw
    ecg: Ecg
    result: Result
    decisions: Sequence[Decision] = ()  # the last one stands
    revision: Revision | None = None
    prior: Earlier | None = None
    file: str = ""
    signed_findings: Result | None = None  # those of the last decision, if `result` is a later analysis that differs
    has_evidence: bool = True  # false for a result of a release that stored no median beats
    first_pdf: bytes | None = None  # the report that such a release made, which shows them
    lost_signature: Decision | None = None  # on this recording, under a result that is now withdrawn
    is_sent: bool = True  # false for a result that was made in shadow mode or by a backfill

    @property
    def decision(self) -> Decision | None:
        """The decision on `result`."""
        return self.decisions[-1] if self.decisions and self.signed_findings is None else None


@dataclass(frozen=True)
class Pair:
    """`count` ECGs on which jpeak said one thing and the physician signed another, or the same."""

    verdict: Verdict
    st_type: StType | None
    signed_verdict: Verdict
    signed_st_type: StType | None
    sampled: bool = False
    count: int = 1


class Desk(Protocol):
    def entries(self, query: Query, user: User, offset: int, limit: int) -> list[Entry]:
        """Part of a list. Waiting results come in the order in which they should be read."""

    def count(self, query: Query, user: User) -> int: ...

    def case(self, key: str, user: User) -> Case | None:
        """None for an unknown key. Raises RefusedError when the ECG can no longer be shown."""

    def timeline(self, case: Case, user: User) -> list[Moment]:
        """The ECGs under the patient's ID, this one included. The newest is first, and undated ones are last."""

    def draft(self, key: str, user: User) -> Draft | None: ...

    def drafted(self, user: User) -> Collection[str]:
        """The keys of the user's drafts."""

    def keep(self, key: str, user: User, draft: Draft | None) -> None:
        """Store the user's draft, or delete it."""

    def sign(self, case: Case, decision: Decision, user: User) -> None:
        """Raises RefusedError if the result has changed since `case` was read, or is withdrawn."""

    def undo(self, key: str, user: User) -> Decision:
        """Take back the user's decision within UNDO_S, and return it. Raises RefusedError."""

    def pairs(self, user: User) -> Iterable[Pair]: ...

    def audit(self, event: str, login: str, key: str | None = None, detail: str = "") -> None:
        """`detail` holds no patient data."""


def jp_by_territory(result: Result) -> dict[Territory, float]:
    """The highest Jp of each territory that has a notch or slur, whether or not that meets the criteria."""
    measured = {name: lead.jp_uv for name, lead in result.leads.items() if lead.shape != "none"}
    heights = {
        territory: [uv for name in names if (uv := measured.get(name)) is not None]
        for territory, names in TERRITORY_LEADS.items()
    }
    return {territory: max(uvs) for territory, uvs in heights.items() if uvs}
