"""What the page asks of its host. A folder of ECGs and the service each implement `Desk`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Protocol

from jpeak.decision import Decision, Physician
from jpeak.errors import JpeakError
from jpeak.model import Ecg
from jpeak.result import Priority, Result, Shape, StType, Verdict
from jpeak.statements import Revision

Role = Literal["physician", "operator"]
View = Literal["waiting", "sample", "signed", "all"]
Flag = Literal["urgent", "high", "borderline"]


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
    lost_signature: bool = False  # it was signed under another result, as before a move to this patient


@dataclass(frozen=True)
class Earlier:
    """The same patient's prior ECG. It is loaded only if the reader asks to see it."""

    acquired_at: datetime | None
    load: Callable[[], tuple[Ecg, Result]] | None  # None once its strip has passed retention
    load_median: Callable[[], Result] | None  # None if its median beats were not stored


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

    def sign(self, case: Case, decision: Decision, user: User) -> None:
        """Raises RefusedError if the result has changed since `case` was read, or is withdrawn."""

    def pairs(self, user: User) -> Iterable[Pair]: ...

    def audit(self, event: str, login: str, key: str | None = None, detail: str = "") -> None:
        """`detail` holds no patient data."""


def counted_shape(result: Result, lead: str) -> Shape:
    """The shape that a physician confirms or overrules: a wave that does not meet the criteria is none."""
    finding = result.leads.get(lead)
    return finding.shape if finding and finding.qualifies else "none"
