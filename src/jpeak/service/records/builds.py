"""What a worker needs to build a version's messages, and what it returns."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from jpeak.export.profile import OruProfile
from jpeak.export.stamp import Sent, Stamp
from jpeak.result import PatternGrade, Prior, Priority, Verdict
from jpeak.service.records.arrivals import Analysed
from jpeak.service.records.envelope import Envelope
from jpeak.service.records.environment import Environment


@dataclass(frozen=True)
class Route:
    """One format that a destination gets, of the results that it wants."""

    destination: str
    kind: str
    address: str
    wants: Callable[[Verdict, Priority | None, Collection[str], PatternGrade | None, bool | None], bool]
    format: str
    profile: OruProfile | None  # the destination's own, for an ORU or a FHIR bundle
    processing_id: str = "P"


@dataclass(frozen=True)
class Source:
    """A version's input and envelope."""

    path: Path | None  # None past retention
    charset: str | None
    envelope: Envelope


@dataclass(frozen=True)
class Recipient:
    """A destination that an earlier version was meant for, with what it may hold."""

    destination: str
    kind: str
    address: str
    earlier: tuple[Sent, ...]


@dataclass(frozen=True)
class MadeFor:
    """The system that a destination was when it last got a message of a result."""

    processing_id: str
    address: str


@dataclass(frozen=True)
class Build:
    source: Source
    stamp: Stamp
    stored: Analysed | None = None  # what the result has reported so far
    analyse: bool = False
    prior: Prior | None = None  # for a new analysis
    recipients: tuple[Recipient, ...] = ()
    only: tuple[tuple[str, str], ...] | None = None  # the destinations and formats to build again
    pdf: bytes | None = field(default=None, repr=False)  # to use as it is, since its evidence was not stored
    environment: Environment = field(default_factory=Environment)
    made_for: Mapping[tuple[str, str], MadeFor] = field(default_factory=dict)  # by destination and kind

    @property
    def keeps_findings(self) -> bool:
        """Whether the messages report the stored analysis. A signed result does so even after a new one."""
        return self.stored is not None and (self.stamp.decision is not None or not self.analyse)


@dataclass(frozen=True)
class Message:
    destination: str
    kind: str
    address: str
    format: str
    document: str
    takes_back: bool  # a withdrawal or a rejection note, which only a destination that holds something needs
    fault: str | None = None  # why its document could not be built
    processing_id: str = "P"


@dataclass(frozen=True)
class Rendered:
    documents: Mapping[str, bytes]
    messages: tuple[Message, ...]
    study_uid: str
    observations: tuple[str, ...]
    analysed: Analysed | None = None  # the new analysis, if one was asked for
