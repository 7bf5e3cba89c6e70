"""Table 1, groups, exclusions, standardisation, agreement and the methods, with statsmodels as the peer."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import chi2, fisher_exact
from statsmodels.stats.contingency_tables import Table
from statsmodels.stats.inter_rater import cohens_kappa
from statsmodels.stats.proportion import proportion_confint
from statsmodels.stats.weightstats import DescrStatsW, ttest_ind

import jpeak
from jpeak.cohort.estimates.standardised import STANDARDS
from tests.cohort.made import cox, patients, row, screened, write_results
from tests.commands import run

TABLE = patients(900).assign(any=lambda table: table.inferior | table.lateral, male=lambda table: table.sex == "M")
TABLE["site"] = TABLE.index % 3
RESULTS = pd.DataFrame(screened(TABLE)).assign(software_version=jpeak.__version__, median="jpeak")
OUTCOMES = TABLE[["patient_id", "time", "event", "smoking", "bmi"]]


@pytest.fixture(scope="module")
def study():
    return jpeak.study(
        RESULTS, OUTCOMES.assign(site=TABLE.site), covariates="bmi,age,sex", by=["sex,site", "age:40,60"]
    )


def test_table_one_agrees_with_statsmodels():
    ours = jpeak.study(RESULTS, OUTCOMES).table_one.set_index(["variable", "level"])
    assert ours.index.unique("variable").tolist() == ["patients", "age_years", "sex", "smoking", "bmi", "hr_bpm"]
    for name in ("age_years", "bmi", "hr_bpm"):
        one, other = (TABLE[name][TABLE["any"] == has].dropna() for has in (True, False))
        found, theirs = ours.loc[name, ""], DescrStatsW(one, ddof=1)
        assert (found.with_pattern, found.missing) == (
            f"{theirs.mean:.1f} ({theirs.std:.1f})",
            TABLE[name].isna().sum(),
        )
        assert (found.without_pattern_median, found.overall_upper_quartile) == (
            other.median(),
            TABLE[name].quantile(0.75),
        )
        assert found.p == pytest.approx(ttest_ind(one, other, usevar="unequal")[1])
        assert found.smd == pytest.approx((one.mean() - other.mean()) / np.sqrt((one.var() + other.var()) / 2))
    for name in ("sex", "smoking"):
        counts = pd.crosstab(TABLE[name], TABLE["any"])
        assert ours.with_pattern_count[name].tolist() == counts[True].tolist()
        assert ours.p[name].iloc[0] == pytest.approx(Table(counts).test_nominal_association().pvalue, abs=1e-12)


@pytest.mark.parametrize(("count", "is_exact"), [(20, False), (19, True)])
def test_an_expected_count_under_five_gets_fishers_test(count, is_exact):
    rows = [row(str(n), leads=("II", "aVF") * (n < 10), sex="MF"[n in range(3, 13)]) for n in range(count)]
    counts = [[3, 7], [count - 13, 3]]
    expected = fisher_exact(counts).pvalue if is_exact else Table(counts).test_nominal_association().pvalue
    assert jpeak.study(pd.DataFrame(rows)).table_one.p.iloc[-1] == pytest.approx(expected)


def test_the_standardised_prevalence_agrees_with_a_saturated_model(study):
    limits = [18, 30, 40, 50, 60, 70, 80, 200]
    data = TABLE.assign(y=1.0 * TABLE["any"], band=np.digitize(TABLE.age_years, limits))
    model = smf.ols("y ~ 0 + C(band):sex", data).fit(cov_type="HC0")
    europe = np.tile([2200 + 12000, 13500, 14000, 13500, 11500, 9000, 5000], 2)  # the first has ages 18 and 19
    theirs = model.t_test(europe / europe.sum())
    value, error = theirs.effect.item(), theirs.sd.item()
    kish = europe.sum() ** 2 / (europe**2 / data.groupby(["sex", "band"]).size().to_numpy()).sum()
    size = min(kish, value * (1 - value) / error**2)
    ours = study.standardised_prevalence.query("standard == 'European 2013' and pattern == 'any'").iloc[0]
    assert (ours.prevalence, ours.standard_error, ours.patients) == pytest.approx((value, error, 900))
    assert (ours.low, ours.high) == pytest.approx(proportion_confint(value * size, size, method="wilson"))
    assert ours.ages == "18 and over"
    assert [sum(people) for people in STANDARDS.values()] == [100_035, 100_000]  # the WHO's figures are rounded


def test_standardising_keeps_to_the_ages_that_each_sex_has():
    people = [("M", 45, True), ("M", 45, False), ("M", 45, False), ("F", 45, False), ("M", 75, True), (None, 45, True)]
    rows = [row(str(n), leads=("II", "aVF") * has, sex=sex, age_years=age) for n, (sex, age, has) in enumerate(people)]
    ours = jpeak.study(pd.DataFrame(rows)).standardised_prevalence.iloc[0]
    assert (ours.ages, ours.patients, ours.prevalence) == ("40-49", 4, pytest.approx(1 / 6))


@pytest.mark.parametrize(
    ("by", "groups"),
    [
        ("sex", TABLE.sex),
        ("site", TABLE.site.astype(str)),
        ("age", pd.cut(TABLE.age_years, [0, 39, 59, 99], labels=["under 40", "40 to under 60", "60 and over"])),
    ],
)
def test_groups_and_their_interaction_agree_with_statsmodels(study, by, groups):
    ours = study.hazard_ratios_by_group.query("by == @by and pattern == 'any' and model == 'adjusted'")
    terms = ["any", "bmi", "age_years", *["male"] * (by != "sex")]
    assert ours.group.tolist() == groups.sort_values().unique().tolist()
    for one in ours.itertuples():
        theirs = cox(TABLE[groups == one.group], terms)
        assert [one.low, one.high] == pytest.approx(np.exp(theirs.conf_int()[0]), rel=1e-4)
    main = pd.get_dummies(groups, drop_first=True)
    products = main.mul(TABLE["any"], axis=0).add_prefix("any ")
    data = TABLE.join([main, products])
    gain = cox(data, [*terms, *main, *products]).llf - cox(data, [*terms, *main]).llf
    assert ours.interaction_p.iloc[0] == pytest.approx(chi2.sf(2 * gain, len(main.columns)), rel=1e-4)
    shares, counts = study.prevalence_by_group.query("by == @by"), pd.crosstab(groups, TABLE["any"])
    assert shares["count"].tolist() == counts[True].tolist()
    assert shares.p.iloc[0] == pytest.approx(Table(counts).test_nominal_association().pvalue, abs=1e-12)


@pytest.mark.parametrize(("values", "groups"), [(12, 12), (13, 2)])
def test_a_number_with_many_values_is_cut_at_its_median(values, groups):
    found = jpeak.study(RESULTS.assign(dose=TABLE.index % values / 2), by="dose").prevalence_by_group
    assert (len(found), found.total.sum(), found.group.iloc[-1]) == (groups, 900, "5.5" if groups > 2 else "3 and over")


def test_any_tables_column_can_be_a_covariate():
    expected = jpeak.study(RESULTS, OUTCOMES, covariates="smoking,bmi").hazard_ratios.ratio[1]
    metadata = pd.DataFrame({"file": RESULTS.id, "sex": TABLE.sex, "bmi": TABLE.bmi.fillna(-9)})
    call = (RESULTS.assign(Smoking=TABLE.smoking), OUTCOMES[["patient_id", "time", "event"]])
    with pytest.raises(jpeak.ConfigError, match="--missing bmi=-9"):
        jpeak.study(*call, metadata=metadata, covariates="smoking,bmi")
    study = jpeak.study(*call, metadata=metadata, covariates="smoking,bmi", missing=-9)
    assert study.hazard_ratios.ratio[1] == pytest.approx(expected)


def test_exclusions_are_counted_and_leave_the_models():
    infarct, wide = TABLE.index % 5 == 0, TABLE.index % 7 == 0
    results = RESULTS.assign(cautions=np.where(infarct, "noise;infarct_signs", ""), reasons=np.where(wide, "paced", ""))
    results.loc[wide, "verdict"] = "excluded"
    study = jpeak.study(results, OUTCOMES, exclude=["paced", "infarct_signs"])
    step, rest = study.flow.set_index("step").loc["after the exclusions"], TABLE[~infarct & ~wide]
    assert (step["count"], step.causes) == (len(rest), f"paced: {wide.sum()}; infarct_signs: {(infarct & ~wide).sum()}")
    assert study.hazard_ratios.ratio[0] == pytest.approx(np.exp(cox(rest, ["any"]).params[0]))
    assert study.prevalence.total[0] == len(rest)
    assert "code paced or infarct_signs were excluded" in study.methods


def test_kappa_between_criteria_sets_agrees_with_statsmodels():
    other = RESULTS.assign(
        criteria="glasgow", verdict=np.where(TABLE.inferior ^ (TABLE.site == 0), "positive", "negative")
    )
    other.loc[:49, "verdict"] = "excluded"
    (ours,) = jpeak.study(pd.concat([RESULTS, other])).agreement.itertuples()
    counts = pd.crosstab(RESULTS.verdict[50:], other.verdict[50:]).to_numpy()
    theirs = cohens_kappa(counts)
    assert (ours.patients, ours.first_only, ours.other_only) == (850, counts[1, 0], counts[0, 1])
    assert (ours.kappa, ours.kappa_low, ours.kappa_high) == pytest.approx(
        (theirs.kappa, theirs.kappa_low, theirs.kappa_upp)
    )


def test_the_methods_say_only_what_was_done(study):
    plain = jpeak.study(RESULTS.assign(software_version="0.1.0", criteria="glasgow"), index="last").methods
    for text in (f"pattern with jpeak {jpeak.__version__}", "0.1 mV", "earliest", "for bmi, age_years and sex", "site"):
        assert (text in study.methods, text in plain) == (True, False)
    for text in ("pattern with jpeak 0.1.0", "glasgow (after Clark", "latest"):
        assert (text in study.methods, text in plain) == (False, True)


def test_the_command_gives_what_the_function_does(tmp_path):
    results, few = write_results(tmp_path, screened(TABLE[:200])), OUTCOMES[:200]
    few.to_csv(tmp_path / "f.csv", index=False)
    printed = run(
        "cohort", results, "--outcomes", tmp_path / "f.csv", "--by", "sex", "--json", "--out", tmp_path / "out"
    )
    study = jpeak.study(pd.read_csv(results, dtype={"patient_id": str}), few.set_index("patient_id"), by="sex")
    assert json.loads(printed.stdout) == json.loads(study.to_json())
    for name in ("table_one", "hazard_ratios", "hazard_ratios_by_group", "cumulative_incidence", "merged", "flow"):
        written = pd.read_csv(tmp_path / "out" / f"{name.replace('_', '-')}.csv")
        numbers = getattr(study, name).select_dtypes("number")
        pd.testing.assert_frame_equal(written[numbers.columns], numbers)
    assert (tmp_path / "out/methods.txt").read_text().strip() == study.methods
    assert "interaction p" in (tmp_path / "out/groups-event-consensus.svg").read_text()


def test_the_frames_are_left_as_they_were():
    results, outcomes = RESULTS[:50].copy(), OUTCOMES[:50].astype(object)
    jpeak.study(results, outcomes)
    pd.testing.assert_frame_equal(results, RESULTS[:50])
    pd.testing.assert_frame_equal(outcomes, OUTCOMES[:50].astype(object))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"results": [1]}, "jpeak.to_frame"),
        ({"results": OUTCOMES}, "no column named verdict"),
        ({"results": RESULTS[:0]}, "no rows"),
        ({"results": "absent.csv"}, "cannot read"),
        ({"index": "any"}, "first, last, ever"),
        ({"exclude": "infarct"}, "infarct_signs"),
        ({"exclude": "paced"}, "without --short"),
        ({"by": "region"}, "no column region; give --by"),
        ({"by": "age:old"}, "numbers to cut at"),
        ({"by": "sex:1"}, "cannot be cut"),
        ({"by": "sex", "results": RESULTS.assign(sex=None)}, "blank for every patient"),
        ({"by": "event", "outcomes": OUTCOMES}, "by their outcome"),
        ({"covariates": "age"}, "need --outcomes"),
        ({"outcomes": OUTCOMES.assign(Time=1)}, "two columns named time"),
    ],
)
def test_a_wrong_call_names_its_cause(arguments, message):
    with pytest.raises(jpeak.JpeakError, match=message):
        jpeak.study(**{"results": RESULTS} | arguments)
