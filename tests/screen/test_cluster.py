import socket
import subprocess

import psutil
import pytest
from distributed import Client, LocalCluster

from jpeak.batch.cluster import map_on_cluster
from tests.batch.misbehaving import obey
from tests.commands import JPEAK, is_gone, lines_in, rows_of, run, wait_for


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
    workers = [psutil.Process(nanny.pid) for nanny in client.cluster.workers.values()]
    with subprocess.Popen(
        [*JPEAK, "screen", large_archive, "--out", out, "--scheduler", client.scheduler.address]
    ) as job:
        try:
            wait_for(lambda: lines_in(out) > 1)
            children = wait_for(workers[0].children)
            workers[0].kill()
            assert lines_in(out) < 200
            assert job.wait(300) == 0
        finally:
            job.kill()
    rows = rows_of(out)
    assert [row["id"] for row in rows] == sorted(map(str, large_archive.iterdir()))
    assert all(row["verdict"] == row["patient_id"] for row in rows)
    assert wait_for(lambda: all(map(is_gone, children)) and not workers[1].children())


def test_an_absent_scheduler_is_named(archive, tmp_path, monkeypatch):
    monkeypatch.setattr("jpeak.batch.cluster.CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        outcome = run("screen", archive, "--out", tmp_path / "r.csv", "--scheduler", address, status=1)
    assert f"cannot reach the Dask scheduler at {address}" in outcome.stderr
