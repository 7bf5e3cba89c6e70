"""Throughput and memory of `jpeak screen` on MUSE XML: `python -m benchmarks.screen`.

The archive is hard links to 200 distinct ECGs, so it is read from the page cache. They are corpus records
when JPEAK_TEST_DATA is set, and simulated otherwise. Times are of the whole command, start-up included.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

import jpeak
from jpeak.simulator import Scenario, simulate
from samples.writers import write_muse

DISTINCT = 200
POLL_S = 0.1


def write_originals(folder):
    if data := os.environ.get("JPEAK_TEST_DATA"):
        headers = sorted(Path(data, "corpus", "records").glob("*.hea"))
        ecgs = map(jpeak.read, headers[:: max(1, len(headers) // DISTINCT)][:DISTINCT])
    else:
        shapes = ("notch", "slur", "none", "none", "none")
        ecgs = (simulate(Scenario(shapes[n % len(shapes)], hr_bpm=50 + n % 47, seed=n)) for n in range(DISTINCT))
    for number, ecg in enumerate(ecgs):
        (folder / f"{number}.xml").write_bytes(write_muse(ecg))
    return sorted(folder.glob("*.xml"))


def peak_mb(process):
    """The kernel's high-water mark where there is one, else the present size."""
    status = Path(f"/proc/{process.pid}/status")
    if status.exists() and (match := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(match[1]) * 1024 / 1e6
    return process.memory_info().rss / 1e6


def screen(archive, out, jobs):
    """Wall and CPU seconds, and the peak megabytes of the parent and of the largest worker."""
    command = [sys.executable, "-m", "jpeak", "screen", archive, "--out", out, "--jobs", str(jobs)]
    parent_mb = worker_mb = 0.0
    before, start = os.times(), time.perf_counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as job:
        while job.poll() is None:
            with suppress(psutil.Error, OSError):  # a process may end while it is looked at
                parent_mb = max(parent_mb, peak_mb(job))
                worker_mb = max([worker_mb, *map(peak_mb, job.children())])
            time.sleep(POLL_S)
        if job.returncode:
            sys.exit(f"jpeak screen ended with status {job.returncode}")
    wall_s, after = time.perf_counter() - start, os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    return wall_s, cpu_s, parent_mb, worker_mb


def plain_loop_ms(files):
    """CPU time an ECG for reading and analysis alone, to show what the job adds."""
    jpeak.analyze(jpeak.read(files[0]))
    start = time.thread_time()
    for file in files:
        jpeak.analyze(jpeak.read(file))
    return 1000 * (time.thread_time() - start) / len(files)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[2_000, 20_000])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        originals = write_originals(folder)
        origin = "corpus" if os.environ.get("JPEAK_TEST_DATA") else "simulated"
        print(f"{len(originals)} {origin} ECGs as MUSE XML, {options.jobs} workers, detailed {options.format}")
        print(f"read and analyze in a plain loop: {plain_loop_ms(originals):.1f} ms an ECG")
        print("  files  wall s  ECGs/s  CPU ms/ECG  parent MB  worker MB  table B/ECG  state B/ECG")
        for count in options.counts:
            archive, out = folder / f"archive-{count}", folder / f"results-{count}.{options.format}"
            archive.mkdir()
            for number in range(count):
                (archive / f"{number}.xml").hardlink_to(originals[number % len(originals)])
            wall_s, cpu_s, parent_mb, worker_mb = screen(archive, out, options.jobs)
            table_bytes, state_bytes = (Path(f"{out}{suffix}").stat().st_size / count for suffix in ("", ".state"))
            print(
                f"{count:7} {wall_s:7.1f} {count / wall_s:7.1f} {1000 * cpu_s / count:11.1f} {parent_mb:10.0f} "
                f"{worker_mb:10.0f} {table_bytes:12.0f} {state_bytes:12.0f}"
            )


if __name__ == "__main__":
    main()
