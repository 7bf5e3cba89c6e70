"""The foot of the evidence page: the QRS loop, Jp beat by beat, and our intervals beside the cart's."""

import math
from dataclasses import dataclass, replace

import numpy as np

from jpeak.model import J_LEADS, Cart, Measurements, Signal
from jpeak.report.sheet import FAINT, HEADING, INK, MUTED, NOTE, RULE, SMALL, Box, Point, Sheet, number
from jpeak.result import Result

_TITLE_MM = 5.0
_CAPTION_MM = 4.0
_SCALE_BAR_MM = 4.0
_PLOTTED_LEADS = 3  # more kinds of mark than this cannot be told apart in black and white
_SMALLEST_VIEW_UV = 50.0  # keeps a flat loop from being enlarged without end

_INTERVALS = (
    ("Heart rate, bpm", "hr_bpm"),
    ("P duration, ms", "p_ms"),
    ("PR, ms", "pr_ms"),
    ("QRS, ms", "qrs_ms"),
    ("QRS without J wave, ms", "qrs_without_j_ms"),
    ("QT, ms", "qt_ms"),
    ("QTc Bazett, ms", "qtc_bazett_ms"),
    ("QTc Fridericia, ms", "qtc_fridericia_ms"),
    ("P axis, deg", "p_axis_deg"),
    ("QRS axis, deg", "qrs_axis_deg"),
    ("T axis, deg", "t_axis_deg"),
)
_AXES_FROM = -3


@dataclass(frozen=True)
class _Axis:
    """A range with round ends, and the step between its ticks."""

    low: float
    high: float
    step: float

    @property
    def ticks(self) -> list[float]:
        return [self.low + index * self.step for index in range(round((self.high - self.low) / self.step) + 1)]

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)


def draw_loop(sheet: Sheet, area: Box, result: Result) -> None:
    """The whole loop, and beside it the bite enlarged."""
    loop, bite = result.evidence.loop, result.bite
    body = _titled(sheet, area, "QRS loop of the derived vectorcardiogram")
    if loop is None or not loop.xy_uv.size or not np.isfinite(loop.xy_uv).all():
        in_turn = "sequential_leads" in result.cautions
        _say_empty(sheet, body, "A loop needs simultaneous leads." if in_turn else "No loop could be derived.")
        return
    if loop.bite_span is None or bite is None:
        _draw_view(sheet, body, loop.xy_uv, loop.xy_uv, None)
        _caption(sheet, area, "Transverse plane. No bite at the end of the QRS.")
        return
    span = loop.xy_uv[:, loop.bite_span[0] : loop.bite_span[1] + 1]
    half = replace(body, width=body.width / 2 - 0.6)
    _draw_view(sheet, half, loop.xy_uv, loop.xy_uv, span)
    enlarged = replace(half, left=body.right - half.width)
    _draw_view(sheet, enlarged, loop.xy_uv, span, span)
    sheet.text(enlarged.right - 1.2, enlarged.bottom - 1.1, "enlarged", NOTE, "right")
    size = f"{bite.amplitude_uv:.0f} µV deep, {bite.duration_ms:.0f} ms"
    _caption(sheet, area, f"End-QRS bite (shaded): {size}, in the plane that shows it largest.")


def draw_beats(sheet: Sheet, area: Box, result: Result) -> None:
    """Jp of each beat against the RR interval before it, in the leads with the highest J waves."""
    body = _titled(sheet, area, "Jp beat by beat")
    series = _series(result)
    if not series:
        has_j_wave = any(lead.shape != "none" for lead in result.leads.values())
        _say_empty(sheet, body, "Too few beats to follow the J wave." if has_j_wave else "No J wave was measured.")
        return
    plot = Box(body.left + 8, body.top, body.width - 20, body.height - 4)
    rr_ms, jp_uv = zip(*(point for points in series.values() for point in points), strict=True)
    threshold_uv = result.evidence.jp_threshold_uv
    across = _axis(min(rr_ms) - 40, max(rr_ms) + 40)
    upward = _axis(min(0, *jp_uv), 1.15 * max(threshold_uv, *jp_uv))

    def at(rr: float, jp: float) -> Point:
        return plot.left + across.share(rr) * plot.width, plot.bottom - upward.share(jp) * plot.height

    for tick in upward.ticks:
        y = at(0, tick)[1]
        sheet.line((plot.left, y), (plot.right, y), 0.08, FAINT)
        sheet.text(plot.left - 1, y + 0.9, number(tick / 1000, 2), NOTE, "right")
    for tick in across.ticks:
        x = at(tick, 0)[0]
        sheet.line((x, plot.top), (x, plot.bottom), 0.08, FAINT)
        sheet.text(x, plot.bottom + 3.6, number(tick), NOTE, "centre")
    sheet.frame(plot, 0.15, RULE)
    sheet.line(at(across.low, threshold_uv), at(across.high, threshold_uv), 0.15, MUTED, dash=(1.0, 0.7))
    for kind, (name, points) in enumerate(series.items()):
        for point in points:
            _draw_mark(sheet, at(*point), kind)
        _draw_mark(sheet, (plot.right + 3, plot.top + 2 + 4 * kind), kind)
        sheet.text(plot.right + 5, plot.top + 2.9 + 4 * kind, name, SMALL)
    _caption(sheet, area, "Jp in mV against the RR interval before the beat, in ms.")


def draw_intervals(sheet: Sheet, area: Box, ours: Measurements, cart: Cart) -> None:
    body = _titled(sheet, area, "Intervals")
    columns = (area.right - 30, area.right - 17, area.right)
    for x, head in zip(columns, ("jpeak", "cart", "difference"), strict=True):
        sheet.text(x, area.top + 3.2, head, NOTE, "right")
    rows = [(label, key, getattr(ours, key), getattr(cart.measurements, key)) for label, key in _INTERVALS]
    if cart.qtc_ms is not None:
        rows.insert(_AXES_FROM, ("QTc, formula unstated, ms", "qtc_ms", None, cart.qtc_ms))
    step = (area.bottom - body.top) / len(rows)
    for index, (label, key, our, theirs) in enumerate(rows):
        top = body.top + index * step
        difference = None if our is None or theirs is None else round(our) - round(theirs)
        if difference is not None and key.endswith("_deg"):
            difference = (difference + 180) % 360 - 180
        sheet.line((area.left, top), (area.right, top), 0.1, FAINT if index else RULE)
        sheet.text(area.left, top + step / 2 + 0.9, label, NOTE)
        for x, value in zip(columns, (our, theirs, difference), strict=True):
            sheet.text(x, top + step / 2 + 0.9, number(value), SMALL, "right")


def _titled(sheet: Sheet, area: Box, title: str) -> Box:
    sheet.text(area.left, area.top + 3.2, title, HEADING)
    return replace(area, top=area.top + _TITLE_MM, height=area.height - _TITLE_MM - _CAPTION_MM)


def _caption(sheet: Sheet, area: Box, text: str) -> None:
    sheet.fitted(replace(area, top=area.bottom - 3.2, height=3.2), text, NOTE)


def _say_empty(sheet: Sheet, box: Box, text: str) -> None:
    sheet.frame(box, 0.15, RULE)
    sheet.text(*box.centre, text, NOTE, "centre")


def _draw_view(sheet: Sheet, box: Box, loop_uv: Signal, subject_uv: Signal, bite_uv: Signal | None) -> None:
    """The loop at the scale at which `subject_uv` fills the box, with a scale bar."""
    low, high = subject_uv.min(axis=1), subject_uv.max(axis=1)
    wide_uv, tall_uv = np.maximum(high - low, _SMALLEST_VIEW_UV)
    window = replace(box, height=box.height - _SCALE_BAR_MM)
    mm_per_uv = min((window.width - 8) / wide_uv, (window.height - 6) / tall_uv)

    def placed(xy_uv: Signal) -> tuple[Signal, Signal]:
        x, y = (xy_uv - (low + high)[:, None] / 2) * mm_per_uv
        return window.centre[0] + x, window.centre[1] - y

    accent = sheet.palette.accent
    with sheet.clipped(window):
        x, y = placed(loop_uv)
        if bite_uv is not None:
            sheet.shape(list(zip(*placed(bite_uv), strict=True)), 0.12, accent, (0.8, 0.8, 0.8))
        sheet.trace(x, y, 0.22)
        sheet.circle((x[0], y[0]), 0.5, solid=True)
        if bite_uv is not None:
            sheet.trace(*placed(bite_uv), 0.5, accent)
    sheet.frame(box, 0.15, RULE)
    bar_uv = _round_step(4 / mm_per_uv)
    start, end = (box.left + 1.5, box.bottom - 2), (box.left + 1.5 + bar_uv * mm_per_uv, box.bottom - 2)
    sheet.line(start, end, 0.3, MUTED)
    sheet.text(end[0] + 1, end[1] + 0.9, f"{bar_uv / 1000:g} mV", NOTE)


def _series(result: Result) -> dict[str, list[tuple[float, float]]]:
    series = {
        name: [(beat.rr_ms, beat.jp_uv[name]) for beat in result.beats if beat.rr_ms and name in beat.jp_uv]
        for name in J_LEADS
    }
    pattern = result.pattern_leads

    def rank(name: str) -> tuple[bool, float]:
        return name not in pattern, -float(np.median([jp for _, jp in series[name]]))

    ranked = sorted((name for name in series if series[name]), key=rank)
    return {name: series[name] for name in ranked[:_PLOTTED_LEADS]}


def _draw_mark(sheet: Sheet, at: Point, kind: int) -> None:
    x, y = at
    if kind == 0:
        sheet.circle(at, 0.55, sheet.palette.accent, solid=True)
    elif kind == 1:
        sheet.frame(Box(x - 0.6, y - 0.6, 1.2, 1.2), 0.18)
    else:
        sheet.lines([((x - 0.6, y - side), (x + 0.6, y + side)) for side in (-0.6, 0.6)], 0.18, INK)


def _axis(low: float, high: float) -> _Axis:
    step = _round_step(max(high - low, _SMALLEST_VIEW_UV) / 5)
    first = math.floor(low / step)
    return _Axis(first * step, max(math.ceil(high / step), first + 1) * step, step)


def _round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20 and so on that is `least` or more."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(factor * decade for factor in (1, 2, 5, 10, 20) if factor * decade >= least)
