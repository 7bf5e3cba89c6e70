"""A study's pictures: which there are, and those of prevalence and flow."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jpeak.cohort.account import Step
from jpeak.cohort.estimates.prevalence import BANDS, SEXES, Prevalence
from jpeak.cohort.inputs.events import COMPETING
from jpeak.cohort.outputs.model_tables import model_caption
from jpeak.cohort.outputs.tables import TITLES
from jpeak.cohort.report import Report
from jpeak.files import safe_stem
from jpeak.stats.estimates import Proportion
from jpeak.stats.figures import BLUE, GREY, ORANGE, as_percent, literal, new_figure
from jpeak.stats.page import p_value

FLOW_LINE_IN = 0.19
FLOW_LOSS_CHARACTERS = 44
FLOW_GAP_LINES = 2.6  # between two boxes, besides the lines of the losses


def study_plots(study: Report) -> dict[str, Callable[[], Figure]]:
    """A function that draws each plot, by the stem of its file."""
    plots = chain(_of_screening(study), _of_models(study) if study.outcomes else ())
    return {safe_stem(stem): draw for stem, draw in plots}


def _of_screening(study: Report) -> Iterator[tuple[str, Callable[[], Figure]]]:
    for name, one in study.figures.items():
        for event in one.outcomes.event_columns if one.outcomes else [""]:
            steps = [step for step in one.flow if step.event in ("", event)]
            label = [event, name] if event else [name]
            title = f"From files to analysed patients: {', '.join(label)}"
            yield "-".join(["flow", *label]), partial(flow_chart, title, steps)
        if one.patients:
            title = f"Prevalence with 95% intervals: {name}, {one.patients} counted"
            yield f"prevalence-{name}", partial(prevalence_plot, title, one.prevalence)


def _of_models(study: Report) -> Iterator[tuple[str, Callable[[], Figure]]]:
    from jpeak.cohort.outputs.survival_plots import forest_plot, survival_plot  # prevalence needs no pandas

    assert study.follow_up
    first, several = next(iter(study.outcomes.values())), len(study.outcomes) > 1
    for event, endpoint in study.follow_up.events.items():
        forest = partial(forest_plot, caption=model_caption(first, event))
        ratios = [(name, r) for name, one in study.outcomes.items() for r in one.hazard_ratios if r.event == event]
        rows = [(f"{name}: " * several + f"{r.pattern}, {r.model}", r, r.model == "adjusted") for name, r in ratios]
        title = f"Cox hazard ratios with 95% intervals: {', '.join([event] if several else [event, *study.outcomes])}"
        yield f"hazard-{event}", partial(forest, title, rows)
        for name, ratio in ratios:
            if (ratio.pattern, ratio.model) == ("any", "adjusted") and ratio.terms:
                title = f"The adjusted model of any pattern, with 95% intervals: {event}, {name}"
                yield f"covariates-{event}-{name}", partial(forest, title, [(t.name, t, True) for t in ratio.terms])
        for name, one in study.outcomes.items():
            model = "adjusted" if one.covariates else "crude"
            if groups := [
                (f"{g.by}: {g.group} (interaction p {p_value(g.interaction_p)})", g.estimate, model == "adjusted")
                for g in one.hazard_ratios_by_group
                if (g.estimate.event, g.estimate.pattern, g.estimate.model) == (event, "any", model)
            ]:
                title = f"The {model} hazard ratio of any pattern within groups, with 95% intervals: {event}, {name}"
                yield f"groups-{event}-{name}", partial(forest, title, groups)
        time_label = f"{first.time_unit or 'time'} {first.time_scale} ({first.time_column})"
        for name, linked in study.linked.items():
            curves = partial(survival_plot, linked=linked, event=event, time_label=time_label)
            changing = "; patients change group at a positive ECG" * (study.request.index == "ever")
            title = f"Kaplan-Meier curves with 95% bands: {event}, {name}{changing}"
            yield f"survival-{event}-{name}", partial(curves, title)
            if endpoint.ends_are_known and endpoint.meanings[COMPETING]:
                title = f"Cumulative incidence beside competing events, with 95% bands: {event}, {name}{changing}"
                yield f"incidence-{event}-{name}", partial(curves, title, as_incidence=True)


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
    losses = [[line for loss in step.losses for line in textwrap.wrap(loss, FLOW_LOSS_CHARACTERS)] for step in steps]
    gaps = [FLOW_GAP_LINES + max(1, len(lines)) for lines in losses[1:]]
    levels = np.cumsum([0, *gaps])
    figure = new_figure(8, 1.3 + FLOW_LINE_IN * levels[-1], title)
    axes = figure.subplots()
    axes.set(xlim=(0, 1), ylim=(levels[-1] + 1.5, -1.5))
    axes.set_axis_off()
    arrow = {"arrowstyle": "-|>", "color": GREY, "shrinkA": 0, "shrinkB": 0}
    for step, lines, level, gap in zip(steps, losses, levels, [0, *gaps], strict=True):
        box = {"boxstyle": "round,pad=0.5", "facecolor": "#e6f1f8", "edgecolor": BLUE}
        axes.text(0.27, level, literal(f"{step.count:,} {step.label}"), ha="center", va="center", bbox=box)
        if gap:
            axes.annotate("", (0.27, level - 0.85), (0.27, level - gap + 0.85), arrowprops=arrow)
        if gap and step.lost:
            axes.annotate("", (0.56, level - gap / 2), (0.27, level - gap / 2), arrowprops=arrow)
            side = box | {"facecolor": "white", "edgecolor": GREY}
            axes.text(0.572, level - gap / 2, literal("\n".join(lines)), va="center", fontsize=9, bbox=side)
    return figure
