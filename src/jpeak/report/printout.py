"""The cart printout: 3 x 4 leads and a rhythm strip on millimetre paper, with the J waves marked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jpeak.model import ANALYSIS_HZ, LEADS, MAX_COLUMN_FRACTION, ROW, Ecg, Signal
from jpeak.report import labels
from jpeak.report.sheet import BODY, INK, NOTE, SMALL, WHITE, WIDTH_MM, Box, Point, Sheet, Style
from jpeak.result import Result

MM_PER_S = 25.0
MM_PER_MV = 10.0
PAGE_S = 10.0
LARGE_SQUARE_MM = 5.0
PULSE_S = 0.2
CAPTION_MM = 8.0  # under the grid
LEAD_ROWS = (("I", "aVR", "V1", "V4"), ("II", "aVL", "V2", "V5"), ("III", "aVF", "V3", "V6"))
MARK_MEANINGS = {True: "J wave of the pattern", False: "J wave, not counted as a pattern"}  # by whether it is solid

_TRACE_LEFT_MM = 10.0
_TRACE_MM = 0.22
# Arrowheads that stop short of their target. The first stands in the free space between the R and T waves.
_FROM_ABOVE = ((0.55, -0.95), (1.0, -3.45), (2.3, -2.8))
_FROM_BELOW = ((0.0, 0.9), (-0.72, 3.35), (0.72, 3.35))
_POINTER_MM = 2.6  # how far a J-wave mark reaches to the right
_SEQUENTIAL_FROM_S = 9.0  # a shorter strip would leave the last column too short to hold a beat
_FASTEST_DRAWN_HZ = 1000.0  # 40 points a millimetre are more than any printer shows
_ROW_MM = 35.0  # a quarter of the usual grid
_TALLEST_BEAT_MM = 55.0  # past this the rows run into each other, so the gain drops as on a cart
_LABEL = Style(9.0, bold=True)


@dataclass(frozen=True, eq=False)
class _Strip:
    """The signal to draw, and the QRS onsets of the beats that were measured."""

    uv: Signal
    sampling_hz: float
    onsets_s: tuple[float, ...]
    caption: str
    is_rhythm: bool = True


@dataclass(frozen=True, eq=False)
class _Cell:
    """One lead's stretch of a row. `rise_mm` is upwards from the row's baseline."""

    lead: str
    left: float
    start_s: float
    x: Signal
    rise_mm: Signal


@dataclass(frozen=True)
class Drawn:
    """What a caption must say about the traces."""

    mm_per_mv: float
    notes: tuple[str, ...]
    marks: frozenset[bool]  # the kinds of J-wave mark: True for solid
    is_cut: bool

    @property
    def scale(self) -> str:
        return f"{MM_PER_S:g} mm/s   {self.mm_per_mv:.3g} mm/mV" + " (REDUCED GAIN)" * (self.mm_per_mv < MM_PER_MV)


def draw_printout(sheet: Sheet, grid: Box, ecg: Ecg, result: Result, rhythm_lead: str) -> None:
    """Fill `grid`, whose sides are whole large squares, and write the caption under it."""
    drawn = draw_traces(sheet, grid, ecg, result, rhythm_lead)
    _draw_caption(sheet, grid.bottom, drawn, labels.bandwidth(ecg.filters))
    _draw_legend(sheet, grid.bottom, drawn.marks)


def draw_traces(
    sheet: Sheet,
    grid: Box,
    ecg: Ecg,
    result: Result,
    rhythm_lead: str | None,
    lead_rows: Sequence[Sequence[str]] = LEAD_ROWS,
) -> Drawn:
    """The grid with the leads in rows, which share 10 s between their columns, and a rhythm strip below."""
    strip = _strip(ecg, result)
    gain = _gain_mm_per_mv(strip, result)
    in_turn = "sequential_leads" in result.cautions and strip.is_rhythm
    sequential = in_turn or strip.uv.shape[1] / strip.sampling_hz >= _SEQUENTIAL_FROM_S
    column_s = PAGE_S / len(lead_rows[0])

    def start_s(lead: str, column: int) -> float:
        usual_s = column * column_s * sequential
        return _recorded_start_s(strip, lead, usual_s, column_s) if in_turn else usual_s

    rows = [
        [
            _cell(strip, lead, column * column_s, start_s(lead, column), column_s, gain)
            for column, lead in enumerate(leads)
        ]
        for leads in lead_rows
    ]
    if in_turn and rhythm_lead:
        rhythm_lead = _whole_lead(strip, rhythm_lead)
    if strip.is_rhythm and rhythm_lead:
        rows.append([_cell(strip, rhythm_lead, 0.0, 0.0, PAGE_S, gain)])
    _draw_grid(sheet, grid)
    marked: set[bool] = set()
    cut = False
    for cells, baseline in zip(rows, _baselines(rows, grid), strict=True):
        _draw_pulse(sheet, baseline, gain)
        for cell in cells:
            y = baseline - cell.rise_mm
            cut |= bool(((y < grid.top) | (y > grid.bottom)).any())
            with sheet.clipped(grid):
                marked |= _draw_j_marks(sheet, cell, y, strip, result)
                sheet.trace(cell.x, y, _TRACE_MM)
            _draw_label(sheet, cell, baseline)
    notes = [strip.caption]
    if strip.is_rhythm and not sequential and column_s < PAGE_S:
        notes.append("The recording is short, so all columns show the same beats.")
    if in_turn:
        notes.append("The leads were recorded one group after another, and each is drawn only for its own seconds.")
    if cut:
        notes.append("A trace is cut off at the edge of the grid.")
    return Drawn(gain, tuple(notes), frozenset(marked), cut)


def _strip(ecg: Ecg, result: Result) -> _Strip:
    evidence = result.evidence
    onsets_s = tuple(beat.onset_s for beat in result.beats if beat.in_median)
    start = round((result.source.analysed_s or (0.0, 0.0))[0] * ecg.sampling_hz)
    if evidence.strip_uv is not None and evidence.strip_uv.size:
        hum_hz = result.method.mains_removed_hz
        removed = f"baseline wander and {hum_hz:g} Hz hum" if hum_hz else "baseline wander"
        return _Strip(
            _with_gaps(evidence.strip_uv, ecg, start), ANALYSIS_HZ, onsets_s, f"Drawn with {removed} removed."
        )
    if ecg.uv.size:
        step = math.ceil(ecg.sampling_hz / _FASTEST_DRAWN_HZ)
        uv = ecg.uv[:, start : start + round(PAGE_S * ecg.sampling_hz) : step]
        return _Strip(uv, ecg.sampling_hz / step, onsets_s, "Drawn as recorded.")
    caption = "Median beats: the file has no rhythm strip."
    if evidence.median_uv is not None:
        return _Strip(evidence.median_uv, ANALYSIS_HZ, (-evidence.median_start_ms / 1000,), caption, is_rhythm=False)
    assert ecg.cart.median is not None  # an Ecg has a strip or a median
    step = math.ceil(ecg.cart.median.sampling_hz / _FASTEST_DRAWN_HZ)
    return _Strip(ecg.cart.median.uv[:, ::step], ecg.cart.median.sampling_hz / step, (), caption, is_rhythm=False)


def _with_gaps(strip_uv: Signal, ecg: Ecg, start: int) -> Signal:
    """The analysis bridges missing samples with a line, which on paper would pass for a pause."""
    if not ecg.uv.size:
        return strip_uv
    columns = start + np.rint(np.arange(strip_uv.shape[1]) * (ecg.sampling_hz / ANALYSIS_HZ)).astype(int)
    return np.where(np.isnan(ecg.uv.take(columns, axis=1, mode="clip")), np.nan, strip_uv)


def _recorded_start_s(strip: _Strip, lead: str, usual_s: float, length_s: float) -> float:
    """The usual start of a cell, unless its lead was recorded mostly at another time."""
    known_s = np.flatnonzero(np.isfinite(strip.uv[ROW[lead]])) / strip.sampling_hz
    shown = np.count_nonzero((known_s >= usual_s) & (known_s < usual_s + length_s))
    return usual_s if 2 * shown >= min(known_s.size, length_s * strip.sampling_hz) else float(known_s[0])


def _whole_lead(strip: _Strip, wanted: str) -> str | None:
    """The wanted lead if it runs through the whole strip, or else another that does."""
    is_whole = np.isfinite(strip.uv).mean(axis=1) > MAX_COLUMN_FRACTION
    return next((lead for lead in (wanted, *LEADS) if is_whole[ROW[lead]]), None)


def _gain_mm_per_mv(strip: _Strip, result: Result) -> float:
    """The standard gain, or for very tall beats halved until they fit a row. The median decides, not an artefact."""
    beats = strip.uv if result.evidence.median_uv is None else result.evidence.median_uv
    spans_mv = [np.ptp(known) / 1000 for row in beats if (known := row[np.isfinite(row)]).size]
    # The third tallest lead, since one or two faulty electrodes should not shrink all the others.
    tall_mm = max(sorted(spans_mv)[:-2], default=0.0) * MM_PER_MV
    if not _TALLEST_BEAT_MM < tall_mm < math.inf:
        return MM_PER_MV
    return float(MM_PER_MV / 2 ** math.ceil(math.log2(tall_mm / _ROW_MM)))


def _cell(strip: _Strip, lead: str, at_s: float, start_s: float, length_s: float, gain: float) -> _Cell:
    first = round(start_s * strip.sampling_hz)
    uv = strip.uv[ROW[lead], first : first + round(length_s * strip.sampling_hz)]
    known = uv[np.isfinite(uv)]
    level_uv = np.median(known) if known.size else 0.0  # an electrode's offset can be many millivolts
    left = _TRACE_LEFT_MM + at_s * MM_PER_S
    return _Cell(
        lead, left, start_s, left + np.arange(uv.size) * (MM_PER_S / strip.sampling_hz), (uv - level_uv) * gain / 1000
    )


def _baselines(rows: list[list[_Cell]], grid: Box) -> list[float]:
    """Baselines on bold lines, spaced by what each row needs, so that tall complexes overlap least."""

    def reach(cell: _Cell, sign: int, least_mm: float) -> float:
        return float(min(np.fmax.reduce(sign * cell.rise_mm, initial=least_mm), max(_ROW_MM, grid.height / 4)))

    # Above a baseline stand the pulse and the label, whatever the trace does.
    ups = [np.array([reach(cell, 1, MM_PER_MV + 2) for cell in row]) for row in rows]
    downs = [np.array([reach(cell, -1, LARGE_SQUARE_MM) for cell in row]) for row in rows]
    between = [(down + up).max() for down, up in zip(downs[:-1], ups[1:], strict=True)]
    needs_mm = np.array([ups[0].max(), *between, downs[-1].max()])
    squares = np.array([3] + [4] * len(between) + [1])
    # Rows may overlap each other, but what passes the grid's edge is lost: the edges count double.
    urgency = np.array([2] + [1] * len(between) + [2])
    for _ in range(round(grid.height / LARGE_SQUARE_MM) - squares.sum()):
        lack_mm = needs_mm - squares * LARGE_SQUARE_MM
        squares[np.argmax(np.where(lack_mm > 0, (lack_mm + LARGE_SQUARE_MM) * urgency, lack_mm * urgency))] += 1
    return [grid.top + float(count) * LARGE_SQUARE_MM for count in np.cumsum(squares[:-1])]


def _draw_grid(sheet: Sheet, grid: Box) -> None:
    for step, width, colour in ((1, 0.08, sheet.palette.minor_grid), (5, 0.18, sheet.palette.major_grid)):
        xs = (grid.left + x for x in range(0, round(grid.width) + 1, step))
        ys = (grid.top + y for y in range(0, round(grid.height) + 1, step))
        upright = [((x, grid.top), (x, grid.bottom)) for x in xs]
        sheet.lines(upright + [((grid.left, y), (grid.right, y)) for y in ys], width, colour)


def _draw_pulse(sheet: Sheet, baseline: float, gain: float) -> None:
    rise, fall = 2.0, 2.0 + PULSE_S * MM_PER_S
    x = np.array([0.5, rise, rise, fall, fall, fall + 1.5])
    sheet.trace(x, baseline - gain * np.array([0.0, 0.0, 1.0, 1.0, 0.0, 0.0]), _TRACE_MM)


def _draw_label(sheet: Sheet, cell: _Cell, baseline: float) -> None:
    """The lead's name at the first place where its trace leaves room, and a mark where the lead changes."""
    if cell.left > _TRACE_LEFT_MM:
        ticks = [((cell.left, baseline + side * 1.5), (cell.left, baseline + side * 4.5)) for side in (-1, 1)]
        sheet.lines(ticks, 0.35)
    width, rise_mm = sheet.width_of(cell.lead, _LABEL), 7.5
    tall_x = cell.x[cell.rise_mm > rise_mm - 1]
    places = [cell.left + 1.2 + shift for shift in range(16)]
    free = (x for x in places if not ((tall_x > x - 1.2) & (tall_x < x + width + 1.2)).any())
    sheet.text(next(free, places[0]), baseline - rise_mm, cell.lead, _LABEL)
    if not np.isfinite(cell.rise_mm).any():
        sheet.text(cell.left + 20, baseline - 1, "No signal", SMALL)


def _draw_j_marks(sheet: Sheet, cell: _Cell, y: Signal, strip: _Strip, result: Result) -> set[bool]:
    """Point at Jp in each measured beat. Returns the kinds of mark drawn: True for solid."""
    finding = result.leads.get(cell.lead)
    if finding is None or not finding.qualifies or finding.jp_ms is None:
        return set()
    solid = cell.lead in result.pattern_leads
    columns = (round((onset_s + finding.jp_ms / 1000 - cell.start_s) * strip.sampling_hz) for onset_s in strip.onsets_s)
    last = y.size - _POINTER_MM / MM_PER_S * strip.sampling_hz  # a later mark would stand in the next lead
    tips = [(cell.x[column], y[column]) for column in columns if 0 <= column < last and np.isfinite(y[column])]
    for tip_x, tip_y in tips:
        beside = (cell.x > tip_x + 0.5) & (cell.x < tip_x + _POINTER_MM)
        if (y[beside] < tip_y - 0.7 - 0.5 * (cell.x[beside] - tip_x - 0.5)).any():  # the trace rises through that space
            _draw_pointer(sheet, (tip_x, float(np.nanmax(y[np.abs(cell.x - tip_x) < 1]))), solid, _FROM_BELOW)
        else:
            _draw_pointer(sheet, (tip_x, tip_y), solid, _FROM_ABOVE)
    return {solid} if tips else set()


def _draw_pointer(sheet: Sheet, target: Point, solid: bool, outline: tuple[Point, ...]) -> None:
    accent = sheet.palette.accent
    sheet.shape([(target[0] + x, target[1] + y) for x, y in outline], 0.18, accent, accent if solid else WHITE)


def _draw_caption(sheet: Sheet, top: float, drawn: Drawn, bandwidth: str) -> None:
    strong = Style(bold=True, colour=sheet.palette.alert if drawn.mm_per_mv < MM_PER_MV else INK)
    sheet.text(0, top + 3.7, drawn.scale, strong)
    sheet.text(sheet.width_of(drawn.scale, strong) + 4, top + 3.7, bandwidth)
    sheet.fitted(Box(0, top + 4.7, WIDTH_MM, 3.2), " ".join([*drawn.notes, "Print at 100% to keep the scale."]), NOTE)


def _draw_legend(sheet: Sheet, top: float, marked: frozenset[bool]) -> None:
    right = WIDTH_MM
    for solid in sorted(marked):
        text = MARK_MEANINGS[solid]
        sheet.text(right, top + 3.7, text, BODY, "right")
        right -= sheet.width_of(text, BODY) + 3.4
        _draw_pointer(sheet, (right, top + 4.8), solid, _FROM_ABOVE)
        right -= 4
