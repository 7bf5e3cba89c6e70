"""Copies and checks a database file of any release, without upgrading it."""

import sqlite3
from contextlib import closing
from pathlib import Path

from jpeak.service.state import schema
from jpeak.service.state.database import BUSY_TIMEOUT_S, database_errors
from jpeak.service.state.schema import StateError


def copy_database(source: Path, target: Path) -> None:
    """A copy of one moment, in one file."""
    schema.check_sqlite()
    target.touch(mode=0o600)
    with database_errors(), closing(sqlite3.connect(source, timeout=BUSY_TIMEOUT_S)) as connection:
        connection.execute("VACUUM INTO ?", (str(target),))
    # A commit syncs the file, which VACUUM INTO need not do.
    with database_errors(), closing(sqlite3.connect(target)) as connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        connection.execute(f"PRAGMA user_version = {version}")


def forget_vanished(copy: Path, inputs: Path) -> None:
    """Drop from a copy the waiting inputs that the service split or discarded while it was made."""
    with database_errors(), closing(sqlite3.connect(copy)) as connection, connection:
        for number, name in connection.execute("SELECT id, file FROM ecgs WHERE state = 'waiting'").fetchall():
            if not (inputs / name).exists():
                connection.execute("DELETE FROM ecgs WHERE id = ?", (number,))


def check_backup(path: Path) -> None:
    try:
        with closing(sqlite3.connect(path)) as connection:
            if not schema.check_version(connection) or connection.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise StateError("it is empty or malformed")
    except (StateError, sqlite3.Error) as error:
        raise StateError(f"{path} cannot be restored: {error}") from error
