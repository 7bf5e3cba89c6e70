"""Cox's model with Efron's method for ties, late entry, and the test of proportional hazards.

It is fitted here because lifelines goes through every row at every event time once follow-up can start late: about
400 times the work of these running sums, for 48,000 patients. The tests compare it with lifelines and statsmodels.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from jpeak.stats.risk_sets import Array, RiskSets

# Each term is scaled to a range of 1, so a step is a change of the log ratio between its lowest and highest value.
MAX_STEP = 5.0  # from zero, Newton's step for a rare and strong exposure overshoots into the flat of the likelihood
MAX_STEPS = 100
MAX_HALVINGS = 20
MIN_GAIN = 1e-5  # of the log likelihood, from the last step; any further and rounding would hide a separation
MIN_ENDLESS_STEP = 0.1  # at a maximum the steps vanish; under separation they stay near 1 while the gain vanishes
MIN_OWN_VARIANCE = 1e-9  # for each event, of a term within the risk sets, beyond what earlier terms explain


@dataclass(frozen=True, eq=False)
class Fit:
    """Each array has a value for each term. It is NaN for a term that is `redundant` or `infinite`."""

    coefficients: Array
    standard_errors: Array
    proportional_hazards_p: Array
    redundant: NDArray[np.bool_]  # among those at risk, the terms before it determine it
    infinite: NDArray[np.bool_]  # separation: the likelihood rises for ever with this coefficient
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class _Likelihood:
    log: float
    residuals: Array  # Schoenfeld's, a row for each event; they sum to the gradient
    information: Array

    @property
    def covariance(self) -> Array:
        return np.asarray(np.linalg.pinv(self.information, rcond=0, hermitian=True), dtype=float)

    @property
    def step(self) -> Array:
        return np.asarray(self.covariance @ self.residuals.sum(axis=0))


def fit(risk: RiskSets, terms: Array) -> Fit:
    """`terms` has a column for each term. There must be an event."""
    ranges = np.where(np.ptp(terms, axis=0) > 0, np.ptp(terms, axis=0), 1)
    scaled = (terms - terms.mean(axis=0)) / ranges
    kept = _independent(_likelihood(risk, scaled, np.zeros(len(ranges))).information / len(risk.event_rows))
    values, infinite = np.full((3, len(ranges)), np.nan), np.zeros(len(ranges), bool)
    with np.errstate(all="ignore"):  # under separation the weights overflow, and such a step is not taken
        coefficients, best = _maximise(risk, scaled[:, kept])
        infinite[kept] = ~(np.abs(best.step) < MIN_ENDLESS_STEP)
        errors = np.sqrt(np.diag(best.covariance))
        values[:, kept] = coefficients / ranges[kept], errors / ranges[kept], _proportional_hazards_p(risk, best)
    values[:, infinite] = np.nan
    return Fit(values[0], values[1], values[2], ~kept, infinite, best.log)


def likelihood_ratio_p(smaller: Fit, larger: Fit) -> float | None:
    """Whether the terms that the larger model adds improve it. None if they are all redundant."""
    added = int((~larger.redundant).sum() - (~smaller.redundant).sum())
    return float(chdtrc(added, max(0, 2 * (larger.log_likelihood - smaller.log_likelihood)))) if added > 0 else None


def _likelihood(risk: RiskSets, terms: Array, coefficients: Array) -> _Likelihood:
    rows, time_of = risk.event_rows, risk.time_of
    log_hazards = terms @ coefficients
    # Each row's relative hazard, then that times each term; summed over the risk set and over the tied events.
    weighted = np.exp(log_hazards)[:, None] * np.column_stack([np.ones(len(terms)), terms])
    of_risk_set = np.column_stack([risk.total(column) for column in weighted.T])
    gone = (np.arange(len(rows)) - risk.first[time_of]) / risk.tied[time_of]  # Efron: the fraction of the tied who left
    sums = of_risk_set[time_of] - gone[:, None] * np.add.reduceat(weighted[rows], risk.first)[time_of]
    means = sums[:, 1:] / sums[:, :1]

    baseline = risk.while_at_risk(np.add.reduceat(1 / sums[:, 0], risk.first))
    baseline[rows] -= np.add.reduceat(gone / sums[:, 0], risk.first)[time_of]
    return _Likelihood(
        float(log_hazards[rows].sum() - np.log(sums[:, 0]).sum()),
        terms[rows] - (np.add.reduceat(means, risk.first) / risk.tied[:, None])[time_of],
        (terms.T * baseline) @ weighted[:, 1:] - means.T @ means,
    )


def _independent(variance: Array) -> NDArray[np.bool_]:
    kept = np.zeros(len(variance), bool)
    for term in range(len(variance)):
        if (own := variance[term, term]) > MIN_OWN_VARIANCE:
            kept[term] = True
            variance = variance - np.outer(variance[term], variance[term]) / own
    return kept


def _maximise(risk: RiskSets, terms: Array) -> tuple[Array, _Likelihood]:
    """Newton's method. A step is halved while it lowers the likelihood."""
    coefficients = np.zeros(terms.shape[1])
    best = _likelihood(risk, terms, coefficients)
    for _ in range(MAX_STEPS):
        step = best.step
        is_last = abs(step @ best.residuals.sum(axis=0)) < MIN_GAIN
        step *= MAX_STEP / np.abs(step).max(initial=MAX_STEP)
        for _ in range(MAX_HALVINGS):
            tried = _likelihood(risk, terms, coefficients + step)
            if best.log - MIN_GAIN < tried.log < np.inf and np.isfinite(tried.information).all():
                break
            step /= 2
        else:
            break
        coefficients, best = coefficients + step, tried
        if is_last:
            break
    return coefficients, best


def _proportional_hazards_p(risk: RiskSets, best: _Likelihood) -> Array:
    """Whether the scaled residuals drift with Kaplan-Meier time (Grambsch and Therneau, Biometrika 1994)."""
    scale = (1 - np.cumprod(1 - risk.tied / risk.count()))[risk.time_of]
    scale -= scale.mean()
    covariance = best.covariance
    statistic = len(scale) * (scale @ best.residuals @ covariance) ** 2 / (np.diag(covariance) * (scale @ scale))
    return np.asarray(chdtrc(1, statistic))
