"""One worker process, for the service and the batch commands alike. It can be killed at any moment.

`concurrent.futures.ProcessPoolExecutor` cannot stop one hung task, breaks as a whole when a worker
crashes, and cannot start inside a Dask worker. Here one thread drives one process over its pipes,
and so always knows which input the process was on.
"""

import ctypes
import faulthandler
import logging
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Literal

from jpeak.errors import JpeakError, MissingExtraError

START_TIMEOUT_S = 600.0  # importing scipy from a cold network disk can be slow
POLL_S = 0.25  # how soon a missed deadline or a dead parent is noticed
_GREETING = b"jpeak worker\n"  # what Python's start-up prints before it is not a reply
_PR_SET_PDEATHSIG = 1
# One ECG is too small to gain from threads, which would compete with the other workers for cores.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# glibc would hand each ECG's arrays back to the kernel, and fault the pages in again for the next.
_KEEP_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(8 << 20), "MALLOC_TRIM_THRESHOLD_": str(32 << 20)}


@dataclass(frozen=True)
class Failure:
    """Why an input has no result: `unreadable`, `missing_extra`, `internal_error`, `crashed` or `timed_out`."""

    reason: str
    detail: str


def failure_of(error: Exception) -> Failure:
    detail = " ".join(str(error).split())
    if isinstance(error, JpeakError):
        missing = isinstance(error, MissingExtraError) or isinstance(error.__cause__, ImportError)
        return Failure("missing_extra" if missing else "unreadable", detail)
    return Failure("internal_error", f"{type(error).__name__}: {detail}")


class WorkerLostError(Exception):
    """The worker crashed or hung, and has been killed."""

    def __init__(self, cause: Literal["crash", "hang"], reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


class WorkerStartError(JpeakError):
    """The worker was lost, or its setup failed, before it was given any input."""


class Worker:
    """On Linux the process dies with the thread that started it, so that thread must be the one that uses it."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            # -P: a file in the working directory must not shadow a module.
            [sys.executable, "-P", "-W", "ignore", "-c", f"from {__name__} import _serve; _serve({os.getpid()})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ
            | _ONE_THREAD
            | _KEEP_HEAP
            | {"PYTHONPATH": os.pathsep.join(entry or os.curdir for entry in sys.path)},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout
        self._deadline, self._overdue = math.inf, False
        threading.Thread(target=self._watch, name="worker deadline", daemon=True).start()

    @property
    def alive(self) -> bool:
        return not self._overdue and self._process.poll() is None

    def prepare(self, setup: Callable[[], Callable[[Any], object]]) -> None:
        """Call `setup` in the process, once. The function that it returns answers every question from then on."""
        try:
            with self._within(START_TIMEOUT_S):
                any(line.endswith(_GREETING) for line in self._replies)
            failure = self.ask(pickle.dumps(setup), START_TIMEOUT_S)  # as bytes, so that a failed import is answered
        except WorkerLostError as lost:
            raise WorkerStartError(f"a worker process could not start: it {lost}") from None
        if failure is not None:
            self.close()
            raise WorkerStartError(f"a worker process could not start: {failure.detail}")

    def ask(self, question: object, timeout_s: float) -> Any:
        """The function's value, or a Failure if it raised. Raises WorkerLostError."""
        (answer,) = self.ask_each([question], timeout_s)
        return answer

    def ask_each(self, questions: Sequence[object], timeout_s: float) -> Iterator[Any]:
        """As `ask`, with `timeout_s` for each answer. The questions go at once, so the process never waits for us."""
        with self._within(timeout_s):
            self._requests.write(pickle.dumps((questions, timeout_s)))
            self._requests.flush()
            for _ in questions:
                yield pickle.load(self._replies)
                self._deadline = time.monotonic() + timeout_s

    def kill(self) -> None:
        """End the process. Any thread may call this."""
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        """End the process and close its pipes, once no question is under way."""
        self.kill()
        for pipe in (self._replies, self._requests):
            with suppress(OSError):
                pipe.close()

    @contextmanager
    def _within(self, timeout_s: float) -> Iterator[None]:
        self._deadline = time.monotonic() + timeout_s
        try:
            yield
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            if self._overdue:
                raise WorkerLostError("hang", f"gave no answer in {timeout_s:g} s") from None
            raise WorkerLostError("crash", f"crashed (exit status {self._process.returncode})") from None
        finally:
            self._deadline = math.inf

    def _watch(self) -> None:
        """Kill the process at its deadline. A timer for each question costs more, and Windows cannot poll a pipe."""
        while self._process.returncode is None and time.monotonic() < self._deadline:
            time.sleep(POLL_S)
        if self._process.returncode is None:
            self._overdue = True
            self._process.kill()


def _serve(parent_pid: int) -> None:
    """The worker process: answer questions until the parent's pipe closes."""
    _die_with(parent_pid)
    for stop in (signal.SIGINT, signal.SIGTERM):  # systemd signals every process; the parent decides when we stop
        signal.signal(stop, signal.SIG_IGN)
    if hasattr(signal, "SIGHUP"):  # the service reloads on it
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    requests, replies = _private_pipes()
    function: Callable[[Any], object] | None = None
    with suppress(EOFError, OSError):
        replies.write(_GREETING)
        replies.flush()
        while True:
            questions, timeout_s = pickle.load(requests)
            for question in questions:
                if sys.platform != "linux":  # ends an orphan that is stuck in compiled code
                    faulthandler.dump_traceback_later(2 * timeout_s + 1, exit=True)
                try:
                    if function is None:
                        function, reply = pickle.loads(question)(), pickle.dumps(None)
                    else:
                        reply = pickle.dumps(function(question))
                except Exception as error:
                    reply = pickle.dumps(failure_of(error))
                faulthandler.cancel_dump_traceback_later()
                replies.write(reply)
                replies.flush()


def _private_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Take the pipes away from the libraries, and discard what they print: it can quote a patient's name."""
    requests, replies, nowhere = os.dup(0), os.dup(1), os.open(os.devnull, os.O_RDWR)
    for standard in (0, 1, 2):
        os.dup2(nowhere, standard)
    logging.disable()
    if os.name == "posix":  # a process that an adapter forks would hold the pipe open, and hide our crash
        os.register_at_fork(after_in_child=lambda: os.dup2(nowhere, replies))
    return os.fdopen(requests, "rb"), os.fdopen(replies, "wb")


def _die_with(parent_pid: int) -> None:
    if sys.platform == "linux":  # works even while we hang in compiled code
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with suppress(OSError):  # when memory runs out, the kernel should pick us and not the parent
            Path("/proc/self/oom_score_adj").write_text("1000")

    def watch() -> None:
        while os.getppid() == parent_pid:
            time.sleep(POLL_S)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
