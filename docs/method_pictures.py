"""Make the figures of docs/method.md from simulated ECGs: `python docs/method_pictures.py`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import resample_poly

import jpeak
from jpeak.analysis.beats.median import BEFORE, find_beats
from jpeak.analysis.beats.ozel import RATE_HZ, ozel_response
from jpeak.analysis.jwave.slur import MODEL
from jpeak.analysis.measure.qrs import spatial_velocity
from jpeak.model import ROW
from jpeak.simulator import Scenario, simulate

IMAGES = Path(__file__).parent / "images"
T_S = np.arange(5000) / 500
INK, MARK, FAINT = "black", "#003f9e", "#999999"
II = ROW["II"]


def disturbed():
    """A notch under wander, hum and noise, with one ectopic beat."""
    ecg = simulate(Scenario("notch", noise_uv=12, wander_uv=450, hr_bpm=58))
    ectopic = -1500 * np.exp(-(((T_S - 5.05) / 0.04) ** 2)) + 400 * np.exp(-(((T_S - 5.22) / 0.06) ** 2))
    return replace(ecg, uv=ecg.uv + ectopic + 60 * np.sin(2 * np.pi * 50 * T_S))


def beat_ms(result):
    return result.evidence.median_start_ms + 2 * np.arange(result.evidence.median_uv.shape[1])


def cleaning(figure):
    ecg = disturbed()
    top, bottom = figure.subplots(2, sharex=True, sharey=True)
    top.plot(T_S, ecg.lead("II"), INK, lw=0.5)
    bottom.plot(T_S, jpeak.analyze(ecg).evidence.strip_uv[II], INK, lw=0.5)
    top.set(title="Lead II as recorded", ylabel="µV")
    bottom.set(title="Without hum and wander", ylabel="µV", xlabel="s", xlim=(0, 10))


def beats(figure):
    found = find_beats(disturbed().uv, "multilead", "auto")
    top, bottom = figure.subplots(2, sharex=True)
    lead = found.strip_uv[II]
    top.plot(T_S, lead, INK, lw=0.5)
    for chosen, style, label in ((found.dominant, "v", "dominant"), (~found.dominant, "x", "left out")):
        top.plot(T_S[found.positions[chosen]], np.full(chosen.sum(), 1700), style, color=MARK, label=label)
    top.set(title="Beats of the multi-lead detector", ylabel="µV")
    top.legend(loc="lower right", ncols=2)
    response = ozel_response(resample_poly(lead / np.abs(lead).max(), RATE_HZ, 500))
    bottom.plot(np.arange(len(response)) / RATE_HZ, response, INK, lw=0.7)
    bottom.set(title="Özel's averaged derivatives of lead II", xlabel="s", xlim=(0, 10))


def median(figure):
    found = find_beats(disturbed().uv, "multilead", "auto")
    axes, t_ms = figure.subplots(), 2 * (np.arange(found.cuts_uv.shape[2]) - BEFORE)
    axes.plot(t_ms, found.cuts_uv[:, II].T, color=FAINT, lw=0.4)
    axes.plot(t_ms, found.median_uv[II], MARK, lw=1.5)
    axes.set(title="The aligned beats and their median", xlim=(-250, 420), ylim=(-150, 600), xlabel="ms", ylabel="µV")


def boundaries(figure):
    result = jpeak.analyze(simulate(Scenario("notch")))
    seen, t_ms = result.evidence, beat_ms(result)
    panels = {
        "12 leads, µV": seen.median_uv.T,
        "Velocity, µV/ms": spatial_velocity(seen.median_uv),
        "Std-12, µV": seen.median_uv.std(axis=0),
    }
    for axes, (label, values) in zip(figure.subplots(3, sharex=True), panels.items(), strict=True):
        axes.plot(t_ms, values, INK, lw=0.6)
        for ms in (seen.p_onset_ms, seen.p_end_ms, 0, seen.qrs_end_ms, seen.t_end_ms):
            axes.axvline(ms, color=MARK, lw=0.8)
        axes.set(ylabel=label, xlim=(-220, 450))
    figure.axes[0].set(title="P onset and end, QRS onset and end, T end", ylim=(-600, 600))
    figure.axes[-1].set_xlabel("ms from QRS onset")


def j_wave(axes, scenario, criteria, title):
    result = jpeak.analyze(simulate(scenario), criteria)
    lead = result.leads["II"]
    axes.plot(beat_ms(result), result.evidence.median_uv[II], INK, lw=1)
    axes.axhline(0, color=FAINT, lw=0.8)
    axes.axhline(100, color=FAINT, lw=0.8, ls="--")
    onset = {"Jo": (lead.jo_ms, lead.jo_uv)} if lead.shape == "notch" else {}
    for name, point in (onset | {"Jp": (lead.jp_ms, lead.jp_uv), "Jt": (lead.jt_ms, lead.jt_uv)}).items():
        axes.plot(*point, "o", color=MARK, ms=4)
        axes.annotate(name, point, (-6, -14) if name == "Jo" else (4, 5), textcoords="offset points", color=MARK)
    st_start_uv = lead.st_end_uv - 2.5 * np.tan(np.radians(lead.st_slope_deg)) * (lead.st_end_ms - lead.jt_ms)
    axes.plot([lead.jt_ms, lead.st_end_ms], [st_start_uv, lead.st_end_uv], ":", color=MARK, marker="s", markevery=[1])
    axes.set(title=f"{title}: {lead.st_type.replace('_', '/')} ST", xlim=(-20, 230), ylim=(-100, 600))
    axes.set_xlabel("ms from QRS onset")


def shapes(figure):
    left, right = figure.subplots(1, 2, sharey=True)
    j_wave(left, Scenario("notch"), "consensus", "Notch")
    j_wave(right, Scenario("slur", st="horizontal"), "consensus", "Slur")


def points(figure):
    for axes, (name, line) in zip(figure.subplots(2, 4, sharey=True).flat, MODEL.points.items(), strict=True):
        axes.plot(*line, "o-", color=MARK, ms=3)
        axes.set_xlabel(name)
    figure.supylabel("points")
    figure.suptitle(f"A corner is a slur from {-MODEL.intercept:.1f} points")


def papers(figure):
    for axes, name in zip(figure.subplots(1, 2, sharey=True), ("moilanen-3", "glasgow"), strict=True):
        j_wave(axes, Scenario("slur"), name, name)


def uncertainty(figure):
    results = [jpeak.analyze(simulate(Scenario("notch", "lateral", uv, noise_uv=12))) for uv in range(70, 145, 5)]
    axes = figure.subplots()
    for true_uv, result in zip(range(70, 145, 5), results, strict=True):
        lead = result.leads["V5"]
        axes.plot([true_uv] * 2, lead.jp_interval_uv, INK, lw=1)
        axes.plot(true_uv, lead.jp_uv, "o", color=MARK, mfc=MARK if result.verdict == "positive" else "white")
        if result.borderline:
            axes.axvspan(true_uv - 2.5, true_uv + 2.5, color=FAINT, alpha=0.25, lw=0)
    axes.axhline(100, color=FAINT, ls="--")
    axes.set(title="Filled: positive. Shaded: borderline", xlabel="true Jp, µV", ylabel="Jp in V5 and its interval, µV")


def bite(figure):
    for axes, territory in zip(figure.subplots(1, 2), ("inferior", "lateral"), strict=True):
        result = jpeak.analyze(simulate(Scenario("notch", territory)))
        loop = result.evidence.loop
        axes.plot(*loop.xy_uv, INK, lw=1)
        axes.fill(*loop.xy_uv[:, loop.bite_span[0] : loop.bite_span[1] + 1], color=MARK)
        axes.set(title=f"{territory.title()} notch: a bite of {result.bite.amplitude_uv:.0f} µV", xlabel="µV")
        axes.set_aspect("equal", "datalim")


def main():
    for draw in (cleaning, beats, median, boundaries, shapes, points, uncertainty, bite, papers):
        figure = Figure(figsize=(9, 4.4 if draw in (boundaries, points) else 3.2), layout="constrained")
        draw(figure)
        figure.savefig(IMAGES / f"method-{draw.__name__}.png", dpi=90)


if __name__ == "__main__":
    main()
