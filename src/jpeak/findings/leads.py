"""Which leads are contiguous."""

from collections.abc import Collection, Iterable
from itertools import pairwise

from jpeak.model import LEADS, TERRITORY_LEADS

Flags = dict[str, tuple[str, ...]]  # code to the leads that it concerns, if any

LIMB_LEADS = frozenset(LEADS[:6])
CONTIGUOUS = (("aVL", "I"), ("II", "aVF"), ("aVF", "III"), *pairwise(LEADS[6:]))
ADJACENT_PAIRS = (("II", "aVF"), ("aVF", "III"), ("aVL", "I"), ("V4", "V5"), ("V5", "V6"))  # those of the pattern
MIN_LEADS = 2  # the consensus and the Shanghai score ask each finding of two leads


def share_a_territory(names: Collection[str]) -> bool:
    """Whether two of the leads are inferior, or two are lateral."""
    return any(sum(name in names for name in own) >= MIN_LEADS for own in TERRITORY_LEADS.values())


def in_pairs(names: Collection[str], pairs: Iterable[tuple[str, str]] = CONTIGUOUS) -> tuple[str, ...]:
    """Those of the leads that have a contiguous one among them."""
    paired = {name for pair in pairs if pair[0] in names and pair[1] in names for name in pair}
    return tuple(name for name in LEADS if name in paired)
