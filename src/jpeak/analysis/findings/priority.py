"""The priority: the one field that an alert or a worklist needs."""

from collections.abc import Collection

from jpeak.result import HIGH_PRIORITY_FINDINGS, INJURY_SIGNS, Priority


def prioritize(findings: Collection[str]) -> tuple[Priority | None, tuple[str, ...]]:
    """The priority and its reasons, from the codes of what was found. Signs of injury come only with ST elevation."""
    levels: dict[Priority, tuple[str, ...]] = {"urgent": INJURY_SIGNS, "high": HIGH_PRIORITY_FINDINGS}
    for priority, codes in levels.items():
        if reasons := tuple(code for code in codes if code in findings):
            return priority, reasons
    return None, ()
