"""The names of the 12 leads, their order and their territories."""

from typing import Literal

Territory = Literal["inferior", "lateral"]

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
INDEPENDENT_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
TERRITORY_LEADS: dict[Territory, tuple[str, ...]] = {
    "inferior": ("II", "aVF", "III"),
    "lateral": ("aVL", "I", "V4", "V5", "V6"),
}
J_LEADS = TERRITORY_LEADS["inferior"] + TERRITORY_LEADS["lateral"]
ROW = {name: row for row, name in enumerate(LEADS)}
_BY_FOLDED_NAME = {name.casefold(): name for name in LEADS}

# The other limb leads as weights of I and II (Einthoven and Goldberger).
LIMB_WEIGHTS = {"III": (-1.0, 1.0), "aVR": (-0.5, -0.5), "aVL": (1.0, -0.5), "aVF": (-0.5, 1.0)}


def lead_name(label: str) -> str | None:
    """The standard spelling of a lead's name, whatever its case; None for any other label."""
    return _BY_FOLDED_NAME.get(label.strip().casefold())
