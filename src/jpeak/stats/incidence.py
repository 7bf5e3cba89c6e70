"""Cumulative incidence by Aalen and Johansen. Without competing events it is one minus the Kaplan-Meier curve."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jpeak.stats.estimates import Z_95
from jpeak.stats.risk_sets import Array, RiskSets


@dataclass(frozen=True, eq=False)
class Curve:
    """A value for each time that was asked for."""

    value: Array
    standard_error: Array
    low: Array  # 95%, on the log-log scale
    high: Array


def cumulative_incidence(
    entries: Array, times: Array, happened: NDArray[np.bool_], competed: NDArray[np.bool_], at: Array
) -> Curve:
    """The variance is by the delta method, which gives Greenwood's without competing events."""
    risk = RiskSets(entries, times, happened | competed)
    count, ended = risk.count(), risk.tied
    own = np.bincount(risk.time_of, happened[risk.event_rows], len(count))
    free_before = np.concatenate([[1], np.cumprod(1 - ended / count)[:-1]])[: len(count)]
    incidence = np.cumsum(free_before * own / count)

    # The sums of (incidence now - incidence then) squared, and not squared, are multiplied out into running sums.
    greenwood = np.divide(ended, count * (count - ended), out=np.zeros(len(count)), where=count > ended)
    cross = free_before * own / count**2
    variance = (
        incidence**2 * np.cumsum(greenwood)
        - 2 * incidence * np.cumsum(incidence * greenwood + cross)
        + np.cumsum(incidence**2 * greenwood + 2 * incidence * cross + free_before * cross * (count - own) / count)
    )

    latest = np.searchsorted(risk.times, at, "right")
    value = np.concatenate([[0], incidence.clip(max=1)])[latest]
    error = np.sqrt(np.concatenate([[0], variance.clip(min=0)]))[latest]
    free = 1 - value
    inside = (free > 1e-9) & (free < 1)
    power = np.ones(len(at))
    power[inside] = np.exp(Z_95 * error[inside] / (free[inside] * np.log(free[inside])))
    return Curve(value, error, 1 - free**power, 1 - free ** (1 / power))
