import json

import numpy as np
import pytest

from jpeak.model import J_LEADS, TERRITORY_LEADS
from jpeak.tables.csv_files import write_sheet
from jpeak.tables.screen_columns import DETAILED, as_row
from tests.commands import rows_of, run

TRUE_RATIO = 2.0


def row(ecg_id, patient_id="", leads=(), verdict=None, **cells):
    return {
        "id": ecg_id,
        "patient_id": patient_id,
        "verdict": verdict or ("positive" if leads else "negative"),
        **{name: len(set(leads) & set(group)) > 1 for name, group in TERRITORY_LEADS.items() if not verdict},
        **{f"{lead}_qualifies": lead in leads for lead in J_LEADS},
        "criteria": "consensus",
        "table_version": 1,
    } | cells


def write_results(folder, rows):
    write_sheet(folder / "results.csv", list(DETAILED), (as_row(cells, DETAILED) for cells in rows))
    return folder / "results.csv"


def figures(*arguments):
    return json.loads(run("cohort", *arguments, "--json").stdout)["criteria"]["consensus"]


def counts(groups):
    return {group: (share["count"], share["total"]) for group, share in groups.items() if share["count"]}


def test_a_patient_counts_once_and_undecided_ecgs_are_not_negatives(tmp_path):
    results = write_results(
        tmp_path,
        [
            row("later", "A", acquired_at="2021-01-01T10:00:00", patient_id_issuer="north"),
            row("earlier", "A", ("II", "aVF"), acquired_at="2020-01-01T10:00:00+02:00"),
            row("noisy", "A", verdict="manual_review", acquired_at="2019-01-01T10:00:00"),
            row("wide", "B", verdict="excluded"),
            row("flat", "C", verdict="manual_review"),
            *(row(issuer, "D", patient_id_issuer=issuer) for issuer in ("north", "south")),
            *(row(name, sha256="same") for name in ("file", "copy")),
            *(row(name, "XXXXX", sha256="header", format="wfdb") for name in ("one", "other")),
        ],
    )
    found = figures(results)
    assert counts(found["prevalence"]["territory"]) == {"any": (1, 6), "inferior": (1, 6)}
    assert (found["left_out"], found["without_patient_id"]) == ({"excluded": 1, "manual_review": 1}, 3)
    assert figures(results, "--per-ecg")["patients"] == 7


def test_prevalence_by_each_grouping(tmp_path):
    results = write_results(
        tmp_path,
        [
            row("a", leads=("aVF", "III", "V4"), sex="M", age_years=29.9, morphology_type="A", st_type="ascending"),
            row("b", leads=("I", "aVL", "V4", "V6"), sex="M", age_years=30, morphology_type="C"),
            row("c", leads=("II", "aVF", "V5", "V6"), sex="F", age_years=85, morphology_type="C"),
            row("d", leads=("II", "III"), morphology_type="B"),
            row("e", sex="M", age_years=18),
        ],
    )
    found = {name: counts(groups) for name, groups in figures(results)["prevalence"].items()}
    groups = ("II, aVF, III", "I, aVL", "II, aVF, III + V4-V6", "no contiguous pair")
    assert found["lead_group"] == dict.fromkeys(groups, (1, 5))
    assert found["morphology_type"] == {"A": (1, 5), "B": (1, 5), "C": (2, 5)}
    assert found["st_type"] == {"ascending": (1, 5), "unknown": (3, 5)}
    assert found["sex"] == {"male": (2, 3), "female": (1, 1), "unknown": (1, 1)}
    assert found["sex_and_age"] == {"male 18-29": (1, 2), "male 30-39": (1, 1), "female 80 and over": (1, 1)}


def simulate_follow_up(folder, count=4000):
    """The inferior pattern doubles the hazard. Men have it more often and die sooner, which biases the crude ratio."""
    rng = np.random.default_rng(7)
    male, age, smoker = rng.random(count) < 0.5, rng.uniform(20, 85, count), rng.random(count) < 0.3
    inferior, lateral = rng.random(count) < np.where(male, 0.4, 0.05), rng.random(count) < 0.1
    hazard = 0.02 * TRUE_RATIO**inferior * 3.0**male * 1.5**smoker * np.exp(0.02 * (age - 50))
    death, last_seen = rng.exponential(1 / hazard), rng.uniform(5, 15, count)
    results = write_results(
        folder,
        (
            row(f"{n}.xml", f"{n:05}", ("II", "aVF") * int(inferior[n]) + ("V4", "V5") * int(lateral[n]))
            | {"sex": "FM"[int(male[n])], "age_years": age[n]}
            for n in range(count)
        ),
    )
    write_sheet(
        folder / "follow-up.csv",
        ("patient_id", "time_years", "event", "smoking", "name"),
        (
            (
                f"{n:05}",
                min(death[n], last_seen[n]),
                death[n] < last_seen[n],
                ("no", "yes")[int(smoker[n])],
                f"Sample {n}",
            )
            for n in range(count)
        ),
    )
    return results, folder / "follow-up.csv"


def test_the_adjusted_model_recovers_a_known_hazard_ratio(tmp_path):
    results, follow_up = simulate_follow_up(tmp_path)
    outcomes = figures(results, "--outcomes", follow_up, "--out", tmp_path / "report")["outcomes"]
    assert (outcomes["covariates"], outcomes["ignored_columns"]) == (["smoking", "age_years", "sex"], ["name"])
    ratios = {(one["pattern"], one["model"]): one for one in outcomes["hazard_ratios"]}
    adjusted, lateral = ratios["inferior", "adjusted"], ratios["lateral", "adjusted"]
    assert adjusted["ratio"] == pytest.approx(TRUE_RATIO, rel=0.17)  # three standard errors
    assert adjusted["low"] < adjusted["ratio"] < adjusted["high"] < ratios["inferior", "crude"]["low"]
    assert lateral["low"] < 1 < lateral["high"]
    assert len(rows_of(tmp_path / "report/hazard-ratios.csv")) == 6
    page = (tmp_path / "report/report.html").read_text()
    for picture in ("prevalence-consensus.png", "hazard-event.png", "survival-event-consensus.png"):
        assert picture in page
        assert (tmp_path / "report" / picture).read_bytes().startswith(b"\x89PNG")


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
        ("event_rare", "any", "crude"): "no event with the pattern",
    }.items():
        assert (ratios[key]["ratio"], ratios[key]["note"]) == (None, f"not fitted: {cause}")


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


@pytest.mark.parametrize(
    ("cells", "message"),
    [({"table_version": 2}, "later release"), ({"table_version": None}, "cut short"), ({"verdict": "yes"}, "verdict")],
)
def test_a_table_that_cannot_be_trusted_is_refused(tmp_path, cells, message):
    assert message in run("cohort", write_results(tmp_path, [row("a") | cells]), status=2).stderr


def test_a_cohort_with_no_verdict_has_no_prevalence(tmp_path):
    found = figures(write_results(tmp_path, [row("a", verdict="excluded")]), "--out", tmp_path / "report")
    assert (found["patients"], found["prevalence"]["territory"]["any"]["value"]) == (0, None)
