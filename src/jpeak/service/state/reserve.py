"""A file that holds some of the disk, and is given up slice by slice when nothing else is free.

Opening the database, noting a delivery and deleting a result all need room. The reserve provides it, whatever
filled the disk.
"""

import os
import shutil
from contextlib import suppress
from pathlib import Path

FILE = "reserve"
MAX_BYTES = 8 * 2**20  # twice the write-ahead log at its usual largest
MAX_FRACTION = 1 / 8  # of a small volume
SLICE_BYTES = 2**18  # enough for any transaction that stores no document


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def held_bytes(folder: Path) -> int:
    try:
        return (folder / FILE).stat().st_size
    except FileNotFoundError:
        return 0


def missing_bytes(folder: Path) -> int:
    full_size = min(MAX_BYTES, int(shutil.disk_usage(folder).total * MAX_FRACTION))
    return max(full_size - held_bytes(folder), 0)


def refill(folder: Path) -> None:
    """Bring the reserve back to its full size, as far as the disk allows."""
    if missing := missing_bytes(folder):
        with suppress(OSError), os.fdopen(os.open(folder / FILE, os.O_CREAT | os.O_WRONLY, 0o600), "ab") as file:
            file.write(os.urandom(missing))  # zeros would take no room on a file system that compresses


def release(folder: Path, keep_bytes: int) -> bool:
    """Give up one slice. False if no more than `keep_bytes` are left."""
    held = held_bytes(folder)
    if held > keep_bytes:
        os.truncate(folder / FILE, max(held - SLICE_BYTES, keep_bytes))
    return held > keep_bytes


def make_room_to_open(folder: Path) -> None:
    """SQLite makes its index of the write-ahead log even to read."""
    if free_bytes(folder) < SLICE_BYTES:
        release(folder, 0)
