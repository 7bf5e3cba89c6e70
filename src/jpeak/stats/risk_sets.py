"""Who is at risk at each event time, when follow-up may start late."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class RiskSets:
    """A row is at risk after its entry, up to and including its time. With an entry of 0 it is at risk at 0 too."""

    def __init__(self, entries: Array, times: Array, happened: NDArray[np.bool_]) -> None:
        rows = np.flatnonzero(happened)
        self.event_rows = rows[np.argsort(times[rows], kind="stable")]
        # For each distinct time, its first event and the number tied; for each event, the index of its time.
        self.times, self.first, self.time_of, self.tied = np.unique(times[self.event_rows], True, True, True)
        self._begin = np.where(entries > 0, np.searchsorted(self.times, entries, "right"), 0)
        self._end = np.searchsorted(self.times, times, "right")

    def total(self, values: Array) -> Array:
        """For each event time, the sum of `values` over the rows at risk."""
        size = len(self.times) + 1
        change = np.bincount(self._end, values, size) - np.bincount(self._begin, values, size)
        return np.cumsum(change[::-1], dtype=float)[::-1][1:]

    def count(self) -> Array:
        return self.total(np.ones(len(self._end)))

    def while_at_risk(self, values: Array) -> Array:
        """For each row, the sum of `values` over the event times at which it is at risk."""
        running = np.concatenate([[0], np.cumsum(values)])
        return np.asarray(running[self._end] - running[self._begin])


def at_risk(entries: Array, times: Array, time: float) -> int:
    return int(np.count_nonzero(((entries < time) | (entries == 0)) & (times >= time)))
