"""An adapter that hangs on a marked file, so that a test can stop a job at a known place on any machine."""

import os
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.batch.misbehaving import obey
from tests.commands import wait_for

MARK = b"HANG"


def recognises(file):
    return file.data.startswith(MARK)


def read(file):
    obey(Path(os.fsdecode(file.data.removeprefix(MARK))))


def register(folder):
    """Returns the entries of `sys.path` with which a process finds this adapter."""
    (record := folder / "hanging-1.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: hanging\nVersion: 1\n")
    (record / "entry_points.txt").write_text(f"[jpeak.adapters]\nhanging = {__name__}\n")
    return [str(folder), str(Path(__file__).parents[2])]


@contextmanager
def marked(path, folder):
    """Marks an ECG's file until the block ends. Gives a function that waits for a worker to hang there."""
    ecg, note = path.read_bytes(), folder / f"{path.name}.pid"
    path.write_bytes(MARK + bytes(note))
    yield lambda: psutil.Process(int(wait_for(lambda: note.exists() and note.read_text())))
    path.write_bytes(ecg)
