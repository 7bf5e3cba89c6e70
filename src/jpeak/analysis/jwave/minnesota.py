"""The two J points of the Minnesota Code, found with tangents as Melgaard et al. describe them."""

import numpy as np

from jpeak.analysis.jwave.trace import Trace
from jpeak.analysis.jwave.wave import JWave

ST_TANGENT_MS = (6, 46)  # after the global QRS end, or after the J wave if that ends later
CLEARLY_OFF_UV = 30.0  # from the ST tangent: the smallest wave that counts, so still QRS
ON_TANGENT_UV = 10.0  # from a tangent: a tenth of a millimetre on paper, within the width of the line
R_TANGENT_MS = 4  # the R tangent is the steepest fall over this span
R_TANGENT_WITHIN_MS = 12  # before Jo
MIN_R_TANGENT_UV_PER_MS = 5.0  # a wave that rises out of a flatter stretch has no distinct start

_ST_T = np.arange(*ST_TANGENT_MS)
_ST_LINE = np.linalg.pinv(np.column_stack([np.ones(len(_ST_T)), _ST_T]))  # samples to intercept and slope


def j_points_ms(traces: list[Trace], waves: list[JWave]) -> list[tuple[int, int]]:
    """For each lead, the earlier and the later J point. They are equal where only one is well defined."""
    end = max(traces[0].qrs_end, *(wave.jt - ST_TANGENT_MS[0] for wave in waves))
    uv = np.array([trace.uv[: end + ST_TANGENT_MS[1]] for trace in traces])
    level_uv, uv_per_ms = _ST_LINE.dot(uv[:, end + ST_TANGENT_MS[0] :].T)
    t = np.arange(end + ST_TANGENT_MS[0] + 1)
    off_uv = np.abs(uv[:, : len(t)] - level_uv[:, None] - uv_per_ms[:, None] * (t - end))
    # The later J point is where the trace joins the ST tangent, after its last clear departure from it.
    last_off = ((off_uv >= CLEARLY_OFF_UV) * t).argmax(axis=1)
    joined = (off_uv <= ON_TANGENT_UV) & (t > last_off[:, None])
    joined[:, -1] = True  # at the latest
    joins = joined.argmax(axis=1).tolist()
    return [_both(trace, wave, late) for trace, wave, late in zip(traces, waves, joins, strict=True)]


def _both(trace: Trace, wave: JWave, late: int) -> tuple[int, int]:
    if wave.shape == "none":
        return late, late
    late = max(late, wave.jp + 1)
    early = _leaves_r_tangent(trace, wave.jo)
    return late if early is None else early, late


def _leaves_r_tangent(trace: Trace, jo: int) -> int | None:
    """The start of the notch or slur: the last point on the tangent to the R downslope."""
    uv, span = trace.uv[: jo + 1].tolist(), R_TANGENT_MS
    starts = range(max(trace.r_peak, jo - R_TANGENT_WITHIN_MS), jo - span + 1)
    if not starts:
        return None
    start = max(reversed(starts), key=lambda at: round(uv[at] - uv[at + span]))
    uv_per_ms = (uv[start + span] - uv[start]) / span
    if -uv_per_ms < MIN_R_TANGENT_UV_PER_MS:
        return None
    return max(at for at in range(start, jo + 1) if uv[at] - uv[start] - uv_per_ms * (at - start) <= ON_TANGENT_UV)
