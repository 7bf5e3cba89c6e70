"""The height of each wave in each lead, and the indices that are sums of them."""

import math

import numpy as np

from jpeak.analysis.dsp import mean, samples
from jpeak.analysis.measure.vcg import inverse_dower
from jpeak.model import LEADS, Signal
from jpeak.result import Amplitudes

MIN_WAVE_UV = 20.0  # a smaller deflection is noise, and no Q, R or S wave
LEVEL_SPAN = 3  # samples that are averaged for an ST level
ST_60 = samples(60)
# A T wave that rises and then dips is read as inverted, as carts do, once the dip is this deep.
TERMINAL_DIP_UV = 50.0
TERMINAL_DIP_FRACTION = 0.3  # of the crest before it
MIN_VECTOR_UV = 10.0  # a wave whose mean spatial vector is shorter has no direction


def lead_amplitudes(uv: Signal, onset: int, end: int, t_uv: Signal) -> dict[str, Amplitudes]:
    """Of a median beat whose zero is the level at QRS onset. `t_uv` is the stretch that holds its T wave."""
    qrs_uv = uv[:, onset : end + 1]
    before_r = np.maximum.accumulate(qrs_uv, axis=1) < MIN_WAVE_UV
    waves_uv = np.array([-(qrs_uv * before_r).min(axis=1), qrs_uv.max(axis=1), -(qrs_uv * ~before_r).min(axis=1)])
    crest_uv, dip_uv = t_uv.max(axis=1), -t_uv.min(axis=1)
    ends_inverted = (t_uv.argmin(axis=1) > t_uv.argmax(axis=1)) & (
        dip_uv > np.maximum(TERMINAL_DIP_UV, TERMINAL_DIP_FRACTION * crest_uv)
    )
    levels_uv = (
        mean(uv[:, end : end + LEVEL_SPAN]),
        mean(uv.take(end + ST_60 - LEVEL_SPAN // 2 + np.arange(LEVEL_SPAN), axis=1, mode="clip")),
        np.where(ends_inverted | (dip_uv > crest_uv), -dip_uv, crest_uv),
    )
    rows = np.array([*(waves_uv * (waves_uv >= MIN_WAVE_UV)), *levels_uv]).round() + 0.0  # no negative zero
    return {name: Amplitudes(*values) for name, values in zip(LEADS, rows.T.tolist(), strict=True)}


def sokolow_lyon_uv(leads: dict[str, Amplitudes]) -> float:
    """S in V1, and the taller R of V5 and V6."""
    return depth_uv(leads["V1"]) + max(leads["V5"].r_uv, leads["V6"].r_uv)


def cornell_uv(leads: dict[str, Amplitudes]) -> float:
    """R in aVL and S in V3, with nothing added for sex."""
    return leads["aVL"].r_uv + depth_uv(leads["V3"])


def depth_uv(lead: Amplitudes) -> float:
    """The deepest point of the QRS. A QS complex stands for the S wave in the voltage criteria."""
    return max(lead.q_uv, lead.s_uv)


def qrs_t_angle_deg(qrs_uv: Signal, st_t_uv: Signal) -> float | None:
    """The spatial angle between the mean QRS and T vectors, by the inverse Dower transform."""
    qrs, t = inverse_dower(np.array([mean(qrs_uv), mean(st_t_uv)]).T).T
    lengths_uv = math.sqrt(qrs @ qrs), math.sqrt(t @ t)
    if min(lengths_uv) < MIN_VECTOR_UV:
        return None
    return float(round(math.degrees(math.acos(max(-1.0, min(1.0, qrs @ t / math.prod(lengths_uv)))))))
