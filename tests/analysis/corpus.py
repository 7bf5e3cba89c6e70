"""The reference corpus, as the tests, the benchmarks and the fitting read it."""

import csv
from dataclasses import dataclass, replace
from datetime import datetime

import jpeak
from jpeak.model import Acquisition, Ecg, Patient
from jpeak.validate.labels import Label, read_labels


@dataclass(frozen=True, eq=False)
class Case:
    label: Label
    ecg: Ecg  # with the patient's ID, age and sex, which the signal files lack
    source: str

    @property
    def is_clear(self):
        return self.label.pattern in ("positive", "negative")


def load(folder):
    with (folder / "labels.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    return [_case(folder, label, row) for label, row in zip(read_labels(folder / "labels.csv"), rows, strict=True)]


def _case(folder, label, row):
    age, taken = row.get("age"), row.get("taken")
    source, number = label.record.split("_")[:2]  # a footballer's records share the number
    patient = Patient(
        row.get("patient") or f"{source}_{number}", age_years=float(age) if age else None, sex=row.get("sex") or None
    )
    ecg = jpeak.read(folder / "records" / f"{label.record}.hea")
    acquisition = Acquisition(datetime.fromisoformat(taken) if taken else None)
    return Case(label, replace(ecg, patient=patient, acquisition=acquisition), source)
