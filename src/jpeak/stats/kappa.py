"""Cohen's kappa: how far two readers agree beyond chance."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from jpeak.stats.estimates import Z_95


@dataclass(frozen=True)
class Kappa:
    """With its 95% interval, which is None where the large-sample variance is zero, as when all calls agree."""

    value: float
    low: float | None
    high: float | None

    def __str__(self) -> str:
        return f"{self.value:z.2f}" + ("" if self.low is None else f" ({self.low:z.2f} to {self.high:z.2f})")


def cohens_kappa(counts: Mapping[tuple[str, str], int]) -> Kappa | None:
    """From the number of cases with each pair of calls. None without cases, or if both always make the same call.

    The variance is the large-sample one of Fleiss, Cohen and Everitt.
    """
    total = sum(counts.values())
    first, second = Counter[str](), Counter[str]()
    for (one, other), count in counts.items():
        first[one] += count
        second[other] += count
    by_chance = sum(count * second[call] for call, count in first.items())
    if by_chance == total**2:
        return None
    expected = by_chance / total**2
    observed = sum(count for (one, other), count in counts.items() if one == other) / total
    kappa = (observed - expected) / (1 - expected)
    mean_square = sum(
        count / total * ((one == other) - (second[one] + first[other]) / total * (1 - kappa)) ** 2
        for (one, other), count in counts.items()
    )
    variance = (mean_square - (kappa - expected * (1 - kappa)) ** 2) / (total * (1 - expected) ** 2)
    if variance < 1e-12:
        return Kappa(kappa, None, None)
    half = Z_95 * math.sqrt(variance)
    return Kappa(kappa, max(kappa - half, -1.0), min(kappa + half, 1.0))
