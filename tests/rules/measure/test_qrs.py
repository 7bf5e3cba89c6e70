"""Where the QRS starts and ends, and the amplitudes that are read from there."""

import numpy as np
import pytest

from jpeak.analysis.measure.amplitudes import qrs_t_angle_deg
from jpeak.analysis.measure.qrs import find_qrs
from jpeak.analysis.measure.vcg import inverse_dower
from jpeak.model import INDEPENDENT_LEADS
from tests.rules.drawn import P_WAVE, analysed, lead, normal, plain

T_MS = np.arange(-300, 500, 2.0)


def duration_ms(corners, noise_uv_per_ms=None):
    """Every lead has these corners, so their slope is the spatial velocity."""
    noise_uv = None if noise_uv_per_ms is None else np.tile(noise_uv_per_ms * T_MS, (12, 1))
    return find_qrs(np.tile(np.interp(T_MS, *zip(*corners, strict=True)), (12, 1)), 170, noise_uv).duration_ms


def slow_start(uv_per_ms, r=1000, drift=0):
    """30 ms at this slope before the R wave, on a baseline that drifts by `drift` uV/ms."""
    return [
        (-300, -300 * drift),
        (-30, -30 * drift),
        (0, 30 * (uv_per_ms - drift)),
        (40, r),
        (80, 0),
        (500, 420 * drift),
    ]


def slow_end(uv_per_ms, r=1000, r_ms=40, drift=0):
    return [
        (-300, -300 * drift),
        (0, 0),
        (r_ms, r),
        (80, 80 * drift + 30 * uv_per_ms),
        (110, 80 * drift),
        (500, 470 * drift),
    ]


def plateau(uv, ms, drop_uv):
    return [(0, 0), (40, 1000), (76, uv), (76 + ms, uv), (76 + ms + drop_uv / 7, uv - drop_uv)]


@pytest.mark.parametrize(
    ("draw", "within", "outside"),
    [
        pytest.param(slow_start, 1.85, 1.55, id="a slow start"),
        pytest.param(lambda uv: slow_start(uv, 3000, drift=1.5), 3.2, 2.8, id="a delta wave on a moving baseline"),
        pytest.param(slow_end, 3.05, 2.7, id="a slow end"),
        pytest.param(lambda uv: slow_end(uv, 6000, 20), 5.9, 5.3, id="faster after a large QRS"),
        pytest.param(lambda uv: slow_end(uv, 400), 1.35, 1.1, id="slower after a small one"),
        pytest.param(lambda uv: slow_end(uv, 3000, drift=1.5), 5.2, 4.4, id="faster on a moving baseline"),
        pytest.param(lambda uv: slow_end(uv, 1600, drift=2), 5.2, 4.4, id="up to a part of the peak velocity"),
        pytest.param(lambda ms: [(-ms - 16, 0), (-ms, 96), (0, 96), (40, 1000), (80, 0)], 11, 13, id="an early pause"),
        pytest.param(lambda ms: [(0, 0), (40, 1000), (80, 0), (80 + ms, 0), (90 + ms, 60)], 12, 13, id="a late pause"),
        pytest.param(lambda ms: plateau(100, ms, 100), 42, 48, id="a plateau"),
        pytest.param(
            lambda uv: [(0, 0), (40, 400), (76, 40), (110, 40), (114, 40 - uv)], 28, 23, id="that falls to the baseline"
        ),
        pytest.param(lambda uv: plateau(200, 30, uv), 90, 78, id="by much of its height"),
        pytest.param(
            lambda uv: [(0, 0), (20, 500), (40, 0), (90, 0), (100, 10 * uv), (110, 0)], 8.8, 7.7, id="a fast wave"
        ),
        pytest.param(
            lambda ms: [(0, 0), (20, 500), (40, 0), (ms, 0), (ms + 10, 250), (ms + 20, 0)], 102, 116, id="nearby"
        ),
    ],
)
def test_each_limit_of_what_belongs_to_the_qrs(draw, within, outside):
    assert duration_ms(draw(within)) - duration_ms(draw(outside)) >= 14


def test_only_true_noise_may_cut_off_a_delta_wave():
    within_ms, outside_ms = (duration_ms(slow_start(uv, 3000, drift=1.8), 1.6) for uv in (4.3, 3.7))
    assert within_ms - outside_ms >= 14


def steep_st(*corners):
    every = [*P_WAVE, (0, 0), (20, 200), (50, -1000), (84, 0), *corners, (310, corners[-1][1]), (420, 0)]
    return analysed(**dict.fromkeys(INDEPENDENT_LEADS, every)).measurements.qrs_ms


def test_a_steep_st_segment_of_50_ms_is_no_part_of_the_qrs():
    ordinary_ms = analysed(**normal()).measurements.qrs_ms
    assert [steep_st((84 + ms, 6 * ms)) - ordinary_ms for ms in (54, 42)] == pytest.approx([0, 39], abs=3)


def test_the_qrs_lasts_while_it_is_much_steeper_than_that_segment():
    durations_ms = [steep_st((104, 120 * times), (174, 120 * times + 420)) for times in (1.25, 1.55)]
    assert durations_ms == pytest.approx([91, 104], abs=2)


def v5(corners):
    return analysed(V5=corners).amplitudes["V5"]


def test_a_q_wave_under_20_uv_is_none():
    assert [v5(lead((8, -uv), (12, -uv), (16, 0), (40, 1200), (84, 0))).q_uv for uv in (22, 18)] == [22, 0]


def test_the_st_levels_are_read_just_after_the_qrs_end_and_60_ms_later():
    found = v5(plain(st=272, t=600))  # which rises 2 uV/ms from 84 ms; the QRS is found to end at 88
    assert (found.j_uv, found.st60_uv) == (2 * (90 - 84), 2 * (148 - 84))


@pytest.mark.parametrize(
    ("crest_uv", "dip_uv", "t_uv"), [(100, 54, -54), (100, 46, 100), (300, 98, -98), (300, 82, 300)]
)
def test_a_t_wave_that_ends_in_a_clear_dip_is_inverted(crest_uv, dip_uv, t_uv):
    assert v5([*plain()[:-2], (280, crest_uv), (330, -dip_uv), (390, 0)]).t_uv == t_uv


def test_a_flat_t_wave_has_no_angle_to_the_qrs():
    unit_uv = np.ones(12) / np.linalg.norm(inverse_dower(np.ones(12)))
    assert [qrs_t_angle_deg(500 * unit_uv, uv * unit_uv) for uv in (11, 9)] == [0, None]
