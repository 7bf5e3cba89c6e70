"""Whatever the small tables and the options, a study refuses by name, or its counts add up."""

import json
from datetime import datetime, timedelta

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

import jpeak

START = datetime(2010, 1, 1)
DATES = st.sampled_from([None, *(START + timedelta(days) for days in (0, 0, 0, 1, 40, 400, 4000))])
ECG = st.fixed_dictionaries(
    {
        "patient_id": st.sampled_from([*"ABCD", ""]),
        "verdict": st.sampled_from(["positive", "positive", "negative", "negative", "excluded"]),
        "criteria": st.sampled_from(["consensus"] * 4 + ["glasgow"]),
        "acquired_at": DATES,
        "age_years": st.sampled_from([None, 40, 40, 70]),
        "sex": st.sampled_from([None, "M", "F"]),
        "cautions": st.sampled_from(["", "", "noise"]),
    }
)
ROW = st.fixed_dictionaries(
    {
        "time_years": st.sampled_from([None, 0, 0.5, 2, 2, 5, 80]),
        "end": DATES,
        "event": st.sampled_from([None, 0, 0, 1, 1, 2]),
        "arrival": st.sampled_from([None, 0, 0, 0.5, 1]),
        "day": DATES,
        "bmi": st.sampled_from([None, 20, 25.5, 31]),
    }
)
OPTIONS = st.fixed_dictionaries(
    {"index": st.sampled_from(["first", "last", "ever"]), "covariates": st.sampled_from(["", "bmi", "age,sex"])},
    optional={
        "by": st.sampled_from(["sex", "age", "bmi:25"]),
        "exclude": st.just("noise"),
        "per_ecg": st.just(True),
        "end_date_column": st.just("end"),
        "entry_column": st.sampled_from(["arrival", "day", "age"]),
        "ecg_date_column": st.just("day"),
    },
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(ECG, min_size=4, max_size=14), st.lists(ROW, min_size=4, max_size=4), OPTIONS)
def test_a_study_is_refused_or_adds_up(ecgs, rows, options):
    results = pd.DataFrame(ecgs).rename_axis("id").assign(inferior=lambda one: one.verdict == "positive", lateral=0)
    outcomes = pd.DataFrame(rows).assign(patient_id=[*"ABCD"])
    try:
        study = jpeak.study(results, outcomes, event_value=1, skip_early_ends=True, censoring="none", **options)
    except jpeak.ConfigError:
        return
    assert study.methods in json.loads(study.to_json())["methods"] and "Flow" in str(study)
    for _, flow in study.flow.groupby("criteria"):
        assert (flow["count"] + flow.lost).tolist()[1:] == flow["count"].tolist()[:-1]
    merged = study.merged.astype({"time": float})
    assert not (merged.time < merged.get("entry", 0 * merged.time).astype(float)).any()
    crude = study.hazard_ratios.query("pattern == 'any' and model == 'crude'")
    assert crude.events.sum() == merged.event[merged.time.notna()].sum()
    assert crude.patients.tolist() == study.flow.query("step == 'in the crude model'")["count"].tolist()
