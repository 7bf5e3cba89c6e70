"""Whether each destination, and the site as a whole, is for production (P) or for a test (T or D)."""

from jpeak.export.profile import load_profile
from jpeak.service.config.settings import DicomOut, MllpOut, Site


def of_site(site: Site) -> str:
    """Production, unless every destination that states a processing ID is for a test. Raises ConfigError."""
    stated = set(_stated(site).values())
    return "P" if "P" in stated else max(stated, default="P")


def of_destinations(site: Site) -> dict[str, str]:
    """By name. A destination that states none, such as an archive, has the site's."""
    return dict.fromkeys((link.name for link in site.outbound), of_site(site)) | _stated(site)


def _stated(site: Site) -> dict[str, str]:
    stated = {}
    for link in site.outbound:
        if not isinstance(link, DicomOut):
            processing_id = load_profile(link.profile).processing_id
            # P is the default, so it says nothing in a profile that makes no HL7.
            if isinstance(link, MllpOut) or processing_id != "P" or (link.profile and "hl7" in link.formats):
                stated[link.name] = processing_id
    return stated
