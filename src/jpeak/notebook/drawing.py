"""The panels of `jpeak.plot`."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from jpeak.model import ANALYSIS_HZ, J_LEADS, LEADS, ROW, Ecg
from jpeak.result import LeadFinding, Result
from jpeak.statements import interpretation
from jpeak.stats.figures import GREY, ORANGE, NotebookFigure, literal, mark_j_points

WIDTH_IN, STRIP_IN, BEATS_IN, LINE_IN = 12.0, 6.5, 2.6, 0.19
LINE_CHARACTERS = 150
LEAD_SPACING_MV = 2.0
WINDOW_MS = (-30.0, 200.0)  # from QRS onset
ZOOM_UV = (-250.0, 500.0)


def draw(ecg: Ecg, result: Result) -> Figure:
    lines = [line for one in interpretation(result) for line in textwrap.wrap(one.text, LINE_CHARACTERS)]
    heights_in = (LINE_IN * len(lines), STRIP_IN, BEATS_IN)
    figure = NotebookFigure(figsize=(WIDTH_IN, sum(heights_in) + 0.4), layout="constrained")
    marks = ", borderline" * result.borderline + (f", {result.priority} priority" if result.priority else "")
    figure.suptitle(literal(f"{result.verdict}{marks} ({result.criteria} criteria)"), fontweight="bold")
    rows = figure.add_gridspec(3, height_ratios=heights_in)
    words, strip, beats = (figure.add_subfigure(rows[row]) for row in range(3))
    words.text(0.04, 1, literal("\n".join(lines)), va="top", fontsize=10)
    _draw_strip(strip.subplots(), ecg, result)
    if result.evidence.median_uv is None:
        beats.text(0.5, 0.5, "No median beat could be formed.", ha="center")
        return figure
    grid = beats.subplots(1, len(J_LEADS), sharex=True, sharey=True)
    for axes, lead in zip(grid, J_LEADS, strict=True):
        _draw_median(axes, result, lead)
    top_uv = max(ZOOM_UV[1], *(1.3 * (finding.jp_uv or 0) for finding in result.leads.values()))
    grid[0].set(xlim=WINDOW_MS, ylim=(ZOOM_UV[0], top_uv), ylabel="\N{MICRO SIGN}V", xticks=(0, 100))
    beats.supxlabel("Median beats, enlarged, in ms from QRS onset. Dotted: QRS end. Dashed: Jp threshold.", fontsize=9)
    return figure


def _draw_strip(axes: Axes, ecg: Ecg, result: Result) -> None:
    """The analysed part as recorded, or the cart's median beat where the input has nothing else."""
    uv, sampling_hz, label = ecg.uv, ecg.sampling_hz, "As recorded"
    if not uv.size and ecg.cart.median:
        uv, sampling_hz, label = ecg.cart.median.uv, ecg.cart.median.sampling_hz, "The cart's median beat"
    start_s, end_s = result.source.analysed_s or (0.0, uv.shape[1] / sampling_hz)
    shown = np.arange(uv.shape[1])[round(start_s * sampling_hz) : round(end_s * sampling_hz)]
    levels_mv = -LEAD_SPACING_MV * np.arange(len(LEADS))
    for lead, level_mv, mv in zip(LEADS, levels_mv, uv[:, shown] / 1000, strict=True):
        offset_mv = np.nanmedian(mv) if np.isfinite(mv).any() else 0.0
        colour = ORANGE if lead in result.pattern_leads else "black"
        axes.plot(shown / sampling_hz, mv - offset_mv + level_mv, color=colour, linewidth=0.6, label=lead)
    axes.set_yticks(levels_mv, LEADS)
    axes.xaxis.set_minor_locator(MultipleLocator(0.2))
    axes.yaxis.set_minor_locator(MultipleLocator(0.5))
    axes.grid(which="both", color="#f2d5d5", linewidth=0.4)
    axes.tick_params(which="minor", length=0)
    axes.margins(x=0)
    axes.set_ylim(levels_mv[-1] - LEAD_SPACING_MV, LEAD_SPACING_MV)
    axes.set_xlabel(f"{label}, in seconds. One box is 0.2 s by 0.5 mV.", fontsize=9)


def _draw_median(axes: Axes, result: Result, lead: str) -> None:
    evidence, finding = result.evidence, result.leads.get(lead, LeadFinding())
    assert evidence.median_uv is not None
    uv = evidence.median_uv[ROW[lead]]
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.axhline(evidence.jp_threshold_uv, color=GREY, linewidth=0.6, linestyle="--")
    if evidence.qrs_end_ms is not None:
        axes.axvline(evidence.qrs_end_ms, color=GREY, linewidth=0.6, linestyle=":")
    axes.plot(evidence.median_start_ms + np.arange(len(uv)) * 1000 / ANALYSIS_HZ, uv, color="black", linewidth=1)
    mark_j_points(axes, finding)
    counts = lead in result.pattern_leads
    shape = "" if finding.shape == "none" else f": {finding.shape}{'' if counts else ', not counted'}"
    axes.set_title(lead + shape, fontsize=9, color=ORANGE if counts else "black")
