"""The page's short labels for codes. Its sentences come from the statements template."""

import unicodedata
from typing import Any, get_args

VERDICTS = {
    "positive": "Pattern present",
    "negative": "No pattern",
    "excluded": "Criteria do not apply",
    "manual_review": "Manual review",
}
SIGNED_VERDICTS = VERDICTS | {"manual_review": "Indeterminate"}  # the manual review has then taken place
ST_TYPES = {"ascending": "Ascending", "horizontal_descending": "Horizontal or descending"}
SHAPES = {"none": "None", "notch": "Notch", "slur": "Slur"}
FLAGS = {"urgent": "Urgent", "high": "High", "borderline": "Borderline"}


def typed(text: str) -> str:
    """What a user typed, on one line and without control codes."""
    return " ".join("".join(" " if unicodedata.category(one) in ("Cc", "Cs") else one for one in text).split())


def one_of(value: str | None, kind: object) -> Any:
    """The value if it is one of a Literal's, or else None."""
    return value if value in get_args(kind) else None


def minute(iso_time: str) -> str:
    """An ISO 8601 time as it was recorded, to the minute."""
    return iso_time[:16].replace("T", " ")
