"""How long the review page takes to open, against the limit of 200 ms: `python benchmarks/review.py [RESULTS]`.

A real service analyses 10 simulated ECGs. Their rows are then copied until the state holds 100,000 results, of which a
fifth wait to be read and a tenth are signed. Each page is timed as the server's answer, and in chromium from the
click to the load event. The peer is the same page, timed before the copying.
"""

import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

from jpeak.service.state import access

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.review.browser import launched, tabs
from tests.review.hospital import logged_in, running
from tests.review.many import copy_results
from tests.service.harness import make_ecg

LIMIT_MS = 200
REAL_ECGS = 10
REPEATS = 9
_LOADED = "performance.getEntriesByType('navigation')[0].loadEventStart"


def time_pages(hospital, new_tab, result_ids):
    """By page: the medians of the service's CPU time, of its answer and of the browser's load, in ms."""
    service = psutil.Process(hospital.service.process.pid)
    client, _ = logged_in(hospital.url, "first")
    page = hospital.log_in(new_tab(), "first")
    paths = {
        "worklist": ["/"] * REPEATS,
        "worklist, filtered": ["/?verdict=positive&flag=borderline&page=40"] * REPEATS,
        "ECG with a prior": [f"/ecg/{one}" for one in result_ids[-REPEATS:]],
        "its overlays": [f"/ecg/{one}/overlays" for one in result_ids[-REPEATS:]],
        "next ECG": ["/next"] * REPEATS,
        "agreement": ["/agreement"] * REPEATS,
    }
    medians = {}
    for name, urls in paths.items():
        times_ms = []
        for url in urls:
            cpu_s, start_s = sum(service.cpu_times()[:2]), time.perf_counter()
            client.get(url).raise_for_status()
            answer_s, cpu_s = time.perf_counter() - start_s, sum(service.cpu_times()[:2]) - cpu_s
            page.goto(hospital.url + url)
            times_ms.append((1000 * cpu_s, 1000 * answer_s, page.evaluate(_LOADED)))
        medians[name] = [statistics.median(column) for column in zip(*times_ms, strict=True)]
    return medians


def main(total):
    with (
        tempfile.TemporaryDirectory() as folder,
        running(Path(folder), sample_percent=2) as hospital,
        launched() as browser,
        tabs(browser) as new_tab,
    ):
        ecgs = [make_ecg(number, patient_id="P1", day=number) for number in range(1, REAL_ECGS + 1)]
        result_ids = [hospital.send(ecg, nth)["OBR.F3"] for nth, ecg in enumerate(ecgs, 1)]
        hospital.service.settled()
        few = time_pages(hospital, new_tab, result_ids)
        with access.visit(Path(folder, "state")) as state:
            copy_results(state, total - REAL_ECGS)
            stored = state.rows("SELECT count(*) FROM results")[0][0]
        many = time_pages(hospital, new_tab, result_ids)
    print(f"Median of {REPEATS}, in ms, as the service's CPU / its answer / loaded in chromium")
    print(f"{'':20}{REAL_ECGS:>14} results{stored:>14,} results")
    for name in many:
        print(f"{name:20}" + "".join("{:8.0f} / {:4.0f} / {:4.0f}".format(*medians[name]) for medians in (few, many)))
    met = all(many[name][-1] < LIMIT_MS for name in ("worklist", "ECG with a prior"))
    print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    print(f"The limit of {LIMIT_MS} ms for the worklist and an ECG is {'met' if met else 'NOT met'}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
