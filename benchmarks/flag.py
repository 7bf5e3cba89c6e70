"""Print the flag's figures that need no notch or slur labels: growth, repeatability, priority and look-alikes.

JPEAK_TEST_DATA=/path/to/data python -m benchmarks.flag
"""

import os
import sys
from pathlib import Path

import jpeak
from tests.analysis import corpus, figures


def show(title, counts):
    print(title)
    for name, (count, total) in counts.items():
        if total:
            print(f"  {name:40} {100 * count / total:5.1f}%  {count} of {total}")


def main():
    if not os.environ.get("JPEAK_TEST_DATA"):
        sys.exit("set JPEAK_TEST_DATA to the folder that holds corpus/ and corpus-100hz/")
    folders = (Path(os.environ["JPEAK_TEST_DATA"], name) for name in ("corpus", "corpus-100hz"))
    pairs, slow = ([(case, jpeak.analyze(case.ecg)) for case in corpus.load(folder)] for folder in folders)
    sizes = [(200, 40, 0), (200, 60, 0), (400, 40, 0), (400, 60, 0), (400, 80, 0), (400, 80, 0.5)]
    grown = {"{} uV, {} ms, {} mirrored".format(*size): figures.growth(pairs, *size) for size in sizes}
    show("Positives that stay so with a larger J wave", grown)
    show("Halves of one recording", figures.agreement(figures.halves(pairs)))
    show("Priority and infarct signs, 500 Hz", figures.priorities(pairs))
    show("Priority and infarct signs, 100 Hz", figures.priorities(slow))
    show("low_bandwidth", figures.bandwidth(pairs))
    table = Path(os.environ["JPEAK_TEST_DATA"], "amplitudes-12sl.csv")
    show("Amplitudes against GE 12SL", figures.amplitudes([case for case, _ in pairs], table))


if __name__ == "__main__":
    main()
