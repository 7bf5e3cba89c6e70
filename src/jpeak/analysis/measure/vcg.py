"""The end-QRS bite of the vectorcardiographic loop (Sørensen et al.), described in docs/vcg.md.

A view of the loop is known by its normal. The cross product of two vectors as seen in a view is their cross product
in space times that normal, so one matrix product answers a question about turning, depth or area for all views.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from jpeak.model import ANALYSIS_HZ, ROW, Signal
from jpeak.result import Bite, Loop

Indices = NDArray[np.intp]

MIN_AMPLITUDE_UV = 10.0  # the paper's limit
EARLIEST_ONSET = 0.5  # of the QRS duration; the paper's "terminal half"
EARLIEST_END = 0.75  # the paper's "last quarter"
MAX_UNMERGED_OVERLAP = 2  # samples; the paper combines bites that share more
TURN_REACH = 2  # samples; turning is judged over 4 ms each way, where a bend stands four times higher above noise
MAX_CURL_UV = np.pi * MIN_AMPLITUDE_UV  # once round a circle as wide as the smallest bite: noise, not a figure-of-eight
FIRST_BATCH = 4  # stretches tested for a figure-of-eight before all the rest are
MIN_OPEN_FRACTION = 0.5  # of the loop's largest area; seen more edge-on, any bend of its plane passes for a bite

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
_LEVI_CIVITA = np.cross(np.eye(3)[:, None], np.eye(3))  # turns an outer product into a cross product
_NEXT = np.roll(np.eye(3), 1, axis=0)  # (x, y, z) to (y, z, x); its transpose gives (z, x, y)


def inverse_dower(uv: Signal) -> Signal:
    """X, Y and Z from 12 rows in `LEADS` order."""
    xyz: Signal = _INVERSE_DOWER @ uv[_DOWER_ROWS]
    return xyz


def find_bite(qrs_uv: Signal) -> tuple[Bite | None, Loop]:
    """The largest end-QRS bite, and the loop to draw, from the 12 leads of a median beat from QRS onset to end."""
    xyz = inverse_dower(qrs_uv)
    no_bite = None, Loop(xyz[::2], None)
    if xyz.shape[1] <= 4 * TURN_REACH or not np.isfinite(xyz).all():
        return no_bite
    points = xyz.T
    area = _area(points)
    seen_uv2 = _NORMALS @ area
    views = (np.abs(seen_uv2) > max(MIN_OPEN_FRACTION * np.sqrt(area @ area), MIN_AMPLITUDE_UV**2)).nonzero()[0]
    # Each view is taken from the side on which the main rotation is anticlockwise.
    normals = _NORMALS[views] * np.sign(seen_uv2[views])[:, None]

    view, first, last = _reversed_stretches(points, normals)
    normals = normals.take(view, axis=0)  # from here on, one for each stretch
    depth_uv = _depths(points, normals, first, last)
    deep = (depth_uv >= MIN_AMPLITUDE_UV).nonzero()[0]
    if not deep.size:
        return no_bite
    first_bite = _bite_finder(points, normals)
    best = first_bite(deep[(-depth_uv[deep]).argsort(kind="stable")])
    if best is None:
        return no_bite

    span = int(first[best]), int(last[best])
    area_uv2 = abs(float(normals[best] @ _area(points[span[0] : span[1] + 1])))
    onset, end = _merged(span, deep, first, last, first_bite)
    bite = Bite(round(float(depth_uv[best]), 1), (end - onset) * 1000 / ANALYSIS_HZ, round(area_uv2, 0))
    return bite, Loop(_PLANES[views[view[best]]] @ xyz, span)


def _reversed_stretches(points: Signal, normals: Signal) -> tuple[Indices, Indices, Indices]:
    """View, first and last point of each stretch that turns clockwise and lies where an end-QRS bite may."""
    steps = points[TURN_REACH:] - points[:-TURN_REACH]
    # Column k + 1 is the turn that starts at point k. The outer columns stay false, so every run has two edges.
    clockwise = np.zeros((len(normals), len(points) - 2 * TURN_REACH + 2), dtype=bool)
    clockwise[:, 1:-1] = normals @ _cross(steps[:-TURN_REACH], steps[TURN_REACH:]).T < 0
    view, edge = np.divmod((clockwise[:, 1:] != clockwise[:, :-1]).ravel().nonzero()[0], clockwise.shape[1] - 1)
    view, first, last = view[::2], edge[::2], edge[1::2] + (2 * TURN_REACH - 1)
    end = len(points) - 1
    late = (first >= EARLIEST_ONSET * end) & (last >= EARLIEST_END * end)
    return view[late], first[late], last[late]


def _depths(points: Signal, normals: Signal, first: Indices, last: Indices) -> Signal:
    """How far each stretch reaches into the loop from the chord between its ends."""
    inward = _cross(normals, points.take(last, axis=0) - points.take(first, axis=0))
    heights = (inward @ points.T).ravel()  # of every point, for one stretch after the other
    offsets = np.arange(0, len(heights), len(points))
    # Every other result is the maximum of a stretch. Its last point is on the chord, so it can be left out.
    deepest = np.maximum.reduceat(heights, np.array([offsets + first, offsets + last]).T.ravel())[::2]
    depth_uv: Signal = (deepest - heights[offsets + first]) / np.maximum(np.sqrt(np.vecdot(inward, inward)), 1e-9)
    return depth_uv


def _bite_finder(points: Signal, normals: Signal) -> Callable[[Indices], int | None]:
    """A function that gives the first of some stretches in whose view the loop is no figure-of-eight.

    A figure-of-eight is a loop that, closed by a straight line, crosses itself in more than a small curl.
    The test is the costliest step, so a stretch is tested only when needed, and is rejected only once.
    """
    closed = np.concatenate([points, points[:1]])
    sides = closed[1:] - points
    turned = (sides @ _LEVI_CIVITA.reshape(3, 9)).reshape(-1, 3, 3)
    lines = np.concatenate([turned, -_cross(sides, points)[:, None]], axis=1).astype(np.float32)
    homogeneous = np.ones((len(closed), 4), dtype=np.float32)
    homogeneous[:, :3] = closed
    one, other = _distant_sides(sides)
    rejected = np.zeros(len(normals), dtype=bool)

    def first_bite(stretches: Indices) -> int | None:
        stretches = stretches[~rejected[stretches]]
        for batch in (stretches[:FIRST_BATCH], stretches[FIRST_BATCH:]):
            if not batch.size:
                break
            # left[i, j, view] says that point j lies to the left of side i. One product for each side keeps them too
            # small for BLAS to start threads, which would cost more than the work.
            left = homogeneous @ (lines @ normals[batch].T.astype(np.float32, order="C")) > 0
            straddles = (left[:, 1:] != left[:, :-1]).reshape(-1, len(batch))
            crossed = (straddles.take(one, axis=0) & straddles.take(other, axis=0)).any(axis=0)
            rejected[batch] = crossed
            if not crossed.all():
                return int(batch[crossed.argmin()])
        return None

    return first_bite


def _distant_sides(sides: Signal) -> tuple[Indices, Indices]:
    """The pairs of sides that are more than a curl apart along the loop, as flat indices of [i, j] and of [j, i]."""
    lengths = np.sqrt((sides * sides).sum(axis=1))
    lengths[-1] = 0  # the closing line is no part of the path
    middles = lengths.cumsum() - lengths / 2
    i, j = _sides_apart(len(sides))
    between = middles[j] - middles[i]
    far = np.minimum(between, middles[-1] - between) > MAX_CURL_UV
    i, j = i[far], j[far]
    return i * len(sides) + j, j * len(sides) + i


@lru_cache(maxsize=128)
def _sides_apart(count: int) -> tuple[Indices, Indices]:
    """Each pair of a polygon's sides that share no corner."""
    i, j = np.triu_indices(count, 2)
    apart = j - i < count - 1
    return i[apart], j[apart]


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
    while True:
        overlap = np.minimum(stops, end) - np.maximum(starts, onset) + 1
        outside = stops - starts + 1 - overlap
        widening = ((overlap > MAX_UNMERGED_OVERLAP) & (outside > 0)).nonzero()[0]
        bite = first_bite(stretches[widening[(-outside[widening]).argsort(kind="stable")]])
        if bite is None:
            return onset, end
        onset, end = min(onset, int(first[bite])), max(end, int(last[bite]))


def _area(points: Signal) -> Signal:
    """The area of the polygon through the points, as a vector along the normal of the view that shows it largest."""
    spokes = points - points[0]
    area: Signal = (spokes[:-1].T @ spokes[1:]).ravel() @ _LEVI_CIVITA.reshape(9, 3) / 2
    return area


def _cross(a: Signal, b: Signal) -> Signal:
    """Row by row, like np.cross, which spends most of its time on checks when the arrays are this small."""
    product: Signal = (a @ _NEXT) * (b @ _NEXT.T) - (a @ _NEXT.T) * (b @ _NEXT)
    return product
