"""An untidy follow-up table gives the tidy one's ratio, or a refusal that names the cause and the option."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.cohort.made import figures, patients, ratios, row, screened, write_follow_up, write_results
from tests.commands import run

TABLE = patients(300)
DIED = TABLE.event == 1
EVERY_OTHER = TABLE.index % 2
NOISE = np.random.default_rng(1).integers(0, 40, len(TABLE))
TIDY = ("--covariates", "smoking,bmi,age,sex")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return write_results(tmp_path_factory.mktemp("results"), screened(TABLE))


@pytest.fixture(scope="module")
def tidy(results):
    return adjusted(results, write_follow_up(results.parent, TABLE))


def adjusted(results, follow_up, *options):
    one = ratios(figures(results, "--outcomes", follow_up, *options))["any", "adjusted"]
    return one["patients"], pytest.approx(one["ratio"], rel=1e-6)


def changed(folder, changes):
    """The tidy table with columns added or replaced, or removed by None."""
    columns = [name for name in ("patient_id", "time", "event", "smoking", "bmi") if name not in changes]
    return write_follow_up(folder, TABLE, columns, **{name: one for name, one in changes.items() if one is not None})


@pytest.mark.parametrize(
    ("changes", "cause", "options"),
    [
        ({"time": None, "fu_years": TABLE.time, "years_smoked": NOISE}, "ambiguous", ("--time-column", "fu_years")),
        ({"time": None, "t": TABLE.time, "years_smoked": NOISE}, "ambiguous", ("--time-column", "t")),
        ({"time": NOISE, "fu_years": TABLE.time}, "ambiguous", ("--time-column", "fu_years")),
        ({"time": TABLE.end.dt.strftime("%Y%m%d")}, "is a date", ("--end-date-column", "time")),
        ({"time": TABLE.end.dt.strftime("%m/%d/%Y")}, "is a date", ("--end-date-column", "time")),
        ({"time": None, "event_date": TABLE.end}, "no column time", ("--end-date-column", "event_date")),
        ({"death_year": TABLE.end.dt.year.where(DIED)}, "after the outcome", TIDY),
        ({"kuolinvuosi": TABLE.end.dt.year.where(DIED)}, "filled in for either", TIDY),
        ({"age_at_exit": NOISE}, "after the outcome", TIDY),
        ({"age2": (TABLE.age_years + TABLE.time).round()}, "gives away the time", TIDY),
        ({"year": TABLE.end.dt.year}, "gives away the time", TIDY),
        ({"py": 12 * TABLE.time}, "gives away the time", TIDY),
        ({"cardiac_death": EVERY_OTHER}, "another endpoint", TIDY),
        ({"cardiac": DIED * EVERY_OTHER}, "another endpoint", TIDY),
        ({"composite": DIED | (EVERY_OTHER == 1)}, "another endpoint", TIDY),
        ({"why": np.where(DIED, np.where(EVERY_OTHER, "heart", "other"), "none")}, "another endpoint", TIDY),
        ({"stroke": EVERY_OTHER, "time_to_stroke": NOISE}, "a time of its own", TIDY),
        ({"event": TABLE.event.where(DIED)}, "nobody is censored", ("--censoring", "blank")),
        (
            {"smoking": TABLE.smoking.map({"never": 1, "former": 2, "current": 3})},
            "codes",
            ("--categorical", "smoking"),
        ),
        ({"patient_id": TABLE.patient_id.astype(int)}, "leading zeros", ("--leading-zeros", "ignore")),
        ({"patient_id": TABLE.patient_id.astype(float)}, "leading zeros", ("--leading-zeros", "ignore")),
    ],
)
def test_a_refusal_names_the_option_that_gives_the_tidy_ratio(results, tidy, tmp_path, changes, cause, options):
    follow_up = changed(tmp_path, changes)
    message = run("cohort", results, "--outcomes", follow_up, status=2).stderr
    assert cause in message
    assert options[0] in message
    assert adjusted(results, follow_up, *options) == tidy


@pytest.mark.parametrize(
    "changes",
    [
        {"time": None, "fu_years": TABLE.time},
        {"time": None, "time_mi": TABLE.time},
        {"time": (365.2425 * 86_400 * TABLE.time).round().astype(int)},
        {"time": None, "days_to_stroke": (365.2425 * TABLE.time).round()},
        {"follow_up_months": 12 * TABLE.time, "years_smoked": NOISE, "time_to_stroke": NOISE},
        {"smoking": TABLE.smoking.where(EVERY_OTHER == 1, TABLE.smoking.str.upper() + ".")},
        {"age": TABLE.age_years, "is_male": 1 * (TABLE.sex == "M")},
    ],
)
def test_a_clear_table_needs_no_option(results, tidy, tmp_path, changes):
    assert adjusted(results, changed(tmp_path, changes)) == tidy


def test_what_is_known_at_the_ecg_is_adjusted_for(results, tmp_path):
    earlier = {
        "family_history_of_sudden_death": EVERY_OTHER,
        "smoking_status": TABLE.smoking,
        "age_at_diagnosis": NOISE,
        "vital_capacity": NOISE * 7 % 31,
        "n_drugs": NOISE % 5,
        "year": TABLE.taken.dt.year,
    }
    outcomes = figures(results, "--outcomes", changed(tmp_path, {"smoking": None, **earlier}))["outcomes"]
    assert outcomes["covariates"] == ["bmi", *earlier, "age_years", "sex"]


def test_a_doubtful_covariate_that_was_asked_for_gives_a_warning(results, tmp_path):
    follow_up = changed(tmp_path, {"age_at_exit": NOISE, "grade": NOISE % 3})
    outcome = run("cohort", results, "--outcomes", follow_up, "--covariates", "age_at_exit,grade", "--json")
    warnings = json.loads(outcome.stdout)["warnings"]
    assert ["--categorical grade" in warnings[0], "age_at_exit is adjusted for" in warnings[1]] == [True, True]
    assert all(warning in outcome.stderr for warning in warnings)


def test_a_category_of_one_row_gives_a_warning(results, tmp_path):
    follow_up = changed(tmp_path, {"smoking": ["nver", "ex", "ex", *TABLE.smoking[3:]]})
    assert run("cohort", results, "--outcomes", follow_up, "--json").stderr.splitlines() == [
        "smoking is 'nver' in one row only: is it mistyped?"
    ]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"time": (TABLE.end - pd.Timestamp("1899-12-30")).dt.days}, (), "dates or years, not durations"),
        ({"time": TABLE.end.dt.year}, (), "dates or years, not durations"),
        ({"end": TABLE.end.where(DIED)}, ("--end-date-column", "end"), "must hold their last contact"),
        ({"end": ["9999-12-31", *TABLE.end[1:]]}, ("--end-date-column", "end"), "years after the ECG"),
        ({}, ("--end-date-column", "time"), "write a date like"),
        ({}, ("--end-date-column", "time", "--time-column", "time"), "leave out --time-column"),
        ({"event": None, "event_a": TABLE.event, "event_b": EVERY_OTHER, "time_b": NOISE}, (), "ambiguous"),
        ({"time": None, "time_since_diagnosis": NOISE}, (), "ambiguous"),
        ({"patient_id": "1.97001E+11"}, (), "scientific notation"),
        ({}, ("--covariates", "weight"), "no column weight; give --covariates"),
        ({}, ("--categorical", "bmi"), "1 to 50 categories"),
    ],
)
def test_what_no_option_mends_is_refused(results, tmp_path, changes, options, message):
    assert message in run("cohort", results, "--outcomes", changed(tmp_path, changes), *options, status=2).stderr


def test_a_table_of_events_alone_must_be_declared(results, tmp_path):
    call = (results, "--outcomes", write_follow_up(tmp_path, TABLE[DIED][:10]), "--covariates", "")
    assert "--censoring none" in run("cohort", *call, status=2).stderr
    assert figures(*call, "--censoring", "none")["outcomes"]["linked_patients"] == 10
    write_follow_up(tmp_path, TABLE[DIED][:9])
    assert figures(*call)["outcomes"]["linked_patients"] == 9


def test_an_end_before_the_ecg_is_refused_or_counted(results, tmp_path):
    ends = [TABLE.taken[0] - pd.Timedelta(days=1), TABLE.taken[1].normalize(), None, *TABLE.end[3:]]
    call = (results, "--outcomes", changed(tmp_path, {"end": ends}), "--end-date-column", "end")
    assert "before the ECG in 1 of 300" in run("cohort", *call, status=2).stderr
    step = next(step for step in figures(*call, "--skip-early-ends")["flow"] if "time" in step["name"])
    assert (step["count"], step["lost"]) == (298, {"follow-up ends before the ECG": 1, "blank end": 1})


def test_per_ecg_keeps_patients_with_repeat_ecgs(tidy, tmp_path):
    repeats = [row(f"again-{name}", name, acquired_at="2020-01-01") for name in TABLE.patient_id[:100]]
    results = write_results(tmp_path, [*repeats, *screened(TABLE)])
    assert adjusted(results, write_follow_up(tmp_path, TABLE), "--per-ecg") == tidy


def test_an_id_that_fits_two_patients_links_neither(tmp_path):
    rows = [
        *(row(issuer, "A", patient_id_issuer=issuer) for issuer in ("north", "south")),
        row("b", "07"),
        row("c", "8"),
    ]
    (tmp_path / "f.csv").write_text("patient_id,time,event\nA,1,1\n7,1,0\n8,1,0\n")
    found = figures(write_results(tmp_path, rows), "--outcomes", tmp_path / "f.csv", "--leading-zeros", "significant")
    assert found["flow"][3]["lost"] == {"no follow-up row": 1, "the ID fits several patients": 2}


def test_a_workbook_gives_the_same_ratio(results, tidy, tmp_path):
    TABLE[["patient_id", "end", "event", "smoking", "bmi"]].to_excel(tmp_path / "f.xlsx", index=False)
    assert adjusted(results, tmp_path / "f.xlsx", "--end-date-column", "end") == tidy


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("years_smoked", ("--time-column", "fu_years")),
        ("deathdate", TIDY),
        ("age_at_exit", TIDY),
        ("evblank", ("--censoring", "blank")),
        ("numcat", ("--categorical", "smoking")),
        ("zeros", ("--leading-zeros", "ignore")),
    ],
)
def test_the_field_files(test_data, name, options):
    folder = test_data / "field-files" / "cohort"
    call = (folder / "results.csv", "--outcomes", folder / f"fu-{name}.csv")
    assert options[0] in run("cohort", *call, status=2).stderr
    assert ratios(figures(*call, *options))["any", "adjusted"]["ratio"] == pytest.approx(1.63, abs=0.005)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("patient_id,time,died\nA,1,1\n", "no column event; give --event-column"),
        ("patient_id,time,event\nA,1,2\n", "line 2: event is '2'"),
        ("patient_id,time,event\nA,-1,1\n", "cannot be negative"),
        ("patient_id,time,event\nA,2020-01-01,1\n", "plain number"),
        ("patient_id,time,event\nA,1,1\nA,2,0\n", "one row for each patient"),
        ("patient_id,time,event,bmi\nA,1,1,20\nB,1,1,30\nC,1,1,high\n", "line 4: bmi"),
        ("patient_id,time,event\nB,1,1\n", "no follow-up row names a patient"),
    ],
)
def test_wrong_follow_up_is_named(tmp_path, text, message):
    (tmp_path / "f.csv").write_text(text)
    results = write_results(tmp_path, [row("a", "A")])
    assert message in run("cohort", results, "--outcomes", tmp_path / "f.csv", status=2).stderr
