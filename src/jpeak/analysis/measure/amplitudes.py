"""The height of each wave in each lead, and the indices that are sums of them."""

import math

import numpy as np

from jpeak.analysis.dsp import lowest, mean, samples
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


def t_levels_uv(t_uv: Signal) -> tuple[list[float], list[float], list[float]]:
    """By lead: the T wave's height, negative if it is inverted; its highest point; and its lowest."""
    heights_uv, highs_uv, lows_uv = [], [], []
    for row, (top, bottom) in enumerate(zip(t_uv.argmax(axis=1).tolist(), t_uv.argmin(axis=1).tolist(), strict=True)):
        crest_uv, dip_uv = t_uv.item(row, top), -t_uv.item(row, bottom)
        ends_inverted = bottom > top and dip_uv > max(TERMINAL_DIP_UV, TERMINAL_DIP_FRACTION * crest_uv)
        heights_uv.append(-dip_uv if ends_inverted or dip_uv > crest_uv else crest_uv)
        highs_uv.append(crest_uv)
        # A low stretch that leads up to a larger upright T wave is ST depression, and is left out.
        lows_uv.append(lowest(t_uv[row, top:]) if bottom < top and crest_uv > dip_uv else -dip_uv)
    return heights_uv, highs_uv, lows_uv


def lead_amplitudes(uv: Signal, onset: int, end: int, t_heights_uv: list[float]) -> dict[str, Amplitudes]:
    """Of a median beat whose zero is the level at QRS onset."""
    qrs_uv = uv[:, onset : end + 1].copy()
    q_uv = qrs_uv * (np.maximum.accumulate(qrs_uv, axis=1) < MIN_WAVE_UV)  # what comes before the R wave
    waves_uv = np.array([-q_uv, qrs_uv, q_uv - qrs_uv]).max(axis=2)
    st60 = end + ST_60 - LEVEL_SPAN // 2
    levels_uv = (
        mean(uv[:, end : end + LEVEL_SPAN]),
        mean(uv.take(np.arange(st60, st60 + LEVEL_SPAN), axis=1, mode="clip")),
        t_heights_uv,
    )
    rows = np.rint(np.concatenate([waves_uv * (waves_uv >= MIN_WAVE_UV), levels_uv])) + 0.0  # no negative zero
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


def qrs_t_angle_deg(qrs_means_uv: Signal, t_means_uv: Signal) -> float | None:
    """The spatial angle between the mean QRS and T vectors, by the inverse Dower transform of each lead's mean."""
    qrs, t = inverse_dower(qrs_means_uv), inverse_dower(t_means_uv)
    lengths_uv = math.sqrt(qrs.dot(qrs)), math.sqrt(t.dot(t))
    if min(lengths_uv) < MIN_VECTOR_UV:
        return None
    return float(round(math.degrees(math.acos(max(-1.0, min(1.0, qrs.dot(t) / math.prod(lengths_uv)))))))
