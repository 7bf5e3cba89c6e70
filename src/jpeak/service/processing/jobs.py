"""What the service and its workers say to each other.

A `Job` is answered by `Examined`, `Batch` or `Notice`, and the service files it. That can add versions of results. For
each, a `Build` is answered by `Rendered`. Any answer can be `Failed`.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from jpeak.analysis.same_patient import Demographics
from jpeak.criteria import Criteria, builtin_names, load_criteria
from jpeak.export.profile import OruProfile, load_profile
from jpeak.export.stamp import Sent, Stamp
from jpeak.model import Patient
from jpeak.outputs import Templates
from jpeak.report.layout import load_layout
from jpeak.result import Prior, Priority, StType, Verdict
from jpeak.service.charts.envelope import Envelope
from jpeak.service.charts.identity import Assignment, IdRules
from jpeak.service.config.settings import Analysis, DicomOut, HttpIn, Site
from jpeak.service.processing.fingerprint import Fingerprint
from jpeak.statements import load_statements


@dataclass(frozen=True)
class Route:
    """One format that a destination gets, of the results that it wants."""

    destination: str
    kind: str
    address: str
    wants: Callable[[Verdict, Priority | None, Collection[str]], bool]
    format: str
    profile: OruProfile | None  # the destination's own, for an ORU or a FHIR bundle


@dataclass(frozen=True)
class Plan:
    """The site's settings and templates, read once, so that every worker uses the same ones."""

    analysis: Analysis
    criteria: Criteria
    templates: Templates
    routes: tuple[Route, ...]
    single_inbounds: frozenset[str]  # those that answer an input with its one result, and so take nothing else
    id_rules: IdRules
    issuers: Mapping[str, str]  # by inbound link
    time_zone: str


@dataclass(frozen=True)
class Job:
    path: Path
    charset: str | None
    rules: IdRules
    expects_one_ecg: bool = False
    assignment: Assignment | None = None


@dataclass(frozen=True)
class Batch:
    """An HL7 file that is not one ECG, in parts."""

    parts: tuple[bytes, ...]
    is_whole: bool  # false if its writer may have stopped in the middle of the last message


@dataclass(frozen=True)
class Merge:
    old: Patient
    new: Patient
    retires: bool  # whether the old ID means the new one from now on


@dataclass(frozen=True)
class Notice:
    """An HL7 message with no ECG that could be read."""

    kind: str  # MSH-9
    merges: tuple[Merge, ...] = ()
    retractions: tuple[Envelope, ...] = ()
    fault: str | None = None  # of a retraction's damaged waveform
    is_whole: bool = True


@dataclass(frozen=True)
class Findings:
    """What routes and lists need of jpeak's own result."""

    verdict: Verdict
    priority: Priority | None = None
    borderline: bool = False
    reasons: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    changed_leads: tuple[str, ...] = ()  # since the prior
    st_type: StType | None = None


@dataclass(frozen=True)
class Describe:
    """Asks for the `Described` of an input that has a result already."""

    path: Path
    charset: str | None
    patient_id: str


@dataclass(frozen=True)
class Described:
    fingerprint: Fingerprint
    envelope: Envelope
    person: Demographics


@dataclass(frozen=True)
class Examined(Described):
    as_prior: Prior
    findings: Findings
    result_id: str  # the filler number, should it make a new result
    hold: str | None = None  # why its patient ID cannot be trusted
    retracted: bool = False
    assigned: bool = False


@dataclass(frozen=True)
class Lookalike:
    """An earlier copy that may be the same recording at another resolution."""

    recording: int
    path: Path | None  # None past retention
    charset: str | None
    same_patient_and_time: bool  # enough, when the samples cannot be compared one by one


@dataclass(frozen=True)
class Compare:
    """Asks which recording an input is a copy of. The answer is its number, or None."""

    job: Job
    lookalikes: tuple[Lookalike, ...]


@dataclass(frozen=True)
class Source:
    """All that a version's result is computed from."""

    path: Path
    charset: str | None
    envelope: Envelope
    prior: Prior | None


@dataclass(frozen=True)
class Recipient:
    """A destination that an earlier version was meant for, with what it may hold."""

    destination: str
    kind: str
    address: str
    earlier: tuple[Sent, ...]


@dataclass(frozen=True)
class Build:
    source: Source
    stamp: Stamp
    recipients: tuple[Recipient, ...] = ()
    only: tuple[tuple[str, str], ...] | None = None  # the destinations and formats to build again


@dataclass(frozen=True)
class Message:
    destination: str
    kind: str
    address: str
    format: str
    document: str
    takes_back: bool  # a withdrawal or a rejection note, which only a destination that holds something needs
    fault: str | None = None  # why its document could not be built


@dataclass(frozen=True)
class Rendered:
    findings: Findings
    as_prior: Prior
    documents: Mapping[str, bytes]
    messages: tuple[Message, ...]
    study_uid: str
    observations: tuple[str, ...]


@dataclass(frozen=True)
class Failed:
    cause: str  # a fixed word, safe to log
    reason: str  # for the operator; it may quote the input


def make_plan(site: Site, folder: Path) -> Plan:
    """Read the criteria and templates that the settings in `folder` name. Raises ConfigError."""
    analysis = site.analysis
    is_file = analysis.criteria not in builtin_names() and (
        analysis.criteria.endswith(".toml") or (folder / analysis.criteria).is_file()
    )
    criteria = load_criteria(str(folder / analysis.criteria) if is_file else analysis.criteria)
    routes = []
    for link in site.outbound:
        profile = load_profile(link.profile) if not isinstance(link, DicomOut) and link.profile else None
        for name in dict.fromkeys(link.formats):
            own_profile = profile if name in ("hl7", "fhir") else None
            routes.append(Route(link.name, link.kind, link.address, link.wants, name, own_profile))
    templates = Templates(load_statements(analysis.statements), load_layout(analysis.layout))
    single_inbounds = frozenset(link.name for link in site.inbound if isinstance(link, HttpIn))
    issuers = {link.name: link.issuer for link in site.inbound}
    return Plan(
        analysis, criteria, templates, tuple(routes), single_inbounds, IdRules.of(site), issuers, site.time_zone
    )
