"""The groups whose prevalence and hazard are reported: the territories, and the subgroups of the pattern."""

from collections.abc import Callable, Mapping, Set

from jpeak.cohort.subjects import Subject

TERRITORIES: dict[str, Callable[[Subject], bool]] = {
    "any": lambda subject: subject.positive,
    "inferior": lambda subject: subject.inferior,
    "lateral": lambda subject: subject.lateral,
}
SUBGROUPS = {
    "st_ascending": "an ascending ST segment",
    "st_horizontal_descending": "a horizontal or descending ST segment",
    "notch": "a notch in any of its leads (types A and B)",
    "slur": "slurs only (type C)",
    "high_jp": "Jp of 0.2 mV or more in two leads",
    "priority_high": "priority high",
    "priority_urgent": "priority urgent",
    "st_elevation": "0.1 mV or more at QRS end in two contiguous leads of the pattern",
    "st_elevation_horizontal": "the same, with an ST slope of 10 degrees or less in both (Clark et al. 2014)",
    "grade_distinct": "the pattern_grade distinct",
    "grade_subtle": "the pattern_grade subtle",
}
# The three groups of Clark et al. 2014, Table 1, each by its contiguous pairs.
CLARK_PAIRS = {
    "II, aVF, III": ({"II", "aVF"}, {"aVF", "III"}),
    "I, aVL": ({"I", "aVL"},),
    "V4-V6": ({"V4", "V5"}, {"V5", "V6"}),
}
CLARK_ELEVATION_UV = 100.0  # at QRS end
CLARK_MAX_SLOPE_DEG = 10.0  # horizontal or downward


def exposed(subject: Subject, name: str) -> bool | None:
    """Whether a patient is exposed, or in the reference group; None for a positive outside the subgroup."""
    if name in TERRITORIES:
        return TERRITORIES[name](subject)
    return True if name in subject.subgroups else None if subject.positive else False


def reference(name: str) -> str:
    return "all others" if name in ("inferior", "lateral") else "no pattern"


def lead_groups(leads: Set[str]) -> list[str]:
    """Clark's groups in which two of the leads are contiguous."""
    return [name for name, pairs in CLARK_PAIRS.items() if any(pair <= leads for pair in pairs)]


def subgroups_of(
    st_type: str,
    morphology_type: str,
    observations: str | None,
    priority: str | None,
    grade: str,
    st_segments: Mapping[str, tuple[float, float | None]],
) -> dict[str, bool | None]:
    """Whether a positive ECG is in each subgroup. None, given or returned, means that there is no data.

    `st_segments` has the level at QRS end in microvolts, and the slope in degrees, of each qualifying lead.
    """
    raised = {lead: slope for lead, (level_uv, slope) in st_segments.items() if level_uv >= CLARK_ELEVATION_UV}
    flat = {lead for lead, slope in raised.items() if slope is not None and slope <= CLARK_MAX_SLOPE_DEG}
    return {
        **{f"st_{one}": st_type == one if st_type else None for one in ("ascending", "horizontal_descending")},
        "notch": morphology_type in ("A", "B") if morphology_type else None,
        "slur": morphology_type == "C" if morphology_type else None,
        "high_jp": None if observations is None else "high_jp" in observations,
        **{f"priority_{one}": None if priority is None else priority == one for one in ("high", "urgent")},
        "st_elevation": bool(lead_groups(raised.keys())) if st_segments else None,
        "st_elevation_horizontal": bool(lead_groups(flat)) if st_segments else None,
        **{f"grade_{one}": grade == one if grade else None for one in ("distinct", "subtle")},
    }
