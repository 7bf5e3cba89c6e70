"""How verdicts hold when real ECGs are disturbed, and how often the safety checks fire.

JPEAK_TEST_DATA=/path/to/data python -m benchmarks.robustness [PICTURE.png]
"""

import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jpeak
from jpeak.validate.labels import read_labels
from tests.analysis import stress

NOISES = {"ma": "Muscle noise", "em": "Electrode motion", "bw": "Baseline wander"}
LEVELS_UV = (15, 25, 50, 75, 100, 150, 200, 400, 800)
OUTCOMES = {"kept": "o-", "manual review": "s--", "flipped": "^-", "other": "x:"}


def outcome(before, after):
    if after == before:
        return "kept"
    if after == "manual_review":
        return "manual review"
    return "flipped" if {before, after} == {"positive", "negative"} else "other"


def outcomes(clear, disturb, *args):
    """Percent of the ECGs with each outcome."""
    rng = np.random.default_rng(0)
    counts = Counter(outcome(verdict, jpeak.analyze(disturb(ecg, rng, *args)).verdict) for ecg, verdict in clear)
    return {name: 100 * counts[name] / len(clear) for name in OUTCOMES}


def show(title, percents):
    print(f"{title:36}" + "".join(f"{name} {value:5.1f}%   " for name, value in percents.items()), flush=True)


def draw(curves, path):
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(1, len(curves), sharey=True), curves.items(), strict=True):
        for name, style in OUTCOMES.items():
            axes.semilogx(LEVELS_UV, [row[name] for row in rows], style, label=name, markersize=4)
        axes.set(title=title, xlabel="added noise, µV rms")
        axes.set_xticks(LEVELS_UV[::2], LEVELS_UV[::2])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("verdicts, %")
    figure.axes[-1].legend()
    figure.savefig(path, dpi=100)


def main():
    if not os.environ.get("JPEAK_TEST_DATA"):
        sys.exit("set JPEAK_TEST_DATA to the folder that holds corpus/")
    folder = Path(os.environ["JPEAK_TEST_DATA"]) / "corpus"
    cases = [(row, jpeak.read(folder / "records" / f"{row.record}.hea")) for row in read_labels(folder / "labels.csv")]
    normal = [ecg for label, ecg in cases if "normal" in label.conditions]
    for title, ecgs in (("as recorded", normal), ("arm cables swapped", map(stress.arms_swapped, normal))):
        flagged = sum("lead_reversal" in jpeak.analyze(ecg).cautions for ecg in ecgs)
        print(f"lead_reversal in normal ECGs, {title}: {flagged}/{len(normal)}")
    clear = [(ecg, jpeak.analyze(ecg).verdict) for label, ecg in cases if label.pattern in ("positive", "negative")]
    print("V5 dead:", dict(Counter(jpeak.analyze(stress.with_lead(ecg, "V5", 0)).verdict for ecg, _ in clear)))
    print(f"{len(clear)} clearly labelled ECGs")
    for title, disturb in stress.MILD.items():
        show(title, outcomes(clear, disturb))
    curves = {}
    for name, title in NOISES.items():
        curves[title] = [outcomes(clear, stress.recorded_noise, folder / "extra" / name, uv) for uv in LEVELS_UV]
        for uv, row in zip(LEVELS_UV, curves[title], strict=True):
            show(f"{title}, {uv} uV rms", row)
    if len(sys.argv) > 1:
        draw(curves, sys.argv[1])


if __name__ == "__main__":
    main()
