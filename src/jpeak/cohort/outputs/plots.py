"""A study's pictures: which there are, and those of prevalence and flow."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jpeak.cohort.account import Step
from jpeak.cohort.outputs.tables import TITLES, model_caption
from jpeak.cohort.prevalence import BANDS, SEXES, Prevalence
from jpeak.cohort.study import Study
from jpeak.files import safe_stem
from jpeak.stats.estimates import Proportion
from jpeak.stats.figures import BLUE, GREY, ORANGE, as_percent, literal, new_figure, save
from jpeak.stats.page import Picture

FLOW_LINE_IN = 0.19
FLOW_GAP_LINES = 2.6  # between two boxes, besides the lines of the losses


def draw_study(study: Study, folder: Path) -> Iterator[Picture]:
    """Write each picture into `folder`."""
    for figure, stem in _figures(study):
        picture = Picture(figure.get_suptitle().replace(literal("$"), "$"), f"{safe_stem(stem)}.png")
        save(figure, folder / picture.file)
        yield picture


def _figures(study: Study) -> Iterator[tuple[Figure, str]]:
    for name, one in study.figures.items():
        for event in one.outcomes.event_columns if one.outcomes else [""]:
            steps = [step for step in one.flow if step.event in ("", event)]
            label = [event, name] if event else [name]
            yield flow_chart(f"From files to analysed patients: {', '.join(label)}", steps), "-".join(["flow", *label])
        if one.patients:
            title = f"Prevalence with 95% intervals: {name}, {one.patients} counted"
            yield prevalence_plot(title, one.prevalence), f"prevalence-{name}"
    if study.outcomes:
        yield from _survival_figures(study)


def _survival_figures(study: Study) -> Iterator[tuple[Figure, str]]:
    from jpeak.cohort.outputs.survival_plots import forest_plot, survival_plot  # loads lifelines

    first = next(iter(study.outcomes.values()))
    for event in first.event_columns:
        ratios = [(name, r) for name, one in study.outcomes.items() for r in one.hazard_ratios if r.event == event]
        rows = [(f"{name}: {ratio.pattern}, {ratio.model}", ratio, ratio.model == "adjusted") for name, ratio in ratios]
        title = f"Cox hazard ratios with 95% intervals: {event}"
        yield forest_plot(title, rows, model_caption(first, event)), f"hazard-{event}"
        for name, ratio in ratios:
            if (ratio.pattern, ratio.model) == ("any", "adjusted") and ratio.terms:
                title = f"The adjusted model of any pattern, with 95% intervals: {event}, {name}"
                terms = [(term.name, term, True) for term in ratio.terms]
                yield forest_plot(title, terms, model_caption(first, event)), f"covariates-{event}-{name}"
        for name, linked in study.linked.items():
            title = f"Kaplan-Meier curves with 95% bands: {event}, {name}"
            time_label = f"{first.time_unit or 'time'} from the ECG ({first.time_column})"
            yield survival_plot(title, linked, event, time_label), f"survival-{event}-{name}"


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
            axes.xaxis.set_major_formatter(as_percent)
        axes.set_title(f"by {TITLES[grouping]}", fontsize=11)
        axes.tick_params(labelsize=9)
    return figure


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
    axes.set_xticks(range(len(BANDS)), BANDS, rotation=30, ha="right")
    axes.set(xlim=(-0.4, len(BANDS) - 0.6), ylim=(0, None))
    axes.yaxis.set_major_formatter(as_percent)
    axes.legend()


def flow_chart(title: str, steps: Sequence[Step]) -> Figure:
    """The steps from top to bottom, with those whom each one lost at its side."""
    gaps = [FLOW_GAP_LINES + max(1, len(step.lost)) for step in steps[1:]]
    levels = np.cumsum([0, *gaps])
    figure = new_figure(8, 1.3 + FLOW_LINE_IN * levels[-1], title)
    axes = figure.subplots()
    axes.set(xlim=(0, 1), ylim=(levels[-1] + 1.5, -1.5))
    axes.set_axis_off()
    arrow = {"arrowstyle": "-|>", "color": GREY, "shrinkA": 0, "shrinkB": 0}
    for step, level, gap in zip(steps, levels, [0, *gaps], strict=True):
        box = {"boxstyle": "round,pad=0.5", "facecolor": "#e6f1f8", "edgecolor": BLUE}
        axes.text(0.27, level, literal(f"{step.count:,} {step.label}"), ha="center", va="center", bbox=box)
        if gap:
            axes.annotate("", (0.27, level - 0.85), (0.27, level - gap + 0.85), arrowprops=arrow)
        if gap and step.lost:
            axes.annotate("", (0.56, level - gap / 2), (0.27, level - gap / 2), arrowprops=arrow)
            side = box | {"facecolor": "white", "edgecolor": GREY}
            axes.text(0.572, level - gap / 2, literal("\n".join(step.losses)), va="center", fontsize=9, bbox=side)
    return figure
