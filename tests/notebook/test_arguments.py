from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jpeak
from jpeak.model import INDEPENDENT_LEADS, LEADS

UV = np.arange(12 * 50.0).reshape(12, 50)


def from_array(x=UV, sampling_hz=500, **options):
    return jpeak.Ecg.from_array(x, sampling_hz, **{"leads": LEADS, "unit": "uV"} | options)


@given(st.permutations(range(12)), st.booleans(), st.sampled_from([("uV", 1), ("µV", 1), ("mV", 1e3), ("V", 1e6)]))
def test_any_order_layout_and_unit_give_the_same_ecg(order, transposed, unit):
    x = UV[order] / unit[1]
    ecg = from_array(x.T if transposed else x, leads=[LEADS[row].upper() for row in order], unit=unit[0])
    assert ecg.uv == pytest.approx(UV)


def test_integers_masks_frames_and_other_channels():
    assert from_array(np.full((12, 50), 40, np.int16), unit="mV").uv[0, 0] == 40_000
    assert np.isnan(from_array(np.ma.masked_equal(UV, 0)).uv[0, 0])
    assert from_array(pd.DataFrame(UV.T, columns=LEADS)).uv == pytest.approx(UV)
    assert from_array(UV[:9], leads=["time", *INDEPENDENT_LEADS]).lead("I") == pytest.approx(UV[1])


@pytest.mark.parametrize("unknown", [None, float("nan"), np.float32("nan"), pd.NA])
def test_a_missing_age_or_sex_is_unknown(unknown):
    leads = dict(zip(LEADS, UV, strict=True))
    for ecg in (from_array(age=unknown, sex=unknown), jpeak.Ecg.from_leads(leads, 500, age=unknown, sex=unknown)):
        assert (ecg.age_years, ecg.patient.sex) == (None, None)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: jpeak.analyze("ecg.xml"), "jpeak.read"),
        (lambda: jpeak.analyze(Path("ecg.xml")), "jpeak.read"),
        (lambda: jpeak.analyze(UV), "from_array"),
        (lambda: jpeak.analyze([from_array()]), "one ECG"),
        (lambda: jpeak.analyze(from_array(), prior="ecg.xml"), "prior must be an Ecg"),
        (lambda: jpeak.Ecg.from_leads(UV, 500), "from_array"),
        (lambda: from_array(sex=1), '"M", "F" or None'),
        (lambda: from_array(sex=0), '"M", "F" or None'),
        (lambda: from_array(age="old"), "age must be a number"),
        (lambda: from_array(age=-1), "0 years or more"),
        (lambda: from_array(sampling_hz=None), "sampling_hz must be a number"),
        (lambda: from_array(unit="counts"), '"uV", "mV" or "V"'),
        (lambda: from_array(leads=None), "name of each"),
        (lambda: from_array("ecg.npy"), "jpeak.read"),
        (lambda: from_array(UV[None]), "pass one ECG"),
        (lambda: from_array(UV[:8]), "one name in leads for each"),
        (lambda: from_array(UV[:, :12]), "shape"),
        (lambda: from_array(leads=["I", *LEADS[:-1]]), "I is given twice"),
        (lambda: from_array(pd.DataFrame(UV.T, columns=LEADS[::-1])), "own columns"),
        (lambda: jpeak.to_frame([from_array()]), "jpeak.analyze"),
        (lambda: jpeak.plot(from_array(), None), "jpeak.analyze"),
        (lambda: jpeak.plot(UV, None), "from_array"),
    ],
)
def test_a_wrong_argument_says_what_to_pass(call, advice):
    with pytest.raises(jpeak.JpeakError, match=advice):
        call()
