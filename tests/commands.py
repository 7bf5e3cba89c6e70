"""Results made to order, and ways to call the commands."""

import csv
import hashlib
import json
import sqlite3
import sys
import time
import zlib
from contextlib import closing

import psutil
from click.testing import CliRunner

from jpeak.cli import main
from jpeak.model import J_LEADS, Measurements
from jpeak.result import LeadFinding, Provenance, Result

JPEAK = [sys.executable, "-m", "jpeak"]
KEY = "a key of more than sixteen bytes"


def result(verdict="negative", notches=(), slurs=(), measured=None, criteria="consensus", **values):
    leads = dict.fromkeys(J_LEADS, LeadFinding())
    leads |= {lead: LeadFinding("notch", True) for lead in notches} | {
        lead: LeadFinding("slur", True) for lead in slurs
    }
    source = Provenance("array", None, None, None, 10.0, (0.0, 10.0), ())
    return Result(verdict, criteria, source, leads=leads, measurements=Measurements(**measured or {}), **values)


def run(*arguments, status=0, env=None):
    outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, env=env)
    assert outcome.exit_code == status, outcome.output
    return outcome


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def wait_for(condition, deadline_s=180):
    end = time.monotonic() + deadline_s
    while not (value := condition()):
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.01)
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def lines_in(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


def move_job(state_path, archive):
    """Points a stored screening job at a copy of its archive. Its keys are digests of paths and file times."""

    def digest(text):
        return hashlib.sha256(str(text).encode()).hexdigest()[:24]

    with closing(sqlite3.connect(state_path)) as state, state:
        state.execute("UPDATE job SET archives = ?", (json.dumps([digest(archive.resolve())]),))
        for key, entry in state.execute("SELECT key, entry FROM done").fetchall():
            file = (archive.parent / json.loads(zlib.decompress(entry))["rows"][0][0]).resolve()
            revision = digest(f"{file.stat().st_size}:{file.stat().st_mtime_ns}")
            state.execute("UPDATE done SET key = ?, revision = ? WHERE key = ?", (digest(file), revision, key))
