"""The end-QRS bite of the vectorcardiographic loop (Sørensen et al.), described in docs/vcg.md.

A view of the loop is known by its normal. The cross product of two vectors as seen in a view is their cross product
in space times that normal, so one matrix product answers a question about turning, depth or area for all views.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jpeak.model import ROW, Signal
from jpeak.result import ANALYSIS_HZ, Bite, Loop

Indices = NDArray[np.intp]

MIN_AMPLITUDE_UV = 10.0  # the paper's limit
EARLIEST_ONSET = 0.5  # of the QRS duration; the paper's "terminal half"
EARLIEST_END = 0.75  # the paper's "last quarter"
MAX_UNMERGED_OVERLAP = 2  # samples; the paper combines bites that share more
TURN_REACH = 2  # samples; turning is judged over 4 ms each way, where a bend stands four times higher above noise
MIN_LOBE_UV2 = MIN_AMPLITUDE_UV**2  # a curl smaller than the smallest bite is noise, not a figure-of-eight

# Edenbrandt and Pahlm 1988. X points left, Y down and Z back.
_DOWER_ROWS = [ROW[name] for name in ("V1", "V2", "V3", "V4", "V5", "V6", "I", "II")]
_INVERSE_DOWER = np.array(
    [
        [-0.172, -0.074, 0.122, 0.231, 0.239, 0.194, 0.156, -0.010],
        [0.057, -0.019, -0.106, -0.022, 0.041, 0.048, -0.227, 0.887],
        [-0.229, -0.310, -0.246, -0.063, 0.055, 0.108, 0.022, 0.102],
    ]
)


def _planes() -> Signal:
    """The two axes of the transverse plane, X and Z, after each of the 19 by 19 rotations."""
    angles = np.radians(np.arange(-90, 91, 10))
    frontal, sagittal = (grid.ravel() for grid in np.meshgrid(angles, angles))
    across = [np.cos(frontal), -np.sin(frontal), np.zeros_like(frontal)]
    up = [np.sin(sagittal) * np.sin(frontal), np.sin(sagittal) * np.cos(frontal), np.cos(sagittal)]
    return np.array([across, up]).transpose(2, 0, 1)


_PLANES = _planes()
_NORMALS = np.cross(_PLANES[:, 0], _PLANES[:, 1])


@dataclass(frozen=True)
class _Bites:
    """Every end-QRS bite in every view, one a row."""

    view: Indices
    first: Indices
    last: Indices
    depth_uv: Signal

    def where(self, keep: NDArray[np.bool_]) -> "_Bites":
        return _Bites(self.view[keep], self.first[keep], self.last[keep], self.depth_uv[keep])


def inverse_dower(uv: Signal) -> Signal:
    """X, Y and Z from 12 rows in `LEADS` order."""
    xyz: Signal = _INVERSE_DOWER @ uv[_DOWER_ROWS]
    return xyz


def find_bite(qrs_uv: Signal) -> tuple[Bite | None, Loop]:
    """The largest end-QRS bite, and the loop to draw, from the 12 leads of a median beat from QRS onset to end."""
    xyz = inverse_dower(qrs_uv)
    transverse = Loop(xyz[::2], None)
    if xyz.shape[1] <= 4 * TURN_REACH or not np.isfinite(xyz).all():
        return None, transverse
    points = xyz.T
    closed = np.concatenate([points, points[:1]])
    swept = np.zeros_like(closed)  # the area swept from the onset up to each point, as a vector
    np.cumsum(_cross(closed[:-1], closed[1:]) / 2, axis=0, out=swept[1:])
    # Each view is taken from the side on which the main rotation is anticlockwise.
    normals = _NORMALS * np.sign(_NORMALS @ swept[-1])[:, None]

    bites = _delineate(points, normals)
    views, place = np.unique(bites.view, return_inverse=True)
    bites = bites.where(~_is_figure_of_eight(closed, swept, normals[views])[place])
    if not bites.view.size:
        return None, transverse

    best = int(bites.depth_uv.argmax())
    view, first, last = int(bites.view[best]), int(bites.first[best]), int(bites.last[best])
    area_uv2 = abs(normals[view] @ (swept[last] - swept[first] + _cross(points[last], points[first]) / 2))
    onset, end = _merged_span(bites, first, last)
    bite = Bite(round(float(bites.depth_uv[best]), 1), (end - onset) * 1000 / ANALYSIS_HZ, round(float(area_uv2), 0))
    return bite, Loop(_PLANES[view] @ xyz, (first, last))


def _delineate(points: Signal, normals: Signal) -> _Bites:
    """The stretches that turn clockwise and lie where an end-QRS bite may, with their depth behind their chord."""
    end = len(points) - 1
    steps = points[TURN_REACH:] - points[:-TURN_REACH]
    # Column k + 1 is the turn that starts at point k. The outer columns stay false, so every run has two edges.
    clockwise = np.zeros((len(normals), len(points) - 2 * TURN_REACH + 2), dtype=bool)
    clockwise[:, 1:-1] = normals @ _cross(steps[:-TURN_REACH], steps[TURN_REACH:]).T < 0
    view, edge = np.divmod(np.flatnonzero(clockwise[:, 1:] != clockwise[:, :-1]), clockwise.shape[1] - 1)
    view, first, last = view[::2], edge[::2], edge[1::2] - 1 + 2 * TURN_REACH
    late = (first >= EARLIEST_ONSET * end) & (last >= EARLIEST_END * end)
    view, first, last = view[late], first[late], last[late]

    inward = _cross(normals[view], points[last] - points[first])
    inward /= np.maximum(np.sqrt(np.einsum("ij,ij->i", inward, inward)), 1e-9)[:, None]
    tail = np.arange(int(EARLIEST_ONSET * end), end + 1)[:, None]
    heights = points[tail[0, 0] :] @ inward.T - np.einsum("ij,ij->i", inward, points[first])
    depth_uv = (heights * ((tail >= first) & (tail <= last))).max(axis=0)
    return _Bites(view, first, last, depth_uv).where(depth_uv >= MIN_AMPLITUDE_UV)


def _is_figure_of_eight(closed: Signal, swept: Signal, normals: Signal) -> NDArray[np.bool_]:
    """For each view, whether the loop crosses itself so as to cut off a lobe that rotates the other way."""
    sides = np.diff(closed, axis=0)
    count = len(sides)
    # leftward[i, j] times a normal is positive when point j lies to the left of side i.
    leftward = _cross(sides[:, None], closed[None] - closed[:-1, None])
    left = leftward.reshape(-1, 3).astype(np.float32) @ normals.T.astype(np.float32) > 0
    left = left.reshape(count, count + 1, len(normals))
    straddles = left[:, 1:] != left[:, :-1]
    earlier, later = np.triu_indices(count, 2)
    pair, view = np.divmod(np.flatnonzero(straddles[earlier, later] & straddles[later, earlier]), max(len(normals), 1))
    i, j, normal = earlier[pair], later[pair], normals[view]

    before, after = (np.abs(np.einsum("ij,ij->i", normal, leftward[i, k])) for k in (j, j + 1))
    crossing = closed[j] + sides[j] * (before / np.maximum(before + after, 1e-9))[:, None]
    lobe_uv2 = np.einsum("ij,ij->i", normal, swept[j] - swept[i + 1] + _cross(crossing, closed[i + 1] - closed[j]) / 2)
    rest_uv2 = normal @ swept[-1] - lobe_uv2
    found = np.zeros(len(normals), dtype=bool)
    found[view[np.minimum(lobe_uv2, rest_uv2) < -MIN_LOBE_UV2]] = True
    return found


def _merged_span(bites: _Bites, first: int, last: int) -> tuple[int, int]:
    """The samples covered by one bite and all that overlap it, directly or through others."""
    while True:
        joins = np.minimum(bites.last, last) - np.maximum(bites.first, first) + 1 > MAX_UNMERGED_OVERLAP
        span = int(bites.first[joins].min()), int(bites.last[joins].max())
        if span == (first, last):
            return span
        first, last = span


def _cross(a: Signal, b: Signal) -> Signal:
    """Like np.cross, which spends most of its time on checks when the arrays are this small."""
    ax, ay, az, bx, by, bz = a[..., 0], a[..., 1], a[..., 2], b[..., 0], b[..., 1], b[..., 2]
    return np.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx], axis=-1)
