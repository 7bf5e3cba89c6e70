"""The models against statsmodels, an independent implementation."""

import json
from itertools import cycle

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.statistics import proportional_hazard_test
from scipy.stats import chi2
from statsmodels.duration.survfunc import SurvfuncRight

import jpeak
from jpeak.tables.csv_files import write_sheet
from tests.cohort.made import TRUE_RATIO, cox, figures, patients, ratios, row, screened, write_follow_up, write_results
from tests.commands import rows_of, run

# Each kind of positive, and the subgroups that it is in.
KINDS = (
    (
        {"st_type": "ascending", "morphology_type": "A", "observations": "high_jp", "pattern_grade": "distinct"},
        "st_ascending notch high_jp grade_distinct",
    ),
    (
        {"st_type": "ascending", "morphology_type": "C", "priority": "urgent", "pattern_grade": "subtle"},
        "st_ascending slur priority_urgent grade_subtle",
    ),
    (
        {"st_type": "horizontal_descending", "morphology_type": "B", "priority": "high"}
        | {
            f"{lead}_{name}": 120 if "uv" in name else 5
            for lead in ("II", "aVF", "V4", "V5")
            for name in ("st_j_uv", "st_slope_deg")
        },
        "st_horizontal_descending notch priority_high st_elevation st_elevation_horizontal",
    ),
)
TERMS = ["smoking: former vs never", "smoking: current vs never", "bmi", "age_years", "hr_bpm"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A table with every subgroup, its figures, and the folder of its report."""
    folder, table = tmp_path_factory.mktemp("study"), patients(600)
    table["time"] = table.time.round(1)  # with ties
    table["any"] = table.inferior | table.lateral
    rows = [cells | {"st_type_borderline": False} for cells in screened(table)]
    subgroups = pd.Series("", table.index)
    for index, (cells, names) in zip(table.index[table["any"]], cycle(KINDS)):
        rows[index] |= cells
        subgroups[index] = names
    table = table.join(subgroups.str.get_dummies(" "))
    table[TERMS[0]], table[TERMS[1]] = table.smoking == "former", table.smoking == "current"
    options = ("--covariates", "smoking,bmi,age,hr_bpm", "--time-unit", "months", "--out", folder / "report")
    found = figures(write_results(folder, rows), "--outcomes", write_follow_up(folder, table), *options)
    return table, found, folder / "report"


def test_every_exposure_and_coefficient_agrees_with_statsmodels(study):
    table, found, _ = study
    assert len(ratios(found)) == 2 * 14
    for (exposure, model), ours in ratios(found).items():
        compared = table if exposure in ("inferior", "lateral") else table[(table[exposure] == 1) | ~table["any"]]
        terms = [exposure, *TERMS * (model == "adjusted")]
        theirs = cox(compared, terms)
        assert [term["name"] for term in ours["terms"]] == terms
        assert [term["coefficient"] for term in ours["terms"]] == pytest.approx(theirs.params, abs=2e-4)
        assert [term["standard_error"] for term in ours["terms"]] == pytest.approx(theirs.bse, rel=1e-3)
        assert [ours["low"], ours["high"]] == pytest.approx(np.exp(theirs.conf_int()[0]), rel=1e-3)
        assert ours["p"] == pytest.approx(theirs.pvalues[0], rel=1e-2)
        used = compared.dropna(subset=terms)
        assert (ours["patients"], ours["events"]) == (len(used), used.event.sum())
        assert ours["person_years"] == pytest.approx(used.time.sum() / 12)
        assert ours["person_years_with_pattern"] == pytest.approx(used.time[used[exposure] == 1].sum() / 12)


def test_the_merged_table_gives_the_same_model(study):
    _, found, report = study
    merged = pd.read_csv(report / "merged.csv", dtype={"patient_id": str})
    assert (len(merged), merged.patient_id[0]) == (600, "000005")
    merged[TERMS[0]], merged[TERMS[1]] = merged.smoking == "former", merged.smoking == "current"
    for exposure in ("any", "notch"):
        expected = ratios(found)[exposure, "adjusted"]["ratio"]
        assert np.exp(cox(merged, [exposure, *TERMS]).params[0]) == pytest.approx(expected, rel=1e-3)


def test_every_output_states_the_columns_and_the_losses(study):
    table, found, report = study
    lost = f"blank bmi: {table.bmi.isna().sum()}"
    assert json.loads((report / "cohort.json").read_text())["criteria"]["consensus"] == found
    codings = {one["column"]: one["coding"] for one in rows_of(report / "coding.csv")}
    assert list(codings) == ["patient_id", "time", "event", "smoking", "bmi", "age_years", "hr_bpm"]
    assert f"never ({(table.smoking == 'never').sum()}) as reference" in codings["smoking"]
    assert rows_of(report / "flow.csv")[-1]["causes"] == lost
    adjusted = rows_of(report / "hazard-ratios.csv")[1]
    assert (adjusted["time_column"], adjusted["covariates"]) == ("time", "smoking;bmi;age_years;hr_bpm")
    assert len(rows_of(report / "coefficients.csv")) == 14 * (1 + 6)
    page = (report / "report.html").read_text()
    assert all(text in page for text in (lost, *codings.values(), "person-years"))
    for picture in (
        "prevalence-consensus",
        "hazard-event",
        *(f"{kind}-event-consensus" for kind in ("survival", "flow", "covariates")),
    ):
        assert f'"{picture}.png"' in page
        assert (report / f"{picture}.png").read_bytes().startswith(b"\x89PNG")
        assert "</text>" in (report / f"{picture}.svg").read_text()


def test_curves_and_numbers_at_risk_agree_with_statsmodels(tmp_path):
    table = patients(200)
    study = jpeak.study(write_results(tmp_path, screened(table)), write_follow_up(tmp_path, table), covariates="")
    axes = study.plots()["survival-event-consensus"].axes[1]
    group = table[table.inferior]
    theirs = SurvfuncRight(group.time, group.event)
    times, survival = axes.lines[0].get_data()
    assert survival == pytest.approx(np.r_[1, theirs.surv_prob][np.searchsorted(theirs.surv_times, times, "right")])
    shown = [text.get_text() for text in axes.texts[2 : 2 + len(axes.get_xticks())]]
    assert shown == [str((group.time >= tick).sum()) for tick in axes.get_xticks()]


@pytest.mark.parametrize("proportional", [True, False])
def test_the_test_of_proportional_hazards_agrees_with_statsmodels_residuals(tmp_path, proportional):
    table = patients(500).dropna()
    table["time"] += np.arange(len(table)) * 1e-7  # statsmodels' residuals do not use Efron's method for ties
    if not proportional:
        table["time"] = table.time.where(~table.inferior, 4 + table.time / 3)  # no early events, then many
    call = (write_results(tmp_path, screened(table)), "--outcomes", write_follow_up(tmp_path, table))
    ours = ratios(figures(*call, "--covariates", "bmi,age"))["inferior", "adjusted"]
    fit, happened = cox(table, ["inferior", "bmi", "age_years"]), table.event.to_numpy() == 1
    curve = SurvfuncRight(table.time, table.event)
    scale = 1 - curve.surv_prob[np.searchsorted(curve.surv_times, table.time[happened])]
    scale -= scale.mean()
    scaled = happened.sum() * fit.schoenfeld_residuals[happened] @ fit.cov_params()  # Grambsch and Therneau 1994
    expected = chi2.sf((scale @ scaled) ** 2 / (happened.sum() * fit.bse**2 * (scale @ scale)), 1)
    assert [term["proportional_hazards_p"] for term in ours["terms"]] == pytest.approx(expected, rel=1e-2)
    assert (ours["proportional_hazards_p"] > 0.05) == proportional


def test_with_ties_the_test_of_proportional_hazards_agrees_with_lifelines(study):
    table, found, _ = study
    data = table[["time", "event", "any", *TERMS]].dropna().astype(float)
    expected = proportional_hazard_test(CoxPHFitter().fit(data, "time", "event"), data, "km").p_value
    ours = [term["proportional_hazards_p"] for term in ratios(found)["any", "adjusted"]["terms"]]
    assert ours == pytest.approx(expected, rel=1e-2)


def test_the_adjusted_model_recovers_a_known_hazard_ratio(tmp_path):
    table = patients(2500)
    columns = ("patient_id", "event", "smoking")
    follow_up = write_follow_up(tmp_path, table, columns, time_years=table.time, name="Sample " + table.patient_id)
    found = figures(write_results(tmp_path, screened(table)), "--outcomes", follow_up)
    outcomes = found["outcomes"]
    assert (outcomes["covariates"], outcomes["ignored_columns"]) == (["smoking", "age_years", "sex"], ["name"])
    adjusted, lateral = ratios(found)["inferior", "adjusted"], ratios(found)["lateral", "adjusted"]
    assert adjusted["ratio"] == pytest.approx(TRUE_RATIO, rel=0.22)  # three standard errors
    assert adjusted["low"] < adjusted["ratio"] < adjusted["high"] < ratios(found)["inferior", "crude"]["low"]
    assert lateral["low"] < 1 < lateral["high"]
    assert (len(ratios(found)), adjusted["person_years"]) == (6, pytest.approx(table.time.sum()))


def test_a_column_named_like_one_of_ours_stays_apart(tmp_path):
    table = patients(100)
    follow_up = write_follow_up(tmp_path, table, inferior=table.hr_bpm, **{"=$^$": table.age_years})
    run("cohort", write_results(tmp_path, screened(table)), "--outcomes", follow_up, "--out", tmp_path / "report")
    first = rows_of(tmp_path / "report/merged.csv")[0]
    assert (first["inferior"], float(first["covariate_inferior"])) == (str(int(table.inferior[0])), table.hr_bpm[0])
    assert "'=$^$" in first


def test_a_model_that_cannot_be_fitted_says_why(tmp_path):
    results = write_results(tmp_path, [row(f"in/{n}.xml", leads=("II", "aVF") * (n % 2)) for n in range(20)])
    write_sheet(
        tmp_path / "f.csv",
        ("id", "time", "event_any", "event_rare", "twin", "constant"),
        [(n, n + 1, n % 3 == 0, n == 2, n % 2, 5) for n in range(19)] + [(19, None, 1, 1, 1, 5), (99, 1, 1, 1, 1, 5)],
    )
    outcomes = figures(results, "--outcomes", tmp_path / "f.csv", "--out", tmp_path / "report")["outcomes"]
    assert (outcomes["linked_patients"], outcomes["unlinked_rows"]) == (20, 1)
    ratios = {(one["event"], one["pattern"], one["model"]): one for one in outcomes["hazard_ratios"]}
    fitted = ratios["event_any", "any", "crude"]
    assert (fitted["patients"], fitted["ratio"] > 0, fitted["note"]) == (19, True, "under 10 events a term")
    for key, cause in {
        ("event_any", "any", "adjusted"): "the covariates determine the pattern",
        ("event_any", "lateral", "crude"): "no patient has the pattern",
        ("event_rare", "any", "crude"): "no event with the pattern (separation)",
    }.items():
        assert (ratios[key]["ratio"], ratios[key]["note"]) == (None, f"not fitted: {cause}")
