"""`jpeak backup` and `jpeak restore`.

A backup is a folder laid out as the state is, so the database's schema version is its version too.
"""

import os
import secrets
import shutil
import sqlite3
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

from jpeak.errors import JpeakError
from jpeak.files import write_atomically
from jpeak.service.config.security import TOKEN_FILE
from jpeak.service.config.settings import Site
from jpeak.service.state import database, inbox, reserve, schema
from jpeak.service.state.database import DATABASE, STORAGE_ERRORS, State, audit, storage_fault
from jpeak.service.state.schema import StateError

REPLACED = f"{DATABASE}.replaced"
_SUFFIXES = ("", "-wal", "-shm")  # of the files of one database


def back_up(site: Site, target: Path) -> int:
    """Copy the state to a new folder, whether or not the service runs. Returns the number of inputs.

    It does not migrate the database, so a new release can back up the state before it upgrades it.
    """
    source = site.state_dir
    staged = target.absolute().with_name(f".{secrets.token_hex(8)}.part")
    try:
        if not (source / DATABASE).exists():
            raise JpeakError(f"there is no database in {source} to back up")
        if target.exists() and any(target.iterdir()):
            raise JpeakError(f"{target} is not empty; name a new folder, so that no backup is overwritten")
        staged.mkdir(mode=0o700, parents=True)
        reserve.make_room_to_open(source)
        _copy_database(source / DATABASE, staged / DATABASE)
        _copy_inputs(source, staged)  # after the database, so that it knows no input that we lack
        _forget_vanished(staged)
        count = sum(1 for _ in (staged / "ecgs").iterdir())
        staged.replace(target)
    except STORAGE_ERRORS as error:
        raise JpeakError(f"no backup was made in {target}: {storage_fault(error)}") from error
    finally:
        shutil.rmtree(staged, ignore_errors=True)
    return count


def restore(site: Site, source: Path, *, by: str) -> int:
    """Put a backup's database in place, with the service stopped. Returns how many inputs are to be replayed.

    Inputs and receipts that are in the state stay, so what happened after the backup is neither lost nor repeated.
    """
    folder = site.state_dir
    if not (source / DATABASE).is_file() or not (source / "ecgs").is_dir() or source.resolve() == folder:
        raise JpeakError(f"{source} is not a backup: that is another folder, which holds {DATABASE} and ecgs")
    try:
        with database.locked(folder), tempfile.TemporaryDirectory(prefix=f"{DATABASE}.", dir=folder) as scratch:
            staged = Path(scratch, DATABASE)
            _check(source / DATABASE)
            _copy_database(source / DATABASE, staged)
            _copy_inputs(source, folder)
            _set_aside(folder)
            staged.replace(folder / DATABASE)
            with State(folder) as state:
                count = inbox.recover(state, [link.name for link in site.inbound])
                with state.transaction() as db:
                    audit(db, "restored", None, f"with {count} later input(s), by {by}")
    except STORAGE_ERRORS as error:
        raise JpeakError(f"{source} was not restored: {storage_fault(error)}") from error
    return count


def _copy_database(source: Path, target: Path) -> None:
    """A copy of one moment, in one file."""
    target.touch(mode=0o600)
    with closing(sqlite3.connect(source, timeout=database.BUSY_TIMEOUT_S)) as connection:
        connection.execute("VACUUM INTO ?", (str(target),))
    with closing(sqlite3.connect(target)) as connection:  # a commit syncs the file, which VACUUM INTO need not
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        connection.execute(f"PRAGMA user_version = {version}")


def _copy_inputs(source: Path, target: Path) -> None:
    """Copy the inputs and the token that `target` lacks."""
    (target / "ecgs").mkdir(mode=0o700, exist_ok=True)
    complete = False
    while not complete:
        complete = True
        for path in [*source.glob("ecgs/*.ecg"), *source.glob(TOKEN_FILE)]:
            copy = target / path.relative_to(source)
            try:
                if not copy.exists():
                    status = path.stat()
                    write_atomically(copy, path.read_bytes(), durable=True, mode=0o600)
                    os.utime(copy, ns=(status.st_atime_ns, status.st_mtime_ns))  # the order of version 1's inputs
            except FileNotFoundError:
                if os.path.lexists(path):
                    raise
                complete = False  # it may have been a batch, whose parts are new files


def _forget_vanished(folder: Path) -> None:
    """Drop the waiting inputs that the service split or discarded while we copied."""
    with closing(sqlite3.connect(folder / DATABASE)) as connection, connection:
        for number, name in connection.execute("SELECT id, file FROM ecgs WHERE state = 'waiting'").fetchall():
            if not (folder / "ecgs" / name).exists():
                connection.execute("DELETE FROM ecgs WHERE id = ?", (number,))


def _check(path: Path) -> None:
    try:
        with closing(sqlite3.connect(path)) as connection:
            if not schema.check_version(connection) or connection.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise StateError("it is empty or malformed")
    except (StateError, sqlite3.Error) as error:
        raise StateError(f"{path} cannot be restored: {error}") from error


def _set_aside(folder: Path) -> None:
    """Keep the database that is replaced, under a name of its own, in case the wrong backup was chosen."""
    name = f"{REPLACED}-{time.strftime('%Y%m%dT%H%M%S')}"
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            (folder / f"{DATABASE}{suffix}").replace(folder / f"{name}{suffix}")
