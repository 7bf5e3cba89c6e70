"""Global QRS onset and end."""

from dataclasses import dataclass

import numpy as np

from jpeak.analysis.dsp import (
    INDEPENDENT_ROWS,
    SAMPLE_MS,
    first,
    highest,
    magnitude,
    mean,
    quantile_of,
    samples,
    slope,
    smooth,
    until_below,
)
from jpeak.model import Signal

SLOPE_SIGMA_MS = 3.0
# The QRS lasts while the leads, taken together, move faster than this. The ST segment itself moves more than
# the PQ segment does, and more after a large QRS, so the end has the higher limit.
ONSET_UV_PER_MS = 1.7
END_UV_PER_MS = 2.6
END_PEAK_FRACTION = 0.01
MAX_PEAK_FRACTION = 0.12  # a low-voltage QRS gets lower limits
NOISE_FACTOR = 3.2  # times the lower quartile of the velocity: noise, or a steep ST segment
MAX_NOISE_FRACTION = 0.12  # of the peak; in a fast rhythm no part of the beat is isoelectric
DELTA_WAVE_UV_PER_MS = 3.0  # a higher onset limit would cut off a delta wave, so only true noise may raise it:
NOISE_ONLY_FACTOR = 2.5  # to this many times its own velocity
ONSET_HOLD_MS = 6.0
END_HOLD_MS = 10.0  # longer than the pause at the top of a notch, so the end falls after it
PLATEAU_MS = 44.0  # the top of a broad J wave, or the terminal wave of a bundle branch block, is flat for this long
PLATEAU_DROP_UV = 25.0  # the ST segment moves away from the baseline, not towards it by this much
PLATEAU_DROP_FRACTION = 0.4
STEEP_ST_MS = 50.0  # no QRS ends by moving away from the baseline for this long, but the ST segment after a block does
STEEP_ST_FACTOR = 1.4  # times that segment's usual velocity
CORE_FRACTION = 0.3  # of the peak velocity: certainly inside the QRS
CORE_REACH_MS = 70.0
SEARCH_MS = (160.0, 200.0)  # before and after the middle of the QRS

STD12_SIGMA_MS = 2.0
STD12_VALLEY_FRACTION = 0.25  # of the peak: a minimum above this is a dip between R and S, not a boundary
STD12_LEVEL_UV_PER_MS = 0.25  # a valley floor this flat is the minimum, though noise may lower it further on


@dataclass(frozen=True)
class Qrs:
    """Samples of the median beat. The duration is interpolated, so it is finer than they are."""

    onset: int
    end: int
    duration_ms: float


def spatial_velocity(uv: Signal) -> Signal:
    """How fast the eight independent leads move, taken together, in microvolts per millisecond."""
    return magnitude(slope(uv.take(INDEPENDENT_ROWS, axis=0), SLOPE_SIGMA_MS))


def find_qrs(median_uv: Signal, middle: int, noise_uv: Signal | None) -> Qrs:
    """QRS boundaries from the spatial velocity: the first movement in any lead to the last.

    `noise_uv` is a signal like the noise in the median beat, where there are single beats to tell.
    """
    start = max(0, middle - samples(SEARCH_MS[0]))
    span = slice(start, middle + samples(SEARCH_MS[1]))
    rows, velocity = median_uv[:, span].take(INDEPENDENT_ROWS, axis=0), spatial_velocity(median_uv[:, span])
    core_start = max(0, middle - start - samples(CORE_REACH_MS))
    around = velocity[core_start : middle - start + samples(CORE_REACH_MS)]
    peak = highest(around)
    core = (around >= CORE_FRACTION * peak).nonzero()[0]
    first_fast, last_fast = core_start + int(core[0]), core_start + int(core[-1])
    noise = min(NOISE_FACTOR * quantile_of(velocity, 0.25), MAX_NOISE_FRACTION * peak)
    floor = 0.0
    if noise > DELTA_WAVE_UV_PER_MS and noise_uv is not None:
        floor = NOISE_ONLY_FACTOR * quantile_of(spatial_velocity(noise_uv[:, span]), 0.4)
    onset_limit = max(min(ONSET_UV_PER_MS, MAX_PEAK_FRACTION * peak), min(noise, max(DELTA_WAVE_UV_PER_MS, floor)))
    end_limit = max(min(END_UV_PER_MS + END_PEAK_FRACTION * peak, MAX_PEAK_FRACTION * peak), noise)
    onset = start + first_fast - until_below(velocity[first_fast::-1], onset_limit, samples(ONSET_HOLD_MS))
    size_uv = magnitude(rows - rows[:, round(onset) - start, None])
    end = start + _before_steep_st(size_uv, velocity, _end(size_uv, velocity, last_fast, end_limit), end_limit)
    return Qrs(round(onset), round(end), (end - onset) * SAMPLE_MS)


def _end(size_uv: Signal, velocity: Signal, moving: int, limit: float) -> float:
    """Where the velocity falls under the limit after `moving`, unless that is a plateau above the baseline."""
    end = moving + until_below(velocity[moving:], limit, samples(END_HOLD_MS))
    later = velocity[round(end) : round(end) + samples(PLATEAU_MS)]
    if later.size and highest(later) > limit:
        moving = round(end) + int(later.argmax())
        second = moving + until_below(velocity[moving:], limit, samples(END_HOLD_MS))
        then_uv, now_uv = size_uv.item(round(end)), size_uv.item(round(second))
        if then_uv - now_uv >= max(PLATEAU_DROP_UV, PLATEAU_DROP_FRACTION * then_uv):
            return second
    return end


def _before_steep_st(size_uv: Signal, velocity: Signal, end: float, limit: float) -> float:
    """An end that lies up a steep ST segment is moved back to where the QRS slowed to that segment's pace."""
    at = round(end)
    shrinking = (size_uv[1 : at + 1] < size_uv[:at]).nonzero()[0]
    foot = int(shrinking[-1]) + 1 if shrinking.size else at
    if at - foot < samples(STEEP_ST_MS):
        return end
    st_limit = max(limit, STEEP_ST_FACTOR * quantile_of(velocity[foot:at], 0.5))
    return min(end, foot + until_below(velocity[foot:], st_limit, samples(END_HOLD_MS)))


def std12_duration_ms(median_uv: Signal, qrs: Qrs) -> float | None:
    """Melgaard's QRS duration: between the minima either side of the peak of the 12 leads' standard deviation."""
    start = max(0, qrs.onset - samples(60))
    rows = median_uv[:, start : qrs.end + samples(60)]
    spread_uv = smooth(magnitude(rows - mean(rows.T)), STD12_SIGMA_MS)
    peak = qrs.onset - start + int(spread_uv[qrs.onset - start : qrs.end - start + 1].argmax())
    before, after = _first_valley(spread_uv[peak::-1]), _first_valley(spread_uv[peak:])
    return None if before is None or after is None else (before + after) * SAMPLE_MS


def _first_valley(spread_uv: Signal) -> int | None:
    hold = samples(END_HOLD_MS)
    if len(spread_uv) <= hold:
        return None
    # A minimum counts when nothing much lower follows it: the dip between Q and R does not.
    lowest_later = np.minimum.accumulate(spread_uv[::-1])[::-1]
    now_uv, peak_uv = spread_uv[:-hold], spread_uv.item(0)
    level = now_uv - spread_uv[hold:] < STD12_LEVEL_UV_PER_MS * END_HOLD_MS
    turning = now_uv - spread_uv[1 : 1 - hold] < STD12_LEVEL_UV_PER_MS * SAMPLE_MS
    low = now_uv < np.minimum(lowest_later[:-hold] + 0.03 * peak_uv, 2 * STD12_VALLEY_FRACTION * peak_uv)
    return first(level & turning & low)
