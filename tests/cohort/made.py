"""Screening and follow-up tables made to order."""

import json

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

from jpeak.model import J_LEADS, TERRITORY_LEADS
from jpeak.tables.csv_files import write_sheet
from jpeak.tables.screen_columns import DETAILED, as_row
from tests.commands import run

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


def ratios(found):
    return {(one["pattern"], one["model"]): one for one in found["outcomes"]["hazard_ratios"]}


def cox(table, terms):
    """statsmodels' fit. It takes a patient to be at risk at the very time of entry."""
    table = table.dropna(subset=terms)
    entry = table.entry.to_numpy() if "entry" in table else None
    return PHReg(table.time, table[terms].astype(float), table.event, entry=entry, ties="efron").fit()


def patients(count, seed=7):
    """The inferior pattern doubles the hazard. Men have it more often and die sooner, which biases the crude ratio."""
    rng = np.random.default_rng(seed)
    male = rng.random(count) < 0.5
    table = pd.DataFrame(
        {
            "patient_id": [f"{97 * number + 5:06}" for number in range(count)],
            "sex": np.where(male, "M", "F"),
            "age_years": rng.uniform(20, 85, count).round(),
            "hr_bpm": rng.normal(70, 10, count).round(),
            "smoking": rng.choice(["never", "former", "current"], count, p=[0.5, 0.3, 0.2]),
            "bmi": np.where(rng.random(count) < 0.05, np.nan, rng.normal(27, 4, count).round(1)),
            "inferior": rng.random(count) < np.where(male, 0.4, 0.05),
            "lateral": rng.random(count) < 0.1,
            "taken": pd.Timestamp("2001-01-01 09:30") + pd.to_timedelta(rng.integers(0, 3000, count), "D"),
        }
    )
    hazard = 0.02 * TRUE_RATIO**table.inferior * 3.0**male * 1.5 ** (table.smoking == "former")
    death = rng.exponential(1 / (hazard * np.exp(0.02 * (table.age_years - 50))))
    last_seen = rng.uniform(5, 15, count)
    days = np.ceil(365.2425 * np.minimum(death, last_seen))
    return table.assign(
        time=days / 365.2425, end=table.taken + pd.to_timedelta(days, "D"), event=1 * (death < last_seen)
    )


def screened(table):
    """The patients' rows of a screening table."""
    return [
        row(f"{one.Index}.xml", one.patient_id, ("II", "aVF") * one.inferior + ("V4", "V5") * one.lateral)
        | {"sex": one.sex, "age_years": one.age_years, "hr_bpm": one.hr_bpm, "acquired_at": one.taken.isoformat()}
        for one in table.itertuples()
    ]


def write_follow_up(folder, table, columns=("patient_id", "time", "event", "smoking", "bmi"), **more):
    table[list(columns)].assign(**more).to_csv(folder / "follow-up.csv", index=False)
    return folder / "follow-up.csv"
