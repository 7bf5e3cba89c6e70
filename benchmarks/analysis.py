"""Time the 12-lead `jpeak.analyze` beside open peers, and beside other checkouts of jpeak.

    pip install neurokit2 sleepecg prominence-delineator
    git worktree add ../jpeak-0.2.0 f80df3e
    JPEAK_TEST_DATA=/path/to/data python benchmarks/analysis.py [../jpeak-0.2.0 ...]

Each runs in a process of its own, on one thread and with this environment's libraries. They take turns of 20 real ECGs.
An ECG's time is processor time, the best of three. The peers find beats and waves, and do not look for the pattern.
"""

import argparse
import os
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

EVERY = 8
TURN = 20
ROUNDS = 3
HERE = Path(__file__).resolve().parents[1]


def analyze(ecg):
    import jpeak

    jpeak.analyze(ecg)


def neurokit(ecg):
    import neurokit2

    neurokit2.ecg_process(ecg.lead("II"), sampling_rate=round(ecg.sampling_hz))


def prominence(ecg, leads=None):
    """sleepecg finds the beats in lead II. The delineator cleans each lead, as its guide asks, and finds the waves."""
    from prominence_delineator import ProminenceDelineator
    from sleepecg import detect_heartbeats

    beats = detect_heartbeats(ecg.lead("II"), ecg.sampling_hz)
    delineator = ProminenceDelineator(ecg.sampling_hz)
    cleaned = delineator.clean_ecg(leads or list(ecg.uv))
    delineator.find_waves_multilead(cleaned, [beats] * len(cleaned))


def prominence_in_lead_ii(ecg):
    prominence(ecg, [ecg.lead("II")])


def use_checkout(checkout):
    sys.path[:0] = [str(checkout / folder) for folder in ("src", "adapters", "templates")]
    warnings.simplefilter("ignore")


def release():
    import jpeak

    return jpeak.__version__


def one_turn(work, paths):
    """Each ECG's best time in ms, and how many failed. The time until a failure counts, which favours what fails."""
    import jpeak

    ecgs = [jpeak.read(path) for path in paths]
    times, failed = [[] for _ in ecgs], set()
    for _ in range(ROUNDS):
        for place, ecg in enumerate(ecgs):
            start = time.process_time()
            try:
                work(ecg)
            except Exception:
                if work is analyze:
                    raise
                failed.add(place)
            times[place].append(1000 * (time.process_time() - start))
    return list(map(min, times)), len(failed)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("checkouts", nargs="*", type=Path, help="other checkouts of jpeak")
    parser.add_argument("--no-peers", action="store_true", help="time only jpeak, which takes seconds")
    options = parser.parse_args()
    paths = sorted(Path(os.environ.get("JPEAK_TEST_DATA", "")).glob("corpus/records/*.hea"))[::EVERY]
    if not paths:
        parser.error("set JPEAK_TEST_DATA to the folder that holds corpus/")
    for checkout in options.checkouts:
        if not (checkout / "src" / "jpeak").is_dir():
            parser.error(f"{checkout} is not a checkout of jpeak")
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

    with ExitStack() as stack:

        def process(checkout=HERE):
            return stack.enter_context(ProcessPoolExecutor(1, get_context("spawn"), use_checkout, [checkout.resolve()]))

        runs = []
        for checkout in (HERE, *options.checkouts):
            pool = process(checkout)
            runs.append((f"jpeak {pool.submit(release).result()} in {checkout.name}, 12 leads", analyze, pool))
        if not options.no_peers:
            pair = f"sleepecg {version('sleepecg')} + prominence-delineator {version('prominence-delineator')}"
            runs.append((f"{pair}, 12 leads", prominence, process()))
            runs.append((f"{pair}, lead II", prominence_in_lead_ii, process()))
            runs.append((f"neurokit2 {version('neurokit2')}, lead II", neurokit, process()))
        report(runs, paths)


def report(runs, paths):
    times, failures = [[] for _ in runs], [0] * len(runs)
    for start in range(0, len(paths), TURN):
        for place, (_, work, pool) in enumerate(runs):
            turn_ms, failed = pool.submit(one_turn, work, paths[start : start + TURN]).result()
            times[place] += turn_ms
            failures[place] += failed
    print(f"{len(paths)} ECGs, ms of processor time an ECG. The ratio is of the median to that of the first row.")
    print(f"{'':60} median   mean  ratio failed")
    for (name, *_), each_ms, failed in zip(runs, times, failures, strict=True):
        median, mean = statistics.median(each_ms), statistics.fmean(each_ms)
        print(f"{name:60} {median:6.1f} {mean:6.1f} {median / statistics.median(times[0]):6.2f} {failed:6}")


if __name__ == "__main__":
    main()
