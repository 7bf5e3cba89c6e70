"""The service's handle on one worker process."""

import os
import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

from jpeak.service.processing.jobs import Examined, Plan

START_TIMEOUT_S = 300.0  # importing scipy from a cold network disk
# One ECG is too small to gain from threads, and each worker's pool of them would fight the other workers for cores.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


class WorkerLostError(Exception):
    """The worker crashed or hung, and has been killed."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


class Worker:
    """On Linux the process dies with the thread that started it, so that thread must be the one that uses it."""

    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            # -P: a file in the working directory must not be able to stand in for a module.
            command = [
                sys.executable,
                "-P",
                "-m",
                "jpeak.service.processing.worker",
                str(theirs.fileno()),
                str(os.getpid()),
            ]
            self._process = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, env=os.environ | _ONE_THREAD
            )
            self._connection = Connection(ours.detach())
        self._holds_ecg = False

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def prepare(self, plan: Plan) -> None:
        self.ask(plan, START_TIMEOUT_S)

    def release(self) -> None:
        """Tell a worker that has examined an ECG, and was not asked to finish it, to drop it."""
        if self._holds_ecg:
            self._holds_ecg = False
            with suppress(OSError):
                self._connection.send(None)

    def ask(self, question: object, timeout_s: float) -> object:
        """The worker's answer. Raises WorkerLostError."""
        try:
            self._connection.send(question)
            if self._connection.poll(timeout_s):
                answer = self._connection.recv()
                self._holds_ecg = isinstance(answer, Examined)
                return answer
        except (EOFError, OSError):
            self.kill()
            raise WorkerLostError("crash", f"crashed (exit status {self._process.returncode})") from None
        self.kill()
        raise WorkerLostError("hang", f"gave no answer in {timeout_s:g} s")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()
