"""Check that the six limb leads obey Einthoven's and Goldberger's equations.

Swapped cables keep the equations true. Swapped columns, an inverted lead and a gain for each lead do not.
The check uses the QRS of the median beat, where noise, wander and single artefacts have been averaged out.
"""

import math
from functools import cache
from itertools import combinations

import numpy as np

from jpeak.analysis.checks.quality import LeadFaults
from jpeak.analysis.dsp import highest, lowest, mean
from jpeak.model import LEADS, LIMB_WEIGHTS, Signal

# The rms residual must pass all three limits. Clean ECGs reach 5% of the QRS, and swapped aVL and aVF start at 13%.
MIN_RESIDUAL_UV = 12.0  # rounding to 5 uV steps leaves about 2
MIN_RESIDUAL_FRACTION = 0.06  # of the rms QRS
MIN_RESIDUAL_TO_NOISE = 2.0  # independent noise in each lead leaves about 0.8 standard errors
GARBLED_RESIDUAL_UV = 1000.0  # no noise or dead lead leaves this much, but wrongly decoded samples do
EQUAL_RANGE_FRACTION = 0.01  # real leads differ in range by tens of percent
MIN_LEADS = 3  # any two limb leads are consistent

_WEIGHTS = np.array([(1.0, 0.0), (0.0, 1.0), *LIMB_WEIGHTS.values()])
_LIMB_COUNT = len(_WEIGHTS)


def inconsistent_leads(qrs_uv: Signal, noise_uv: Signal, faults: LeadFaults) -> tuple[str, ...]:
    """The fewest leads that explain a mismatch, or none if the limb leads agree.

    `qrs_uv` is the QRS of the median beat and `noise_uv` its standard error. A lead with a fault of its own keeps it.
    """
    qrs_uv = qrs_uv - mean(qrs_uv)[:, None]
    rows = tuple(row for row in range(_LIMB_COUNT) if LEADS[row] not in faults.lost)
    if len(rows) < MIN_LEADS:
        return LEADS[:_LIMB_COUNT] if _residual_uv(qrs_uv, tuple(range(_LIMB_COUNT))) > GARBLED_RESIDUAL_UV else ()
    residual_uv = _residual_uv(qrs_uv, rows)
    if residual_uv <= MIN_RESIDUAL_UV:  # nearly always
        return ()
    limit_uv = max(
        MIN_RESIDUAL_UV,
        MIN_RESIDUAL_FRACTION * _rms(qrs_uv[list(rows)]),
        MIN_RESIDUAL_TO_NOISE * _rms(noise_uv[list(rows)]),
    )
    if residual_uv <= limit_uv:
        return ()
    suspects = set(rows)
    for count in range(len(rows) - 1, MIN_LEADS - 1, -1):
        agreeing = min(combinations(rows, count), key=lambda subset: _residual_uv(qrs_uv, subset))
        if _residual_uv(qrs_uv, agreeing) <= min(limit_uv, residual_uv / 4):  # explained, not merely diluted
            suspects -= set(agreeing)
            break
    if misplaced := _limb_leads_in_chest_rows(qrs_uv):
        suspects = suspects - {0, 1} | misplaced
    names = tuple(LEADS[row] for row in sorted(suspects))
    return () if len(names) == 1 and names[0] in faults.codes else names


def is_normalised(strip_uv: Signal) -> bool:
    """Whether every lead was scaled to one range. The limb leads may then agree by chance, at wrong amplitudes."""
    # Two leads nearly always settle it, at a sixth of the cost.
    return bool(strip_uv.size) and _have_equal_ranges(strip_uv[:2]) and _have_equal_ranges(strip_uv)


def _have_equal_ranges(uv: Signal) -> bool:
    ranges_uv = np.fmax.reduce(uv, axis=1) - np.fmin.reduce(uv, axis=1)
    return lowest(ranges_uv) > (1 - EQUAL_RANGE_FRACTION) * highest(ranges_uv)


def _limb_leads_in_chest_rows(qrs_uv: Signal) -> set[int]:
    """The chest rows that hold III, aVR, aVL or aVF, as when the columns are in another order than their names."""
    derived_uv = _WEIGHTS[2:] @ qrs_uv[:2]
    return {
        row
        for row in range(_LIMB_COUNT, len(LEADS))
        if any(_rms(qrs_uv[row] - lead_uv) < MIN_RESIDUAL_FRACTION * _rms(lead_uv) for lead_uv in derived_uv)
    }


def _residual_uv(qrs_uv: Signal, rows: tuple[int, ...]) -> float:
    return _rms(_residual_matrix(rows).dot(qrs_uv.take(rows, axis=0)))


@cache
def _residual_matrix(rows: tuple[int, ...]) -> Signal:
    """Projects these leads onto what no pair of leads I and II could produce."""
    weights = _WEIGHTS[list(rows)]
    matrix: Signal = np.eye(len(rows)) - weights @ np.linalg.pinv(weights)
    return matrix


def _rms(uv: Signal) -> float:
    return math.sqrt(uv.ravel().dot(uv.ravel()) / uv.size)
