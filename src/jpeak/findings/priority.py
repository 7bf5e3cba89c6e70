"""The priority: the one field that an alert or a worklist needs. All its rules for the pattern are here."""

from collections.abc import Collection
from dataclasses import replace

from jpeak.findings.codes import HIGH_PRIORITY_FINDINGS, INJURY_SIGNS, Priority
from jpeak.findings.leads import LIMB_LEADS, share_a_territory
from jpeak.findings.pattern import HIGH_JP_UV, OBSERVED_IN_LEADS, observed_leads
from jpeak.findings.record import AnyFindings, Findings

LEVELS: dict[Priority, tuple[str, ...]] = {"urgent": INJURY_SIGNS, "high": HIGH_PRIORITY_FINDINGS}
PATTERN_REASONS = ("high_jp_flat_st", "high_inferior_notch", "indication", "pause_augmentation")
NEED_A_PATTERN = ("low_t_r_ratio", "pause_augmentation", "arrest_indication", "jp_change", "giant_j_wave")
# The Shanghai score's items for the 12-lead ECG. Only the highest counts.
POINTS_HIGH_AND_FLAT = 2.0
POINTS_DYNAMIC = 1.5
POINTS_PATTERN = 1.0


def prioritized(found: AnyFindings, codes: Collection[str]) -> AnyFindings:
    """The findings with the reasons among these codes, the most pressing first, and the priority that they give."""
    reasons = tuple(code for level in LEVELS.values() for code in level if code in codes)
    priority = next((priority for priority, level in LEVELS.items() if reasons and reasons[0] in level), None)
    is_new = None if priority is None else found.priority_new is not False
    if (priority, reasons, is_new) == (found.priority, found.priority_reasons, found.priority_new):
        return found
    return replace(found, priority=priority, priority_reasons=reasons, priority_new=is_new)


def alerting_leads(found: Findings) -> dict[str, tuple[str, ...]]:
    """Those of PATTERN_REASONS that hold, each with its leads."""
    if not (plain := plain_leads(found)):
        return {}
    seen = observed_leads(found)
    high = [name for name in plain if (found.leads[name].visible_uv or found.leads[name].jp_uv or 0) >= HIGH_JP_UV]
    named = {
        "high_jp_flat_st": tuple(name for name in high if name in seen.get("horizontal_descending_st", ())),
        "high_inferior_notch": tuple(name for name in high if name in seen.get("inferior_notch", ())),
        "indication": plain if "arrest_indication" in found.observations else (),
        "pause_augmentation": plain if "pause_augmentation" in found.observations else (),
    }
    return {code: names for code, names in named.items() if share_a_territory(names)}


def plain_leads(found: Findings) -> tuple[str, ...]:
    """The leads on which an alert may rest: the distinct ones of a distinct pattern, unless noisy or miswired."""
    if found.pattern_grade != "distinct":
        return ()
    doubted = {*found.affected_leads.get("noise", ()), *(LIMB_LEADS if "lead_reversal" in found.cautions else ())}
    return tuple(name for name in found.pattern_leads if found.leads[name].distinct and name not in doubted)


def shanghai_points(found: Findings) -> float | None:
    """Of a positive ECG by itself. A notch that may be scar gets no score."""
    if "infarct_signs" in found.cautions:
        return None
    if found.pattern_grade != "distinct":
        return 0.0
    return POINTS_HIGH_AND_FLAT if "high_jp_flat_st" in alerting_leads(found) else POINTS_PATTERN


def without_lapsed(changed: AnyFindings) -> AnyFindings:
    """Findings whose verdict, leads or ST type were changed, less the observations and reasons that no longer hold."""
    lapsed = {*OBSERVED_IN_LEADS, *PATTERN_REASONS}.difference(observed_leads(changed), alerting_leads(changed))
    lapsed.update(NEED_A_PATTERN if changed.verdict != "positive" else ())
    observations = tuple(code for code in changed.observations if code not in lapsed)
    if changed.prior and not share_a_territory(
        [name for name in changed.prior.changed_leads if name in changed.pattern_leads]
    ):
        lapsed.add("jp_change")  # the change stays a measured fact, but is no longer one of the pattern
    return prioritized(replace(changed, observations=observations), set(changed.priority_reasons) - lapsed)
