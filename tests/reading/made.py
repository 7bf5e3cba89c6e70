"""ECGs and small tools that the reading tests share."""

import re
from dataclasses import replace
from datetime import date, datetime
from functools import cache

import numpy as np
import pytest

from jpeak.errors import ReadError
from jpeak.model import (
    INDEPENDENT_LEADS,
    Acquisition,
    Cart,
    Ecg,
    Filters,
    Measurements,
    MedianBeat,
    Order,
    Patient,
    stack_leads,
)
from jpeak.reading import read
from jpeak.simulator import Scenario, simulate

PATIENT = Patient(id="T-0042", family_name="Prüfling", given_name="Zoë", birth_date=date(1987, 6, 5), sex="F")


def dressed(ecg):
    """The same signal in whole microvolts, with everything else that a file can carry."""
    uv = stack_leads({name: np.rint(ecg.lead(name)) for name in INDEPENDENT_LEADS})
    return Ecg(
        uv,
        ecg.sampling_hz,
        patient=PATIENT,
        order=Order(placer_number="ORD-7", visit_number="V-9"),
        acquisition=Acquisition(datetime(2024, 2, 3, 4, 5, 6), device="Bench", institution="Test Clinic"),
        filters=Filters(0.05, 150.0),
        cart=Cart(
            MedianBeat(uv[:, :500], ecg.sampling_hz),
            Measurements(hr_bpm=66, pr_ms=160, qrs_ms=92, qt_ms=384),
            ("Sinus rhythm", "Made for a test"),
        ),
    )


@cache
def made(duration_s=2.0):
    return dressed(simulate(Scenario("notch", duration_s=duration_s)))


def with_samples(uv):
    return replace(made(), uv=uv)


def median_only():
    return with_samples(np.empty((12, 0)))


def assert_same_signal(ecg, expected=None):
    """Stored limb leads are rounded to a whole microvolt."""
    expected = expected or made()
    assert ecg.sampling_hz == expected.sampling_hz
    np.testing.assert_allclose(ecg.uv, expected.uv, rtol=0, atol=1.001)


def refusal(source, **options):
    """The message that a file is refused with. It is one line, is meant, and does not name the patient."""
    with pytest.raises(ReadError) as caught:
        read(source, **options)
    message = str(caught.value)
    assert "\n" not in message
    assert "adapter could not read it" not in message
    assert not re.search("Prüfling|Zoë|1987", message)
    return message


def edited(data, pattern, replacement, count=0):
    """`re.sub` on bytes, which fails if the pattern is not there."""
    new, made_count = re.subn(pattern, replacement, data, count=count, flags=re.DOTALL)
    assert made_count, pattern
    return new
