import fcntl
import itertools
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import psutil
import pytest

from jpeak.batch.pool import BATCH_SIZE, BATCHES_AHEAD, Failure, map_locally
from jpeak.batch.process import Worker, WorkerStartError
from tests.batch.misbehaving import obey
from tests.commands import is_gone, wait_for


def test_values_come_in_order_and_each_fault_costs_only_its_task():
    tasks = [*range(20), "crash", "refuse", "bug", "threads", *range(20, 30)]
    before = set(psutil.Process().children())
    values = dict(map_locally(obey, tasks, jobs=2))
    assert list(values) == tasks
    assert [values[number] for number in range(30)] == list(range(0, 60, 2))
    assert values["crash"].reason == "crashed"
    assert values["refuse"] == Failure("unreadable", "not an ECG")
    assert values["bug"] == Failure("internal_error", "KeyError: 'lead'")
    assert values["threads"] == "1"
    assert set(psutil.Process().children()) <= before


def test_a_hung_task_is_given_up():
    values = dict(map_locally(obey, [1, "hang", 2], jobs=1, timeout_s=3))
    assert values == {1: 2, "hang": Failure("timed_out", "no result within 3 s"), 2: 4}


def test_only_a_bounded_number_of_tasks_is_taken():
    endless = itertools.count()
    with closing(map_locally(obey, endless, jobs=1)) as values:
        assert next(values) == (0, 0)
    assert next(endless) == BATCH_SIZE * BATCHES_AHEAD


def test_a_busy_worker_ends_with_its_killed_parent(tmp_path):
    note = tmp_path / "pid"
    program = (
        "import pathlib, sys; from jpeak.batch.pool import map_locally;"
        "from tests.batch.misbehaving import obey; list(map_locally(obey, [pathlib.Path(sys.argv[1])], 1, 3600))"
    )
    with subprocess.Popen([sys.executable, "-c", program, note], cwd=Path(__file__).parents[2]) as parent:
        try:
            worker = psutil.Process(int(wait_for(lambda: note.exists() and note.read_text())))
        finally:
            parent.kill()
    assert wait_for(lambda: is_gone(worker))


def test_what_a_task_or_python_does_to_its_process_leaves_the_pipes_intact(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('a banner', end='', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    fork = ("fork and crash", tmp_path / "lock")
    with fork[1].open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        values = dict(map_locally(obey, ["read input", "stop signals", fork, 1], jobs=1))
    assert values.pop(fork).reason == "crashed"
    assert values == {"read input": "", "stop signals": "stop signals" * 2, 1: 2}


def test_a_worker_that_cannot_start_says_why():
    worker = Worker()
    with pytest.raises(WorkerStartError, match="could not start: KeyError: 'lead'"):
        worker.prepare(partial(obey, "bug"))
    assert not worker.alive
