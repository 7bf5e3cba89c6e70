import socket
import subprocess
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client, LocalCluster

from jpeak.batch.cluster import map_on_cluster
from tests.batch.misbehaving import obey
from tests.commands import JPEAK, is_gone, rows_of, run, wait_for
from tests.screen import hanging


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        yield client


def test_a_crash_or_a_hang_costs_one_task(client):
    tasks = [1, "crash", "hang", *range(2, 12)]
    values = dict(map_on_cluster(obey, tasks, client.scheduler.address, None, timeout_s=3))
    assert (values.pop("crash").reason, values.pop("hang").reason) == ("crashed", "timed_out")
    assert values == {number: 2 * number for number in range(1, 12)}


def test_a_worker_killed_midway_loses_and_repeats_no_row(client, large_archive, tmp_path):
    out = tmp_path / "results.csv"
    entries = hanging.register(tmp_path)
    client.run(lambda: __import__("sys").path.extend(entries))
    workers = [psutil.Process(nanny.pid) for nanny in client.cluster.workers.values()]
    call = ["screen", large_archive, "--out", out, "--scheduler", client.scheduler.address, "--timeout", "3600"]
    with ExitStack() as stack:
        with hanging.marked(large_archive / "020.xml", tmp_path) as hung_worker:
            job = stack.enter_context(subprocess.Popen([*JPEAK, *call]))
            stack.callback(job.kill)
            child = hung_worker()
        workers.remove(lost := child.parent())
        lost.kill()
        assert job.wait(300) == 0
    rows = rows_of(out)
    assert [row["id"] for row in rows] == sorted(map(str, large_archive.iterdir()))
    assert all(row["verdict"] == row["patient_id"] for row in rows)
    assert wait_for(lambda: is_gone(child) and not workers[0].children())


def test_an_absent_scheduler_is_named(archive, tmp_path, monkeypatch):
    monkeypatch.setattr("jpeak.batch.cluster.CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        outcome = run("screen", archive, "--out", tmp_path / "r.csv", "--scheduler", address, status=1)
    assert f"cannot reach the Dask scheduler at {address}" in outcome.stderr
