"""Grambsch and Therneau's test of proportional hazards (Biometrika 1994), on the Kaplan-Meier time scale.

It equals lifelines' `proportional_hazard_test`, whose time grows with the square of the number of patients.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2

Array = NDArray[np.float64]


def p_values(times: Array, events: Array, terms: Array, coefficients: Array, covariance: Array) -> Array:
    """For each term of a fitted Cox model: whether its scaled Schoenfeld residuals drift with time."""
    order = np.argsort(times, kind="stable")
    times, happened, terms = times[order], events[order] == 1, terms[order] - terms.mean(axis=0)
    distinct, first, group, tied = np.unique(times[happened], True, True, True)
    risk_set_start = np.searchsorted(times, distinct)

    # Each patient's relative hazard, then that times each term; summed over the risk set and over the tied events.
    weighted = np.exp(terms @ coefficients)[:, None] * np.column_stack([np.ones(len(times)), terms])
    at_risk = np.cumsum(weighted[::-1], axis=0)[::-1][risk_set_start]
    of_tied = np.add.reduceat(weighted[happened], first)
    gone = (np.arange(len(group)) - first[group]) / tied[group]  # Efron: the fraction of the tied who have left
    sums = at_risk[group] - gone[:, None] * of_tied[group]
    expected = np.add.reduceat(sums[:, 1:] / sums[:, :1], first) / tied[:, None]
    residuals = terms[happened] - expected[group]

    scale = (1 - np.cumprod(1 - tied / (len(times) - risk_set_start)))[group]
    scale -= scale.mean()
    statistic = len(scale) * (scale @ residuals @ covariance) ** 2 / (np.diag(covariance) * (scale @ scale))
    return np.asarray(chi2.sf(statistic, 1))
