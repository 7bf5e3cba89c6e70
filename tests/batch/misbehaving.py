"""A task for worker processes that goes wrong on request."""

import fcntl
import os
import re
import signal
import sys
import threading
from pathlib import Path

from jpeak.errors import ReadError


def obey(task):
    if isinstance(task, Path):  # says who it is, then hangs
        task.write_text(str(os.getpid()))
        threading.Event().wait()
    if task == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if isinstance(task, tuple):  # forks and crashes; the fork lives until the test unlocks the file
        if os.fork() == 0:
            fcntl.flock(task[1].open(), fcntl.LOCK_SH)
        os.kill(os.getpid(), signal.SIGKILL)
    if task == "stop signals":
        os.kill(os.getpid(), signal.SIGTERM)
        os.kill(os.getpid(), signal.SIGINT)
    if task == "read input":
        return sys.stdin.read()
    if task == "hang":
        re.fullmatch("(a+)+b", "a" * 99)
    if task == "refuse":
        raise ReadError("not\nan ECG")
    if task == "bug":
        raise KeyError("lead")
    if task == "threads":
        return os.environ["OPENBLAS_NUM_THREADS"]
    print("noise on standard output", flush=True)
    return task * 2
