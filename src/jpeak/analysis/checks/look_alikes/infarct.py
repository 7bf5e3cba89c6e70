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
    before_r = np.maximum.accumulate(qrs_uv, axis=1) <= MIN_R_UV
    q_uv = np.where(before_r, qrs_uv, 0)
    depths_uv = -q_uv.min(axis=1)
    durations_ms = ((q_uv < -Q_EDGE_UV).sum(axis=1) + 1) * SAMPLE_MS
    deep = (depths_uv >= np.maximum(DEEP_Q_UV, DEEP_Q_FRACTION * qrs_uv.max(axis=1))) & (durations_ms >= DEEP_Q_MS)
    found: list[bool] = (deep | ((depths_uv >= BROAD_Q_UV) & (durations_ms >= BROAD_Q_MS))).tolist()
    return found
