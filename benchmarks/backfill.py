"""Speed and disk use of `jpeak backfill`, beside `jpeak screen` on the same files: `python -m benchmarks.backfill`.

The archive is MUSE XML: corpus records when JPEAK_TEST_DATA is set, and simulated otherwise. Each file is a recording
of its own, and each patient has four, so three in four are compared with a prior. Times are of the whole command,
start-up included. The two take turns, and the median of their ratios is reported.
"""

import argparse
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

import jpeak
from benchmarks.screen import write_originals
from jpeak.model import Acquisition, Patient
from samples.writers import write_muse
from tests.service.harness import write_site

ECGS_PER_PATIENT = 4


def write_archive(folder, count):
    (folder / "originals").mkdir()
    (folder / "archive").mkdir()
    originals = [jpeak.read(path) for path in write_originals(folder / "originals")]
    for number in range(count):
        patient = number // ECGS_PER_PATIENT
        ecg = originals[patient % len(originals)]
        taken = Acquisition(datetime(2024, 1, 1) + timedelta(hours=number))
        uv = np.roll(ecg.uv, 1 + number % ECGS_PER_PATIENT + patient // len(originals) * ECGS_PER_PATIENT, axis=1)
        made = replace(ecg, uv=uv, patient=Patient(f"P{patient}", family_name="Sample"), acquisition=taken)
        (folder / "archive" / f"{number}.xml").write_bytes(write_muse(made))


def timed(*arguments):
    """Seconds on the clock, and of the processor in the command and its workers."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, "-P", "-m", "jpeak", *map(str, arguments)], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - start, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ecgs", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, count, ratios = Path(scratch), options.ecgs, []
        write_archive(folder, count)
        config = write_site(folder, mode="shadow", inbound=[{"kind": "folder", "path": "in"}])
        for _ in range(options.rounds):
            shutil.rmtree(folder / "state", ignore_errors=True)
            runs = {
                "screen": timed("screen", folder / "archive", "--out", folder / "table.csv", "--restart"),
                "backfill": timed("backfill", folder / "archive", "--config", config),
            }
            for name, (wall_s, cpu_s) in runs.items():
                print(f"{name:9}{count / wall_s:6.1f} ECGs/s, {1000 * cpu_s / count:5.1f} ms of CPU each")
            ratios.append([ours / theirs for ours, theirs in zip(*runs.values(), strict=True)])
        wall, cpu = map(statistics.median, zip(*ratios, strict=True))
        print(f"backfill has {wall:.2f} of screen's rate by the clock, and {cpu:.2f} by CPU time (at least 0.67)")
        stored = sum(path.stat().st_size for path in (folder / "state").rglob("*"))
        print(f"state: {stored / count / 1000:.1f} kB for each ECG (under 20)")
        print(f"jpeak stats: {timed('stats', '--config', config)[0]:.1f} s")


if __name__ == "__main__":
    main()
