"""Codes for missing values and events, and late entry: a refusal that names the option, and with it the right ratio."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.duration.survfunc import CumIncidenceRight

import jpeak
from tests.cohort.made import cox, figures, patients, ratios, screened
from tests.commands import run

TABLE = patients(400).assign(any=lambda table: table.inferior | table.lateral, male=lambda table: table.sex == "M")
RESULTS = pd.DataFrame(screened(TABLE))
TIDY = TABLE[["patient_id", "time", "event", "bmi"]]
TERMS = ["any", "bmi", "age_years", "male"]
SOME = TABLE.index % 10 == 0
CAUSE = TABLE.event.where((TABLE.event == 1) | (TABLE.index % 3 > 0), 2)
ENTRY = (TABLE.time * np.random.default_rng(1).random(len(TABLE))).round(4) + 1e-7


def changed(changes):
    return TIDY.assign(**changes).drop(columns=[name for name, one in changes.items() if one is None])


def adjusted(outcomes, **options):
    return jpeak.study(RESULTS, outcomes, **options).hazard_ratios.ratio[1]


def expected(table=TABLE, terms=TERMS):
    return pytest.approx(np.exp(cox(table, terms).params[0]), rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "missing"),
    [
        ({"bmi": TABLE.bmi.mask(SOME, -9)}, -9),
        ({"bmi": TABLE.bmi.mask(SOME, 99.9)}, "bmi=99.9"),
        ({"bmi": TABLE.bmi.mask(SOME, 0)}, {"bmi": 0}),
        ({"bmi": TABLE.bmi.astype(object).mask(SOME, "refused")}, "Refused"),
        ({"age": TABLE.age_years.mask(SOME, 999)}, [999, 888]),
        ({"time": TABLE.time.mask(SOME, 999)}, 999),
        ({"age": TABLE.age_years.mask(SOME, 126)}, 126),
        ({"time": None, "time_years": TABLE.time.mask(SOME, 200)}, 200),
        ({"time": TABLE.time.mask(SOME, -1)}, -1),
        ({"event": TABLE.event.mask(SOME, 9)}, "event=9"),
    ],
)
def test_a_code_for_a_missing_value(changes, missing):
    with pytest.raises(jpeak.ConfigError, match="--missing"):
        adjusted(changed(changes))
    assert adjusted(changed(changes), missing=missing) == expected(TABLE[~SOME])


def test_an_age_of_125_is_an_age():
    age = TABLE.age_years.mask(SOME, 125)
    assert adjusted(changed({"age": age})) == expected(TABLE.assign(age_years=age))


def test_a_value_like_a_code_can_be_declared_real():
    bmi = TABLE.bmi.mask(SOME, 99)
    assert adjusted(changed({"bmi": bmi}), missing="bmi=") == expected(TABLE.assign(bmi=bmi))


@pytest.mark.parametrize(
    ("column", "values", "event_value", "competing"),
    [
        ("cnsr", 1 - TABLE.event, 0, False),
        ("cnsr", (1 - TABLE.event) * CAUSE.clip(lower=1), 0, False),  # two reasons for censoring
        ("alive", TABLE.event.map({1: "No", 0: "Yes"}), "no", False),
        ("status", TABLE.event + 1, 2, False),
        ("status", CAUSE, 1, True),
        ("status", CAUSE.map({0: "Alive", 1: "Cardiac", 2: "Cancer"}), "cardiac", True),
        ("status", CAUSE.mask(SOME & (CAUSE == 1), 3), [1, 3], True),
    ],
)
def test_a_coded_event(column, values, event_value, competing):
    outcomes = changed({"event": None, column: values})
    with pytest.raises(jpeak.ConfigError, match="--event-value"):
        adjusted(outcomes, event_column=column)
    study = jpeak.study(RESULTS, outcomes, event_column=column, event_value=event_value)
    assert study.hazard_ratios.ratio[1] == expected()
    assert (study.cumulative_incidence.competing_events.any(), "Aalen" in study.methods) == (competing, competing)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (CAUSE, {"event_value": 3}, "event is never 3"),
        (CAUSE.mask(SOME, 9), {"event_value": 1}, "--missing event=9"),
        (CAUSE.astype(object).mask(SOME, "unknown"), {"event_value": 1}, "--missing event=unknown"),
        (CAUSE, {"event_value": 1, "competing_value": 1}, "cannot be both"),
        (CAUSE, {"event_value": "death=1"}, "no column death"),
        (TABLE.index, {"event_value": 1}, "too many"),
    ],
)
def test_codes_in_doubt_are_refused(values, options, message):
    with pytest.raises(jpeak.ConfigError, match=message):
        adjusted(changed({"event": values}), **options)


def test_codes_that_run_up_to_nine_are_causes():
    causes = TABLE.event.where(TABLE.event == 1, TABLE.index % 10).replace({1: 0}).mask(TABLE.event == 1, 1)
    assert adjusted(changed({"event": causes}), event_value=1) == expected()


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"event": CAUSE}, {"event_value": 1}),
        ({"event": CAUSE + 1}, {"event_value": 2, "competing_value": 3}),
        ({"event_any": 1 * (CAUSE > 0)}, {}),
    ],
)
def test_cumulative_incidence_agrees_with_statsmodels(changes, options):
    study = jpeak.study(RESULTS, changed(changes), **options)
    for name, members in (("with", TABLE["any"]), ("without", ~TABLE["any"])):
        ours = study.cumulative_incidence.query("event == 'event' and pattern == 'any' and group == " + repr(name))
        theirs = CumIncidenceRight(TABLE.time[members], CAUSE[members])
        latest = np.searchsorted(theirs.times, ours.time, "right") - 1
        assert len(ours) > 1
        assert ours.incidence.tolist() == pytest.approx(theirs.cinc[0][latest])
        assert ours.standard_error.tolist() == pytest.approx(theirs.cinc_se[0][latest])
        assert ours.at_risk.tolist() == [(TABLE.time[members] >= time).sum() for time in ours.time]
    assert study.merged.competing_event.tolist() == (CAUSE == 2).tolist()


def test_no_incidence_is_given_while_censoring_cannot_be_told_from_a_competing_event():
    study = jpeak.study(RESULTS, changed({"event": CAUSE + 1}), event_value=2)
    assert (study.hazard_ratios.ratio[1], study.cumulative_incidence.empty) == (expected(), True)
    assert "--competing-value" in study.warnings[0]


@pytest.mark.parametrize("name", ["time_entry", "entry", "tstart", "t0", "start_time"])
def test_a_late_entry(name):
    with pytest.raises(jpeak.ConfigError, match=f"--entry-column {name}"):
        adjusted(changed({name: ENTRY}))
    study = jpeak.study(RESULTS, changed({name: ENTRY}), entry_column=name)
    assert study.hazard_ratios.ratio[1] == expected(TABLE.assign(entry=ENTRY))
    assert study.hazard_ratios.person_time[0] == pytest.approx((TABLE.time - ENTRY).sum())
    assert adjusted(changed({name: ENTRY}), entry_column="") == expected()


@pytest.mark.parametrize(("rows", "refused"), [(19, False), (20, True)])
def test_a_time_that_is_always_below_the_other_is_an_entry(rows, refused):
    outcomes = changed({"time": None, "time1": ENTRY, "time2": TABLE.time})[:rows]
    if refused:
        with pytest.raises(jpeak.ConfigError, match="--entry-column time1"):
            adjusted(outcomes, time_column="time2")
    else:
        assert jpeak.study(RESULTS, outcomes, time_column="time2").ignored_columns.column.tolist() == ["time1"]


def test_an_entry_may_be_a_date():
    days = np.floor(ENTRY * 365.2425)
    outcomes = changed({"time": None, "end": TABLE.end, "entry_date": TABLE.taken + pd.to_timedelta(days, "D")})
    with pytest.raises(jpeak.ConfigError, match="--entry-column entry_date"):
        adjusted(outcomes, end_date_column="end")
    ours = adjusted(outcomes, end_date_column="end", entry_column="entry_date")
    assert ours == expected(TABLE.assign(entry=(days + 0.5) / 365.2425))


def test_a_spreadsheets_day_number_is_no_date_and_no_covariate():
    outcomes = changed({"ecg_date": (TABLE.taken - pd.Timestamp("1899-12-30")).dt.days})
    with pytest.raises(jpeak.ConfigError, match="--ecg-date-column ''"):
        adjusted(outcomes)
    assert adjusted(outcomes, ecg_date_column="") == expected()


def test_an_entry_after_the_end_is_refused_or_counted():
    outcomes = changed({"entry": [TABLE.time[0] + 1, TABLE.time[1], None, *ENTRY[3:]]})
    with pytest.raises(jpeak.ConfigError, match=r"before entry in 1 of 400.*--skip-early-ends"):
        adjusted(outcomes, entry_column="entry")
    flow = jpeak.study(RESULTS, outcomes, entry_column="entry", skip_early_ends=True).flow.set_index("step")
    assert flow.loc["with a follow-up time", ["count", "lost"]].tolist() == [397, 3]


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (("_t0", "_t", "_d"), {}),
        (("age_in", "age_out", "event"), {"time_column": "age_out", "entry_column": "age_in"}),
        (("a", "b", "event"), {"time_column": "b", "entry_column": "a"}),
        (("age", "time", "event"), {"entry_column": "age"}),
        ((None, "time", "event"), {"entry_column": "age"}),
    ],
)
def test_age_as_the_time_scale_is_not_adjusted_for(columns, options):
    exit_age = TABLE.age_years + TABLE.time
    given = {name: one for name, one in zip(columns, (TABLE.age_years, exit_age, TABLE.event), strict=True) if name}
    study = jpeak.study(RESULTS, TIDY[["patient_id", "bmi"]].assign(**given), **options)
    theirs = expected(TABLE.assign(entry=TABLE.age_years + 1e-7, time=exit_age), ["any", "bmi", "male"])
    assert study.hazard_ratios.loc[1, ["ratio", "covariates"]].tolist() == [theirs, "bmi;sex"]
    assert "Age was the time scale" in study.methods


def test_an_age_at_exit_needs_its_entry():
    with pytest.raises(jpeak.ConfigError, match=r"looks like the age.*--entry-column"):
        adjusted(changed({"time": TABLE.age_years + TABLE.time}))


@pytest.mark.parametrize(("known", "warned"), [(320, False), (319, True)])
def test_losing_a_fifth_to_blank_covariates_gives_a_warning(known, warned):
    study = jpeak.study(RESULTS, changed({"bmi": TABLE.hr_bpm.where(TABLE.index < known)}))
    assert any("keep only the" in text for text in study.warnings) == warned


def test_each_unused_column_of_each_table_is_named():
    outcomes = changed({"Remarks": np.where(SOME, "phoned", ""), "id": TABLE.index, "name": "N" + TABLE.patient_id})
    metadata = pd.DataFrame({"file": RESULTS.id, "sex": TABLE.sex, "device": "cart"})
    study = jpeak.study(RESULTS.assign(batch=1), outcomes, metadata=metadata)
    unused = [("results", "batch"), ("metadata", "device"), *(("outcomes", one) for one in ("remarks", "id", "name"))]
    assert list(zip(study.ignored_columns.table, study.ignored_columns.column, strict=True)) == unused
    assert all(f"{table} {column} " in " ".join(str(study).split()) for table, column in unused)
    assert study.hazard_ratios.ratio[1] == expected()


def test_separation_is_named():
    soonest = TABLE.time.mask(TABLE["any"], TABLE.time / 1e6)
    notes = jpeak.study(RESULTS, changed({"time": soonest, "event": TABLE.event | TABLE["any"]})).hazard_ratios
    assert notes.ratio[:2].isna().all()
    assert notes.note[0] == "not fitted: the pattern foretells the order of the events (separation)"
    spared = (TABLE.event == 0) & (TABLE.index < 12)
    one = jpeak.study(RESULTS, changed({"rare": 1 * spared})).hazard_ratios.iloc[1]
    assert (one.ratio, one.note) == (expected(TABLE[~spared]), "no finite estimate for rare (separation)")


@pytest.mark.parametrize(
    ("results", "call", "way_out", "ratio"),
    [
        ("", "base.csv", "", 2.00),
        ("", "age999.csv", "--missing 999", 2.02),
        ("", "minus9.csv", "--missing -9", 2.02),
        ("", "time999.csv", "--missing 999", 2.02),
        ("", "adam.csv --time-column AVAL --event-column CNSR", "--event-value 0", 2.00),
        ("", "lefttrunc.csv", "--entry-column time_entry", 2.08),
        ("", "stset.csv", "", 2.03),
        ("", "competing.csv", "--event-value 1", 2.00),
        ("-older-ecgs", "own_ecg_date.csv", "", 2.00),
        ("-later-ecgs", "base.csv", "", 2.09),  # without the 260 whose first ECG has no verdict
        ("", "outcomes_remarks.csv", "", 2.00),
        ("", "outcomes_float_ids.csv", "", 2.00),
        ("", "stata_dot_a.csv", "", 2.02),
        ("", "spss_null.csv", "", 2.02),
    ],
)
def test_the_tables_of_other_programs(test_data, monkeypatch, results, call, way_out, ratio):
    monkeypatch.chdir(test_data / "faults" / "cohort")
    call = (f"results{results}.csv", "--outcomes", *call.split())
    if way_out:
        assert way_out.split()[0] in run("cohort", *call, status=2).stderr
    assert ratios(figures(*call, *way_out.split()))["any", "adjusted"]["ratio"] == pytest.approx(ratio, abs=0.005)
