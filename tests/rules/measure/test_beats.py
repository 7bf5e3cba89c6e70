"""Which peaks of the detector are beats."""

import numpy as np
import pytest

from jpeak.analysis.beats.detect import detect_multilead, pick_beats
from tests.analysis.bells import bell
from tests.rules.drawn import STRIP_MS


def picked(peaks, floor=0.0):
    """How many are beats among these (ms, height) peaks of a detector's output."""
    envelope = floor + sum(height * bell(STRIP_MS, ms, 10) for ms, height in peaks)
    return len(pick_beats(envelope, 2.0, 1.0))


def beside(ms, height):
    """Five beats of height 100, and a sixth peak this long after the third."""
    return [*((at_ms, 100) for at_ms in range(1000, 10_000, 2000)), (5000 + ms, height)]


@pytest.mark.parametrize(
    ("beat", "none"),
    [
        pytest.param(beside(216, 90), beside(184, 90), id="after the refractory period"),
        pytest.param(beside(1000, 33), beside(1000, 27), id="not too weak"),
        pytest.param(beside(410, 40), beside(350, 40), id="a weak peak after a beat is its T wave"),
        pytest.param(beside(-300, 40), beside(-260, 40), id="and before one its P wave"),
        pytest.param(beside(300, 54), beside(300, 46), id="if it is under half as high"),
    ],
)
def test_each_limit_of_a_beat(beat, none):
    assert [picked(beat), picked(none)] == [6, 5]


def test_noise_alone_has_no_beats():
    assert [picked(beside(1000, 100), floor) for floor in (180, 220)] == [6, 0]


@pytest.mark.parametrize(("large", "beats"), [(4, 9), (5, 5)])
def test_small_peaks_are_beats_if_the_large_ones_would_be_under_30_a_minute(large, beats):
    assert picked([(1000 * at, 100 if at <= large else 20) for at in range(1, 10)]) == beats


def beats_found(uv=2000, after_ms=300, sigma_ms=40, qrs_uv=1000):
    """Among nine narrow QRS complexes, each with a second wave after it. No wave may take the place of a QRS."""
    each_ms = np.arange(400, 9000, 1000)
    lead_uv = sum(qrs_uv * bell(STRIP_MS, ms, 6) + uv * bell(STRIP_MS, ms + after_ms, sigma_ms) for ms in each_ms)
    found_ms = 2 * detect_multilead(np.tile(lead_uv, (12, 1)))
    assert not found_ms.size or np.abs(found_ms[:, None] - each_ms).min(axis=0).max() < 40
    return len(found_ms)


@pytest.mark.parametrize(
    ("t_wave", "ectopic_beat"),
    [
        pytest.param({"after_ms": 430}, {"after_ms": 500}, id="soon after its QRS"),
        pytest.param(*({"uv": 800, "after_ms": 420, "sigma_ms": ms} for ms in (25, 24)), id="broad"),
        pytest.param(*({"uv": uv, "sigma_ms": 28, "after_ms": 420} for uv in (2800, 3400)), id="less sharp"),
    ],
)
def test_a_tall_t_wave_is_no_beat(t_wave, ectopic_beat):
    assert [beats_found(**t_wave), beats_found(**ectopic_beat)] == [9, 18]


def test_a_tiny_qrs_is_no_beat():
    assert [beats_found(0, qrs_uv=uv) for uv in (20, 17)] == [9, 0]
