"""Time and size of the PDF, against the limits of 250 ms and 300 kB: `python benchmarks/report.py`.

It draws simulated ECGs, and every tenth corpus record where JPEAK_TEST_DATA names the test data. The peer is
matplotlib, drawing only the 13 traces and the grid of page 1, as ECG plotting packages do.
"""

import os
import time
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jpeak
from jpeak.report.pdf import render_pdf
from jpeak.simulator import Scenario, simulate

LIMIT_MS, LIMIT_KB = 250, 300
PEER_ECGS = 8


def ecgs():
    shapes = ("notch", "slur", "none")
    found = [simulate(Scenario(shape, "both", noise_uv=noise_uv)) for shape in shapes for noise_uv in (4, 15, 60)]
    if folder := os.environ.get("JPEAK_TEST_DATA"):
        found += map(jpeak.read, sorted(Path(folder, "corpus/records").glob("*.hea"))[::10])
    return found


def matplotlib_printout(ecg):
    figure = Figure(figsize=(11.69, 8.27))
    axes = figure.add_subplot(aspect="equal", xlim=(0, 250), ylim=(0, 140), xticks=[], yticks=[])
    for step, width in ((1, 0.2), (5, 0.5)):
        axes.vlines(range(0, 251, step), 0, 140, "pink", linewidth=width)
        axes.hlines(range(0, 141, step), 0, 250, "pink", linewidth=width)
    x_mm = np.arange(ecg.uv.shape[1]) * 25 / ecg.sampling_hz
    for row, uv in enumerate(ecg.uv):
        shown = x_mm // 62.5 == row // 3
        axes.plot(x_mm[shown], uv[shown] / 100 + 120 - 35 * (row % 3), "k", linewidth=0.6)
    axes.plot(x_mm, ecg.lead("II") / 100 + 15, "k", linewidth=0.6)
    file = BytesIO()
    figure.savefig(file, format="pdf")
    return file.getvalue()


def measure(name, draw, cases):
    """Print CPU time and size. The first PDF of a process also loads the fonts, so it is given apart."""
    ms, kb = [], []
    for case in [cases[0], *cases]:
        start = time.process_time()
        kb.append(len(draw(*case)) / 1000)
        ms.append((time.process_time() - start) * 1000)
    print(
        f"{name}, {len(cases)} ECGs: median {np.median(ms[1:]):.0f} ms, longest {max(ms[1:]):.0f} ms, "
        f"first of the process {ms[0]:.0f} ms; median {np.median(kb):.0f} kB, largest {max(kb):.0f} kB"
    )
    return max(ms[1:]), max(kb)


def main():
    cases = [(ecg, jpeak.analyze(ecg)) for ecg in ecgs()]
    longest_ms, largest_kb = measure("jpeak, both pages", render_pdf, cases)
    measure("matplotlib, traces and grid alone", matplotlib_printout, [(ecg,) for ecg, _ in cases[-PEER_ECGS:]])
    met = longest_ms <= LIMIT_MS and largest_kb <= LIMIT_KB
    print(f"The limits of {LIMIT_MS} ms and {LIMIT_KB} kB are {'met' if met else 'NOT met'}.")


if __name__ == "__main__":
    main()
