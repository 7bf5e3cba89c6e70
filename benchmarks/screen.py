"""Speed and memory of `jpeak screen` on MUSE XML, beside an earlier commit: `python -m benchmarks.screen`.

The archive is hard links to 200 distinct ECGs, so it is read from the page cache. They are corpus records
when JPEAK_TEST_DATA is set, and simulated otherwise. Times are of the whole command, start-up included.
The two versions take turns, and the median of their ratios is reported.
"""

import argparse
import io
import os
import re
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import jpeak
from jpeak.simulator import Scenario, simulate
from samples.writers import write_muse

DISTINCT = 200
POLL_S = 0.1
PEER_COMMIT = "8f3b183"  # release 0.1.0
PACKAGES = ("src", "adapters", "templates")
REPOSITORY = Path(__file__).parents[1]


@dataclass(frozen=True)
class Run:
    wall_s: float
    cpu_s: float
    parent_mb: float  # peak
    worker_mb: float  # peak of the largest
    table_bytes: int
    state_bytes: int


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


def check_out(commit, folder):
    """The variables with which `python -m jpeak` is that commit, with its own list of adapters."""
    tar = subprocess.check_output(["git", "-C", REPOSITORY, "archive", commit, "pyproject.toml", *PACKAGES])
    with tarfile.open(fileobj=io.BytesIO(tar)) as archive:
        archive.extractall(folder, filter="data")
    adapters = tomllib.loads((folder / "pyproject.toml").read_text())["project"]["entry-points"]["jpeak.adapters"]
    (installed := folder / "src" / "jpeak-0.dist-info").mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: jpeak\nVersion: 0\n")
    lines = ["[jpeak.adapters]", *(f"{name} = {module}" for name, module in adapters.items())]
    (installed / "entry_points.txt").write_text("\n".join(lines))
    return {"PYTHONPATH": os.pathsep.join(str(folder / package) for package in PACKAGES)}


def linked(folder, originals, count):
    (archive := folder / f"archive-{count}").mkdir()
    for number in range(count):
        (archive / f"{number}.xml").hardlink_to(originals[number % len(originals)])
    return [archive]


def stacked(folder, originals, count):
    """The same ECGs as one .npy file, with the options that it needs."""
    signals = [uv[:, :5000] for uv in (jpeak.read(path).uv for path in originals) if uv.shape[1] >= 5000]
    array = np.lib.format.open_memmap(path := folder / "array.npy", "w+", np.int16, (count, 12, 5000))
    for number in range(count):
        array[number] = signals[number % len(signals)]
    array.flush()
    return [path, "--leads", "standard", "--unit", "uV", "--sampling-hz", "500"]


def screen(arguments, out, jobs, environment):
    command = [
        sys.executable,
        "-P",
        "-m",
        "jpeak",
        "screen",
        *arguments,
        "--out",
        out,
        "--jobs",
        str(jobs),
        "--restart",
    ]
    parent_mb = worker_mb = 0.0
    before, start = os.times(), time.perf_counter()
    with psutil.Popen(command, stdout=subprocess.DEVNULL, env=environment) as job:
        while job.poll() is None:
            with suppress(psutil.Error, OSError):  # a process may end while it is looked at
                parent_mb = max(parent_mb, peak_mb(job))
                worker_mb = max([worker_mb, *map(peak_mb, job.children())])
            time.sleep(POLL_S)
        if job.returncode:
            sys.exit(f"jpeak screen ended with status {job.returncode}")
    wall_s, after = time.perf_counter() - start, os.times()
    cpu_s = after.children_user + after.children_system - before.children_user - before.children_system
    files = (out, Path(f"{out}.state"))
    run = Run(wall_s, cpu_s, parent_mb, worker_mb, *(path.stat().st_size for path in files))
    for path in files:
        path.unlink()
    return run


def show(name, count, run):
    print(
        f"{name:>9} {count:7} {run.wall_s:7.1f} {count / run.wall_s:7.1f} {1000 * run.cpu_s / count:11.2f} "
        f"{run.parent_mb:10.0f} {run.worker_mb:10.0f} {run.table_bytes / count:12.0f} {run.state_bytes / count:12.0f}",
        flush=True,
    )
    return run


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2_000, help="files in each round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--large", type=int, default=20_000, help="files in one more run, for memory; 0 for none")
    parser.add_argument("--array", action="store_true", help="also run both sizes as one .npy file (120 kB an ECG)")
    parser.add_argument("--peer", default=PEER_COMMIT, metavar="COMMIT")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        originals, out = write_originals(folder), folder / f"results.{options.format}"
        ours = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "compiled")}
        versions = {options.peer: ours | check_out(options.peer, folder / "peer"), "this tree": ours}
        for environment in versions.values():  # compiles the modules
            screen(originals[:1], out, 1, environment)
        origin = "corpus" if os.environ.get("JPEAK_TEST_DATA") else "simulated"
        print(f"{len(originals)} {origin} ECGs as MUSE XML, {options.jobs} workers, detailed {options.format}")
        print("  version   files  wall s  ECGs/s  CPU ms/ECG  parent MB  worker MB  table B/ECG  state B/ECG")
        archive = linked(folder, originals, options.count)
        rounds = [
            [show(label, options.count, screen(archive, out, options.jobs, one)) for label, one in versions.items()]
            for _ in range(options.rounds)
        ]
        if options.large:
            show("this tree", options.large, screen(linked(folder, originals, options.large), out, options.jobs, ours))
        for count in filter(None, (options.count, options.large) if options.array else ()):
            show(".npy", count, screen(stacked(folder, originals, count), out, options.jobs, ours))
        wall = statistics.median(peer.wall_s / now.wall_s for peer, now in rounds)
        cpu = statistics.median(peer.cpu_s / now.cpu_s for peer, now in rounds)
        print(f"{wall:.2f} times as fast as {options.peer} by the clock, and {cpu:.2f} times by processor time")


if __name__ == "__main__":
    main()
