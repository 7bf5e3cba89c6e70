"""Time the full 12-lead `jpeak.analyze` beside `neurokit2.ecg_process` on lead II alone.

    pip install neurokit2
    JPEAK_TEST_DATA=/path/to/data python benchmarks/analysis.py

Both run on the same real ECGs, in turns of 20, on one thread. Each ECG's time is the best of three.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import contextlib
import statistics
import sys
import time
import warnings
from importlib.metadata import version
from pathlib import Path

import neurokit2

import jpeak

EVERY = 8
TURN = 20
ROUNDS = 3


def peer(ecg):
    with contextlib.suppress(Exception):  # its time until it fails counts, which favours it
        neurokit2.ecg_process(ecg.lead("II"), sampling_rate=round(ecg.sampling_hz))


def one_pass_ms(work, ecgs):
    times = []
    for ecg in ecgs:
        start = time.perf_counter()
        work(ecg)
        times.append(1000 * (time.perf_counter() - start))
    return times


def main():
    if not os.environ.get("JPEAK_TEST_DATA"):
        sys.exit("set JPEAK_TEST_DATA to the folder that holds corpus/")
    warnings.simplefilter("ignore")
    paths = sorted(Path(os.environ["JPEAK_TEST_DATA"]).glob("corpus/records/*.hea"))[::EVERY]
    ecgs = [jpeak.read(path) for path in paths]
    ours, theirs = [], []
    for start in range(0, len(ecgs), TURN):
        for work, times in ((jpeak.analyze, ours), (peer, theirs)):
            times += map(min, *(one_pass_ms(work, ecgs[start : start + TURN]) for _ in range(ROUNDS)))
    print(f"{len(ecgs)} ECGs, ms an ECG")
    for name, times in (("jpeak, 12 leads", ours), (f"neurokit2 {version('neurokit2')}, lead II", theirs)):
        print(f"{name:28} median {statistics.median(times):6.1f}  mean {statistics.fmean(times):6.1f}")
    print(f"jpeak is {statistics.median(theirs) / statistics.median(ours):.1f} times as fast, by the medians")


if __name__ == "__main__":
    main()
