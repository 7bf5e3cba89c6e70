"""The cumulative incidence of each endpoint, with and without each exposure."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jpeak.cohort.linked import Linked
from jpeak.stats.incidence import Curve, cumulative_incidence
from jpeak.stats.risk_sets import at_risk

MAX_TIMES = 8  # as many as fit below a plot


@dataclass(frozen=True)
class Incidence:
    event: str
    pattern: str  # the exposure
    group: str  # with or without
    time: float
    at_risk: int
    events: int  # so far
    competing_events: int
    incidence: float
    standard_error: float
    low: float  # 95%
    high: float


def incidences(linked: Linked, events: Iterable[str]) -> Iterator[Incidence]:
    """At round times, as long as the group is followed."""
    times = round_times(linked)
    for event in events:
        for exposure in linked.exposures:
            for name, group in exposure_groups(linked, event, exposure).items():
                at = np.array([time for time in times if group.entry.min() < time <= group.time.max()])
                one = curve(group, at)
                for time, *values in np.column_stack([at, one.value, one.standard_error, one.low, one.high]).tolist():
                    ended = group[group.time <= time]
                    counts = number_at_risk(group, time), int(ended.event.sum()), int(ended.competing.sum())
                    yield Incidence(event, exposure, name, time, *counts, *values)


def exposure_groups(linked: Linked, event: str, exposure: str) -> dict[str, pd.DataFrame]:
    followed = linked.followed(event, exposure)
    return {"with": followed[followed.exposed == 1], "without": followed[followed.exposed == 0]}


def curve(group: pd.DataFrame, at: np.ndarray, *, competing: bool = True) -> Curve:
    """Without `competing`, such events count as censoring, as in a Kaplan-Meier curve."""
    competed = group.competing.to_numpy() & competing
    return cumulative_incidence(group.entry.to_numpy(), group.time.to_numpy(), group.event.to_numpy(), competed, at)


def number_at_risk(group: pd.DataFrame, time: float) -> int:
    return at_risk(group.entry.to_numpy(), group.time.to_numpy(), time)


def round_times(linked: Linked) -> list[float]:
    """Evenly spaced round numbers within the follow-up."""
    first, last = float(linked.periods.entry.min()), float(linked.time.max())
    if not last > first:
        return []
    power = 10.0 ** math.floor(math.log10((last - first) / MAX_TIMES))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if (last - first) / (power * factor) < MAX_TIMES)
    return [round(step * count, 12) for count in range(math.ceil(first / step), math.floor(last / step) + 1)]
