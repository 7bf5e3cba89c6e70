"""How fast a printout is read, and what a printout's layout costs in accuracy.

    JPEAK_TEST_DATA=/path/to/data python -m benchmarks.printouts

A time is the CPU time of one warm read, the fastest of several. The peer is pypdf, which only lists the commands.
"""

import os
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from pypdf import PdfReader

import jpeak
from jpeak.stats.estimates import wilson_interval
from tests.analysis import corpus
from tests.analysis.sequential.layouts import first_seconds, in_columns, side_by_side
from tests.reading.printouts.printed import write_printout

ROUNDS = 7
LAYOUTS = {
    "10 s, simultaneous": lambda ecg: ecg,
    "5 s, simultaneous": lambda ecg: first_seconds(ecg, 5),
    "3x4 with strip II": in_columns,
    "3x4 without a strip": lambda ecg: in_columns(ecg, strips=()),
    "3x4 with strip II, PDF at 600 dpi": lambda ecg: jpeak.read(write_printout(ecg, dpi=600, pulses=(1,))),
    "6x2 without a strip": lambda ecg: in_columns(ecg, 2, ()),
    "6x2 side by side": side_by_side,
    "3x4 side by side": lambda ecg: side_by_side(ecg, 4),
}


def best_ms(work, path):
    times = []
    for _ in range(ROUNDS):
        start = time.process_time()
        with suppress(jpeak.ReadError):
            work(path)
        times.append(1000 * (time.process_time() - start))
    return min(times)


def list_commands(path):
    return [page.get_contents().operations for page in PdfReader(path).pages]


def verdict_of(layout, ecg):
    try:
        result = jpeak.analyze(layout(ecg))
    except jpeak.ReadError:
        return "refused", False
    return result.verdict, "sequential_leads" in result.cautions


def percent(count, total):
    low, high = wilson_interval(count, total)
    return f"{100 * count / total:5.1f} ({100 * low:.0f}-{100 * high:.0f})"


def compare(ecgs, labels):
    """`labels` has each ECG's right verdict, or None."""
    whole = [jpeak.analyze(ecg).verdict for ecg in ecgs]
    for name, layout in LAYOUTS.items():
        verdicts, noticed = zip(*(verdict_of(layout, ecg) for ecg in ecgs), strict=True)
        right = Counter(label for label, verdict in zip(labels, verdicts, strict=True) if label == verdict)
        scores = [
            f"{label} {percent(right[label], labels.count(label))}"
            for label in ("positive", "negative")
            if label in labels
        ]
        kept = sum(verdict in (was, "manual_review") for was, verdict in zip(whole, verdicts, strict=True))
        print(
            f"{name:<34}{'  '.join(scores)}  kept or reviewed {percent(kept, len(ecgs))}"
            f"  reviews {verdicts.count('manual_review')}  refused {verdicts.count('refused')}"
            f"  sequential {sum(noticed)}",
            flush=True,
        )


def main():
    if not os.environ.get("JPEAK_TEST_DATA"):
        sys.exit("set JPEAK_TEST_DATA to the folder that holds printouts/ and corpus/")
    data = Path(os.environ["JPEAK_TEST_DATA"])
    for path in sorted(path for path in (data / "printouts").iterdir() if path.suffix in (".pdf", ".dcm")):
        peer = f", pypdf {best_ms(list_commands, path):.0f} ms" if path.suffix == ".pdf" else ""
        print(f"{path.name:<34}jpeak {best_ms(jpeak.read, path):.0f} ms{peer}")
    clear = [case for case in corpus.load(data / "corpus") if case.is_clear]
    print(
        f"\n{len(clear)} clearly labelled ECGs of {len({case.ecg.patient.id for case in clear})} patients, in percent"
    )
    compare([case.ecg for case in clear], [case.label.pattern for case in clear])
    others = [jpeak.read(path) for path in sorted((data / "corpus-repeats").glob("**/*.hea"))]
    print(f"\n{len(others)} unlabelled ECGs of corpus-repeats, on which nothing was tuned")
    compare(others, [None] * len(others))


if __name__ == "__main__":
    main()
