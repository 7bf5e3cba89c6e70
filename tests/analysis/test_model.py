from dataclasses import FrozenInstanceError, replace
from datetime import date, datetime

import numpy as np
import pytest

import jpeak
from jpeak.model import INDEPENDENT_LEADS, Acquisition, Patient

EIGHT = {name: np.full(10, 100.0 * (row + 1)) for row, name in enumerate(INDEPENDENT_LEADS)}


def test_limb_leads_are_derived_unless_given():
    ecg = jpeak.Ecg.from_leads(EIGHT, sampling_hz=500)
    assert [ecg.lead(name)[0] for name in ("III", "aVR", "aVL", "AVF")] == [100, -150, 0, 150]
    assert jpeak.Ecg.from_leads(EIGHT | {"iii": np.zeros(10)}, 500).lead("III")[0] == 0


def test_an_ecg_cannot_be_changed():
    ecg = jpeak.Ecg.from_leads(EIGHT, 500)
    with pytest.raises(FrozenInstanceError):
        ecg.sampling_hz = 250
    with pytest.raises(ValueError, match="read-only"):
        ecg.lead("I")[0] = 0


@pytest.mark.parametrize(
    ("leads", "sampling_hz", "cause"),
    [
        ({"I": [1], "II": [1]}, 500, "missing leads V1"),
        (EIGHT | {"V6": [1]}, 500, "differ in length"),
        (EIGHT | {"v6": np.zeros(10)}, 500, "twice"),
        (EIGHT | {"V6": ["x"] * 10}, 500, "numbers"),
        (EIGHT | {"V6": np.full(10, np.inf)}, 500, "infinite"),
        (dict.fromkeys(EIGHT, ()), 500, "no samples"),
        (EIGHT, 0, "sampling rate"),
        (EIGHT, float("nan"), "sampling rate"),
    ],
)
def test_what_is_not_an_ecg_is_refused_by_its_cause(leads, sampling_hz, cause):
    with pytest.raises(jpeak.ReadError, match=cause):
        jpeak.Ecg.from_leads(leads, sampling_hz)


@pytest.mark.parametrize(("day", "age_years"), [(14, 39), (15, 40)])
def test_age_turns_on_the_birthday(day, age_years):
    born, taken = Patient(birth_date=date(1980, 6, 15)), Acquisition(datetime(2020, 6, day))
    assert replace(jpeak.Ecg.from_leads(EIGHT, 500), patient=born, acquisition=taken).age_years == age_years
