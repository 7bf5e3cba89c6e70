"""Signs of an infarct of any age: pathological Q waves, or inverted T waves, in contiguous leads."""

from dataclasses import dataclass

import numpy as np

from jpeak.analysis.dsp import SAMPLE_MS
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.findings.leads import CONTIGUOUS, in_pairs
from jpeak.model import LEADS, Signal

T_PAIRS = tuple(pair for pair in CONTIGUOUS if "V1" not in pair)  # T is often inverted in V1 and V2 of the healthy

MIN_R_UV = 40.0  # a smaller r before it leaves the wave a Q
Q_EDGE_UV = 15.0  # the Q wave starts where it is this far under the baseline, clear of noise
# A Q wave is pathological if it is deep for its R wave, or if it is broad.
DEEP_Q_UV = 80.0
DEEP_Q_FRACTION = 0.25  # of R
DEEP_Q_MS = 26.0  # the textbook 30 ms, less the shallow start that Q_EDGE_UV cuts off
BROAD_Q_UV = 100.0
BROAD_Q_MS = 36.0  # the textbook 40 ms, likewise
INVERTED_T_UV = -100.0  # Fourth Universal Definition of Myocardial Infarction


@dataclass(frozen=True)
class InfarctSigns:
    q_leads: tuple[str, ...]
    t_leads: tuple[str, ...]

    @property
    def leads(self) -> tuple[str, ...]:
        return tuple(name for name in LEADS if name in self.q_leads or name in self.t_leads)


def infarct_signs(beat: MeasuredMedian, skip: frozenset[str]) -> InfarctSigns:
    q_leads = {name for name, has_q in zip(LEADS, _pathological_q(beat.qrs_uv), strict=True) if has_q}
    t_leads = {name for name, low_uv in zip(LEADS, beat.t_low_uv, strict=True) if low_uv <= INVERTED_T_UV}
    return InfarctSigns(in_pairs(q_leads - skip), in_pairs(t_leads - skip, T_PAIRS))


def _pathological_q(qrs_uv: Signal) -> list[bool]:
    highest_yet_uv = np.maximum.accumulate(qrs_uv, axis=1)
    q_uv = qrs_uv * (highest_yet_uv <= MIN_R_UV)
    lows_uv, counts, tops_uv = q_uv.min(axis=1), (q_uv < -Q_EDGE_UV).sum(axis=1), highest_yet_uv[:, -1]
    waves = zip(lows_uv.tolist(), counts.tolist(), tops_uv.tolist(), strict=True)
    return [_is_pathological(-low_uv, (count + 1) * SAMPLE_MS, r_uv) for low_uv, count, r_uv in waves]


def _is_pathological(depth_uv: float, duration_ms: float, r_uv: float) -> bool:
    is_deep = duration_ms >= DEEP_Q_MS and depth_uv >= max(DEEP_Q_UV, DEEP_Q_FRACTION * r_uv)
    return is_deep or (duration_ms >= BROAD_Q_MS and depth_uv >= BROAD_Q_UV)
