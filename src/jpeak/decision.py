"""A physician's decision on one ECG. It stands beside the `Result`, and never changes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from jpeak.model import TERRITORY_LEADS
from jpeak.result import LeadFinding, Result, Shape, StType, Verdict
from jpeak.statements import HIGH_JP_UV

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

    def overrules(self, result: Result) -> bool:
        """Whether the verdict, the ST type or any lead differs from jpeak's."""
        return bool(self.leads) or (self.verdict, self.st_type) != (result.verdict, result.st_type)

    def applied_to(self, result: Result) -> Result:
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
        reasons = tuple(code for code in result.priority_reasons if _still_holds(code, signed))
        return replace(
            signed,
            observations=tuple(code for code in result.observations if _still_holds(code, signed)),
            priority=result.priority if reasons or result.priority == "urgent" else None,
            priority_reasons=reasons,
        )


def _as_read(result: Result, name: str, shape: Shape) -> LeadFinding:
    measured = result.leads.get(name, LeadFinding())
    if shape == "none":
        return LeadFinding(r_uv=measured.r_uv, st_j_uv=measured.st_j_uv)
    return replace(measured, shape=shape, qualifies=True, rejection=None, second_look=False)


def _still_holds(code: str, signed: Result) -> bool:
    """Of an observation or a priority's reason. Those not named here do not rest on the pattern."""
    pattern = {name: signed.leads[name] for name in signed.pattern_leads}
    holds = {
        "inferior_notch": any(
            name in TERRITORY_LEADS["inferior"] and pattern[name].shape == "notch" for name in pattern
        ),
        "high_jp": sum((lead.jp_uv or 0) >= HIGH_JP_UV for lead in pattern.values()) >= LEADS_FOR_A_TERRITORY,
        "horizontal_descending_st": signed.st_type == "horizontal_descending",
        "both_territories": len(signed.territories) == len(TERRITORY_LEADS),
    }
    holds["high_jp_flat_st"] = holds["high_jp"] and holds["horizontal_descending_st"]
    holds["low_t_r_ratio"] = holds["pause_augmentation"] = signed.verdict == "positive"
    return holds.get(code, True)
