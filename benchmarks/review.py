"""How long the review page takes to open, against the limit of 300 ms: `python benchmarks/review.py [RESULTS]`.

A real service analyses 20 simulated ECGs. Their rows are then copied until the state holds 100,000 results, of which a
fifth wait to be read and a tenth are signed. Each page is timed as the server's answer, and in chromium from the
click to the load event. The peer is the same page, timed before the copying.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from jpeak.service.state import database
from tests.review.browser import launched, tabs
from tests.review.hospital import logged_in, running
from tests.review.many import copy_results
from tests.service.harness import make_ecg

LIMIT_MS = 300
REAL_ECGS = 20
REPEATS = 15
_LOADED = "performance.getEntriesByType('navigation')[0].loadEventStart"


def time_pages(hospital, new_tab, result_ids):
    """By page: the median of the server's answer and of the browser's load, in ms."""
    client, _ = logged_in(hospital.url, "first")
    page = hospital.log_in(new_tab(), "first")
    paths = {
        "worklist": ["/"] * REPEATS,
        "worklist, filtered": ["/?verdict=positive&flag=borderline&page=40"] * REPEATS,
        "ECG with a prior": [f"/ecg/{one}" for one in result_ids[-REPEATS:]],
        "next ECG": ["/next"] * REPEATS,
        "agreement": ["/agreement"] * REPEATS,
    }
    medians = {}
    for name, urls in paths.items():
        server_ms, browser_ms = [], []
        for url in urls:
            start = time.perf_counter()
            client.get(url).raise_for_status()
            server_ms.append(1000 * (time.perf_counter() - start))
            page.goto(hospital.url + url)
            browser_ms.append(page.evaluate(_LOADED))
        medians[name] = statistics.median(server_ms), statistics.median(browser_ms)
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
        with database.visit(Path(folder, "state")) as state:
            copy_results(state, total - REAL_ECGS)
            stored = state.rows("SELECT count(*) FROM results")[0][0]
        many = time_pages(hospital, new_tab, result_ids)
    print(f"Median of {REPEATS}, in ms, as server / chromium")
    print(f"{'':20}{REAL_ECGS:>9} results{stored:>9,} results")
    for name in many:
        print(f"{name:20}" + "".join("{:11.0f} / {:3.0f}".format(*medians[name]) for medians in (few, many)))
    met = all(many[name][1] < LIMIT_MS for name in ("worklist", "ECG with a prior"))
    print(f"The limit of {LIMIT_MS} ms for the worklist and an ECG is {'met' if met else 'NOT met'}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
