"""A physician's decision on one ECG. It stands beside the `Result`, and never changes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from jpeak.findings.codes import Shape, StType, Verdict
from jpeak.findings.parts import LeadFinding
from jpeak.findings.pattern import graded
from jpeak.findings.priority import without_lapsed
from jpeak.findings.record import AnyFindings, Findings
from jpeak.model import TERRITORY_LEADS

LEADS_FOR_A_TERRITORY = 2  # the consensus; a physician may also sign a positive without naming leads


@dataclass(frozen=True)
class Physician:
    """Who signed. `id` is the identifier by which the EHR knows them."""

    id: str
    family_name: str
    given_name: str = ""

    @property
    def name(self) -> str:
        return " ".join(f"{self.given_name} {self.family_name}".split())


@dataclass(frozen=True)
class Decision:
    """What the physician signed, whether or not it agrees with jpeak."""

    physician: Physician
    time: datetime  # with a zone
    verdict: Verdict
    st_type: StType | None = None  # None unless positive
    leads: Mapping[str, Shape] = field(default_factory=dict)  # the overruled leads; "none" says that one does not count
    comment: str = ""

    def overrules(self, result: Findings) -> bool:
        """Whether the verdict, the ST type or any lead differs from jpeak's."""
        return bool(self.leads) or (self.verdict, self.st_type) != (result.verdict, result.st_type)

    def applied_to(self, result: AnyFindings) -> AnyFindings:
        """A copy of the result that says what was signed. What rested on an overruled finding is left out."""
        if not self.overrules(result):
            return result
        leads = {**result.leads, **{name: _as_read(result, name, shape) for name, shape in self.leads.items()}}
        positive = self.verdict == "positive"
        territories = tuple(
            territory
            for territory, names in TERRITORY_LEADS.items()
            if positive and sum(name in leads and leads[name].qualifies for name in names) >= LEADS_FOR_A_TERRITORY
        )
        signed = replace(
            result,
            verdict=self.verdict,
            borderline=False,
            reasons=result.reasons if self.verdict == result.verdict else (),
            territories=territories,
            st_type=self.st_type,
            st_type_borderline=False,
            morphology_type=result.morphology_type if positive and not self.leads else None,
            leads=leads,
            shanghai_ecg_points=None,
        )
        return without_lapsed(replace(signed, pattern_grade=graded(signed)))


def _as_read(result: Findings, name: str, shape: Shape) -> LeadFinding:
    measured = result.leads.get(name, LeadFinding())
    if shape == "none":
        return LeadFinding(r_uv=measured.r_uv, st_j_uv=measured.st_j_uv)
    # A J wave that the physician marked is one that a reader sees.
    return replace(measured, shape=shape, qualifies=True, distinct=True, rejection=None, second_look=False)
