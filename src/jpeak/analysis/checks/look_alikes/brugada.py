"""The coved ST elevation of Brugada type 1."""

import numpy as np

from jpeak.analysis.dsp import samples
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.model import ROW, Signal

BRUGADA_J_UV = 200.0
BRUGADA_T_UV = -50.0  # the coved segment ends in a negative T wave
BRUGADA_TAKE_OFF_MS = 30.0  # before the QRS end, where the high take-off may already lie
BRUGADA_AT_40_MS_FRACTION = 0.5  # coved: it falls slowly at first, unlike the R' of a bundle branch block


def brugada_leads(beat: MeasuredMedian, skip: frozenset[str]) -> tuple[str, ...]:
    """Which of V1 and V2 show a coved elevation of 0.2 mV that falls into a negative T wave."""
    return tuple(name for name in ("V1", "V2") if name not in skip and _is_coved(beat.uv[ROW[name]], beat))


def _is_coved(uv: Signal, beat: MeasuredMedian) -> bool:
    end = beat.qrs.end
    start = end - samples(BRUGADA_TAKE_OFF_MS)
    take_off = start + int(uv[start : end + samples(20)].argmax())
    top_uv, at_40_uv, at_80_uv = uv.item(take_off), uv.item(take_off + samples(40)), uv.item(take_off + samples(80))
    if top_uv < BRUGADA_J_UV or not top_uv > at_40_uv > at_80_uv:
        return False
    t_wave_uv = uv[take_off + samples(40) : max(beat.t_end or 0, end + samples(240))]
    coved = at_40_uv >= BRUGADA_AT_40_MS_FRACTION * top_uv
    return bool(coved and t_wave_uv.min() <= BRUGADA_T_UV and np.all(t_wave_uv[: t_wave_uv.argmin()] <= top_uv))
