"""The same job on a Dask cluster. Each Dask thread drives a worker process, as a local thread does."""

import pickle
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import uuid4

from distributed import Client, KilledWorker

from jpeak.batch.pool import Children, Failure, Task, Value, in_order
from jpeak.errors import JpeakError
from jpeak.version import __version__

CONNECT_TIMEOUT_S = 15
MIN_THREADS = 8  # enough is kept under way for this many, so that workers who join later find work

_children: dict[str, Children] = {}  # on a Dask worker, by job


def map_on_cluster(
    function: Callable[[Task], Value], tasks: Iterable[Task], address: str, threads: int | None, timeout_s: float
) -> Generator[tuple[Task, Value | Failure]]:
    """Each task with its value, in order. Dask runs a lost worker's tasks again elsewhere."""
    try:
        client: Any = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise JpeakError(f"cannot reach the Dask scheduler at {address}: {error}") from error
    job, pickled = uuid4().hex, pickle.dumps(function)

    def submit(batch: list[Task]) -> Callable[[], list[Any]]:
        run = partial(_run_batch, job, __version__, pickled, batch, timeout_s)
        return partial(_wait, client.submit(run, key=f"jpeak-{uuid4().hex}"), len(batch))

    with client:
        try:
            _check_installed(client)
            yield from in_order(submit, tasks, threads or max(MIN_THREADS, sum(client.nthreads().values())))
        except (OSError, CancelledError) as error:
            raise JpeakError(f"lost the Dask scheduler at {address}; run the same command again to resume") from error
        finally:
            with suppress(Exception):  # the cluster may be gone
                if client.status == "running":
                    client.run(_end_job, job, on_error="ignore")


def _check_installed(client: Any) -> None:
    # A lambda travels as code, so it runs on a worker that lacks this module.
    found = client.run(lambda: __import__("jpeak").__version__, on_error="return")
    for worker, version in found.items():
        if version != __version__ and not isinstance(version, OSError):
            raise JpeakError(f"the Dask worker {worker} needs jpeak {__version__}, and has: {version}")


def _wait(future: Any, count: int) -> list[Any]:
    try:
        return list(future.result())
    except KilledWorker:
        return [Failure("crashed", "each Dask worker that took this file was lost")] * count


def _run_batch(job: str, version: str, function: bytes, tasks: Sequence[object], timeout_s: float) -> list[Any]:
    if version != __version__:
        raise JpeakError(f"a Dask worker needs jpeak {version}, and has: {__version__}")
    return _children.setdefault(job, Children()).run(function, tasks, timeout_s)


def _end_job(job: str) -> None:
    if children := _children.pop(job, None):
        children.interrupt()
        children.close()
