"""Whether the ST segment after a J wave is ascending, in one lead and in the pattern as a whole."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from jpeak.analysis.jwave.trace import MM_PER_MS, MM_PER_UV, Trace, angle_deg
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.model import TERRITORY_LEADS, Signal
from jpeak.result import StType

ST_INTERVAL_MS = 100  # the consensus's interval M, from Jt
J_TAIL_MS = 10  # the fit leaves out this much after Jt, where the last of the J wave may still fall
MIN_RISE_UV = 10.0  # over the interval: a tenth of a millimetre on paper, and two steps of a cart's resolution
MIN_UPRIGHT_T_UV = 30.0  # the smallest wave that counts
RISE_READING_UV = 3.0  # how much the place of Jt moves the fitted rise, even without noise
RISE_NOISE_FACTOR = 0.6  # standard errors of a level; what is left of the wander tilts the line
T_UNCERTAINTY_FACTOR = 2.0  # wander moves the T wave more, since it lies further from the baseline's knot
FULL_VOTE_UV = 30.0  # a lead this far from the limit casts a whole vote; a nearer one casts part of a vote
GLASGOW_ST_FRACTION = 3 / 8  # of the ST-T segment
GLASGOW_FLAT_DEG = 10.0

_FITTED_MS = np.arange(J_TAIL_MS, ST_INTERVAL_MS + 1)
# Samples to the values of their least-squares line at both ends of the interval.
_LINE_ENDS = np.linalg.pinv(np.column_stack([ST_INTERVAL_MS - _FITTED_MS, _FITTED_MS]) / ST_INTERVAL_MS)


@dataclass(frozen=True)
class StSegment:
    """A line from Jt. It is ascending if `margin_uv` is positive."""

    end_ms: int
    end_uv: float
    slope_deg: float
    margin_uv: float
    uncertainty_uv: float

    @property
    def type(self) -> StType:
        return _type(self.margin_uv)


@dataclass(frozen=True)
class StVote:
    """One lead's part in the overall ST type."""

    jp_uv: float
    st: StSegment


def consensus_st(trace: Trace, jt: int, beat: MeasuredMedian, row: int) -> StSegment:
    """Fit a line to the 100 ms after Jt. It is ascending if it rises and an upright T wave follows."""
    start_uv, end_uv = (_LINE_ENDS @ trace.exact_uv.take(jt + _FITTED_MS, mode="clip")).tolist()
    upright_uv = beat.t_high_uv[row] - max(MIN_UPRIGHT_T_UV, -beat.t_low_uv[row])
    margin_uv = min(end_uv - start_uv - MIN_RISE_UV, upright_uv / T_UNCERTAINTY_FACTOR)
    slope_deg = angle_deg((end_uv - start_uv) / ST_INTERVAL_MS)
    return StSegment(jt + ST_INTERVAL_MS, end_uv, slope_deg, margin_uv, _uncertainty_uv(trace))


def glasgow_st(trace: Trace, jt: int, beat: MeasuredMedian, lead_uv: Signal) -> StSegment | None:
    """Clark's line, from the QRS end to 3/8 of the ST-T segment. It is horizontal up to 10 degrees."""
    length_ms = 0 if beat.t_end is None else round(GLASGOW_ST_FRACTION * (beat.ms(beat.t_end) - jt))
    if length_ms <= 0:
        return None
    at = beat.sample(jt + length_ms)
    end_uv = float(lead_uv[at - 2 : at + 3].mean())
    rise_uv = end_uv - float(trace.uv[jt])
    flat_uv = length_ms * math.tan(math.radians(GLASGOW_FLAT_DEG)) * MM_PER_MS / MM_PER_UV
    return StSegment(jt + length_ms, end_uv, angle_deg(rise_uv / length_ms), rise_uv - flat_uv, _uncertainty_uv(trace))


def overall_st_type(votes: Mapping[str, StVote]) -> StType | None:
    """The consensus's vote: the territory with more leads, or else taller J waves, decides by its majority."""
    return _type(_tally_uv(votes)[0]) if votes else None


def is_borderline(votes: Mapping[str, StVote], others: Sequence[Mapping[str, StVote]]) -> bool:
    """Whether the vote is within its uncertainty, or goes the other way among one of the `others` sets of leads."""
    if not votes:
        return False
    margin_uv, uncertainty_uv = _tally_uv(votes)
    return abs(margin_uv) < uncertainty_uv or any(overall_st_type(each) != _type(margin_uv) for each in others if each)


def _tally_uv(votes: Mapping[str, StVote]) -> tuple[float, float]:
    """The mean vote of the deciding territory, and its uncertainty."""
    by_territory = ([votes[name] for name in own if name in votes] for own in TERRITORY_LEADS.values())
    deciding = max(by_territory, key=lambda each: (len(each), sum(vote.jp_uv for vote in each)))
    cast_uv = [max(-FULL_VOTE_UV, min(FULL_VOTE_UV, vote.st.margin_uv)) for vote in deciding]
    # Taller J waves break a tie.
    mean_uv = fmean(cast_uv) or math.ulp(1) * sum(uv * vote.jp_uv for uv, vote in zip(cast_uv, deciding, strict=True))
    return mean_uv, fmean(vote.st.uncertainty_uv for vote in deciding)


def _type(margin_uv: float) -> StType:
    return "ascending" if margin_uv > 0 else "horizontal_descending"


def _uncertainty_uv(trace: Trace) -> float:
    return RISE_READING_UV + RISE_NOISE_FACTOR * trace.noise_uv
