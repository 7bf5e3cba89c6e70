"""Forest plots, and curves of survival or incidence with the numbers at risk."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jpeak.cohort.estimates.hazards import HazardRatio, Term
from jpeak.cohort.estimates.incidence import curve, exposure_groups, number_at_risk, round_times
from jpeak.cohort.exposures import reference
from jpeak.cohort.linked import Linked
from jpeak.cohort.outputs.model_tables import interval
from jpeak.stats.figures import BLUE, GREY, ORANGE, as_percent, literal, new_figure

CURVE_POINTS = 1000  # finer than the picture, however many patients there are
PANELS_ACROSS = 3
CAPTION_CHARACTERS = 140


def forest_plot(title: str, rows: Sequence[tuple[str, HazardRatio | Term, bool]], caption: str) -> Figure:
    """Each row has a label, an estimate, and whether that is adjusted."""
    figure = new_figure(10, 1.7 + 0.26 * len(rows), title)
    figure.supxlabel(literal(textwrap.fill(caption, CAPTION_CHARACTERS)), fontsize=9)
    axes = figure.subplots()
    axes.axvline(1, color=GREY, linewidth=0.8)
    for place, (_, one, adjusted) in enumerate(rows):
        if one.ratio is None or one.low is None or one.high is None:
            axes.text(0.01, place, one.note, transform=axes.get_yaxis_transform(), va="center", color=GREY, fontsize=9)
        else:
            colour = ORANGE if adjusted else BLUE
            axes.plot((one.low, one.high), (place, place), color=colour)
            axes.plot(one.ratio, place, "s", color=colour, markersize=5)
    axes.set_yticks(range(len(rows)), [literal(label) for label, _, _ in rows])
    values = axes.secondary_yaxis("right")
    values.set_ticks(range(len(rows)), [interval(one) for _, one, _ in rows])
    values.tick_params(length=0)
    limits = [limit for _, one, _ in rows for limit in (one.low, one.high) if limit]
    low, high = min([0.5, *limits]) / 1.1, max([2, *limits]) * 1.1
    axes.set(xscale="log", xlabel="hazard ratio", xlim=(low, high), ylim=(len(rows) - 0.4, -0.6))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    return figure


def survival_plot(title: str, linked: Linked, event: str, time_label: str, *, as_incidence: bool = False) -> Figure:
    """A panel for each exposure. The curves are crude."""
    down = -(-len(linked.exposures.columns) // PANELS_ACROSS)
    height_in = 0.8 + 4.2 * down
    figure = new_figure(14, height_in, title)
    figure.set_layout_engine("none")  # fixed margins draw several times faster
    margins = {"left": 0.075, "right": 0.99, "top": 1 - 0.8 / height_in, "bottom": 1.2 / height_in}
    grid = figure.add_gridspec(down, PANELS_ACROSS, wspace=0.3, hspace=0.6, **margins)
    ticks = round_times(linked)
    start, end = (float(linked.periods.entry.min()), float(linked.time.max())) if ticks else (0.0, 1.0)
    first, measure = None, "have had the event" if as_incidence else "free of the event"
    for place, exposure in enumerate(linked.exposures):
        axes = figure.add_subplot(grid[place], sharey=first)
        first = first or axes
        groups = dict(
            zip(("with", reference(exposure)), exposure_groups(linked, event, exposure).values(), strict=True)
        )
        below = axes.get_xaxis_transform()
        axes.text(-0.08, -0.22, "at risk", transform=axes.transAxes, ha="right", fontsize=9)
        for (name, group), colour, line in zip(groups.items(), (ORANGE, BLUE), (-0.29, -0.36), strict=True):
            _draw_curve(
                axes, group, colour, f"{name}: {group.event.sum()} events in {group.index.nunique()}", as_incidence
            )
            axes.text(-0.08, line, name, transform=axes.transAxes, ha="right", color=colour, fontsize=9)
            for tick in ticks:
                at_risk = str(number_at_risk(group, tick))
                axes.text(tick, line, at_risk, transform=below, ha="center", color=colour, fontsize=9)
        axes.set(title=f"{exposure} pattern", xlabel=literal(time_label), ylabel=measure)
        axes.set(xticks=ticks, xlim=(start, end + (end - start) / 50))
        axes.yaxis.set_major_formatter(as_percent)
        axes.legend(loc="upper left" if as_incidence else "lower left", fontsize=9)
    return figure


def _draw_curve(axes: Axes, group: pd.DataFrame, colour: str, label: str, as_incidence: bool) -> None:
    if group.empty:
        axes.plot([], [], color=colour, label=label)
        return
    times = np.unique(np.linspace(group.entry.min(), group.time.max(), CURVE_POINTS))
    found = curve(group, times, competing=as_incidence)
    value, low, high = (one if as_incidence else 1 - one for one in (found.value, found.low, found.high))
    axes.step(times, value, where="post", color=colour, label=label)
    axes.fill_between(times, low, high, step="post", color=colour, alpha=0.18, linewidth=0)
