"""Time `jpeak.read` beside ecgdatakit on the same real files.

    pip install ecgdatakit
    JPEAK_TEST_DATA=/path/to/data python benchmarks/reading.py

Each figure is the CPU time of one warm read: the fastest of several, taken in turn with the peer's.
"""

import json
import os
import statistics
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

import jpeak

ROUNDS = 15
WFDB_RECORDS = 5


def best_ms(readers: list[Callable[[Path], object]], path: Path) -> list[float | None]:
    """The time of each reader; None for one that does not read the file."""
    times: list[list[float]] = [[] for _ in readers]
    for _ in range(ROUNDS):
        for reader, taken in zip(readers, times, strict=True):
            start = time.process_time()
            try:
                reader(path)
            except Exception:
                continue
            taken.append(1000 * (time.process_time() - start))
    return [min(taken, default=None) for taken in times]


def files(data: Path) -> list[tuple[str, Path]]:
    vendor = data / "vendor-files"
    names = [entry["file"] for entry in json.loads((vendor / "index.json").read_text(encoding="utf-8"))]
    records = sorted((data / "corpus" / "records").glob("*.hea"))[:WFDB_RECORDS]
    return [(name.partition("/")[0], vendor / name) for name in names] + [("wfdb", path) for path in records]


def main() -> None:
    if not os.environ.get("JPEAK_TEST_DATA"):
        sys.exit("set JPEAK_TEST_DATA to the folder that holds vendor-files/ and corpus/")
    try:
        from ecgdatakit import FileParser
    except ImportError:
        sys.exit("the peer is missing: pip install ecgdatakit")
    warnings.simplefilter("ignore")
    readers = [jpeak.read, FileParser().parse]
    by_format = defaultdict(list)
    for kind, path in files(Path(os.environ["JPEAK_TEST_DATA"])):
        ours_ms, peer_ms = best_ms(readers, path)
        if ours_ms is not None:
            by_format[kind].append((ours_ms, peer_ms))

    print(f"jpeak {jpeak.__version__} and ecgdatakit {version('ecgdatakit')}: median ms a file, over those both read\n")
    print(f"{'format':<12}{'files':>6}{'jpeak':>8}{'peer':>8}{'speed-up':>10}{'least':>8}")
    for kind, pairs in by_format.items():
        both = [(ours_ms, peer_ms) for ours_ms, peer_ms in pairs if peer_ms is not None]
        line = f"{kind:<12}{len(both or pairs):>6}{statistics.median(ours for ours, _ in both or pairs):>8.1f}"
        if both:
            ratios = [peer_ms / ours_ms for ours_ms, peer_ms in both]
            line += f"{statistics.median(peer for _, peer in both):>8.1f}"
            line += f"{statistics.median(ratios):>9.2f}x{min(ratios):>7.2f}x"
        print(line if both else f"{line}  the peer reads none")


if __name__ == "__main__":
    main()
