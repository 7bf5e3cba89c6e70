"""Time the refusal of files that are past a limit or built to be slow: `python benchmarks/refusals.py`."""

import sys
import time
from pathlib import Path

import jpeak


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1]))  # the files are those of the tests
    from tests.reading.oversized import OVERSIZED
    from tests.reading.printouts.oversized import OVERSIZED_PDFS

    slowest_s = 0.0
    for name, (make, _) in (OVERSIZED | OVERSIZED_PDFS).items():
        data = make()
        start = time.process_time()
        try:
            outcome = f"NOT REFUSED: {jpeak.read(data).duration_s} s were read"
        except jpeak.ReadError as error:
            outcome = str(error)
        taken_s = time.process_time() - start
        slowest_s = max(slowest_s, taken_s)
        print(f"{name:<27}{len(data) / 2**20:>6.1f} MiB{taken_s:>6.2f} s  {outcome[:80]}", flush=True)
    print(f"\nslowest refusal: {slowest_s:.2f} s of CPU time")


if __name__ == "__main__":
    main()
