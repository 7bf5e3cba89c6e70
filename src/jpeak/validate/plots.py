"""Bland-Altman plots, and the median beats of each ECG on which jpeak and the labels disagree."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from jpeak.batch.pool import map_locally
from jpeak.errors import JpeakError
from jpeak.files import safe_stem
from jpeak.model import ANALYSIS_HZ, J_LEADS, ROW
from jpeak.result import LeadFinding, Result
from jpeak.stats.estimates import TRIMMED_PERCENT, Z_95, trimmed_spread
from jpeak.stats.figures import BLUE, GREY, ORANGE, literal, mark_j_points, new_figure, save
from jpeak.stats.page import Picture
from jpeak.validate.corpus import CorpusRun
from jpeak.validate.labels import REFERENCES, Label
from jpeak.validate.scoring import Case, Disagreement, by_reference, disagreement, paired

Dispute = tuple[Picture, Label, Result, Disagreement]

WINDOW_MS = (-20.0, 200.0)  # from QRS onset: the QRS and the start of the ST segment
ZOOM_UV = (-250.0, 650.0)  # the lower row, where a 10 uV notch can be seen


def draw_validation(run: CorpusRun, folder: Path, labelled_by: str | None, jobs: int | None) -> Iterator[Picture]:
    """Write each picture into `folder`."""
    for stale in folder.glob("disagreements/*/[0-9][0-9][0-9][0-9]-*.png"):
        stale.unlink()
    first = next(iter(run.cases.values()))
    for name in REFERENCES:
        if figure := bland_altman(first, name):
            picture = Picture(f"Bland-Altman plot: {name}", f"bland-altman-{name}.png")
            save(figure, folder / picture.file)
            yield picture
    for (picture, *_), failure in map_locally(partial(_draw_dispute, folder), _disputes(run, labelled_by), jobs):
        if failure:
            raise JpeakError(f"cannot draw {folder / picture.file}: {failure.detail}")
        yield picture


def _disputes(run: CorpusRun, labelled_by: str | None) -> Iterator[Dispute]:
    """Wrong verdicts first, then ECGs with only a wrong lead."""
    for criteria, cases in run.cases.items():
        found = [(one, label, result) for label, result in cases if result and (one := disagreement(label, result))]
        found.sort(key=lambda item: not item[0].wrong_verdict)
        for count, (one, label, result) in enumerate(found, 1):
            codes = ", ".join((*result.reasons, *result.cautions))
            title = (
                f"{label.record}: label {label.pattern or 'none'} ({labelled_by or 'origin not stated'}); "
                f"{criteria} says {result.verdict}{f' ({codes})' if codes else ''}"
            )
            picture = Picture(title, f"disagreements/{criteria}/{count:04}-{safe_stem(label.record)}.png")
            yield picture, label, result, one


def _draw_dispute(folder: Path, dispute: Dispute) -> None:
    picture, label, result, difference = dispute
    save(median_beats(picture.title, label, result, difference), folder / picture.file)


def bland_altman(cases: Sequence[Case], name: str) -> Figure | None:
    """One panel for each source of references; None when there is nothing to compare."""
    panels = {
        source: np.array(pairs)
        for source, group in by_reference(cases).items()
        if (pairs := [pair for pair in paired(group, name) if pair[0] is not None])
    }
    if not panels:
        return None
    title = f"{name}: all ECGs, with mean and 95% limits without the furthest {TRIMMED_PERCENT}%"
    figure = new_figure(max(7.5, 4.2 * len(panels)), 4, title)
    grid = figure.subplots(1, len(panels), squeeze=False, sharey=True)[0]
    for axes, (source, values) in zip(grid, panels.items(), strict=True):
        errors = values[:, 0] - values[:, 1]
        trimmed = trimmed_spread(errors.tolist())
        mean, sd = trimmed.mean or 0.0, trimmed.sd
        axes.scatter(values.mean(axis=1), errors, s=10, color=BLUE, alpha=0.5, linewidths=0)
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.axhline(mean, color=ORANGE, linewidth=1, label=f"mean {mean:+.1f}")
        if sd is not None:
            low, high = mean - Z_95 * sd, mean + Z_95 * sd
            axes.axhline(low, color=ORANGE, linewidth=1, linestyle="--", label=f"{low:+.1f} to {high:+.1f}")
            axes.axhline(high, color=ORANGE, linewidth=1, linestyle="--")
        axes.set(title=literal(f"{source} ({len(errors)} ECGs)"), xlabel=f"mean of the two, {name.split('_')[-1]}")
        axes.legend(fontsize=8)
    grid[0].set_ylabel(f"jpeak minus reference, {name.split('_')[-1]}")
    return figure


def median_beats(title: str, label: Label, result: Result, difference: Disagreement) -> Figure:
    """The eight leads, whole above and enlarged below, with the disputed ones tinted."""
    figure = new_figure(16, 6.5, title)
    median_uv = result.evidence.median_uv
    if median_uv is None:
        figure.text(0.5, 0.5, "No median beat could be formed.", ha="center")
        return figure
    t_ms = result.evidence.median_start_ms + np.arange(median_uv.shape[1]) * 1000 / ANALYSIS_HZ
    shown = (t_ms >= WINDOW_MS[0]) & (t_ms <= WINDOW_MS[1])
    figure.set_layout_engine("none")  # fixed margins draw several times faster
    margins = {"left": 0.05, "right": 0.99, "top": 0.86, "bottom": 0.08, "wspace": 0.05, "hspace": 0.05}
    grid = figure.subplots(2, len(J_LEADS), sharex=True, sharey="row", height_ratios=(1, 2), gridspec_kw=margins)
    for (whole, zoom), lead in zip(grid.T, J_LEADS, strict=True):
        finding = result.leads.get(lead, LeadFinding())
        disputed = lead in difference.missed_leads + difference.false_leads
        call = finding.shape if finding.qualifies else f"no ({finding.rejection or 'none found'})"
        whole.set_title(
            f"{lead}: label {label.leads.get(lead, 'none')}\njpeak {call}",
            fontsize=9,
            color=ORANGE if disputed else "black",
            y=1,
        )
        for axes in (whole, zoom):
            axes.set_facecolor("#fff4ec" if disputed else "white")
            axes.axhline(0, color=GREY, linewidth=0.6)
            if result.evidence.qrs_end_ms is not None:
                axes.axvline(result.evidence.qrs_end_ms, color=GREY, linewidth=0.6, linestyle=":")
            axes.plot(t_ms[shown], median_uv[ROW[lead], shown], color="black", linewidth=1)
        zoom.axhline(result.evidence.jp_threshold_uv, color=GREY, linewidth=0.6, linestyle="--")
        mark_j_points(zoom, finding)
    top_uv = max(ZOOM_UV[1], *(1.2 * (finding.jp_uv or 0) for finding in result.leads.values()))
    grid[0, 0].set_ylabel("uV")
    grid[1, 0].set(xlim=WINDOW_MS, ylim=(ZOOM_UV[0], top_uv), ylabel="uV, enlarged", xticks=(0, 50, 100, 150))
    figure.supxlabel("ms from QRS onset. Dotted: QRS end. Dashed: Jp threshold.", fontsize=10)
    return figure
