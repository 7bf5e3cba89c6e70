"""Swapped limb cables, and a signal that is upside down.

Lead I and the left chest leads look at the heart from the same side, and swapping limb cables does not change the
chest leads. So when the arm cables are swapped, lead I turns into their mirror image. Lead II does the same when the
right arm and left leg are swapped. A swap of left arm and left leg cannot be told from a single ECG.
"""

from jpeak.analysis.dsp import cosine, highest, lowest
from jpeak.analysis.measure.median_beat import T_WITHOUT_END, MeasuredMedian
from jpeak.model import ROW, Signal

# Each wave votes from -1 (mirrored) to +1 (as expected), with these weights.
QRS_WEIGHT = 1.0
T_WEIGHT = 0.5  # disease inverts a T wave in one lead more often than it does a QRS
P_WEIGHT = 0.7
CLEAR_P_UV = 25.0  # a P wave of this mean height casts a full vote
ARMS_SWAPPED_BELOW = -0.4
LEG_SWAPPED_BELOW = -1.3  # a leftward axis alone mirrors the QRS in II, so all three waves must agree
V1_WEIGHT = 0.5  # its QRS is upright in many a right bundle branch block
INVERTED_BELOW = -1.2  # of the votes of the limb leads, V5 and V6, V1 and the P wave; an ordinary ECG has about 3
INVERTED_UNDER_QRS_MS = 140.0  # a paced or ventricular beat may point anywhere


def cables_swapped(beat: MeasuredMedian, unusable: frozenset[str]) -> bool:
    """Whether the right arm's cable seems to be swapped with the left arm's or the left leg's."""
    chest = [beat.uv[ROW[name]] for name in ("V5", "V6") if name not in unusable]
    if not chest or not unusable.isdisjoint(("I", "II")):
        return False
    left_uv = chest[0] + 2 * chest[-1]
    arms, leg = (_agreement(beat, beat.uv[ROW[name]], left_uv) for name in ("I", "II"))
    return arms < ARMS_SWAPPED_BELOW or leg < LEG_SWAPPED_BELOW


def _agreement(beat: MeasuredMedian, limb_uv: Signal, left_uv: Signal) -> float:
    qrs = slice(beat.qrs.onset, beat.qrs.end)
    t_wave = slice(beat.qrs.end, beat.t_end or beat.qrs.end + T_WITHOUT_END)
    votes = QRS_WEIGHT * cosine(limb_uv[qrs], left_uv[qrs]) + T_WEIGHT * cosine(limb_uv[t_wave], left_uv[t_wave])
    return votes + P_WEIGHT * _p_vote(beat, limb_uv)


def is_inverted(beat: MeasuredMedian) -> bool:
    """Whether every lead has the wrong sign. Swapped cables leave the chest leads alone, and dextrocardia lead II."""
    if beat.qrs.duration_ms >= INVERTED_UNDER_QRS_MS:
        return False
    left = _qrs_vote(beat, beat.uv[ROW["V5"]] + beat.uv[ROW["V6"]])
    if left >= 0:
        return False
    limb_uv = beat.uv[ROW["I"]] + beat.uv[ROW["II"]]
    limb, right = _qrs_vote(beat, limb_uv), _qrs_vote(beat, beat.uv[ROW["V1"]])
    return limb + left - V1_WEIGHT * right + _p_vote(beat, limb_uv / 2) < INVERTED_BELOW


def _qrs_vote(beat: MeasuredMedian, uv: Signal) -> float:
    qrs_uv = uv[beat.qrs.onset : beat.qrs.end + 1]
    high_uv, low_uv = highest(qrs_uv), lowest(qrs_uv)
    return (high_uv + low_uv) / max(high_uv - low_uv, 1.0)


def _p_vote(beat: MeasuredMedian, limb_uv: Signal) -> float:
    if beat.p_wave is None:
        return 0.0
    p_uv = limb_uv[beat.p_wave[0] : beat.p_wave[1] + 1].tolist()
    height_uv: float = sum(p_uv) / len(p_uv) - (p_uv[0] + p_uv[-1]) / 2
    return max(-1.0, min(1.0, height_uv / CLEAR_P_UV))
