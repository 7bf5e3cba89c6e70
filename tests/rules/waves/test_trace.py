"""The readings of one lead's trace: its reversals, the end of a J wave, and the corners and score of a slur."""

import math

import numpy as np
import pytest

from jpeak.analysis.jwave import slur
from jpeak.analysis.jwave.dome import find_dome
from jpeak.analysis.jwave.trace import angle_deg, j_lead_traces, reversals, termination
from jpeak.model import J_LEADS
from tests.rules.drawn import lateral, lead, samples_uv

QRS_END_MS = 90


def trace(*corners, r=1200, noise_uv=0.0):
    """Of an R wave that peaks at 40 ms, in a QRS that is said to end at 90 ms."""
    uv = samples_uv(lateral(lead((40, r), *corners)), np.arange(-100, 400, 2.0))
    return j_lead_traces(uv, 50, 50 + QRS_END_MS // 2, np.full(len(uv), noise_uv))[J_LEADS.index("V5")]


def test_the_levels_of_a_trace():
    found = trace((70, -200), (90, 0), (190, 1000), noise_uv=10)
    assert (found.r_peak, found.qrs_end, len(found.uv)) == (40, QRS_END_MS, pytest.approx(QRS_END_MS + 200, abs=4))
    assert found.st_uv == pytest.approx(85, abs=1)  # from 4 to 13 ms after the QRS end
    assert found.uncertainty_uv == pytest.approx(6 + 1.5 * 10)
    assert (found.exact_uv[40], found.r_uv) == (1200, pytest.approx(1184, abs=3))


def test_angles_are_those_of_the_printout():
    assert angle_deg(100 / 40) == pytest.approx(45)


@pytest.mark.parametrize(
    ("notched", "smooth"),
    [
        pytest.param(*([(60, 200), (60 + ms, 350), (90, 0)] for ms in (4, 2)), id="a rise of 2 ms is noise"),
        pytest.param(*([(60, 50), (70, 150), (74, 150), (84, 150 - uv)] for uv in (16, 13)), id="it falls again"),
        pytest.param(*([(60, 50), (70, 150), (70 + ms, 146), (74 + ms, 0)] for ms in (28, 36)), id="and soon"),
        pytest.param(*([(60, 50), (70, 150), (70 + ms, 132)] for ms in (32, 38)), id="within 30 ms"),
        pytest.param(*([(60, 50), (ms, 150), (ms + 14, 0)] for ms in (102, 104)), id="it peaks near the QRS end"),
    ],
)
def test_each_limit_of_a_reversal(notched, smooth):
    assert [len(reversals(trace(*each), 10, 50)) for each in (notched, smooth)] == [1, 0]


@pytest.mark.parametrize(
    ("fall", "jt_ms"),
    [
        pytest.param([(80, 450), (100, 428)], 81, id="an ST segment may descend 1.1 uV/ms"),
        pytest.param([(80, 450), (100, 424)], 99, id="but not 1.3"),
        pytest.param([(140, 410)], 109, id="the search ends 20 ms after the QRS"),
        pytest.param([(140, 370)], 140, id="unless the wave still falls steeply"),
        pytest.param([(210, 0)], 178, id="and that for 90 ms at the most"),
    ],
)
def test_where_a_j_wave_ends(fall, jt_ms):
    assert termination(trace((60, 100), (70, 600), *fall), 70) == pytest.approx(jt_ms, abs=2)


def test_a_steep_shoulder_is_not_even_a_failed_dome():
    # R falls 40 uV/ms.
    domes = (find_dome(trace((52, 720), (64, 720 - 12 * uv), (68, 560 - 12 * uv), (92, 0))) for uv in (19, 22))
    assert [each is None for each in domes] == [False, True]


def test_a_domes_margin_counts_time_in_steps_of_2_ms():
    # The wider pause is flat over 4 ms, and has 1 ms to spare on its nearest limit of time.
    narrow, wider = (find_dome(trace((52, 720), (52 + ms, 720), (92 + ms, 0))).margin for ms in (4, 6))
    assert (narrow, wider) == (-1, 0.5)


def after_a_notch(uv):
    return [(54, 300), (58, 300), (62, 400), (66, 400), (69, uv), (110, 250)]


@pytest.mark.parametrize(
    ("with_corner", "without", "at_ms"),
    [
        pytest.param([(50, 610), (120, 0)], [(50, 670), (120, 0)], 50, id="not far above half of R"),
        pytest.param([(65, 500), (99, 0)], [(65, 500), (95, 0)], 65, id="the fall slows"),
        pytest.param(*([(65, 500), (65 + ms, 500 - 8 * ms), (73 + ms, 0)] for ms in (9, 8)), 65, id="for 10 ms"),
        pytest.param(after_a_notch(316), after_a_notch(319), 71, id="not on a notch"),
    ],
)
def test_each_limit_of_a_corner(with_corner, without, at_ms):
    assert [at_ms in slur.corners(trace(*each, r=1000), 40) for each in (with_corner, without)] == [True, False]


@pytest.mark.parametrize(("tau_ms", "at_ms"), [(13.7, 57), (14, 56), (16, 54), (18, 52)])
def test_the_corner_of_a_smooth_foot_is_not_drawn_down_into_the_st_segment(tau_ms, at_ms):
    foot = [(50 + ms, 700 * math.exp(-ms / tau_ms)) for ms in range(0, 60, 2)]
    assert slur.corners(trace(*foot, (120, 0)), 40) == [at_ms]


def test_the_features_of_a_slur():
    # From 50 uV/ms the fall slows to 5 at 60 ms. Smoothing rounds the corner, which lifts it to 209 uV.
    found = slur.features(trace((60, 200), (100, 0)), 60)
    before, after = math.log((400 - 209) / 4 + 2), math.log((209 - 150) / 10 + 2)
    assert (found["flatness"], found["abruptness"]) == pytest.approx(
        (-after, before - 2 * after + math.log(5 + 2)), abs=0.02
    )
    assert (found["height_uv"], found["over_st_uv"]) == pytest.approx((170, 160), abs=1)


@pytest.mark.parametrize(("kept", "form"), [(0.86, "shoulder"), (0.72, "gentle")])
def test_a_shoulder_keeps_its_slope(kept, form):
    assert slur.describe(trace((60, 300), (66, 240), (80, 240 - 140 * kept), (100, 0)), 60)[2] == form


def test_noise_makes_the_score_less_certain():
    assert [slur.score_uncertainty(trace((84, 0), noise_uv=uv)) for uv in (0, 10)] == pytest.approx([0.6, 1.2])


def test_the_points_lie_on_a_line_that_is_level_beyond_its_knots():
    model = slur.Model(-1.0, {"height_uv": ([100.0, 200.0], [0.0, 4.0])})
    assert [slur.score({"height_uv": uv}, model) for uv in (0, 100, 125, 200, 900)] == [-1, -1, 0, 3, 3]
