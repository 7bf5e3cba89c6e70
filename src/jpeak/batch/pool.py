"""Run a function over many inputs in child processes, so that no one input can end or stall the job.

`concurrent.futures.ProcessPoolExecutor` cannot stop one hung task, breaks as a whole when a worker
crashes, and cannot start inside a Dask worker. Here a thread, ours or Dask's, drives one child over
its pipes and so always knows which input the child was on.
"""

import faulthandler
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from jpeak.errors import JpeakError, MissingExtraError

Task = TypeVar("Task")
Value = TypeVar("Value")

BATCH_SIZE = 8  # inputs a hand-over: about a tenth of a second of work
BATCHES_AHEAD = 4  # for each worker; this bounds memory
DEFAULT_TIMEOUT_S = 60.0  # for one input; an ECG takes well under a second
START_TIMEOUT_S = 600.0  # importing from a cold network disk can be slow
PARENT_POLL_S = 0.5
# One process a core is faster than several threads in each, fighting for the same cores.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@dataclass(frozen=True)
class Failure:
    """Why an input has no result: `unreadable`, `missing_extra`, `internal_error`, `crashed` or `timed_out`."""

    reason: str
    detail: str


class _Child:
    def __init__(self) -> None:
        self.function = b""
        self.overdue = False
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-W", "ignore", "-c", f"from {__name__} import _serve; _serve({os.getpid()})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(entry or os.curdir for entry in sys.path)},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its children
        )

    def ask(self, kind: str, payload: object, timeout_s: float) -> Any:
        assert self.process.stdin and self.process.stdout
        timer = threading.Timer(timeout_s, self._give_up)
        timer.daemon = True
        timer.start()
        try:
            self.process.stdin.write(pickle.dumps((kind, payload, timeout_s)))
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            if self.overdue:
                return Failure("timed_out", f"no result within {timeout_s:g} s")
            return Failure("crashed", f"the worker process ended with status {self.process.returncode}")
        finally:
            timer.cancel()

    def _give_up(self) -> None:
        self.overdue = True
        self.process.kill()

    def close(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # closes the pipes and reaps
            pass


class Children:
    """One child for each thread that calls `run`, kept between calls."""

    def __init__(self) -> None:
        self._by_thread: dict[int, _Child] = {}
        self._closed = False

    def run(self, function: bytes, tasks: Sequence[object], timeout_s: float) -> list[Any]:
        """The pickled function's value, or a Failure, for each task."""
        return [self._run_one(function, task, timeout_s) for task in tasks]

    def _run_one(self, function: bytes, task: object, timeout_s: float) -> Any:
        value = self._ready(function).ask("call", task, timeout_s)
        if isinstance(value, Failure) and value.reason == "crashed":  # perhaps not the input's fault
            value = self._ready(function).ask("call", task, timeout_s)
        return value

    def _ready(self, function: bytes) -> _Child:
        for _ in range(2):
            if self._closed:
                raise JpeakError("the job was stopped")
            child = self._by_thread.get(threading.get_ident())
            if child is None or child.overdue or child.process.returncode is not None:
                if child is not None:
                    child.close()
                child = self._by_thread[threading.get_ident()] = _Child()
            if child.function == function or (failure := child.ask("load", function, START_TIMEOUT_S)) is None:
                child.function = function
                return child
        raise JpeakError(f"a worker process could not start: {failure.detail}")

    def interrupt(self) -> None:
        self._closed = True
        for child in list(self._by_thread.values()):
            child.process.kill()

    def close(self) -> None:
        while self._by_thread:
            self._by_thread.popitem()[1].close()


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


def failure_of(error: Exception) -> Failure:
    detail = " ".join(str(error).split())
    if isinstance(error, JpeakError):
        missing = isinstance(error, MissingExtraError) or isinstance(error.__cause__, ImportError)
        return Failure("missing_extra" if missing else "unreadable", detail)
    return Failure("internal_error", f"{type(error).__name__}: {detail}")


def _end_with(parent_pid: int) -> None:
    while os.getppid() == parent_pid:
        time.sleep(PARENT_POLL_S)
    os._exit(1)


def _serve(parent_pid: int) -> None:
    """The child's life: answer requests until the parent's pipe closes."""
    replies, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)  # what a library prints could hold identifiers, and must not enter the replies
    os.dup2(nowhere, 2)
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent_pid,), daemon=True).start()
    with suppress(EOFError, OSError), os.fdopen(replies, "wb") as out:
        while True:
            kind, payload, timeout_s = pickle.load(sys.stdin.buffer)
            # Ends an orphan that is stuck in C code, where the thread above cannot run.
            faulthandler.dump_traceback_later(2 * timeout_s + 1, exit=True, file=nowhere)
            try:
                if kind == "load":
                    function = pickle.loads(payload)
                reply = pickle.dumps(None if kind == "load" else function(payload))
            except Exception as error:
                reply = pickle.dumps(failure_of(error))
            faulthandler.cancel_dump_traceback_later()
            out.write(reply)
            out.flush()
