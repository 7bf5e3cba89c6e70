"""Print how often the alerts fire on real ECGs, with the patients behind each figure.

JPEAK_TEST_DATA=/path/to/data python -m benchmarks.alerts
"""

import os
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from tests.alerts import alerts


def show(title, figures):
    """The interval comes from resampling patients, since one patient's ECGs are alike."""
    print(title)
    for name, outcomes in figures.items():
        totals, hits = Counter(who for who, _ in outcomes), Counter(who for who, hit in outcomes if hit)
        counts = np.array([(hits[who], total) for who, total in totals.items()])
        drawn = counts[np.random.default_rng(0).integers(len(counts), size=(1000, len(counts)))].sum(axis=1)
        low, high = np.percentile(100 * drawn[:, 0] / drawn[:, 1], [2.5, 97.5])
        share = f"{100 * hits.total() / len(outcomes):5.1f}% ({low:.1f} to {high:.1f})"
        print(f"  {name:36} {share:22} {hits.total()} of {len(outcomes)}, in {len(hits)} of {len(totals)} patients")


def main():
    if not os.environ.get("JPEAK_TEST_DATA"):
        sys.exit(f"set JPEAK_TEST_DATA to the folder that holds {', '.join(alerts.FOLDERS)}")
    pairs = alerts.analysed(Path(os.environ["JPEAK_TEST_DATA"]))
    show("Hospital ECGs", alerts.stream(pairs))
    show("Urgent", alerts.urgency(pairs))
    show("Giant J waves", alerts.giants(pairs))
    show("Grades and halves", alerts.grades(pairs))
    show("Consecutive ECGs of one patient", alerts.repeats(pairs))
    show("Poor input", alerts.poor_input(pairs))


if __name__ == "__main__":
    main()
