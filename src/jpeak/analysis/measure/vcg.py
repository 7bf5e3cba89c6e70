"""The end-QRS bite of the vectorcardiographic loop (Sørensen et al.), described in docs/vcg.md.

A view of the loop is known by its normal. The cross product of two vectors as seen in a view is their cross product
in space times that normal, so one matrix product answers a question about turning, depth or area for all views.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from jpeak.analysis.dsp import highest
from jpeak.model import ANALYSIS_HZ, ROW, Signal
from jpeak.result import Bite, Loop

Indices = NDArray[np.intp]

MIN_AMPLITUDE_UV = 10.0  # the paper's limit
EARLIEST_ONSET = 0.5  # of the QRS duration; the paper's "terminal half"
EARLIEST_END = 0.75  # the paper's "last quarter"
MAX_UNMERGED_OVERLAP = 2  # samples; the paper combines bites that share more
TURN_REACH = 2  # samples; turning is judged over 4 ms each way, where a bend stands four times higher above noise
MAX_CURL_UV = np.pi * MIN_AMPLITUDE_UV  # once round a circle as wide as the smallest bite: noise, not a figure-of-eight
MAX_BATCH = 32  # stretches tested for a figure-of-eight at once; the first one nearly always passes, and goes alone
MIN_OPEN_FRACTION = 0.5  # of the loop's largest area; seen more edge-on, any bend of its plane passes for a bite

# Edenbrandt and Pahlm 1988. X points left, Y down and Z back.
_DOWER_ROWS = np.array([ROW[name] for name in ("V1", "V2", "V3", "V4", "V5", "V6", "I", "II")])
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
_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3))  # turns an outer product into a cross product
_NEXT = np.roll(np.eye(3), 1, axis=0)  # (x, y, z) to (y, z, x)
_LAST = _NEXT.T.copy()  # and to (z, x, y)


def inverse_dower(uv: Signal) -> Signal:
    """X, Y and Z from 12 rows in `LEADS` order."""
    xyz: Signal = _INVERSE_DOWER.dot(uv.take(_DOWER_ROWS, axis=0))
    return xyz


def find_bite(qrs_uv: Signal) -> tuple[Bite | None, Loop]:
    """The largest end-QRS bite, and the loop to draw, from the 12 leads of a median beat from QRS onset to end."""
    xyz = inverse_dower(qrs_uv)
    return _largest_bite(xyz) or (None, Loop(xyz[::2], None))


def _largest_bite(xyz: Signal) -> tuple[Bite, Loop] | None:
    if xyz.shape[1] <= 4 * TURN_REACH or not math.isfinite(highest(np.abs(xyz))):
        return None
    points = xyz.T.copy()
    area = _area(points)
    seen_uv2 = _NORMALS.dot(area)
    views = (np.abs(seen_uv2) > max(MIN_OPEN_FRACTION * math.sqrt(area.dot(area)), MIN_AMPLITUDE_UV**2)).nonzero()[0]
    # Each view is taken from the side on which the main rotation is anticlockwise.
    normals = _NORMALS.take(views, axis=0) * np.sign(seen_uv2[views])[:, None]

    view, first, last = _reversed_stretches(points, normals)
    depth_uv = _depths(points, normals.take(view, axis=0), first, last)
    deep = (depth_uv >= MIN_AMPLITUDE_UV).nonzero()[0]
    if not deep.size:
        return None
    first_bite = _bite_finder(points, normals, view)
    best = first_bite(deep[(-depth_uv[deep]).argsort(kind="stable")])
    if best is None:
        return None

    span = int(first[best]), int(last[best])
    area_uv2 = abs(float(normals[view[best]].dot(_area(points[span[0] : span[1] + 1]))))
    onset, end = _merged(span, deep, first, last, first_bite)
    bite = Bite(round(float(depth_uv[best]), 1), (end - onset) * 1000 / ANALYSIS_HZ, round(area_uv2, 0))
    return bite, Loop(_PLANES[views[view[best]]].dot(xyz), span)


def _reversed_stretches(points: Signal, normals: Signal) -> tuple[Indices, Indices, Indices]:
    """View, first and last point of each stretch that turns clockwise and lies where an end-QRS bite may."""
    end = len(points) - 1
    start = max(0, math.ceil(EARLIEST_ONSET * end) - 1)  # one point early, to tell a stretch that began too soon
    steps = points[start + TURN_REACH :] - points[start:-TURN_REACH]
    # Column k + 1 is turn k from there. The outer columns stay false, so every run has two edges.
    clockwise = np.zeros((len(normals), len(steps) - TURN_REACH + 2), dtype=bool)
    clockwise[:, 1:-1] = normals.dot(_cross(steps[:-TURN_REACH], steps[TURN_REACH:]).T) < 0
    view, edge = np.divmod((clockwise[:, 1:] != clockwise[:, :-1]).ravel().nonzero()[0], clockwise.shape[1] - 1)
    view, first, last = view[::2], edge[::2] + start, edge[1::2] + (start + 2 * TURN_REACH - 1)
    late = ((first >= math.ceil(EARLIEST_ONSET * end)) & (last >= math.ceil(EARLIEST_END * end))).nonzero()[0]
    return view[late], first[late], last[late]


def _depths(points: Signal, normals: Signal, first: Indices, last: Indices) -> Signal:
    """How far each stretch reaches into the loop from the chord between its ends."""
    inward = _cross(normals, points.take(last, axis=0) - points.take(first, axis=0))
    heights = inward.dot(points.T).ravel()  # of every point, for one stretch after the other
    bounds = np.array([first, last]) + np.arange(0, len(heights), len(points))
    # Every other result is the maximum of a stretch. Its last point is on the chord, so it can be left out.
    deepest = np.maximum.reduceat(heights, bounds.T.ravel())[::2]
    depth_uv: Signal = (deepest - heights[bounds[0]]) / np.maximum(np.sqrt(np.vecdot(inward, inward)), 1e-9)
    return depth_uv


def _bite_finder(points: Signal, normals: Signal, view: Indices) -> Callable[[Indices], int | None]:
    """A function that gives the first of some stretches in whose view the loop is no figure-of-eight.

    A figure-of-eight is a loop that, closed by a straight line, crosses itself in more than a small curl.
    The test is the costliest step, so a view is tested only when needed, and is rejected only once.
    """
    closed = np.concatenate([points, points[:1]])
    sides = closed[1:] - points
    turned = sides.dot(_LEVI_CIVITA.reshape(3, 9)).reshape(-1, 3, 3)
    lines = np.concatenate([turned, -_cross(sides, points)[:, None]], axis=1, dtype=np.float32)
    homogeneous = np.empty((len(closed), 4), dtype=np.float32)
    homogeneous[:, :3], homogeneous[:, 3] = closed, 1
    one, other = _distant_sides(sides)
    rejected = np.zeros(len(normals), dtype=bool)

    def first_bite(stretches: Indices) -> int | None:
        size = 1
        while (stretches := stretches[~rejected[view[stretches]]]).size:
            batch, size = view[stretches[:size]], min(8 * size, MAX_BATCH)
            views = normals.take(batch, axis=0).T.astype(np.float32, order="C")
            # left[i, j, view] says that point j lies to the left of side i. One product for each side keeps them too
            # small for BLAS to start threads, which would cost more than the work.
            left = homogeneous @ lines.reshape(-1, 3).dot(views).reshape(len(sides), 4, -1) > 0
            straddles = (left[:, 1:] != left[:, :-1]).reshape(-1, len(batch))
            crossings = (straddles.take(one, axis=0) & straddles.take(other, axis=0)).ravel().nonzero()[0]
            rejected[batch[crossings % len(batch)]] = True  # quicker than `any` down such short rows
            if not rejected[batch[at := rejected[batch].argmin()]]:
                return int(stretches[at])
        return None

    return first_bite


def _distant_sides(sides: Signal) -> tuple[Indices, Indices]:
    """The pairs of sides that are more than a curl apart along the loop, as flat indices of [i, j] and of [j, i]."""
    lengths = np.sqrt(np.vecdot(sides, sides))
    lengths[-1] = 0  # the closing line is no part of the path
    middles = lengths.cumsum() - lengths / 2
    i, j, i_j, j_i = _sides_apart(len(sides))
    between = middles[j] - middles[i]
    far = np.minimum(between, middles[-1] - between) > MAX_CURL_UV
    return i_j[far], j_i[far]


@lru_cache(maxsize=128)
def _sides_apart(count: int) -> tuple[Indices, Indices, Indices, Indices]:
    """Each pair i, j of a polygon's sides that share no corner, and those flat indices."""
    i, j = np.triu_indices(count, 2)
    apart = j - i < count - 1
    i, j = i[apart], j[apart]
    return i, j, i * count + j, j * count + i


def _merged(
    span: tuple[int, int],
    stretches: Indices,
    first: Indices,
    last: Indices,
    first_bite: Callable[[Indices], int | None],
) -> tuple[int, int]:
    """The samples covered by one bite and all that overlap it, directly or through others."""
    onset, end = span
    starts, stops = first[stretches], last[stretches]
    lengths = stops - starts + 1
    while True:
        overlap = np.minimum(stops, end) - np.maximum(starts, onset) + 1
        outside = lengths - overlap
        widening = ((overlap > MAX_UNMERGED_OVERLAP) & (outside > 0)).nonzero()[0]
        if not widening.size:
            return onset, end
        bite = first_bite(stretches[widening[(-outside[widening]).argsort(kind="stable")]])
        if bite is None:
            return onset, end
        onset, end = min(onset, int(first[bite])), max(end, int(last[bite]))


def _area(points: Signal) -> Signal:
    """The area of the polygon through the points, as a vector along the normal of the view that shows it largest."""
    spokes = points - points[0]
    area: Signal = spokes[:-1].T.dot(spokes[1:]).ravel().dot(_LEVI_CIVITA.reshape(9, 3)) / 2
    return area


def _cross(a: Signal, b: Signal) -> Signal:
    """Row by row, like np.cross, which spends most of its time on checks when the arrays are this small."""
    product: Signal = a.dot(_NEXT) * b.dot(_LAST) - a.dot(_LAST) * b.dot(_NEXT)
    return product
