"""How long `jpeak --help` takes, beside a bare interpreter: `python -m benchmarks.startup`."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

RUNS = 21
COMMANDS = {
    "jpeak --help": [Path(sys.executable).with_name("jpeak"), "--help"],
    "python -c pass": [sys.executable, "-c", "pass"],
    "python -c 'import numpy'": [sys.executable, "-c", "import numpy"],
}


def wall_s(command):
    start = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def main():
    rounds = [[wall_s(command) for command in COMMANDS.values()] for _ in range(RUNS + 1)][1:]  # the first warms up
    for name, times_s in zip(COMMANDS, zip(*rounds, strict=True), strict=True):
        print(f"{name:26} median {statistics.median(times_s):.3f} s, slowest of {RUNS} {max(times_s):.3f} s")


if __name__ == "__main__":
    main()
