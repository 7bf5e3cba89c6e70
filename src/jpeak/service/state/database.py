"""The state folder: one SQLite database that threads share, the stored inputs, and the service's lock."""

import fcntl
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from jpeak.service.state import reserve, schema
from jpeak.service.state.schema import StateError

DATABASE = "state.db"
LOCK = "serve.lock"
BUSY_TIMEOUT_S = 30.0  # `jpeak retry` writes from another process
LOCK_PATIENCE_S = 2.0  # `jpeak status` holds the lock for an instant, and a killed service takes a moment to go
MAX_IDLE_LOG_BYTES = 16 * 2**20
_OUR_NAMES = (DATABASE, LOCK, "ecgs", "http-token", "lost+found", reserve.FILE, "receipts")
LOW_BYTES = 8 * 2**20  # with less free, the write-ahead log is emptied before each transaction, and so stays small
LAST_RESERVE_BYTES = 4 * reserve.SLICE_BYTES  # kept for starting and deleting, should another program take all we free
STORAGE_ERRORS = (OSError, sqlite3.Error)


class State:
    """An open state folder. A commit is on disk when `transaction` returns."""

    def __init__(self, folder: Path, *, may_migrate: bool = True) -> None:
        self.folder = folder
        self.inputs = folder / "ecgs"
        self.commits = 0
        self._committed = threading.Condition()
        self._lock = threading.RLock()
        try:
            reserve.make_room_to_open(folder)
            if not (folder / DATABASE).exists():  # SQLite gives its log the permissions of the database
                os.close(os.open(folder / DATABASE, os.O_CREAT | os.O_RDWR, 0o600))
            self._connection = sqlite3.connect(
                folder / DATABASE, timeout=BUSY_TIMEOUT_S, isolation_level=None, check_same_thread=False
            )
            self._prepare(may_migrate)
        except (*STORAGE_ERRORS, StateError) as error:
            full = folder.is_dir() and reserve.free_bytes(folder) < reserve.SLICE_BYTES
            cause = "the disk is full; free a few MB" if full else storage_fault(error)
            raise StateError(f"{folder / DATABASE} cannot be used: {cause}") from error

    def _prepare(self, may_migrate: bool) -> None:
        version = schema.check_version(self._connection)  # before any write, so a newer state is left untouched
        self._connection.row_factory = sqlite3.Row
        if version == 0:
            self._connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        self._connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON;"
            f"PRAGMA secure_delete = ON; PRAGMA journal_size_limit = {MAX_IDLE_LOG_BYTES}"
        )
        if version < len(schema.STEPS):
            if version and not may_migrate:
                raise StateError("an older release is serving from it; restart the service first")
            with self.transaction() as db:
                schema.migrate(db)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            self.make_room(0, LAST_RESERVE_BYTES)
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield self._connection
                self._connection.execute("COMMIT")
            finally:
                self._connection.rollback()
        self.wake()

    @property
    def is_low(self) -> bool:
        """Whether the disk is so full that large transactions must be avoided."""
        return reserve.free_bytes(self.folder) < LOW_BYTES

    def make_room(self, size: int, keep_bytes: int = 0) -> None:
        """Draw on the reserve, down to `keep_bytes`, until a transaction of `size` bytes fits."""
        while self.is_low:
            with suppress(sqlite3.OperationalError):  # it may need the next slice itself
                self.rows("PRAGMA wal_checkpoint(PASSIVE)")
            fits = reserve.free_bytes(self.folder) >= size + reserve.SLICE_BYTES
            if fits or not reserve.release(self.folder, keep_bytes):
                return

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Make the reads inside see one moment. The service's writes go on meanwhile."""
        with self._lock:
            self._connection.execute("BEGIN")
            try:
                yield
            finally:
                self._connection.rollback()

    def rows(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._lock:
            return self._connection.execute(query, values).fetchall()

    def row(self, query: str, *values: object) -> sqlite3.Row | None:
        return next(iter(self.rows(query, *values)), None)

    def shrink(self) -> None:
        """Give freed pages back to the disk, and clear deleted content out of the write-ahead log."""
        while self.rows("PRAGMA freelist_count")[0][0] and self.rows("PRAGMA auto_vacuum")[0][0]:
            with self._lock:
                self.make_room(0)
                self._connection.executescript(f"PRAGMA incremental_vacuum({20 if self.is_low else 1000})")
            time.sleep(0.01)  # arriving ECGs get their turn
        self.rows("PRAGMA wal_checkpoint(PASSIVE)")

    def wake(self) -> None:
        with self._committed:
            self.commits += 1
            self._committed.notify_all()

    def wait(self, commits: int, timeout_s: float) -> None:
        """Sleep until this process commits again. Another process's commits only show after the timeout."""
        with self._committed:
            self._committed.wait_for(lambda: self.commits != commits, timeout_s)


def audit(db: sqlite3.Connection, event: str, ecg_id: int | None = None, detail: str = "") -> None:
    """Add to the audit trail, in the transaction of the change itself. `detail` never holds patient data."""
    db.execute("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?)", (time.time(), event, ecg_id, detail))


def set_trouble(state: State, side: str, link: str, reason: str | None) -> bool:
    """Record what is wrong with a link, or with None that nothing is. True if that is news."""
    known = state.row("SELECT reason FROM troubles WHERE side = ? AND link = ?", side, link)
    if reason == (known["reason"] if known else None):
        return False
    with state.transaction() as db:
        if reason is None:
            db.execute("DELETE FROM troubles WHERE side = ? AND link = ?", (side, link))
        else:
            db.execute(
                "INSERT INTO troubles VALUES (?, ?, ?, ?)"
                " ON CONFLICT (side, link) DO UPDATE SET reason = excluded.reason",
                (side, link, time.time(), reason),
            )
    return True


def storage_fault(error: BaseException) -> str:
    """An error's cause without its path, since a file's name can hold a patient's."""
    return getattr(error, "strerror", None) or str(error)


@contextmanager
def own(folder: Path) -> Iterator[State]:
    """Open the state as its one service, making it if need be."""
    with locked(folder), State(folder) as state:
        yield state


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the state folder if need be, and keep any service out. The lock ends with the process, however that ends."""
    try:
        for private in (folder, folder / "ecgs"):
            private.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / "ecgs").chmod(0o700)
        # A folder that is shared with other files keeps its permissions; what we put in it is private anyway.
        if all(path.name.startswith(_OUR_NAMES) for path in folder.iterdir()):
            folder.chmod(0o700)
        lock = os.open(folder / LOCK, os.O_CREAT | os.O_RDWR, 0o600)
    except OSError as error:
        raise StateError(f"state_dir {folder} cannot be used: {error.strerror}") from error
    try:
        deadline = time.monotonic() + LOCK_PATIENCE_S
        while not _try_lock(lock, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise StateError(f"another jpeak service is already running on {folder}; stop it first")
            time.sleep(0.05)
        yield
    finally:
        os.close(lock)


def visit(folder: Path) -> State | None:
    """Open the state beside its service, if any. None before the service's first start."""
    try:
        return State(folder, may_migrate=not is_served(folder)) if (folder / DATABASE).exists() else None
    except OSError as error:
        raise StateError(f"state_dir {folder} cannot be read: {error.strerror}; run as the service's user") from error


def is_served(folder: Path) -> bool:
    try:
        with (folder / LOCK).open("rb") as lock:
            return not _try_lock(lock.fileno(), fcntl.LOCK_SH)
    except (FileNotFoundError, NotADirectoryError):
        return False


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
