"""Prevalence, hazard ratios and survival curves as pictures."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jpeak.cohort.prevalence import BANDS, PATTERNS, SEXES, Prevalence
from jpeak.cohort.summary import TITLES, Figures
from jpeak.files import safe_stem
from jpeak.stats.estimates import Proportion
from jpeak.stats.figures import BLUE, GREY, ORANGE, literal, new_figure, save
from jpeak.stats.page import Picture

if TYPE_CHECKING:
    from jpeak.cohort.survival import HazardRatio, Linked

CURVE_POINTS = 1000  # finer than the picture, however many patients there are


def draw_cohort(
    figures: Mapping[str, Figures], linked: Mapping[str, "Linked"], time_label: str, folder: Path
) -> Iterator[Picture]:
    """Write each picture into `folder`."""

    def saved(figure: Figure, title: str, stem: str) -> Picture:
        picture = Picture(title, f"{safe_stem(stem)}.png")
        save(figure, folder / picture.file)
        return picture

    for name, one in figures.items():
        if one.patients:
            title = f"Prevalence with 95% intervals: {name}, {one.patients} counted"
            yield saved(prevalence_plot(title, one.prevalence), title, f"prevalence-{name}")
    ratios = [(name, ratio) for name, one in figures.items() if one.outcomes for ratio in one.outcomes.hazard_ratios]
    for event in dict.fromkeys(ratio.event for _, ratio in ratios):
        title = f"Cox hazard ratios with 95% intervals: {event}"
        yield saved(forest_plot(title, [one for one in ratios if one[1].event == event]), title, f"hazard-{event}")
        for name, patients in linked.items():
            title = f"Kaplan-Meier curves with 95% bands: {event}, {name}"
            yield saved(survival_plot(title, patients, event, time_label), title, f"survival-{event}-{name}")


def prevalence_plot(title: str, prevalence: Prevalence) -> Figure:
    columns = min(2, len(prevalence))
    rows = -(-len(prevalence) // columns)
    figure = new_figure(max(7, 6 * columns), 0.5 + 2.6 * rows, title)
    for index, (grouping, groups) in enumerate(prevalence.items(), 1):
        if grouping == "sex_and_age":
            axes = figure.add_subplot(rows, columns, (index, rows * columns))
            _by_sex_and_age(axes, groups)
        else:
            axes = figure.add_subplot(rows, columns, index)
            values, errors = _with_errors(list(groups.values()))
            names = [f"{group} ({proportion.count}/{proportion.total})" for group, proportion in groups.items()]
            axes.barh(names, values, xerr=errors, color=BLUE, alpha=0.6, capsize=3, height=0.6)
            axes.invert_yaxis()
            axes.set_xlim(left=0)
            axes.xaxis.set_major_formatter(_percent)
        axes.set_title(f"by {TITLES[grouping]}", fontsize=11)
        axes.tick_params(labelsize=9)
    return figure


def _percent(fraction: float, _position: float) -> str:
    return f"{100 * fraction:.3g}%"


def _with_errors(proportions: Sequence[Proportion]) -> tuple[list[float], list[list[float]]]:
    value, low, high = np.array([(one.value, one.low, one.high) for one in proportions], dtype=float).T
    return value.tolist(), [(value - low).tolist(), (high - value).tolist()]


def _by_sex_and_age(axes: Axes, groups: Mapping[str, Proportion]) -> None:
    for sex, colour, shift in zip(SEXES.values(), (BLUE, ORANGE), (-0.06, 0.06), strict=True):
        proportions = {
            place + shift: groups[key] for place, band in enumerate(BANDS) if (key := f"{sex} {band}") in groups
        }
        if proportions:
            values, errors = _with_errors(list(proportions.values()))
            axes.errorbar(list(proportions), values, errors, color=colour, marker="o", capsize=3, label=sex)
    axes.set_xticks(range(len(BANDS)), BANDS)
    axes.set(xlim=(-0.4, len(BANDS) - 0.6), ylim=(0, None))
    axes.yaxis.set_major_formatter(_percent)
    axes.legend()


def forest_plot(title: str, ratios: Sequence[tuple[str, "HazardRatio"]]) -> Figure:
    figure = new_figure(9, 1.3 + 0.26 * len(ratios), title)
    axes = figure.subplots()
    axes.axvline(1, color=GREY, linewidth=0.8)
    for place, (_, one) in enumerate(ratios):
        if one.ratio is None or one.low is None or one.high is None:
            axes.text(0.01, place, one.note, transform=axes.get_yaxis_transform(), va="center", color=GREY, fontsize=9)
        else:
            colour = BLUE if one.model == "crude" else ORANGE
            axes.plot((one.low, one.high), (place, place), color=colour)
            axes.plot(one.ratio, place, "s", color=colour, markersize=5)
    axes.set_yticks(range(len(ratios)), [literal(f"{name}: {one.pattern}, {one.model}") for name, one in ratios])
    limits = [limit for _, one in ratios for limit in (one.low, one.high) if limit]
    low, high = min([0.5, *limits]) / 1.1, max([2, *limits]) * 1.1
    axes.set(xscale="log", xlabel="hazard ratio", xlim=(low, high), ylim=(len(ratios) - 0.4, -0.6))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 1000 else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    return figure


def survival_plot(title: str, linked: "Linked", event: str, time_label: str) -> Figure:
    from lifelines import KaplanMeierFitter

    followed = linked.followed(event)
    figure = new_figure(13, 4.4, title)
    grid = figure.subplots(1, len(PATTERNS), sharex=True, sharey=True)
    for axes, pattern in zip(grid, PATTERNS, strict=True):
        for has, name, colour in ((0, "without", BLUE), (1, "with", ORANGE)):
            group = followed[followed[pattern] == has]
            label = f"{name}: {int(group.event.sum())} events in {len(group)}"
            if group.empty:
                axes.plot([], [], color=colour, label=label)
                continue
            times = np.linspace(0, group.time.max(), CURVE_POINTS)
            fitted = KaplanMeierFitter().fit(group.time, group.event, timeline=times)
            axes.step(times, fitted.survival_function_.iloc[:, 0], where="post", color=colour, label=label)
            low, high = fitted.confidence_interval_.to_numpy().T
            axes.fill_between(times, low, high, step="post", color=colour, alpha=0.18, linewidth=0)
        axes.set(title=f"{pattern} pattern", xlabel=literal(time_label))
        axes.legend(loc="lower left", fontsize=9)
    grid[0].set(ylabel="free of the event", xlim=(0, None))
    grid[0].yaxis.set_major_formatter(_percent)
    return figure
