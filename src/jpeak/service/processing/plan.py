"""The site's settings and templates, read once, so that every worker uses the same ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from jpeak.criteria import Criteria, builtin_names, load_criteria
from jpeak.export.profile import load_profile
from jpeak.outputs import Templates
from jpeak.report.layout import load_layout
from jpeak.service.config import processing_ids
from jpeak.service.config.settings import Analysis, DicomOut, HttpIn, Site
from jpeak.service.records.builds import Route
from jpeak.service.records.environment import Environment, Mode
from jpeak.service.results.identity import IdRules
from jpeak.statements import load_statements


@dataclass(frozen=True)
class Plan:
    analysis: Analysis
    criteria: Criteria
    templates: Templates
    routes: tuple[Route, ...]
    single_inbounds: frozenset[str]  # those that answer an input with its one result, and so take nothing else
    id_rules: IdRules
    issuers: Mapping[str, str]  # by inbound link
    time_zone: str
    printout_inbounds: frozenset[str]


def make_plan(site: Site, folder: Path) -> Plan:
    """Read the criteria and templates that the settings in `folder` name. Raises ConfigError."""
    analysis = site.analysis
    is_file = analysis.criteria not in builtin_names() and (
        analysis.criteria.endswith(".toml") or (folder / analysis.criteria).is_file()
    )
    criteria = load_criteria(str(folder / analysis.criteria) if is_file else analysis.criteria)
    routes, environments = [], processing_ids.of_destinations(site)
    for link in site.outbound:
        profile = load_profile(link.profile) if not isinstance(link, DicomOut) and link.profile else None
        for name in dict.fromkeys(link.formats):
            own_profile = profile if name in ("hl7", "fhir") else None
            routes.append(
                Route(link.name, link.kind, link.address, link.wants, name, own_profile, environments[link.name])
            )
    templates = Templates(load_statements(analysis.statements), load_layout(analysis.layout))
    single_inbounds = frozenset(link.name for link in site.inbound if isinstance(link, HttpIn))
    issuers = {link.name: link.issuer for link in site.inbound}
    printouts = frozenset(link.name for link in site.inbound if link.printouts)
    return Plan(
        analysis,
        criteria,
        templates,
        tuple(routes),
        single_inbounds,
        IdRules.of(site),
        issuers,
        site.time_zone,
        printouts,
    )


def environment_of(site: Site) -> Environment:
    return Environment(Mode(site.mode), processing_ids.of_site(site))
