"""Keeps the service's threads alive, and tells of their errors without telling of patients."""

import logging
import threading
import traceback
from collections.abc import Callable
from pathlib import Path

log = logging.getLogger("jpeak")

FIRST_PAUSE_S = 0.5
LONGEST_PAUSE_S = 15.0


class DatabaseError(Exception):
    """An error of SQLite, in its own words, which quote no value."""


STORAGE_ERRORS = (OSError, DatabaseError)


def storage_fault(error: BaseException) -> str:
    """An error's cause without its path, since a file's name can hold a patient's."""
    return getattr(error, "strerror", None) or str(error)


def describe(error: BaseException) -> str:
    """The kind and place of an error. Its message is left out unless the system wrote it, as it may quote an ECG."""
    if isinstance(error, DatabaseError) or (isinstance(error, OSError) and error.strerror):
        return storage_fault(error)
    frames = traceback.extract_tb(error.__traceback__)
    place = f" in {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    return f"{type(error).__name__}{place}"


def backoff_s(failures: int, longest_s: float) -> float:
    """The pause after so many failures in a row. It doubles up to `longest_s`."""
    return min(FIRST_PAUSE_S * 2.0 ** min(failures - 1, 30), longest_s)


class Loop(threading.Thread):
    """Calls `step` until the service stops. An error, such as a full disk, is logged and the step is tried again."""

    def __init__(self, name: str, step: Callable[[], None], stopping: threading.Event) -> None:
        super().__init__(name=name, daemon=True)
        self._step = step
        self._stopping = stopping
        self.failures = 0

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._step()
                self.failures = 0
            except Exception as error:
                if not self._stopping.is_set():
                    self.failures += 1
                    log.error("%s: %s; trying again", self.name, describe(error))
                    self._stopping.wait(backoff_s(self.failures, LONGEST_PAUSE_S))
