"""The SQLite database of a state folder, which the service's threads share."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from jpeak.service.runtime.faults import STORAGE_ERRORS, DatabaseError, storage_fault
from jpeak.service.state import codec, reserve, schema
from jpeak.service.state.schema import StateError

T = TypeVar("T")

DATABASE = "state.db"
BUSY_TIMEOUT_S = 30.0  # `jpeak retry` writes from another process
MAX_IDLE_LOG_BYTES = 16 * 2**20
LOW_BYTES = 8 * 2**20  # with less free, the write-ahead log is emptied before each transaction, and so stays small
LAST_RESERVE_BYTES = 4 * reserve.SLICE_BYTES  # kept for starting and deleting, should another program take all we free


class State:
    """An open state folder. A commit is on disk when `transaction` returns.

    With `only_look`, the database of an older release is left as it is, and an upgraded copy in memory is used.
    """

    def __init__(self, folder: Path, *, may_migrate: bool = True, only_look: bool = False) -> None:
        self.folder = folder
        self.inputs = folder / "ecgs"
        self.commits = 0
        self.older_version: int | None = None  # of the database, when this is such a copy
        self._committed = threading.Condition()
        self._lock = threading.RLock()
        path = folder / DATABASE
        schema.check_sqlite()
        try:
            reserve.make_room_to_open(folder)
            if not path.exists():  # SQLite gives its log the permissions of the database
                os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
            with database_errors():
                if only_look and (copy := self._copy_if_older(path)):
                    self._connection = copy
                else:
                    self._connection = _connect(path.absolute().as_uri())
                self._prepare(may_migrate or self.older_version is not None)
        except (*STORAGE_ERRORS, StateError) as error:
            full = folder.is_dir() and reserve.free_bytes(folder) < reserve.SLICE_BYTES
            cause = "the disk is full; free a few MB" if full else storage_fault(error)
            raise StateError(f"{path} cannot be used: {cause}") from error

    def _copy_if_older(self, path: Path) -> sqlite3.Connection | None:
        """A copy without the documents, which are most of the size."""
        # A writer would fold an existing log into the database. A reader would leave a new log behind.
        address = f"{path.absolute().as_uri()}?mode={'ro' if path.with_name(f'{DATABASE}-wal').exists() else 'rw'}"
        probe = _connect(address)
        try:
            version = schema.check_version(probe)
        finally:
            probe.close()
        if version in (0, schema.VERSION):
            return None
        copy = _connect(":memory:")
        copy.execute("ATTACH ? AS older", (address,))
        copy.execute("BEGIN")
        layout = (
            "SELECT type, name, sql FROM older.sqlite_master WHERE name NOT LIKE 'sqlite%' ORDER BY type <> 'table'"
        )
        for kind, name, sql in copy.execute(layout).fetchall():
            copy.execute(sql)
            if kind == "table" and name != "documents":
                copy.execute(f'INSERT INTO main."{name}" SELECT * FROM older."{name}"')
        copy.executescript(
            f"DETACH older; PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = {version};"
            "PRAGMA temp_store = MEMORY"
        )
        self.older_version = version
        return copy

    def _prepare(self, may_migrate: bool) -> None:
        version = schema.check_version(self._connection)  # before any write, so a newer state is left untouched
        self._connection.row_factory = sqlite3.Row
        if version == 0:
            self._connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        self._connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON;"
            f"PRAGMA secure_delete = ON; PRAGMA journal_size_limit = {MAX_IDLE_LOG_BYTES}"
        )
        if version < schema.VERSION:
            if version and not may_migrate:
                raise StateError("an older release is serving from it; restart the service first")
            with self.transaction():
                schema.migrate(self._connection)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._lock, database_errors():
            self.make_room(0, LAST_RESERVE_BYTES)
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.execute("COMMIT")
            finally:
                self._connection.rollback()
        self.wake()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Make the reads inside see one moment. The service's writes go on meanwhile."""
        with self._lock, database_errors():
            self._connection.execute("BEGIN")
            try:
                yield
            finally:
                self._connection.rollback()

    # Only the modules of state/ call the next seven.

    def rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._lock, database_errors():
            return self._connection.execute(query, [*map(codec.to_column, values)]).fetchall()

    def row(self, query: str, *values: object) -> sqlite3.Row | None:
        return next(iter(self.rows(query, *values)), None)

    def value(self, query: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        row = self.row(query, *values)
        return row[0] if row else None

    def all(self, kind: type[T], query: str, *values: object) -> list[T]:
        return [codec.from_columns(kind, row) for row in self.rows(query, *values)]

    def first(self, kind: type[T], query: str, *values: object) -> T | None:
        row = self.row(query, *values)
        return codec.from_columns(kind, row) if row else None

    def write(self, statement: str, *values: object) -> int:
        """Returns how many rows it changed."""
        with self._lock, database_errors():
            assert self._connection.in_transaction, "every write belongs to a transaction"
            return self._connection.execute(statement, [*map(codec.to_column, values)]).rowcount

    def insert(self, table: str, values: Mapping[str, object], *, replace: bool = False) -> int:
        """Returns the new row's number."""
        marks = ", ".join("?" * len(values))
        verb = "REPLACE" if replace else "INSERT"
        self.write(f"{verb} INTO {table} ({', '.join(values)}) VALUES ({marks})", *values.values())
        return int(self.value("SELECT last_insert_rowid()"))

    @property
    def is_low(self) -> bool:
        """Whether the disk is so full that large transactions must be avoided."""
        return self.older_version is None and reserve.free_bytes(self.folder) < LOW_BYTES

    def make_room(self, size: int, keep_bytes: int = 0) -> None:
        """Draw on the reserve, down to `keep_bytes`, until a transaction of `size` bytes fits."""
        while self.is_low:
            with suppress(DatabaseError):  # the checkpoint itself may need the next slice
                self.rows("PRAGMA wal_checkpoint(PASSIVE)")
            fits = reserve.free_bytes(self.folder) >= size + reserve.SLICE_BYTES
            if fits or not reserve.release(self.folder, keep_bytes):
                return

    def shrink(self) -> None:
        """Give freed pages back to the disk, and clear deleted content out of the write-ahead log."""
        while self.value("PRAGMA freelist_count") and self.value("PRAGMA auto_vacuum"):
            with self._lock, database_errors():
                self.make_room(0)
                self._connection.executescript(f"PRAGMA incremental_vacuum({20 if self.is_low else 1000})")
            time.sleep(0.01)  # arriving ECGs get their turn
        # Only truncating erases the log's old pages. If a reader such as a backup is in the way, the next call does it.
        with self._lock:
            self.rows("PRAGMA busy_timeout = 0")
            try:
                self.rows("PRAGMA wal_checkpoint(TRUNCATE)")
            finally:
                self.rows(f"PRAGMA busy_timeout = {round(BUSY_TIMEOUT_S * 1000)}")

    def wake(self) -> None:
        with self._committed:
            self.commits += 1
            self._committed.notify_all()

    def wait(self, commits: int, timeout_s: float) -> None:
        """Sleep until this process commits again. Another process's commits only show after the timeout."""
        with self._committed:
            self._committed.wait_for(lambda: self.commits != commits, timeout_s)


@contextmanager
def database_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise DatabaseError(str(error)) from error


def _connect(address: str) -> sqlite3.Connection:
    return sqlite3.connect(address, timeout=BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False, uri=True)
