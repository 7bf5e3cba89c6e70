"""What the service and its workers say to each other.

For each ECG: `Job` is answered by `Examined`, then `Finish` by `Rendered`. Either answer can be `Failed`, and
the first can be `Batch`. In between, the service looks for an earlier copy and for the patient's prior ECG.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from jpeak.criteria import Criteria, builtin_names, load_criteria
from jpeak.export.profile import OruProfile, load_profile
from jpeak.export.stamp import Stamp
from jpeak.outputs import Templates
from jpeak.report.layout import load_layout
from jpeak.result import Prior, Verdict
from jpeak.service.config.settings import Analysis, DicomOut, HttpIn, Site
from jpeak.service.processing.fingerprint import Fingerprint
from jpeak.statements import load_statements


@dataclass(frozen=True)
class Route:
    """One message that a destination gets for each result with one of `verdicts`."""

    destination: str
    kind: str
    address: str
    verdicts: tuple[Verdict, ...]
    format: str
    profile: OruProfile | None  # the destination's own, for an ORU or a FHIR bundle

    @property
    def document(self) -> str:
        """Destinations share a document unless they have their own profile."""
        return f"{self.format}/{self.destination}" if self.profile else self.format


@dataclass(frozen=True)
class Plan:
    """The site's templates, read once at the start, so that every worker uses the same ones."""

    analysis: Analysis
    criteria: Criteria
    templates: Templates
    routes: tuple[Route, ...]
    single_inbounds: frozenset[str]  # those that answer an input with its one result, and so take no batch


@dataclass(frozen=True)
class Job:
    path: Path
    charset: str | None
    may_be_batch: bool = False


@dataclass(frozen=True)
class Batch:
    """An HL7 file that is not one ECG, in parts."""

    parts: tuple[bytes, ...]
    is_whole: bool  # false if its writer may have stopped in the middle of the last message


@dataclass(frozen=True)
class Examined:
    fingerprint: Fingerprint
    patient_id: str
    issuer: str
    as_prior: Prior


@dataclass(frozen=True)
class Finish:
    prior: Prior | None
    stamp: Stamp | None  # set when the messages of a stored result are built again


@dataclass(frozen=True)
class Rendered:
    stamp: Stamp
    verdict: Verdict
    reasons: tuple[str, ...]
    documents: Mapping[str, bytes]
    faults: Mapping[str, str]  # why a document could not be built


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
            routes.append(Route(link.name, link.kind, link.address, tuple(link.verdicts), name, own_profile))
    templates = Templates(load_statements(analysis.statements), load_layout(analysis.layout))
    single_inbounds = frozenset(link.name for link in site.inbound if isinstance(link, HttpIn))
    return Plan(analysis, criteria, templates, tuple(routes), single_inbounds)
