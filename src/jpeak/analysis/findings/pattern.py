"""From the leads that qualify to the pattern: its territories, morphology and ST type."""

from collections.abc import Collection, Mapping
from itertools import combinations

from jpeak.criteria import Criteria
from jpeak.model import J_LEADS, TERRITORY_LEADS, Territory
from jpeak.result import LeadFinding, MorphologyType, StType

ADJACENT_PAIRS = (("II", "aVF"), ("aVF", "III"), ("aVL", "I"), ("V4", "V5"), ("V5", "V6"))
_TERRITORY_PAIRS = tuple(pair for names in TERRITORY_LEADS.values() for pair in combinations(names, 2))


def paired_leads(qualifying: Collection[str], criteria: Criteria) -> tuple[str, ...]:
    """The leads that have the partner which the criteria ask for. None means no pattern."""
    pairs = ADJACENT_PAIRS if criteria.adjacent_leads else _TERRITORY_PAIRS
    paired = {name for pair in pairs if pair[0] in qualifying and pair[1] in qualifying for name in pair}
    return tuple(name for name in J_LEADS if name in paired)


def territories(names: Collection[str]) -> tuple[Territory, ...]:
    return tuple(territory for territory, own in TERRITORY_LEADS.items() if any(name in names for name in own))


def morphology_type(findings: Collection[LeadFinding]) -> MorphologyType:
    """Sørensen's types: A for notches only, C for slurs only, B for both."""
    shapes = {finding.shape for finding in findings}
    return "B" if len(shapes) > 1 else "A" if shapes == {"notch"} else "C"


def overall_st_type(pattern: Mapping[str, LeadFinding]) -> StType | None:
    """The consensus's vote: the territory with more leads decides, by its majority. Taller J waves break ties."""
    voters = [[pattern[name] for name in own if name in pattern] for own in TERRITORY_LEADS.values()]
    deciding = max(voters, key=_weight)
    types: tuple[StType, ...] = ("horizontal_descending", "ascending")
    votes = {st_type: _weight([lead for lead in deciding if lead.st_type == st_type]) for st_type in types}
    winner = max(types, key=votes.__getitem__)
    return winner if votes[winner][0] else None


def _weight(findings: list[LeadFinding]) -> tuple[int, float]:
    return len(findings), sum(finding.jp_uv or 0.0 for finding in findings)
