"""Runs `jpeak serve` as a site would, and makes ECGs to send to it."""

import json
import socket
import subprocess
import sys
import time
from dataclasses import replace
from datetime import date, datetime
from functools import cache

import psutil
from click.testing import CliRunner

from jpeak.cli import main
from jpeak.model import Acquisition, Order, Patient
from jpeak.simulator import Scenario, simulate

PATIENCE_S = 120
LOOPBACK = "127.0.0.1"
_reserved = []


def free_port():
    """A port of our own. On Linux it stays reserved, so nobody else can get it while our server is down."""
    holder = socket.socket()
    holder.bind((LOOPBACK, 0))
    port = holder.getsockname()[1]
    if sys.platform == "linux":
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        _reserved.append(holder)
    else:
        holder.close()
    return port


def eventually(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


@cache
def _signal(scenario):
    return simulate(scenario)


def make_ecg(number, *, patient_id=None, day=14, shape="notch", jp_uv=200.0, **patient):
    """An ECG of invented patient `number`, with a waveform that no other number has."""
    base = _signal(Scenario(shape, jp_uv=jp_uv))
    uv = base.uv.copy()
    uv[6, :32] += [20 * (number >> bit & 1) for bit in range(32)]
    details = {"family_name": "Sample", "given_name": "Secretname", "birth_date": date(1971, 2, 3), "sex": "M"}
    return replace(
        base,
        uv=uv,
        patient=Patient(id=f"P{number}" if patient_id is None else patient_id, **details | patient),
        order=Order(placer_number=f"O{number}"),
        acquisition=Acquisition(datetime(2025, 3, day, 9, 30)),
    )


def to_toml(settings):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{key} = {value(inner)}" for key, inner in item.items()) + "}"
        if isinstance(item, list):
            return "[" + ", ".join(map(value, item)) + "]"
        return json.dumps(item, default=str)

    return "".join(f"{key} = {value(item)}\n" for key, item in settings.items())


def write_site(folder, **settings):
    config = folder / "site.toml"
    config.write_text(to_toml({"state_dir": "state", "min_free_mb": 1} | settings))
    return config


def jpeak(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)


def status_of(config, *arguments):
    result = jpeak("status", "--json", "--config", config, *arguments)
    assert result.exit_code == 0, result.output
    return json.loads(result.output)


class Service:
    def __init__(self, config, env=None):
        self.config, self.env = config, env
        self.log_path = config.with_name("serve.log")
        self.process = None

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.kill()

    def start(self, wait=True):
        with self.log_path.open("ab") as log:
            starts = self.log.count("INFO ready")
            command = [sys.executable, "-m", "jpeak", "serve", "--config", str(self.config)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=self.env)
        if wait:
            eventually(lambda: self.log.count("INFO ready") > starts or self.process.poll() is not None)
            assert self.process.poll() is None, self.log
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def terminate(self):
        self.process.terminate()
        return self.process.wait(PATIENCE_S)

    @property
    def log(self):
        return self.log_path.read_text()

    @property
    def workers(self):
        return psutil.Process(self.process.pid).children()

    def status(self, *arguments):
        return status_of(self.config, *arguments)

    def settled(self):
        """The status, once nothing is waiting or queued."""

        def idle():
            status = self.status()
            return not status["counts"]["waiting"] and not any(q["queued"] for q in status["outbound"]) and status

        return eventually(idle)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
