"""The Cox model and the cumulative incidence against statsmodels and lifelines."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines import AalenJohansenFitter, CoxPHFitter, KaplanMeierFitter
from scipy.optimize import minimize_scalar
from scipy.stats import chi2
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight

from jpeak.stats import cox
from jpeak.stats.incidence import cumulative_incidence
from jpeak.stats.risk_sets import RiskSets


def fit(times, happened, *terms, entries=None):
    times = np.asarray(times, float)
    risk = RiskSets(0 * times if entries is None else entries, times, np.asarray(happened, bool))
    return cox.fit(risk, np.column_stack(terms).astype(float))


def followed(seed, count=300):
    """Tied times, late entries that never tie with them, and two kinds of event."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.random(count) < 0.3, "z": rng.normal(50, 10, count)}).astype(float)
    table["time"] = np.ceil(rng.exponential(10 / 2**table.x))
    table["entry"] = np.where(rng.random(count) < 0.5, 0, np.floor(rng.random(count) * table.time) + 0.5)
    return table.assign(cause=rng.choice(3, count, p=[0.3, 0.5, 0.2]))


@pytest.mark.parametrize("seed", range(3))
def test_late_entry_with_ties_agrees_with_statsmodels(seed):
    table = followed(seed)
    ours = fit(table.time, table.cause == 1, table.x, table.z, entries=table.entry.to_numpy())
    theirs = PHReg(table.time, table[["x", "z"]], table.cause == 1, entry=table.entry.to_numpy(), ties="efron").fit()
    assert ours.coefficients == pytest.approx(theirs.params, abs=1e-6)
    assert ours.standard_errors == pytest.approx(theirs.bse, rel=1e-4)
    assert ours.log_likelihood == pytest.approx(theirs.llf)


def test_the_test_of_proportional_hazards_with_late_entry_agrees_with_statsmodels_residuals():
    table = followed(6)
    table["time"] += table.index * 1e-6  # statsmodels' residuals do not use Efron's method for ties
    happened, entries = (table.cause == 1).to_numpy(), table.entry.to_numpy()
    theirs = PHReg(table.time, table[["x", "z"]], happened, entry=entries).fit()
    scale = 1 - KaplanMeierFitter().fit(table.time, happened, entry=entries).predict(table.time[happened]).to_numpy()
    scale -= scale.mean()
    scaled = scale @ theirs.schoenfeld_residuals[happened] @ theirs.cov_params()
    expected = chi2.sf(len(scale) * scaled**2 / (theirs.bse**2 * (scale @ scale)), 1)
    ours = fit(table.time, happened, table.x, table.z, entries=entries)
    assert ours.proportional_hazards_p == pytest.approx(expected, rel=1e-3)


def test_an_entry_at_an_events_time_is_not_at_risk_for_it_as_in_lifelines():
    table = followed(1).assign(entry=lambda table: np.floor(table.entry), cause=lambda table: table.cause == 1)
    ours = fit(table.time, table.cause, table.x, table.z, entries=table.entry.to_numpy())
    theirs = CoxPHFitter().fit(table, "time", "cause", entry_col="entry")
    assert ours.coefficients == pytest.approx(theirs.params_.to_numpy(), abs=1e-4)


@pytest.mark.parametrize("ratio", [8, 15, 40, 200])
@pytest.mark.parametrize("seed", range(6))
def test_a_rare_and_strong_exposure_converges(ratio, seed):
    exposed = np.arange(2000) < 12
    times = np.random.default_rng(seed).exponential(np.where(exposed, 50 / ratio, 50))
    happened, times = times < 3, times.clip(max=3)
    ours, model = fit(times, happened, exposed), PHReg(times, 1.0 * exposed, happened, ties="efron")
    best = minimize_scalar(lambda value: -model.loglike(np.array([value])), bounds=(-3, 12))
    assert ours.coefficients == pytest.approx([best.x], abs=1e-3)
    assert ours.standard_errors == pytest.approx((-model.hessian(ours.coefficients)[0]) ** -0.5, rel=1e-3)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(1, 6), st.booleans(), st.booleans()), min_size=2, max_size=9))
def test_separation_is_found_exactly_when_the_likelihood_has_no_maximum(rows):
    entries, lengths, happened, exposed = map(np.array, zip(*[(0, 3, True, False), *rows], strict=True))
    times = entries + lengths
    # An event beside someone of the other group at risk bounds the ratio on one side. It is finite with both bounds.
    bounds = {
        bool(exposed[row])
        for row in np.flatnonzero(happened)
        if ((entries < times[row]) & (times >= times[row]) & (exposed != exposed[row])).any()
    }
    ours = fit(times, happened, exposed, entries=entries)
    assert (ours.redundant[0], ours.infinite[0]) == (len(bounds) == 0, len(bounds) == 1)


def test_a_separated_covariate_leaves_the_other_terms_their_limit():
    table = followed(2, 5000)
    spared = (table.cause == 0) & (table.index % 7 == 0)
    ours = fit(table.time, table.cause == 1, table.x, spared, entries=table.entry.to_numpy())
    rest = table[~spared]
    limit = fit(rest.time, rest.cause == 1, rest.x, entries=rest.entry.to_numpy())
    assert ours.infinite.tolist() == [False, True]
    assert (ours.coefficients[0], ours.standard_errors[0]) == pytest.approx(
        (limit.coefficients[0], limit.standard_errors[0]), rel=1e-4
    )


def test_a_number_that_orders_the_events_is_separated():
    times = np.arange(1, 201)
    assert fit(times, times > 0, -times).infinite.all()


def test_a_term_that_others_determine_is_redundant():
    table = followed(0)
    ours = fit(table.time, table.cause == 1, table.z, 0 * table.z, table.x, 3 * table.z - table.x)
    assert ours.redundant.tolist() == [False, True, False, True]


def curve(table, at, *, late):
    columns = (table.entry * late, table.time, table.cause == 1, table.cause == 2)
    return cumulative_incidence(*(column.to_numpy() for column in columns), np.asarray(at))


@pytest.mark.filterwarnings("ignore::RuntimeWarning:statsmodels")  # at the last time, where nobody is left
def test_cumulative_incidence_and_its_error_agree_with_statsmodels():
    table = followed(3)
    theirs = CumIncidenceRight(table.time, table.cause)
    ours = curve(table, theirs.times[:-1], late=False)
    assert ours.value == pytest.approx(theirs.cinc[0][:-1])
    assert ours.standard_error == pytest.approx(theirs.cinc_se[0][:-1])


def test_with_late_entry_it_agrees_with_lifelines():
    table = followed(4)
    table["time"] += table.index * 1e-6  # lifelines would jitter the ties
    at = np.arange(1.25, 15)
    theirs = AalenJohansenFitter(calculate_variance=False).fit(table.time, table.cause, 1, entry=table.entry)
    assert curve(table, at, late=True).value == pytest.approx(theirs.cumulative_density_.iloc[:, 0].asof(at).to_numpy())


def test_without_competing_events_the_curve_and_its_band_are_kaplan_meiers():
    table = followed(5).replace({"cause": {2: 0}})
    theirs = KaplanMeierFitter().fit(table.time, table.cause, np.arange(16.0), table.entry)
    ours = curve(table, theirs.timeline, late=True)
    expected = np.column_stack([theirs.survival_function_, theirs.confidence_interval_])
    assert 1 - np.column_stack([ours.value, ours.high, ours.low]) == pytest.approx(expected)
