"""Results made to order, and ways to call the commands."""

import csv
import sys
import time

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
