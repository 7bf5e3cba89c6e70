"""The time of the operator's overview as results pile up: `python -m benchmarks.overview`.

The results are copies of one, all within retention and 4% of them for manual review. The sizes take turns.
"""

import statistics
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from jpeak.service.page.operations import ServiceOperations
from tests.review.many import copy_results
from tests.service.rig import Rig

SIZES = (15_000, 150_000)
ROUNDS = 31


def main():
    with ExitStack() as stack:
        pages, taken_ms = {}, {size: [] for size in SIZES}
        for size in SIZES:
            rig = stack.enter_context(closing(Rig(Path(stack.enter_context(tempfile.TemporaryDirectory())))))
            rig.add_result(1)
            with rig.state.transaction():
                rig.state.write("UPDATE deliveries SET state = 'delivered'")
            copy_results(rig.state, size)
            pages[size] = ServiceOperations(rig.state, rig.site)
        for _ in range(ROUNDS):
            for size, page in pages.items():
                start = time.thread_time()
                page.overview()
                taken_ms[size].append(1000 * (time.thread_time() - start))
    for size, times in taken_ms.items():
        print(f"{size:>8,} results: median {statistics.median(times):.1f} ms of CPU")


if __name__ == "__main__":
    main()
