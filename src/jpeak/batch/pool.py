"""Run a function over many inputs in worker processes, so that no one input can end or stall the job."""

import gc
import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from jpeak.batch.process import Failure as Failure
from jpeak.batch.process import Worker, WorkerLostError, WorkerStartError
from jpeak.batch.process import failure_of as failure_of
from jpeak.errors import JpeakError

Task = TypeVar("Task")
Value = TypeVar("Value")

BATCH_SIZE = 8  # inputs in one hand-over: about a tenth of a second of work
BATCHES_AHEAD = 4  # for each worker; this bounds memory
GC_THRESHOLD = 10_000  # new objects between collections; an ECG makes more than the default 700, and no cycles
DEFAULT_TIMEOUT_S = 60.0  # for one input; an ECG takes well under a second


class Children:
    """One worker for each thread, ours or Dask's, that calls `run`. It is kept between calls."""

    def __init__(self) -> None:
        self._by_thread: dict[int, Worker] = {}
        self._closed = False

    def run(self, function: bytes, tasks: Sequence[object], timeout_s: float) -> list[Any]:
        """The pickled function's value, or a Failure, for each task. Every call must give the same function."""
        values: list[Any] = []
        retried = None  # a task gets a second try after a crash, which may not be its fault
        while len(values) < len(tasks):
            try:
                for value in self._worker(function).ask_each(tasks[len(values) :], timeout_s):
                    values.append(value)
            except WorkerLostError as lost:
                if lost.cause == "hang":
                    values.append(Failure("timed_out", f"no result within {timeout_s:g} s"))
                elif retried == len(values):
                    values.append(Failure("crashed", f"the worker process {lost}"))
                else:
                    retried = len(values)
        return values

    def _worker(self, function: bytes) -> Worker:
        worker = self._by_thread.get(threading.get_ident())
        if worker is not None and worker.alive:
            return worker
        try:
            return self._start(function)
        except WorkerStartError:  # it may have been killed from outside
            return self._start(function)

    def _start(self, function: bytes) -> Worker:
        if self._closed:
            raise JpeakError("the job was stopped")
        if old := self._by_thread.get(threading.get_ident()):
            old.close()
        worker = self._by_thread[threading.get_ident()] = Worker()
        if self._closed:  # `interrupt` came while it started
            worker.kill()
        worker.prepare(partial(_set_up, function))
        return worker

    def interrupt(self) -> None:
        self._closed = True
        for worker in list(self._by_thread.values()):
            worker.kill()

    def close(self) -> None:
        while self._by_thread:
            self._by_thread.popitem()[1].close()


def _set_up(function: bytes) -> Any:
    gc.set_threshold(GC_THRESHOLD)
    return pickle.loads(function)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_locally(
    function: Callable[[Task], Value], tasks: Iterable[Task], jobs: int | None, timeout_s: float = DEFAULT_TIMEOUT_S
) -> Generator[tuple[Task, Value | Failure]]:
    """Each task with its value, in order. Close the generator to stop early."""
    jobs = jobs or usable_cores()
    pickled = pickle.dumps(function)
    children, threads = Children(), ThreadPoolExecutor(jobs)
    try:
        yield from in_order(lambda batch: threads.submit(children.run, pickled, batch, timeout_s).result, tasks, jobs)
    finally:
        children.interrupt()
        threads.shutdown(cancel_futures=True)
        children.close()


def in_order(
    submit: Callable[[list[Task]], Callable[[], list[Any]]], tasks: Iterable[Task], workers: int
) -> Iterator[tuple[Task, Any]]:
    """Keep a bounded number of batches under way. `submit` returns a function that waits for the values."""
    remaining = iter(tasks)
    under_way: deque[tuple[list[Task], Callable[[], list[Any]]]] = deque()
    while True:
        while len(under_way) < BATCHES_AHEAD * workers and (batch := list(islice(remaining, BATCH_SIZE))):
            under_way.append((batch, submit(batch)))
        if not under_way:
            return
        batch, wait = under_way.popleft()
        yield from zip(batch, wait(), strict=True)
