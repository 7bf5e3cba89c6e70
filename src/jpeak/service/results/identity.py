"""Which of an ECG's patient IDs is the key of the chart, and when none can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from jpeak.model import Identifier, Patient, is_placeholder_id
from jpeak.service.config.settings import Site
from jpeak.service.state.codec import storable
from jpeak.wire.hl7_context import chart_numbers

NO_ID = "the ECG has no patient ID, so its result could not be filed"


@dataclass(frozen=True)
class IdRules:
    """The site's settings, with the issuer of the link that the ECG came on."""

    authority: str = ""
    type: str = ""
    placeholders: frozenset[str] = frozenset()  # in lower case
    link_issuer: str = ""

    @classmethod
    def of(cls, site: Site) -> "IdRules":
        placeholders = frozenset(text.strip().casefold() for text in site.placeholder_ids)
        return cls(site.patient_id_authority, site.patient_id_type, placeholders)

    def candidates(self, stated: Sequence[Identifier]) -> list[Identifier]:
        """The identifiers that could be the key, each with its issuer. More than one is ambiguous."""
        if self.authority:
            unnamed = [each for each in stated if not each.issuer and self.link_issuer in ("", self.authority)]
            stated = _issued_by(self.authority, stated) or unnamed
        if self.type:
            typed = [each for each in stated if each.type.upper() == self.type.upper()]
            found = typed or [each for each in stated if not each.type]
        else:
            found = chart_numbers(stated)
        return list({each.id: each for each in reversed(_issued_by(self.link_issuer, found) or found)}.values())

    def keyed(self, patient: Patient, key: Identifier) -> Patient:
        issuer = self.authority or key.issuer or self.link_issuer
        return replace(patient, id=storable(key.id), issuer=storable(issuer))

    def is_placeholder(self, patient_id: str) -> bool:
        return is_placeholder_id(patient_id) or patient_id.strip().casefold() in self.placeholders

    def identify(self, patient: Patient) -> tuple[Patient, str | None]:
        """The patient under the chart's key, or else the reason to hold the ECG."""
        if not patient.id.strip():
            return patient, NO_ID
        found = self.candidates(patient.identifiers if patient.key else [Identifier(patient.id, patient.issuer)])
        if not found:
            wanted = "the site's patient_id_authority and patient_id_type" if self.authority or self.type else "a chart"
            return patient, f"none of its patient IDs is of {wanted}"
        if len(found) > 1:
            return patient, f"it has {len(found)} patient IDs that could be the chart's; set patient_id_authority"
        if self.is_placeholder(found[0].id):
            return patient, f"its patient ID is the placeholder {storable(found[0].id)}"
        return self.keyed(patient, found[0]), None


def _issued_by(authority: str, stated: Sequence[Identifier]) -> list[Identifier]:
    return [each for each in stated if authority and authority in (each.namespace, each.universal_id)]
