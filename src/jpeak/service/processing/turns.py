"""Keeps the workers' threads in order: inputs are filed as they arrived, and a recording has one thread at a time."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from jpeak.service.records.rows import EcgRow, Unbuilt
from jpeak.service.state.database import State
from jpeak.service.state.tables import ecgs, versions

ORDER_PATIENCE_S = 2.0  # an earlier arrival could be the prior, so a later one waits this long for it


class Turns:
    def __init__(self, state: State) -> None:
        self._state = state
        self._changed = threading.Condition()
        self._inputs: dict[int, float | None] = {}  # taken and not filed yet: since when, or None once it is read
        self._places: dict[int, tuple[int, int]] = {}  # of those, in the order of arrival
        self._recordings: set[int] = set()
        self._skipped: set[int] = set()

    def take_upgrade(self) -> tuple[EcgRow | None, bool]:
        """An input of release 0.1.0 to read, and whether any is left. Nothing else is done before those."""
        with self._changed:
            rows = ecgs.to_upgrade(self._state, len(self._inputs) + 1)
            return self._take(rows), bool(rows)

    def take_version(self) -> Unbuilt | None:
        with self._changed:
            if (row := versions.next_unbuilt(self._state, self._recordings | self._skipped)) is not None:
                self._recordings.add(row.recording)
            return row

    def take_input(self) -> EcgRow | None:
        with self._changed:
            return self._take(ecgs.unfiled(self._state, len(self._inputs) + 1))

    def await_turn(self, number: int, *, strictly: bool) -> bool:
        """Wait until the earlier inputs are filed. Unless `strictly`, one that is slow to read is passed.

        False if an earlier input must be taken up first: one that lost its worker, or a part of a batch.
        """
        with self._changed:
            self._inputs[number], place = None, self._places[number]
            while earlier := [since for other, since in self._inputs.items() if self._places[other] < place]:
                left_s = None
                if not strictly and None not in earlier:
                    left_s = max(filter(None, earlier)) + ORDER_PATIENCE_S - time.monotonic()
                    if left_s <= 0:
                        break
                self._changed.wait(left_s)
            first = ecgs.unfiled(self._state, len(self._inputs) + 1)
            return all(row.place >= place or row.id in self._inputs for row in first)

    @contextmanager
    def holding(self, recording: int) -> Iterator[None]:
        with self._changed:
            self._changed.wait_for(lambda: recording not in self._recordings)
            self._recordings.add(recording)
        try:
            yield
        finally:
            self.release_recording(recording)

    def skip(self, recording: int) -> None:
        """Offer none of a recording's versions again in this run."""
        with self._changed:
            self._skipped.add(recording)

    def release_input(self, number: int) -> None:
        with self._changed:
            self._inputs.pop(number, None)
            self._places.pop(number, None)
            self._changed.notify_all()

    def release_recording(self, recording: int) -> None:
        with self._changed:
            self._recordings.remove(recording)
            self._changed.notify_all()

    def _take(self, rows: list[EcgRow]) -> EcgRow | None:
        row = next((row for row in rows if row.id not in self._inputs), None)
        if row is not None:
            self._inputs[row.id], self._places[row.id] = time.monotonic(), row.place
        return row
