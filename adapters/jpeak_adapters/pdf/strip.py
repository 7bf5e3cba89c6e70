"""From the traces of the pages to the twelve leads, each at the time that its place on the page shows."""

import math
from dataclasses import dataclass

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import ANALYSIS_HZ, MIN_COLUMN_S, Signal
from jpeak.wire.input import Input, check_length
from jpeak_adapters._parts.groups import on_one_clock
from jpeak_adapters._parts.leads import Group
from jpeak_adapters.pdf.page import Page
from jpeak_adapters.pdf.scale import Scale, find_scale
from jpeak_adapters.pdf.shapes import Pulse, Trace, find_pulses

MIN_POINTS_HZ = 200.0  # a notch is 10 to 20 ms wide
MAX_STEP_UV = 25.0  # of a printer's grid; the straight lines between its points would hide how coarse it is
FINEST_STEPS = 0.1  # the quantile of the steps that shows the grid, since points along a straight run are left out
EVEN_WITHIN = 0.2  # of a step: points that keep this close to even steps are the samples themselves
ROUND_HZ_WITHIN = 0.002  # MUSE's millimetre is 0.012% too long
ZERO_WITHIN_MM = 15.0  # a pulse whose foot is this near a row opens it
SAME_START_S = 0.2  # the traces of one column start this close together, and are cut to the latest
MIN_SAME_CORRELATION = 0.9  # between two drawings of one signal, even on a coarse grid


@dataclass(frozen=True, eq=False)
class Piece:
    """One trace, in seconds from the left end of its page's traces, and in microvolts."""

    lead: str
    t_s: Signal
    uv: Signal


def pieces_of(page: Page, traces: list[Trace]) -> list[Piece]:
    pulses = find_pulses(page)
    scale = find_scale(page, traces, pulses)
    left = min(trace.x[0] for trace in traces)
    pieces = [
        Piece(trace.lead, (trace.x - left) * scale.s_per_mm, (trace.y - zero) * scale.uv_per_mm)
        for trace, zero in zip(traces, _zeros(traces, pulses), strict=True)
    ]
    _check_fine(pieces, scale)
    return pieces


def _zeros(traces: list[Trace], pulses: list[Pulse]) -> list[float]:
    """The foot of the row's pulse, where every row has one. Otherwise no zero is known, and the first point serves."""
    levels = [trace.row for trace in traces]
    feet = [min((pulse.foot for pulse in pulses), key=lambda foot: abs(foot - level)) for level in levels]
    if all(abs(foot - level) <= ZERO_WITHIN_MM for foot, level in zip(feet, levels, strict=True)):
        return feet
    return [float(trace.y[0]) for trace in traces]


def _check_fine(pieces: list[Piece], scale: Scale) -> None:
    points_hz = 1 / _finest([piece.t_s for piece in pieces], 1e-3 * scale.s_per_mm)
    if round(points_hz) < MIN_POINTS_HZ:
        raise ReadError(
            f"the printout's traces are too coarse: {points_hz:.0f} points a second, "
            f"and a notch needs {MIN_POINTS_HZ:.0f}"
        )
    step_uv = _finest([piece.uv for piece in pieces], 1e-3 * scale.uv_per_mm)
    if MAX_STEP_UV < step_uv < math.inf and _own_rate(pieces) is None:
        raise ReadError(
            f"the printout's traces are too coarse: steps of {step_uv:.0f} uV, and a notch needs {MAX_STEP_UV:.0f}"
        )


def _finest(rows: list[Signal], rounding: float) -> float:
    steps = np.abs(np.concatenate([np.diff(row) for row in rows]))
    steps = steps[steps > rounding]
    return float(np.quantile(steps, FINEST_STEPS)) if steps.size else math.inf


def _own_rate(pieces: list[Piece]) -> float | None:
    """The sampling rate, if the points are the samples: all traces then advance in the same even steps."""
    longest = max(pieces, key=lambda piece: len(piece.t_s)).t_s
    step_s = float(longest[-1] - longest[0]) / (len(longest) - 1)
    for piece in pieces:
        if np.abs(piece.t_s - piece.t_s[0] - step_s * np.arange(len(piece.t_s))).max() > EVEN_WITHIN * step_s:
            return None
    round_hz = float(round(1 / step_s, -1))
    return round_hz if math.isclose(round_hz, 1 / step_s, rel_tol=ROUND_HZ_WITHIN) else 1 / step_s


def joined(pieces: list[Piece], file: Input) -> Group:
    """The leads on one clock, with missing samples where a lead was not printed."""
    own_hz = _own_rate(pieces)
    sampling_hz = own_hz or ANALYSIS_HZ
    check_length(round(max(piece.t_s[-1] for piece in pieces) * sampling_hz))
    long = [piece for piece in pieces if piece.t_s[-1] - piece.t_s[0] >= MIN_COLUMN_S]
    if not long:
        raise ReadError(f"the printout's traces are too short: under {MIN_COLUMN_S:g} s, as median beats are")
    starts_s = np.array([piece.t_s[0] for piece in long])
    groups = []
    for piece in long:
        start_s = float(starts_s[np.abs(starts_s - piece.t_s[0]) <= SAME_START_S].max())
        uv = piece.uv[round((start_s - piece.t_s[0]) * own_hz) :] if own_hz else _resampled(piece, start_s)
        groups.append(Group({piece.lead: uv}, sampling_hz, start_s))
    return on_one_clock(_without_copies(groups, file))


def _resampled(piece: Piece, start_s: float) -> Signal:
    # A printer's grid can put several points on one x.
    t_s, place, counts = np.unique(np.round(piece.t_s - start_s, 6), return_inverse=True, return_counts=True)
    at_s = np.arange(math.floor(t_s[-1] * ANALYSIS_HZ) + 1) / ANALYSIS_HZ
    return np.interp(at_s, t_s, np.bincount(place, piece.uv) / counts)


def _is_copy(short: Group, long: Group) -> bool:
    """Whether one trace shows a part of another."""
    [(name, uv)] = short.leads.items()
    at = round(((short.start_s or 0) - (long.start_s or 0)) * short.sampling_hz)
    count = min(len(uv), len(long.leads[name]) - at)
    if at < 0 or 2 * count <= len(uv):
        return False
    one, other = (part[:count] - part[:count].mean() for part in (uv, long.leads[name][at:]))
    # Unlike a plain correlation, this also falls where the two differ in size.
    return bool(2 * one @ other >= MIN_SAME_CORRELATION * (one @ one + other @ other))


def _without_copies(groups: list[Group], file: Input) -> list[Group]:
    """One trace a lead: its rhythm strip, where that holds the short trace."""
    kept: dict[str, Group] = {}
    for group in sorted(groups, key=lambda group: group.duration_s):
        [name] = group.leads
        if name not in kept or _is_copy(kept[name], group):
            kept[name] = group
        elif group.duration_s < kept[name].duration_s + MIN_COLUMN_S:
            raise ReadError(f"a lead is in doubt: the printout has two different traces named {name}")
        else:
            file.warn(f"the rhythm strip {name} shows other beats than the lead of that name, and was left out")
    return list(kept.values())
