"""A screening job's state: its settings and each finished file's rows, in SQLite.

The ledger is the record and the tables are copies of it, so a kill at any instant can neither lose nor
repeat a row. The list of files still to do is a temporary table: it takes no memory, and no file name
is left on disk.
"""

import hashlib
import json
import pickle
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

from jpeak.batch.pseudonyms import Pseudonyms
from jpeak.batch.sources import EcgFile
from jpeak.errors import ConfigError, JpeakError
from jpeak.screen import arrays
from jpeak.screen.job import Screened, Task
from jpeak.screen.upgrade import changed_settings
from jpeak.version import __version__

STATE_VERSION = 3
DIGEST_DIGITS = 24
# `given` is a digest of the file's rows in --metadata, and `medians` has its median beats if --medians asks for them.
_ADDED_COLUMNS = {2: ("release TEXT",), 3: ("given TEXT", "medians BLOB")}  # by the version that added them
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE job (settings TEXT NOT NULL, archives TEXT NOT NULL, finished INTEGER NOT NULL);
    CREATE TABLE done (
        key TEXT NOT NULL UNIQUE, revision TEXT NOT NULL, entry BLOB NOT NULL, release TEXT, given TEXT, medians BLOB
    );
    PRAGMA user_version = {STATE_VERSION};
    COMMIT;
"""
_RESTART = "choose another --out, or add --restart to discard"


class Ledger:
    def __init__(self, database: sqlite3.Connection, table: Path, pseudonyms: Pseudonyms | None) -> None:
        self._db, self._table, self._pseudonyms = database, table, pseudonyms
        database.execute(
            "CREATE TEMP TABLE pending (key TEXT PRIMARY KEY, revision TEXT, place TEXT, task BLOB, given TEXT)"
        )

    def list_files(self, files: Iterable[EcgFile], task_of: Callable[[EcgFile], Task]) -> int:
        """Note the archive's files, each once, and count them."""
        for file in files:
            key = self._key(file)
            if not self._db.execute("SELECT 1 FROM pending WHERE key = ?", (key,)).fetchone():
                task = task_of(file)
                values = (key, self._revision(file), self._place(file), pickle.dumps(task), self._given(task))
                self._db.execute("INSERT INTO pending VALUES (?, ?, ?, ?, ?)", values)
        return self._count("pending")

    def clear(self) -> None:
        self._db.execute("DELETE FROM done")
        self._db.execute("DELETE FROM job")

    def settings(self) -> dict[str, Any] | None:
        """Those of the job that this ledger already holds."""
        earlier = self._db.execute("SELECT settings FROM job").fetchone()
        return json.loads(earlier[0]) if earlier else None

    def begin(self, settings: Mapping[str, object], archives: Iterable[str]) -> None:
        """Start a job, or go on with the same one. More archives may be added, but none taken away.

        A finished job whose table the user has removed does not stand in the way of another.
        """
        now, digests = json.loads(json.dumps(settings)), sorted({self._digest(one) for one in archives})
        if earlier := self._db.execute("SELECT settings, archives, finished FROM job").fetchone():
            changed = changed_settings(json.loads(earlier[0]), now)
            if not changed and not set(json.loads(earlier[1])) <= set(digests):
                changed = ["archives"]
            if changed and earlier[2] and not self._table.exists():
                self.clear()
            elif changed:
                raise ConfigError(f"{self._table} was made with other settings ({', '.join(changed)}): {_RESTART} it")
        elif self._table.exists() and self._table.stat().st_size:
            raise ConfigError(f"{self._table} exists and has no state to resume from: {_RESTART} it")
        self._db.execute("DELETE FROM job")
        self._db.execute("INSERT INTO job VALUES (?, ?, 0)", (json.dumps(now), json.dumps(digests)))
        # Only now, so that a refused call leaves the state as its own release can open it.
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        for later in range(version + 1, STATE_VERSION + 1):
            for column in _ADDED_COLUMNS[later]:
                self._db.execute(f"ALTER TABLE done ADD COLUMN {column}")
            self._db.execute(f"PRAGMA user_version = {later}")

    def files_of_other_releases(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM done WHERE release IS NOT ?", (__version__,)).fetchone()[0])

    def forget_changed(self) -> Iterator[dict[str, Any]]:
        """Drop, and yield, the entries of files that have changed since they were screened, or whose metadata has."""
        # An array that has changed takes all its rows with it, as it may now be shorter.
        first_of_array = f"substr(done.key, 1, {DIGEST_DIGITS}) || '{self._digest('[0]')}'"
        revision = f"SELECT nullif(revision, '') FROM pending WHERE pending.key IN (done.key, {first_of_array})"
        regiven = "SELECT 1 FROM pending WHERE pending.key = done.key AND pending.given IS NOT done.given"
        changed = f"FROM done WHERE revision != ({revision}) OR EXISTS ({regiven})"
        yield from self._entries(f"SELECT entry {changed}")
        self._db.execute(f"DELETE {changed}")

    def leave_out_done(self) -> int:
        """Count the files that are still to do."""
        self._db.execute("DELETE FROM pending WHERE key IN (SELECT key FROM done)")
        self._db.commit()
        return self._count("pending")

    def tasks(self) -> Iterator[Task]:
        return (pickle.loads(task) for (task,) in self._db.execute("SELECT task FROM pending ORDER BY place"))

    def entries(self) -> Iterator[dict[str, Any]]:
        return self._entries("SELECT entry FROM done ORDER BY rowid")

    def medians(self) -> Iterator[tuple[str, bytes]]:
        """Each ECG's `id` and packed median beats, in the order of the table."""
        for entry, medians in self._db.execute("SELECT entry, medians FROM done ORDER BY rowid"):
            stream = BytesIO(medians or b"")
            yield from ((name, stream.read(size)) for name, size in json.loads(zlib.decompress(entry))["medians"])

    def add(self, task: Task, screened: Screened) -> None:
        entry = screened.entry | {"medians": [(name, len(one)) for name, one in screened.medians]}
        packed = zlib.compress(json.dumps(entry, separators=(",", ":")).encode(), 1)
        medians = b"".join(one for _, one in screened.medians) or None
        values = (self._key(task.file), self._revision(task.file), packed, __version__, self._given(task), medians)
        self._db.execute("INSERT INTO done VALUES (?, ?, ?, ?, ?, ?)", values)

    def commit(self, *, finished: bool = False) -> None:
        if finished:
            self._db.execute("UPDATE job SET finished = 1")
        self._db.commit()

    def _entries(self, query: str) -> Iterator[dict[str, Any]]:
        return (json.loads(zlib.decompress(entry)) for (entry,) in self._db.execute(query))

    def _count(self, table: str) -> int:
        return int(self._db.execute(f"SELECT count(*) FROM {table}").fetchone()[0])

    def _digest(self, text: str) -> str:
        if self._pseudonyms:
            return self._pseudonyms.digest("state", text)[:DIGEST_DIGITS]
        return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:DIGEST_DIGITS]

    def _key(self, file: EcgFile) -> str:
        return self._digest(file.path) + (file.member and self._digest(file.member))

    def _revision(self, file: EcgFile) -> str:
        return file.revision and self._digest(file.revision)

    def _given(self, task: Task) -> str | None:
        values = [[number, one.known, one.carried] for number, one in task.given.items()]
        return self._digest(json.dumps(values, default=str)) if values else None

    def _place(self, file: EcgFile) -> str:
        if self._pseudonyms:  # the order of the names would be a clue to them
            return self._key(file)
        return arrays.place(file) if file.member and arrays.is_array(file) else file.name


def state_path(table: Path) -> Path:
    return table.with_name(f"{table.name}.state")


@contextmanager
def open_ledger(table: Path, pseudonyms: Pseudonyms | None) -> Iterator[Ledger]:
    """The ledger beside a table, locked against a second job until it is closed."""
    path = state_path(table)
    try:
        with closing(sqlite3.connect(path, timeout=2)) as database:
            # An exclusive lock also lets the log work without shared memory, which network disks lack.
            database.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
                "PRAGMA temp_store = FILE; PRAGMA secure_delete = ON; BEGIN EXCLUSIVE; COMMIT;"
            )
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > STATE_VERSION:
                raise ConfigError(f"{path} was written by a later release of jpeak (state version {version})")
            if version == 0:
                database.executescript(_SCHEMA)
            yield Ledger(database, table, pseudonyms)
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise JpeakError(f"another jpeak screen is writing {table}") from error
        damaged = error.sqlite_errorcode in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)
        raise JpeakError(f"cannot use {path}: {error}{'; delete it and add --restart' if damaged else ''}") from error


def is_unfinished(table: Path) -> bool:
    """Whether the job that writes a table is still running, or was stopped before its end."""
    return _holds(table, "SELECT 1 FROM job WHERE NOT finished", when_locked=True)


def mixes_releases(table: Path) -> bool:
    """Whether more than one release of jpeak wrote a table's rows, as far as the state beside it shows."""
    query = "SELECT 1 FROM done WHERE release IS NOT (SELECT release FROM done LIMIT 1)"
    return _holds(table, query, when_locked=False)


def _holds(table: Path, query: str, *, when_locked: bool) -> bool:
    if not state_path(table).exists():
        return False
    try:
        with closing(sqlite3.connect(state_path(table), timeout=0)) as database:
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            return database.execute(query).fetchone() is not None
    except sqlite3.Error as error:
        return when_locked and error.sqlite_errorcode == sqlite3.SQLITE_BUSY
