"""From the leads that qualify to the pattern: its territories and morphology."""

from collections.abc import Collection
from itertools import combinations

from jpeak.criteria import Criteria
from jpeak.findings.leads import ADJACENT_PAIRS, MIN_LEADS, in_pairs
from jpeak.model import J_LEADS, TERRITORY_LEADS, Territory
from jpeak.result import LeadFinding, MorphologyType

_TERRITORY_PAIRS = tuple(pair for names in TERRITORY_LEADS.values() for pair in combinations(names, 2))


def paired_leads(qualifying: Collection[str], criteria: Criteria) -> tuple[str, ...]:
    """The leads that have the partner which the criteria ask for. None means no pattern."""
    if len(qualifying) < MIN_LEADS:
        return ()
    pairs = ADJACENT_PAIRS if criteria.adjacent_leads else _TERRITORY_PAIRS
    paired = in_pairs(qualifying, pairs)
    return tuple(name for name in J_LEADS if name in paired)


def territories(names: Collection[str]) -> tuple[Territory, ...]:
    return tuple(territory for territory, own in TERRITORY_LEADS.items() if any(name in names for name in own))


def morphology_type(findings: Collection[LeadFinding]) -> MorphologyType:
    """Sørensen's types: A for notches only, C for slurs only, B for both."""
    shapes = {finding.shape for finding in findings}
    return "B" if len(shapes) > 1 else "A" if shapes == {"notch"} else "C"
