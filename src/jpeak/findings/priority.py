"""The priority: the one field that an alert or a worklist needs. All its rules for the pattern are here."""

from collections.abc import Collection
from dataclasses import replace

from jpeak.findings.codes import HIGH_PRIORITY_FINDINGS, INJURY_SIGNS, Priority
from jpeak.findings.leads import MIN_LEADS
from jpeak.findings.pattern import OBSERVED_IN_LEADS, observed_leads
from jpeak.findings.record import AnyFindings, Findings

LEVELS: dict[Priority, tuple[str, ...]] = {"urgent": INJURY_SIGNS, "high": HIGH_PRIORITY_FINDINGS}
REASONS_IN_LEADS = ("high_jp_flat_st", "high_inferior_notch")
NEED_A_PATTERN = ("low_t_r_ratio", "pause_augmentation", "indication")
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
    """Those of REASONS_IN_LEADS that hold, each with its leads."""
    seen = observed_leads(found)
    flat = tuple(name for name in seen.get("high_jp", ()) if name in seen.get("horizontal_descending_st", ()))
    # A pattern that may not be there at all raises no alert.
    return {"high_jp_flat_st": flat} if len(flat) >= MIN_LEADS and not found.borderline else {}


def shanghai_points(found: Findings) -> float | None:
    """Of a positive ECG by itself. A notch that may be scar gets no score."""
    if "infarct_signs" in found.cautions:
        return None
    return POINTS_HIGH_AND_FLAT if "high_jp_flat_st" in alerting_leads(found) else POINTS_PATTERN


def without_lapsed(changed: AnyFindings) -> AnyFindings:
    """Findings whose verdict, leads or ST type were changed, less the observations and reasons that no longer hold."""
    lapsed = {*OBSERVED_IN_LEADS, *REASONS_IN_LEADS}.difference(observed_leads(changed), alerting_leads(changed))
    lapsed.update(NEED_A_PATTERN if changed.verdict != "positive" else ())
    observations = tuple(code for code in changed.observations if code not in lapsed)
    return prioritized(replace(changed, observations=observations), set(changed.priority_reasons) - lapsed)
