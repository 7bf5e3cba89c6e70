"""What holds for every drawn J wave."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import jpeak
from jpeak.analysis.prior import as_prior, compare
from tests.rules.drawn import analysed, inferior, lateral, lead, notch, plain, slur, strip

places = st.sampled_from([inferior, lateral])


@given(places, st.integers(130, 650), st.floats(0.2, 0.7), st.integers(8, 16), st.integers(12, 40))
def test_a_notch_under_half_of_r_is_positive_however_large(place, jp_uv, jo_fraction, rise_ms, fall_ms):
    corners = lead((40, 1600), (64, jo_fraction * jp_uv), (64 + rise_ms, jp_uv), (64 + rise_ms + fall_ms, 0))
    result = analysed(**place(corners))
    assert result.verdict == "positive"
    assert result.measurements.qrs_without_j_ms <= min(result.measurements.qrs_ms, 100)


@given(st.integers(700, 2500), st.integers(66, 100), st.integers(-60, 500), st.integers(0, 400))
def test_an_r_wave_that_falls_straight_to_its_st_segment_is_negative(r_uv, end_ms, j_uv, rise_uv):
    assert analysed(**lateral(plain(r_uv, j_uv, end_ms, st=j_uv + rise_uv))).verdict == "negative"


@given(places, st.sampled_from([notch, slur]), st.integers(40, 500))
def test_what_the_strict_set_finds_the_consensus_finds(place, shape, jp_uv):
    strict, usual = (analysed(name, **place(shape(jp_uv))) for name in ("consensus-strict", "consensus"))
    assert set(strict.pattern_leads) <= set(usual.pattern_leads)


@settings(max_examples=15)
@given(
    st.sampled_from([notch, slur]),
    st.integers(60, 400),
    st.sampled_from([250, 500, 1000]),
    st.integers(600, 1500),
    st.integers(0, 1000),
)
def test_two_noisy_recordings_of_one_beat_show_no_change(shape, jp_uv, sampling_hz, rr_ms, seed):
    ecg, rng = strip(rr_ms, sampling_hz, **lateral(shape(jp_uv))), np.random.default_rng(seed)
    one, other = (jpeak.analyze(replace(ecg, uv=ecg.uv + rng.normal(0, 15, ecg.uv.shape))) for _ in range(2))
    assert compare(one, as_prior(other)).prior.changed_leads == ()
    assert one.verdict == other.verdict or one.borderline or other.borderline
