import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import butter, find_peaks, sosfiltfilt
from scipy.spatial.transform import Rotation

from jpeak.analysis.measure.vcg import find_bite, inverse_dower
from jpeak.model import ROW

RADIUS_UV = 600.0
POINTS = 61  # a QRS of 120 ms, so that a dent has enough samples to show its shape
TO_LEADS = np.linalg.pinv(inverse_dower(np.eye(12)))
ROTATIONS = st.integers(0, 10_000).map(lambda seed: Rotation.random(random_state=seed).as_matrix())


def circle(points=POINTS):
    """A flat loop that starts and ends at the origin."""
    angle = np.linspace(0, 2 * np.pi, points)
    return RADIUS_UV * np.array([1 - np.cos(angle), np.zeros(points), -np.sin(angle)])


def dented(depth_uv, first=44, last=56, loop=None):
    """The circle with an arc replaced by a parabola that hangs `depth_uv` inside the arc's chord."""
    loop = circle() if loop is None else loop
    share = np.linspace(0, 1, last - first + 1)
    chord = loop[:, [first]] + (loop[:, [last]] - loop[:, [first]]) * share
    inward = np.array([RADIUS_UV, 0, 0]) - chord.mean(axis=1)
    loop[:, first : last + 1] = chord + np.outer(inward / np.linalg.norm(inward), 4 * depth_uv * share * (1 - share))
    return loop


def bite_of(xyz):
    return find_bite(TO_LEADS @ xyz)[0]


@pytest.mark.parametrize("depth_uv", [12, 36, 79, 150])
def test_a_dent_of_known_size(depth_uv):
    xyz = dented(depth_uv)
    bite, loop = find_bite(TO_LEADS @ xyz)
    chord_uv = np.linalg.norm(xyz[:, 56] - xyz[:, 44])
    assert bite.amplitude_uv == pytest.approx(depth_uv, abs=0.1)
    assert bite.area_uv2 == pytest.approx(2 / 3 * chord_uv * depth_uv, rel=0.01)
    assert (bite.duration_ms, loop.bite_span) == (24, (44, 56))
    assert np.linalg.norm(loop.xy_uv[:, 56] - loop.xy_uv[:, 44]) == pytest.approx(chord_uv, rel=0.5)


@given(ROTATIONS, st.booleans())
def test_the_bite_does_not_depend_on_how_the_loop_lies(rotation, mirrored):
    bite, loop = find_bite(TO_LEADS @ rotation @ dented(60) * (-1 if mirrored else 1))
    assert bite.amplitude_uv == pytest.approx(60, rel=0.01)  # a view is never more than 7 degrees off
    assert bite.duration_ms == 24
    (x, y), (along_x, along_y) = loop.xy_uv[:, 50] - loop.xy_uv[:, 44], loop.xy_uv[:, 56] - loop.xy_uv[:, 44]
    assert abs(x * along_y - y * along_x) / np.hypot(along_x, along_y) == pytest.approx(bite.amplitude_uv, abs=0.1)


def test_rotation_shows_a_bite_that_the_standard_planes_understate():
    xyz = Rotation.align_vectors([[1, 1, 1]], [[0, 1, 0]])[0].as_matrix() @ dented(100)
    chord, middle = xyz[:, 56] - xyz[:, 44], xyz[:, 50] - xyz[:, 44]
    seen_uv = [abs(np.cross(chord, middle)[axis]) / np.linalg.norm(np.delete(chord, axis)) for axis in range(3)]
    assert max(seen_uv) < 99 <= bite_of(xyz).amplitude_uv
    assert min(seen_uv) < 70


@given(ROTATIONS, st.integers(20, 130))
def test_a_convex_loop_has_no_bite_and_is_drawn_in_the_transverse_plane(rotation, points):
    xyz = rotation @ (circle(points) * [[1.5], [1], [0.6]])
    bite, loop = find_bite(TO_LEADS @ xyz)
    assert (bite, loop.bite_span) == (None, None)
    assert loop.xy_uv == pytest.approx(xyz[[0, 2]], abs=1e-6)


def test_the_bend_of_a_loop_is_not_a_bite():
    xyz = circle()
    xyz[1] = 150 * (xyz[0] / RADIUS_UV - 1) ** 2  # a banana when seen from its edge
    assert bite_of(xyz) is None


@pytest.mark.parametrize(
    ("depth_uv", "first", "last", "found"),
    [(9, 44, 56, False), (60, 30, 46, True), (60, 28, 46, False), (60, 33, 45, True), (60, 32, 44, False)],
)
def test_the_limits_on_size_onset_and_end(depth_uv, first, last, found):
    assert (bite_of(dented(depth_uv, first, last)) is not None) == found


def test_the_deeper_of_two_bites_is_kept():
    for early_uv, late_uv, span in ((40, 70, (49, 59)), (70, 40, (37, 47))):
        bite, loop = find_bite(TO_LEADS @ dented(late_uv, 49, 59, dented(early_uv, 37, 47)))
        assert (bite.amplitude_uv, bite.duration_ms, loop.bite_span) == (70, 20, span)


def test_bites_that_overlap_in_different_views_are_one_bite():
    xyz = dented(60, 46, 56)
    xyz[1, 38:51] = 250 * np.sin(np.linspace(0, np.pi, 13))  # out of the plane, so only oblique views see it
    bite, loop = find_bite(TO_LEADS @ xyz)
    assert bite.duration_ms > 2 * (loop.bite_span[1] - loop.bite_span[0])
    assert bite.duration_ms >= 2 * (56 - 38)


def test_a_figure_of_eight_is_left_out_but_a_tiny_curl_is_not():
    twisted = dented(60)
    twisted[:, 24:31] = twisted[:, 30:23:-1].copy()
    assert bite_of(twisted) is None
    curled = dented(60)
    curled[:, :6] = np.array([[0, 0, 0], [0, 0, -8], [5, 0, -9], [4, 0, -4], [-3, 0, -5], [-3, 0, -20]]).T
    assert bite_of(curled).amplitude_uv == 60


def test_the_noise_of_a_median_beat_changes_little():
    rng = np.random.default_rng(0)
    for _ in range(20):
        noise_uv = rng.normal(0, 3, (12, POINTS))
        assert find_bite(TO_LEADS @ dented(60) + noise_uv)[0].amplitude_uv == pytest.approx(60, abs=12)
        assert find_bite(TO_LEADS @ circle() + noise_uv)[0] is None


@pytest.mark.filterwarnings("error")
@given(arrays(float, st.tuples(st.just(12), st.integers(0, 130)), elements=st.floats(-1e5, 1e5) | st.just(np.nan)))
def test_any_beat_gets_an_answer(qrs_uv):
    bite, loop = find_bite(qrs_uv)
    assert loop.xy_uv.shape == (2, qrs_uv.shape[1])
    assert bite is loop.bite_span is None or bite.amplitude_uv >= 10


def test_the_inverse_dower_follows_measured_frank_leads(test_data):
    record = wfdb.rdrecord(str(test_data / "corpus/extra/s0010_re"), sampto=10_000)
    uv = sosfiltfilt(butter(2, 0.5, "highpass", fs=record.fs, output="sos"), 1000 * record.p_signal.T)
    peaks, _ = find_peaks(uv[ROW["V3"]], height=1000, distance=400)
    qrs = np.mean([uv[:, peak - 40 : peak + 90] for peak in peaks[1:-1]], axis=0)
    derived, frank = inverse_dower(qrs[:12]), qrs[12:]
    agreement = np.corrcoef(derived, frank).diagonal(3)
    # Derived leads only estimate measured ones, and in this record Z is the poorest, at 0.69.
    assert (agreement > [0.95, 0.95, 0.65]).all()
    assert derived.std(axis=1) / frank.std(axis=1) == pytest.approx([1.3] * 3, abs=0.4)
