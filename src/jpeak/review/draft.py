"""A reader's unsigned choices on one ECG, and the one function that makes a decision of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from jpeak.decision import Decision, Physician, counted_shape
from jpeak.errors import JpeakError
from jpeak.result import Priority, Result, Shape, StType, Verdict

MAX_COMMENT_LENGTH = 1000  # characters; this much still fits on the PDF's first page


class DraftError(JpeakError):
    """The draft cannot be signed as it is. The message says what to change."""


@dataclass(frozen=True)
class Draft:
    """It keeps choices that the verdict sets aside, such as the ST type, so that they return with the verdict."""

    version: str  # of the case that the reader saw
    verdict: Verdict | None = None
    st_type: StType | None = None
    leads: Mapping[str, Shape] = field(default_factory=dict)  # those that the reader changed
    dismissed: tuple[str, ...] = ()  # of jpeak's reasons for a priority
    raised: Priority | None = None
    comment: str = ""


def draft_of(decision: Decision, result: Result, version: str) -> Draft:
    st_type = decision.st_type if decision.verdict == "positive" else result.st_type
    leads = dict(decision.leads)
    return Draft(version, decision.verdict, st_type, leads, decision.dismissed, decision.raised, decision.comment)


def decide(draft: Draft, result: Result, physician: Physician, time: datetime) -> Decision:
    """What signing the draft means. The preview and the signed report both come from this. Raises DraftError."""
    if draft.verdict is None:
        raise DraftError("Choose a verdict.")
    if len(draft.comment) > MAX_COMMENT_LENGTH:
        raise DraftError(f"The comment is longer than {MAX_COMMENT_LENGTH} characters.")
    st_type = draft.st_type if draft.verdict == "positive" else None
    leads = {name: shape for name, shape in draft.leads.items() if shape != counted_shape(result, name)}
    decision = Decision(physician, time, draft.verdict, st_type, leads, draft.comment)
    if contradiction := decision.contradiction(result):
        raise DraftError(contradiction)
    standing = decision.applied_to(result).priority_reasons
    decision = replace(decision, dismissed=tuple(code for code in standing if code in draft.dismissed))
    is_higher = decision.applied_to(result).priority not in (draft.raised, "urgent")
    return replace(decision, raised=draft.raised if is_higher else None)
