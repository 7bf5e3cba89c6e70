"""Keeps the workers' threads in order: inputs are filed as they arrived, and a recording has one thread at a time."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from jpeak.service.charts import messages, upgrade
from jpeak.service.state import inbox
from jpeak.service.state.database import State

ORDER_PATIENCE_S = 2.0  # an earlier arrival could be the prior, so it gets this long to be read before it is passed


class Turns:
    def __init__(self, state: State) -> None:
        self._state = state
        self._changed = threading.Condition()
        self._inputs: dict[int, float | None] = {}  # taken and not filed yet: since when, or None once it is read
        self._recordings: set[int] = set()
        self._skipped: set[int] = set()

    def take_upgrade(self) -> tuple[sqlite3.Row | None, bool]:
        """A version 1 result to complete, and whether any is left. Nothing else is done before those."""
        with self._changed:
            rows = upgrade.pending(self._state, len(self._inputs) + 1)
            return self._take(rows), bool(rows)

    def take_version(self) -> sqlite3.Row | None:
        with self._changed:
            if (row := messages.next_version(self._state, self._recordings | self._skipped)) is not None:
                self._recordings.add(row["recording"])
            return row

    def take_input(self) -> sqlite3.Row | None:
        with self._changed:
            return self._take(inbox.unfiled(self._state, len(self._inputs) + 1))

    def await_turn(self, number: int, *, strictly: bool) -> bool:
        """Wait until the earlier inputs are filed. Unless `strictly`, one that is slow to read is passed.

        False if an earlier input has lost its worker, and must be taken up first.
        """
        with self._changed:
            self._inputs[number] = None
            while earlier := [since for other, since in self._inputs.items() if other < number]:
                left_s = None
                if not strictly and None not in earlier:
                    left_s = max(filter(None, earlier)) + ORDER_PATIENCE_S - time.monotonic()
                    if left_s <= 0:
                        break
                self._changed.wait(left_s)
            return not strictly or all(row["id"] >= number for row in inbox.unfiled(self._state, 1))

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
            self._changed.notify_all()

    def release_recording(self, recording: int) -> None:
        with self._changed:
            self._recordings.remove(recording)
            self._changed.notify_all()

    def _take(self, rows: list[sqlite3.Row]) -> sqlite3.Row | None:
        row = next((row for row in rows if row["id"] not in self._inputs), None)
        if row is not None:
            self._inputs[row["id"]] = time.monotonic()
        return row
