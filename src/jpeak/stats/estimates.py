"""Proportions and measurement errors, as the reports state them."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

Z_95 = statistics.NormalDist().inv_cdf(0.975)
TRIMMED_PERCENT = 8  # of the errors, those furthest from their mean; rounded down


@dataclass(frozen=True)
class Proportion:
    """`count` out of `total`, with its 95% Wilson interval. Nothing out of nothing has no value."""

    count: int
    total: int
    value: float | None = field(init=False, default=None)
    low: float | None = field(init=False, default=None)
    high: float | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        if not self.total:
            return
        low, high = wilson_interval(self.count, self.total)
        object.__setattr__(self, "value", self.count / self.total)
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)


@dataclass(frozen=True)
class Spread:
    """The mean and sample standard deviation of `count` values."""

    count: int
    mean: float | None
    sd: float | None


def wilson_interval(count: float, total: float) -> tuple[float, float]:
    z2 = Z_95**2
    centre = (count + z2 / 2) / (total + z2)
    half = Z_95 * math.sqrt(count * (total - count) / total + z2 / 4) / (total + z2)
    return centre - half if count else 0.0, centre + half if count < total else 1.0


def proportion(hits: Iterable[bool]) -> Proportion:
    flags = list(hits)
    return Proportion(sum(flags), len(flags))


def spread(values: Sequence[float]) -> Spread:
    mean = statistics.fmean(values) if values else None
    return Spread(len(values), mean, statistics.stdev(values) if len(values) > 1 else None)


def trimmed_spread(errors: Sequence[float]) -> Spread:
    """The spread of what remains without the errors furthest from the mean."""
    mean = statistics.fmean(errors) if errors else 0.0
    kept = len(errors) - len(errors) * TRIMMED_PERCENT // 100
    return spread(sorted(errors, key=lambda error: abs(error - mean))[:kept])
