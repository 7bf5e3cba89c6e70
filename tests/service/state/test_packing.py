"""A stored analysis comes back as it was."""

import json
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import jpeak
from jpeak.analysis.prior import as_prior
from jpeak.errors import JpeakError
from jpeak.model import Patient
from jpeak.result import Evidence, Result
from jpeak.service.state import packing
from tests.service.harness import make_ecg

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize("path", sorted((ROOT / "samples" / "ecgs").glob("*.[dhsx]*")), ids=lambda path: path.name)
def test_findings_are_exact_and_signals_are_within_half_a_microvolt(path):
    ecg = jpeak.read(path)
    result = jpeak.analyze(ecg)
    analysed = packing.split(ecg, result)
    ecg_again, again = packing.joined(analysed.result, analysed.strip)
    assert again.to_dict() == result.to_dict()
    assert as_prior(again).traces_uv == as_prior(result).traces_uv
    for field in fields(Evidence):
        before, after = getattr(result.evidence, field.name), getattr(again.evidence, field.name)
        if isinstance(before, np.ndarray):
            np.testing.assert_allclose(after, before, atol=0.5)
        elif field.name != "loop":
            assert after == before
    np.testing.assert_allclose(ecg_again.uv, ecg.uv, atol=0.5)
    assert (ecg_again.filters, ecg_again.cart.statements) == (ecg.filters, ecg.cart.statements)
    assert ecg_again.patient == Patient()


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(arrays(np.float64, array_shapes(max_dims=2, min_side=0), elements=st.floats(-1e12, 1e12) | st.just(np.nan)))
def test_any_signal_keeps_its_shape_and_its_gaps(uv):
    again = packing.unpack(Evidence, packing.pack(Evidence(median_uv=uv, strip_uv=uv[::-1])))
    np.testing.assert_array_equal(again.median_uv, uv.round(), strict=True)
    np.testing.assert_array_equal(again.strip_uv, uv[::-1].round(), strict=True)


def test_a_field_that_was_not_stored_takes_its_default_and_a_later_format_is_refused():
    released = json.loads((ROOT / "tests" / "released" / "result_v1.json").read_text())
    result = packing.unpack(Result, data := packing.pack(released))
    assert (result.verdict, result.pattern_grade, result.leads["II"].jp_uv) == ("positive", None, 220.0)
    with pytest.raises(JpeakError, match="newer jpeak"):
        packing.unpack(Result, b"\x02" + data[1:])


def test_the_lasting_part_is_small():
    ecg = make_ecg(1)
    result = jpeak.analyze(ecg, prior=replace(make_ecg(1, day=1), uv=make_ecg(2).uv))
    assert len(packing.pack(packing.split(ecg, result).result)) < 14_000
