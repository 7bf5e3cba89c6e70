"""A physician's decision on one ECG. It stands beside the `Result`, and never changes it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from jpeak.findings.codes import Priority, Shape, StType, Verdict
from jpeak.findings.leads import ADJACENT_PAIRS, MIN_LEADS, in_pairs
from jpeak.findings.parts import LeadFinding
from jpeak.findings.pattern import graded
from jpeak.findings.priority import prioritized, without_lapsed
from jpeak.findings.record import AnyFindings, Findings
from jpeak.model import J_LEADS, TERRITORY_LEADS, Territory

# Codes that only a signed result has.
INDETERMINATE = "indeterminate"  # the verdict `manual_review`, once that review has taken place
NOT_STATED = "not_stated"  # a lead's rejection: jpeak's mark would contradict the verdict, and the physician gave none
RAISED = "raised_by_physician"  # a reason for the priority

_PATTERN_PAIRS = (*ADJACENT_PAIRS, ("II", "III"))  # marks in these cannot stand beside "no pattern"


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
    dismissed: tuple[str, ...] = ()  # of jpeak's reasons for a priority
    raised: Priority | None = None  # above what the other reasons give

    @property
    def code(self) -> str:
        """The verdict as the outputs code it."""
        return INDETERMINATE if self.verdict == "manual_review" else self.verdict

    def overrules(self, result: Findings) -> bool:
        """Whether the verdict, the ST type or any lead differs from jpeak's."""
        return bool(self.leads) or (self.verdict, self.st_type) != (result.verdict, result.st_type)

    def changes(self, result: Findings) -> bool:
        """Whether that holds, or the priority was changed."""
        return self.overrules(result) or bool(self.dismissed or self.raised)

    def contradiction(self, result: Findings) -> str | None:
        """Why the verdict and the leads that the physician marked cannot both be signed."""
        if self.verdict == "positive" and self.leads and not self._territories(result):
            return "A pattern needs a J wave in two leads of one territory. Mark them, or change the verdict."
        for names in TERRITORY_LEADS.values():
            paired = in_pairs(self._marked(result, names), _PATTERN_PAIRS)
            if self.verdict == "negative" and paired and self._has_changed(names):
                return f"J waves in {', '.join(paired)} make a pattern. Change those leads, or the verdict."
        return None

    def set_aside(self, result: Findings) -> tuple[str, ...]:
        """The leads whose mark is jpeak's alone and would contradict the verdict. The report says nothing of them."""
        if self.verdict == result.verdict:
            return ()
        if self.verdict == "positive":
            unmarked = [name for name in J_LEADS if name not in (*self._marked(result, J_LEADS), *self.leads)]
            return () if self._territories(result) else tuple(unmarked)
        if self.verdict != "negative" and result.verdict != "positive":
            return ()
        untouched = (names for names in TERRITORY_LEADS.values() if not self._has_changed(names))
        marked = (self._marked(result, names) for names in untouched)
        return tuple(name for names in marked if len(names) >= MIN_LEADS for name in names)

    def applied_to(self, result: AnyFindings) -> AnyFindings:
        """A copy of the result that says what was signed. What rested on an overruled finding is left out."""
        signed = self._overruled(result) if self.overrules(result) else result
        if self.dismissed:
            cautions = tuple(code for code in signed.cautions if code not in self.dismissed)
            signed = prioritized(replace(signed, cautions=cautions), set(signed.priority_reasons) - {*self.dismissed})
        if self.raised:
            reasons = (RAISED, *signed.priority_reasons)
            signed = replace(signed, priority=self.raised, priority_reasons=reasons, priority_new=True)
        return signed

    def _overruled(self, result: AnyFindings) -> AnyFindings:
        leads = {
            **result.leads,
            **{name: _as_read(result, name, "none", NOT_STATED) for name in self.set_aside(result)},
            **{name: _as_read(result, name, shape) for name, shape in self.leads.items()},
        }
        territories = self._territories(result) if self.verdict == "positive" else ()
        signed = replace(
            result,
            verdict=self.verdict,
            borderline=False,
            reasons=result.reasons if self.verdict == result.verdict else (),
            territories=territories,
            st_type=self.st_type,
            st_type_borderline=False,
            morphology_type=result.morphology_type if territories and not self.leads else None,
            leads=leads,
            shanghai_ecg_points=None,
        )
        return without_lapsed(replace(signed, pattern_grade=graded(signed) if territories else None))

    def _territories(self, result: Findings) -> tuple[Territory, ...]:
        """Those with the pattern. Where jpeak judged the same marks, its criteria hold."""
        was_judged = result.verdict in ("positive", "negative")
        return tuple(
            territory
            for territory, names in TERRITORY_LEADS.items()
            if (
                territory in result.territories
                if was_judged and not self._has_changed(names)
                else len(self._marked(result, names)) >= MIN_LEADS
            )
        )

    def _marked(self, result: Findings, names: Iterable[str]) -> list[str]:
        return [name for name in names if self.leads.get(name, counted_shape(result, name)) != "none"]

    def _has_changed(self, names: Iterable[str]) -> bool:
        return any(name in self.leads for name in names)


def counted_shape(result: Findings, lead: str) -> Shape:
    """The shape that a physician confirms or overrules: a wave that does not meet the criteria is none."""
    finding = result.leads.get(lead)
    return finding.shape if finding and finding.qualifies else "none"


def _as_read(result: Findings, name: str, shape: Shape, rejection: str | None = None) -> LeadFinding:
    measured = result.leads.get(name, LeadFinding())
    if shape == "none":
        return LeadFinding(r_uv=measured.r_uv, st_j_uv=measured.st_j_uv, rejection=rejection)
    # A J wave that the physician marked is one that a reader sees, unless jpeak had graded it already.
    distinct = measured.distinct or not measured.qualifies
    return replace(measured, shape=shape, qualifies=True, distinct=distinct, rejection=None, second_look=False)
