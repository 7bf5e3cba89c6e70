"""Cut a strip whose leads were recorded in turn into its columns: stretches in which a few leads are simultaneous."""

from dataclasses import dataclass

import numpy as np

from jpeak.analysis.dsp import Indices, samples
from jpeak.model import LEADS, LIMB_WEIGHTS, MAX_COLUMN_FRACTION, Signal

SAME_START = samples(200)  # the leads of one column start this close together
MAX_COLUMN = samples(10_000)  # as much as is analysed of simultaneous leads
LIMB_ROWS = 6
MAX_LIMB_RESIDUAL = 0.1  # of the slope: rounding leaves under this, and a lead from other seconds over a half

_LIMB_WEIGHTS = np.array([(1.0, 0.0), (0.0, 1.0), *LIMB_WEIGHTS.values()])


@dataclass(frozen=True, eq=False)
class Column:
    """`uv` has twelve rows, but only `own` and `shared` hold this column's leads."""

    start: int
    uv: Signal
    own: tuple[int, ...]
    shared: tuple[int, ...] = ()  # the rhythm strips, which run on through other columns

    @property
    def rows(self) -> list[int]:
        return sorted(self.own + self.shared)

    @property
    def stop(self) -> int:
        return self.start + int(self.uv.shape[1])


def columns_of(uv: Signal, spans: list[tuple[int, int]]) -> list[Column]:
    """`spans` has the first and the past-the-last sample of each lead."""
    longest = MAX_COLUMN_FRACTION * max(stop for _, stop in spans)
    strips = [row for row, (start, stop) in enumerate(spans) if stop - start > longest]
    groups: list[list[int]] = []
    for row in sorted(range(len(spans)), key=lambda row: spans[row][0]):
        if spans[row][1] and row not in strips:
            if not groups or spans[row][0] - spans[groups[-1][0]][0] > SAME_START:
                groups.append([])
            groups[-1].append(row)
    columns = []
    for rows in groups:
        start = max(spans[row][0] for row in rows)
        stop = min(start + MAX_COLUMN, *(spans[row][1] for row in rows))
        shared = [row for row in strips if spans[row][0] <= start + SAME_START and spans[row][1] >= stop - SAME_START]
        columns.append(Column(start, uv[:, start:stop], tuple(rows), tuple(shared)))
    return columns


def with_all_limb_leads(column: Column) -> Column:
    """Any two limb leads give the other four. So each gains the beats of the other column of limb leads."""
    limbs = [row for row in column.rows if row < LIMB_ROWS]
    if not 2 < len(limbs) < LIMB_ROWS or not obey_einthoven(column.uv, limbs):
        return column
    others = [row for row in range(LIMB_ROWS) if row not in limbs]
    uv = column.uv.copy()
    uv[others] = _LIMB_WEIGHTS[others] @ np.linalg.pinv(_LIMB_WEIGHTS[limbs]) @ uv[limbs]
    return Column(column.start, uv, (*column.own, *others), column.shared)


def obey_einthoven(uv: Signal, limbs: list[int]) -> bool:
    """Whether these limb leads show one and the same frontal vector. Slopes ignore each lead's own zero."""
    span = samples(20)
    slopes = uv[limbs, span:] - uv[limbs, :-span]
    residual = slopes - _LIMB_WEIGHTS[limbs] @ np.linalg.pinv(_LIMB_WEIGHTS[limbs]) @ slopes
    return bool(np.linalg.norm(residual) <= MAX_LIMB_RESIDUAL * np.linalg.norm(slopes))


def as_twelve(uv: Signal, rows: list[int]) -> Signal:
    """These leads in their own rows, and repeated in all others, for the steps that expect twelve."""
    sources: Indices = np.resize(rows, len(LEADS))
    sources[rows] = rows
    return uv[sources]
