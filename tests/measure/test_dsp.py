"""The quick forms of standard operations give what numpy and scipy give."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, stats
from scipy.interpolate import CubicSpline

from jpeak.analysis import dsp
from jpeak.analysis.beats.median import interquartile_mean
from jpeak.analysis.beats.wander import natural_spline
from jpeak.analysis.measure.uncertainty import critical_t


def noise(*shape):
    return np.random.default_rng(0).normal(0, 100, shape)


@pytest.mark.parametrize("taps", [3, dsp.SHORT_KERNEL, dsp.SHORT_KERNEL + 2, 91])
@pytest.mark.parametrize("shape", [(1,), (200,), (8, 5), (8, dsp.BLOCK), (3, 4, dsp.BLOCK + 1)])
def test_correlate_agrees_with_scipy(shape, taps):
    uv, kernel = noise(*shape), noise(taps)
    np.testing.assert_allclose(dsp.correlate(uv, kernel), ndimage.correlate1d(uv, kernel, mode="nearest"), atol=1e-8)


@pytest.mark.parametrize("centres", [[], [10, 50, 80], [9, 50], [50, 81], [-30, 200]])
def test_windows_repeat_the_end_value_only_past_an_end(centres):
    uv, centres = noise(3, 200)[:, ::2], np.array(centres, dtype=np.intp)
    expected_uv = uv.take(centres[:, None] + np.arange(-10, 20), axis=1, mode="clip").swapaxes(0, 1)
    np.testing.assert_array_equal(dsp.windows(uv, centres, 10, 20), expected_uv)


@pytest.mark.parametrize("uv", [noise(4, 9), noise(9, 4).T, noise(2, 3, 20)[..., 5:14], noise(1, 9)])
def test_sliding_agrees_with_numpy_in_any_memory_layout(uv):
    expected_uv = np.moveaxis(np.lib.stride_tricks.sliding_window_view(uv, 5, axis=-1), -2, 0)
    np.testing.assert_array_equal(dsp.sliding(uv, 5), expected_uv)


def test_the_summaries_agree_with_numpy():
    uv = noise(8, 41)
    assert (dsp.lowest(uv.T), dsp.highest(uv.T)) == (uv.min(), uv.max())
    assert dsp.quantile_of(uv[0], 0.4) == np.quantile(uv[0], 0.4, method="nearest")
    np.testing.assert_allclose(dsp.magnitude(uv), np.sqrt(np.mean(uv**2, axis=0)))
    assert not dsp.has_gaps(uv)
    assert not dsp.has_gaps(uv[:, :0])
    uv[5, 17] = np.nan
    assert dsp.has_gaps(uv)


def test_the_interquartile_mean_agrees_with_sorting_for_any_number_of_beats():
    for count in range(1, 56):
        cuts_uv, trim = noise(count, 2, 300), (count + 1) // 4
        expected_uv = np.sort(cuts_uv, axis=0)[trim : count - trim].mean(axis=0)
        np.testing.assert_allclose(interquartile_mean(cuts_uv), expected_uv, atol=1e-4)


def test_the_spline_agrees_with_scipy_between_its_knots():
    knots, levels_uv, at = np.array([40, 500, 830, 1400, 2100]), noise(12, 5), np.arange(40, 2100, 7)
    expected_uv = CubicSpline(knots, levels_uv, axis=1, bc_type="natural")(at)
    np.testing.assert_allclose(natural_spline(knots, levels_uv, at), expected_uv, atol=1e-6)


def test_critical_t_agrees_with_scipy():
    for degrees_of_freedom in range(2, 56):
        assert critical_t(degrees_of_freedom) == pytest.approx(stats.t.ppf(0.975, degrees_of_freedom), rel=1e-6)


def test_until_below_waits_for_a_run_that_holds():
    velocity = np.array([9.0, 1, 1, 9, 3, 1, 1, 1, 0.5, 9])
    assert dsp.until_below(velocity, 2, hold=2) == pytest.approx(0.875)
    assert dsp.until_below(velocity, 2, hold=3) == pytest.approx(4.5)
    assert dsp.until_below(velocity, 2, hold=5) == 8


def test_an_ecg_at_500_hz_is_analysed_without_loading_scipy():
    sample = Path(__file__).parents[2] / "samples/ecgs/notch-inferior.dcm"
    code = "import sys, jpeak; jpeak.analyze(jpeak.read(sys.argv[1])); sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code, sample], check=False).returncode == 0
