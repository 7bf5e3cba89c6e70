"""Pick out the traces and the calibration pulses among the lines of a page, and name each trace by its label."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import Signal
from jpeak_adapters._parts.leads import lead_of
from jpeak_adapters.pdf.page import Page, Phrase

MIN_TRACE_POINTS = 20  # grid lines, frames and ticks have a few
MIN_TRACE_MM = 16.0  # wider than any calibration pulse, which is 5 or 10 mm and two short feet
MAX_TRACES = 100  # on a page; fifteen leads with rhythm strips are about 20
LEVEL_MM = 0.005  # a step that rises less is level; printers' grids are eight times as coarse
PULSE_HEIGHT_MM = (1.5, 45.0)  # gains of 2.5 to 40 mm/mV
PULSE_WIDTH_MM = (1.0, 15.0)
MAX_PULSE_LEAN = 0.1  # of an edge's height: MUSE takes one step of 0.1 mm to rise
COLUMN_MM = 5.0  # traces that start this close to each other are one column
MAX_WANDER = 0.35  # of the distance between rows
MIN_FLAT_POINTS_PER_MM = 2.0  # a level line with fewer is part of the grid, not a dead lead
LABEL_REACH_MM = 15.0  # sideways from a trace's start
ROW_REACHES_MM = (25.0, 60.0)  # above and below a column's traces; the wider is tried if labels are lacking

# Labels of leads beyond the twelve, whose traces are passed over. Nehb's are D, A and J.
_OTHER_LEAD = re.compile(r"[VC]\d{1,2} ?[Rr]?|[vV]?[XYZ]|n?[DAJ]|A[1-4]|C[MCH]\d|ML|E")
_SHORT_NAMES = {"D1": "I", "D2": "II", "D3": "III", "VR": "aVR", "VL": "aVL", "VF": "aVF"}


@dataclass(frozen=True, eq=False)
class Trace:
    lead: str
    x: Signal
    y: Signal
    row: float = 0.0  # the level of its row, from which an offset can take it far

    @property
    def level(self) -> float:
        return float(np.median(self.y))


@dataclass(frozen=True)
class Pulse:
    foot: float
    height: float
    width: float


def find_traces(page: Page) -> list[Trace]:
    """The traces of the twelve leads. In each column, the labels and the traces must pair off from top to bottom."""
    lines = [Trace("", *line) for line in map(_as_trace, page.lines) if line is not None]
    if len(lines) > MAX_TRACES:
        raise ReadError(f"the PDF is over the limit of {MAX_TRACES} traces on a page")
    columns: list[list[Trace]] = []
    for line in sorted(lines, key=lambda one: one.x[0]):
        if not columns or line.x[0] - columns[-1][0].x[0] > COLUMN_MM:
            columns.append([])
        columns[-1].append(line)
    labels = [phrase for phrase in page.phrases if _lead(phrase) or _OTHER_LEAD.fullmatch(phrase.text)]
    named = [(sorted(column, key=lines.index), near) for column in columns if (near := _labels_of(column, labels))]
    # An electrode's offset can move a trace into another row. The order of drawing then decides, if it runs downwards.
    downwards = [column == _from_top(column) for column, _ in named]
    in_rows = [_keeps_to_rows(*each) for each in named]
    trusts_order = any(downwards) and all(compress(downwards, in_rows))
    if not (trusts_order or all(in_rows)):
        raise ReadError("a lead is in doubt: a trace of the printout lies far from its lead name")
    pairs = [
        pair for column, near in named for pair in zip(column if trusts_order else _from_top(column), near, strict=True)
    ]
    rise = float(np.median([trace.level - label.y for trace, label in pairs] or 0))
    return [Trace(name, trace.x, trace.y, label.y + rise) for trace, label in pairs if (name := _lead(label))]


def has_traces(page: Page) -> bool:
    return any(_as_trace(line) is not None for line in page.lines)


def _as_trace(line: Signal) -> Signal | None:
    """The line from left to right, if it is long and never turns back."""
    if line.shape[1] < MIN_TRACE_POINTS or abs(line[0, -1] - line[0, 0]) < MIN_TRACE_MM:
        return None
    if np.ptp(line[1]) < LEVEL_MM and line.shape[1] < MIN_FLAT_POINTS_PER_MM * np.ptp(line[0]):
        return None
    line = line if line[0, -1] > line[0, 0] else line[:, ::-1]
    return line if np.diff(line[0]).min() > -LEVEL_MM else None


def _lead(phrase: Phrase) -> str | None:
    text = phrase.text.replace(" ", "").rstrip(":")
    return _SHORT_NAMES.get(text) or lead_of(text)


def _labels_of(column: list[Trace], labels: list[Phrase]) -> list[Phrase]:
    """The labels at the column's start, from the top down: one for each trace, or none if it shows no lead."""
    levels = [trace.level for trace in column]
    beside = [label for label in labels if abs(label.left - column[0].x[0]) <= LABEL_REACH_MM]
    for reach in ROW_REACHES_MM:
        near = [label for label in beside if min(levels) - reach <= label.y <= max(levels) + reach]
        if len(near) >= len(column):
            break
    if not any(map(_lead, near)):
        return []
    if len(near) != len(column):
        raise ReadError(
            f"a lead is in doubt: a column of the printout has {len(column)} traces and {len(near)} lead names"
        )
    return near


def _from_top(column: list[Trace]) -> list[Trace]:
    return sorted(column, key=lambda trace: -trace.level)


def _keeps_to_rows(column: list[Trace], labels: list[Phrase]) -> bool:
    """Whether each trace lies about as far from its label as the others do."""
    rows = np.array([label.y for label in labels])
    offsets = [trace.level for trace in _from_top(column)] - rows
    spacing = np.abs(np.diff(rows)).min(initial=np.inf)
    return bool(np.abs(offsets - np.median(offsets)).max() <= MAX_WANDER * spacing)


def find_pulses(page: Page) -> list[Pulse]:
    """Each level stroke that stands on two equal legs and is open below, in whatever order the strokes are drawn."""
    tops: set[tuple[tuple[float, float], tuple[float, float]]] = set()
    feet: dict[tuple[float, ...], list[tuple[float, float]]] = defaultdict(list)  # of the legs, by their upper end
    for line in page.lines:
        if _as_trace(line) is not None:
            continue
        for one, other in pairwise(_corners(line)):
            width, height = abs(other[0] - one[0]), abs(other[1] - one[1])
            if height < LEVEL_MM and PULSE_WIDTH_MM[0] <= width <= PULSE_WIDTH_MM[1]:
                tops.add((min(one, other), max(one, other)))
            elif width <= MAX_PULSE_LEAN * height and PULSE_HEIGHT_MM[0] <= height <= PULSE_HEIGHT_MM[1]:
                low, high = sorted((one, other), key=lambda corner: corner[1])
                feet[_key(high)].append(low)
    closed = {_key(left) + _key(right) for left, right in tops}
    pulses = []
    for left, right in sorted(tops):
        if _key(left) in feet and _key(right) in feet:
            start, end = feet[_key(left)][0], feet[_key(right)][0]
            if abs(start[1] - end[1]) < LEVEL_MM and _key(start) + _key(end) not in closed:
                width = (right[0] - left[0] + end[0] - start[0]) / 2
                pulses.append(Pulse(start[1], left[1] - start[1], width))
    return pulses


def _key(corner: tuple[float, float]) -> tuple[float, ...]:
    return round(corner[0], 2), round(corner[1], 2)


def _corners(line: Signal) -> list[tuple[float, float]]:
    """The line without the points inside its level runs."""
    points = list(zip(*line.tolist(), strict=True))
    inner = zip(points, points[1:], points[2:], strict=False)
    kept = [now for was, now, then in inner if abs(was[1] - now[1]) >= LEVEL_MM or abs(then[1] - now[1]) >= LEVEL_MM]
    return [points[0], *kept, points[-1]]
