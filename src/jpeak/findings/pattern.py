"""What follows from the leads of a pattern. The analysis, a physician's overrule and the sentences all read it here."""

from jpeak.findings.codes import PatternGrade
from jpeak.findings.leads import MIN_LEADS, share_a_territory
from jpeak.findings.record import Findings
from jpeak.model import TERRITORY_LEADS

HIGH_JP_UV = 200.0  # Tikkanen 2011, and the Shanghai score
OBSERVED_IN_LEADS = ("inferior_notch", "high_jp", "horizontal_descending_st", "both_territories")


def graded(found: Findings) -> PatternGrade | None:
    """A pattern is distinct if two leads of one territory are. One that was signed without leads has no grade."""
    if not found.pattern_leads:
        return None
    distinct = [name for name in found.pattern_leads if found.leads[name].distinct]
    return "distinct" if share_a_territory(distinct) else "subtle"


def observed_leads(found: Findings) -> dict[str, tuple[str, ...]]:
    """Those of OBSERVED_IN_LEADS that hold, each with its leads."""
    pattern = {name: found.leads[name] for name in found.pattern_leads}
    notched = tuple(name for name in TERRITORY_LEADS["inferior"] if name in pattern and pattern[name].shape == "notch")
    high = tuple(name for name, lead in pattern.items() if (lead.jp_uv or 0) >= HIGH_JP_UV)
    flat = tuple(name for name, lead in pattern.items() if lead.st_type == "horizontal_descending")
    seen = {
        "inferior_notch": (bool(notched), notched),
        "high_jp": (len(high) >= MIN_LEADS, high),
        "horizontal_descending_st": (found.st_type == "horizontal_descending", flat),
        "both_territories": (len(found.territories) == len(TERRITORY_LEADS), tuple(pattern)),
    }
    return {code: names for code, (holds, names) in seen.items() if holds}
