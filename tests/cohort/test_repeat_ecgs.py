"""Patients with several ECGs: which one follow-up starts from, and how later ones count."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.inter_rater import cohens_kappa

import jpeak
from jpeak.batch.pseudonyms import Pseudonyms
from tests.cohort.made import cox, row
from tests.commands import KEY

START = datetime(2010, 1, 1, 9)
KINDS = {"+": {"leads": ("II", "aVF")}, "L": {"leads": ("V4", "V5")}, "-": {}, "?": {"verdict": "manual_review"}}


def table(**histories):
    """Each patient's ECGs, as a kind for each day."""
    return pd.DataFrame(
        row(f"{patient}@{day}", patient, acquired_at=START + timedelta(int(day)), **KINDS[kind])
        for patient, ecgs in histories.items()
        for day, kind in ecgs.items()
    )


def periods(ecgs, outcome=None, others=0, **options):
    """What the models get of one patient who dies on day 100, or else why they get nothing."""
    results = table(A=ecgs, B={0: "-"}, **{f"C{number}": {0: "-"} for number in range(others)})
    outcomes = pd.DataFrame({"patient_id": results.patient_id.unique(), "time_days": 100, "event": 0})
    outcomes = outcomes.assign(**{name: 0 if name == "entry" else None for name in outcome or ()})
    for name, value in ({"event": 1} | (outcome or {})).items():
        outcomes.loc[0, name] = value
    study = jpeak.study(results, outcomes, **options)
    rows = study.merged.query("patient_id == 'A'").reindex(columns=["id", "entry", "time", "any", "event"])
    if rows.time.isna().all():
        return study.flow.set_index("step").causes["with a follow-up time"]
    return list(rows.fillna(0).itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("ecgs", "start", "chosen"),
    [
        ({-900: "-", 0: "+", 50: "-"}, 0, "A@0"),
        ({-30: "+", -40: "-"}, 0, "A@-30"),
        ({-31: "+", -40: "-"}, 0, "no ECG at the start"),
        ({-900: "-", 1: "+"}, 0, "A@1"),
        ({-900: "-", 2: "+"}, 0, "no ECG at the start"),
        ({-900: "-", 0: "?"}, 0, "has no verdict"),
        ({-900: "-", 0: "+"}, None, "blank ecg_date"),
    ],
)
def test_the_tables_own_date_chooses_the_ecg(ecgs, start, chosen):
    dated = {"ecg_date": None if start is None else START + timedelta(start)}
    found = periods(ecgs, dated, ecg_date_column="ecg_date")
    assert chosen in found if isinstance(found, str) else found == [(chosen, 0, 100, 1, 1)]


def test_a_date_that_was_not_named_must_fit_nine_in_ten():
    dated = {"baseline_date": START + timedelta(400)}
    assert "no ECG at the start" in periods({0: "+"}, dated, others=8)
    with pytest.raises(jpeak.ConfigError, match="--ecg-date-column baseline_date"):
        periods({0: "+"}, dated, others=7)


def test_a_row_that_names_an_ecg_starts_from_it():
    outcomes = pd.DataFrame({"id": ["A@0", "B"], "time": 5, "event": [1, 0]})
    assert jpeak.study(table(A={-900: "-", 0: "+"}, B={0: "-"}), outcomes).merged.id.tolist() == ["A@0", "B@0"]


def test_a_patient_id_is_not_taken_for_the_number_of_another_patients_ecg():
    results = table(A={0: "+"}, B={0: "-"}).assign(id=[1, 2], patient_id=[2.0, 1.0])
    outcomes = pd.DataFrame({"patient_id": [1, 2], "time": [10, 20], "event": [0, 1]})
    assert jpeak.study(results, outcomes).merged.set_index("verdict").time.to_dict() == {"positive": 20, "negative": 10}


def test_a_later_ecg_does_not_get_the_first_ones_time():
    assert periods({0: "?", 1: "+"}) == [("A@1", 0, 100, 1, 1)]
    assert "has no verdict" in periods({0: "?", 2: "+"})
    assert "has no verdict" in periods({0: "?", 2: "+"}, others=47)
    assert periods({0: "?", 2: "+"}, others=48) == [("A@2", 0, 100, 1, 1)]  # one in fifty


def test_an_end_date_counts_from_the_first_verdict():
    results = table(A={0: "?", 40: "+"}, B={0: "-"}, C={0: "?", 140: "+"})
    outcomes = pd.DataFrame({"patient_id": [*"ABC"], "end": START + timedelta(100), "event": [1, 0, 1]})
    days = jpeak.study(results, outcomes, end_date_column="end").merged.time * 365.2425
    assert days.tolist() == pytest.approx([60, 100, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("ecgs", "ever", "last"),
    [
        ({0: "-", 40: "+", 60: "-"}, [("A@0", 0, 40, 0, 0), ("A@0", 40, 100, 1, 1)], [("A@60", 0, 40, 0, 1)]),
        ({0: "+", 40: "-"}, [("A@0", 0, 100, 1, 1)], [("A@40", 0, 60, 0, 1)]),
        ({0: "-", 99: "+"}, [("A@0", 0, 99, 0, 0), ("A@0", 99, 100, 1, 1)], [("A@99", 0, 1, 1, 1)]),
        ({0: "-", 100: "+", 150: "+"}, [("A@0", 0, 100, 0, 1)], [("A@0", 0, 100, 0, 1)]),  # not before the event
    ],
)
@pytest.mark.parametrize("per_ecg", [False, True])
def test_an_ecg_counts_only_from_when_it_was_taken(ecgs, ever, last, per_ecg):
    assert periods(ecgs, index="ever", per_ecg=per_ecg) == ever
    assert periods(ecgs, index="last", per_ecg=per_ecg) == last


def test_later_ecgs_and_a_late_entry():
    ecgs, call = {0: "-", 40: "+"}, {"entry_column": "entry"}
    assert periods(ecgs, {"entry": 20}, index="ever", **call) == [("A@0", 20, 40, 0, 0), ("A@0", 40, 100, 1, 1)]
    assert periods(ecgs, {"entry": 50}, index="ever", **call) == [("A@0", 50, 100, 1, 1)]
    assert periods(ecgs, {"entry": 20}, index="last", **call) == [("A@40", 40, 100, 1, 1)]


def test_later_ecgs_on_the_scale_of_age():
    outcomes = pd.DataFrame({"patient_id": [*"AB"], "age_in": 50, "age_out": 60, "event": [1, 0]})
    results = table(A={0: "-", 1461: "+"}, B={0: "-"})
    merged = jpeak.study(results, outcomes, time_column="age_out", entry_column="age_in", index="ever").merged
    assert merged[["entry", "time"]].round(2).to_numpy().tolist() == [[50, 54], [54, 60], [50, 60]]


def test_later_ecgs_need_the_unit_of_the_time():
    outcomes = pd.DataFrame({"patient_id": [*"AB"], "time": 100, "event": [1, 0]})
    with pytest.raises(jpeak.ConfigError, match="--time-unit"):
        jpeak.study(table(A={0: "-", 9: "+"}, B={0: "-"}), outcomes, index="ever")


def test_each_territory_starts_at_its_own_ecg_and_pseudonyms_change_nothing(tmp_path):
    results, key = table(A={-500: "-", 0: "-", 10: "L", 30: "+"}, B={0: "-"}), Pseudonyms(KEY.encode())
    owners = results.patient_id.map(key.patient)
    hidden = results.assign(id=[key.file(name, "") for name in results.id], patient_id=owners)
    hidden["acquired_at"] = list(map(key.shifted, (one.to_pydatetime() for one in results.acquired_at), owners))
    outcomes = pd.DataFrame({"patient_id": [*"AB"], "time_days": 100, "event": [1, 0], "ecg_date": START})
    (tmp_path / "key").write_text(KEY)
    for one in (results, hidden):
        merged = jpeak.study(one, outcomes, index="ever", key_file=tmp_path / "key").merged
        assert merged[["entry", "lateral", "inferior"]][:3].to_numpy().tolist() == [[0, 0, 0], [10, 1, 0], [30, 1, 1]]


@pytest.fixture(scope="module")
def yearly():
    """Yearly ECGs while alive. The pattern comes and goes at random, and has no bearing on death."""
    rng = np.random.default_rng(3)
    days = np.ceil(rng.exponential(2500, 700)).clip(max=3000)
    histories = {
        f"P{number}": {day: "+" if rng.random() < 0.2 else "-" for day in range(0, int(end), 365)}
        for number, end in enumerate(days)
    }
    return histories, pd.DataFrame({"patient_id": list(histories), "time_days": days, "event": days < 3000})


def test_ever_agrees_with_statsmodels_and_has_no_immortal_time(yearly):
    histories, outcomes = yearly
    split = []
    for ecgs, end, event in zip(histories.values(), outcomes.time_days, outcomes.event, strict=True):
        onset = next((day for day, kind in ecgs.items() if kind == "+"), None)
        split += (
            [(0, end, event, onset == 0)] if not onset else [(0, onset, False, False), (onset + 0.5, end, event, True)]
        )
    split = pd.DataFrame(split, columns=["entry", "time", "event", "any"])
    study = jpeak.study(table(**histories), outcomes, index="ever")
    ours, theirs = study.hazard_ratios.iloc[0], cox(split, ["any"])
    assert [ours.low, ours.high] == pytest.approx(np.exp(theirs.conf_int()[0]), rel=1e-4)
    assert (ours.patients, ours.patients_with_pattern) == (700, split["any"].sum())
    assert ours.person_time == outcomes.time_days.sum()
    ever = ["+" in ecgs.values() for ecgs in histories.values()]
    from_baseline = cox(outcomes.assign(time=outcomes.time_days, ever=ever), ["ever"])
    assert np.exp(from_baseline.params[0]) < 0.5
    assert ours.ratio == pytest.approx(1, abs=0.3)  # three standard errors
    assert "time-varying" in study.methods


def test_persistence_agrees_with_statsmodels(yearly):
    histories, _ = yearly
    kinds = [[kind == "+" for kind in ecgs.values()] for ecgs in histories.values()]
    expected = {"first": [one[0] for one in kinds], "last": [one[-1] for one in kinds], "ever": list(map(any, kinds))}
    for index, positives in expected.items():
        study = jpeak.study(table(**histories), index=index)
        shares = study.prevalence.set_index(["grouping", "group"])["count"]
        assert shares["territory", "any"] == shares["positive_on", index.replace("ever", "any")] == sum(positives)
    ours = study.persistence.set_index("later_ecg")
    for name, place in (("next", 1), ("last", -1), ("30 days to a year", 1), ("over a year", 2)):
        pairs = np.array([(one[0], one[place]) for one in kinds if len(one) > max(1, place)])
        counts = pd.crosstab(*pairs.T).to_numpy()
        theirs = cohens_kappa(counts)
        assert ours.loc[name, ["still_positive_count", "newly_positive_count"]].tolist() == counts[::-1, 1].tolist()
        assert ours.loc[name, ["kappa", "kappa_low"]].tolist() == pytest.approx([theirs.kappa, theirs.kappa_low])


@pytest.mark.parametrize(
    ("day", "span"),
    [(1, "within a day"), (2, "1 to 30 days"), (30, "1 to 30 days"), (31, "30 days to a year"), (366, "over a year")],
)
def test_the_spans_of_persistence(day, span):
    assert jpeak.study(table(A={0: "+", day: "-"})).persistence.later_ecg.tolist() == ["next", "last", span]


def test_one_ecg_each_has_no_persistence():
    assert jpeak.study(table(A={0: "+", 5: "?"})).persistence.empty
