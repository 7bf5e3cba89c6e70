"""The ways to open a state folder: as its one service, beside that service, or only to look."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jpeak.service.state import reserve, schema
from jpeak.service.state.database import DATABASE, State
from jpeak.service.state.schema import StateError

LOCK = "serve.lock"
LOCK_PATIENCE_S = 2.0  # `jpeak status` holds the lock for an instant, and a killed service takes a moment to go
_OUR_NAMES = (DATABASE, LOCK, "ecgs", "http-token", "lost+found", reserve.FILE, "receipts")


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


def visit(folder: Path, *, only_look: bool = False) -> State | None:
    """Open the state beside its service, if any. None before the service's first start.

    The state of an older release is upgraded, unless `only_look` is set.
    """
    try:
        if not (folder / DATABASE).exists():
            return None
        return State(folder, may_migrate=not is_served(folder), only_look=only_look)
    except OSError as error:
        raise StateError(f"state_dir {folder} cannot be read: {error.strerror}; run as the service's user") from error


def upgrade_notice(state: State) -> str | None:
    if state.older_version is None:
        return None
    return (
        f"it has schema version {state.older_version}, from an older jpeak, and is left as it is. `jpeak serve` will"
        f" upgrade it to version {schema.VERSION}, which that release cannot open; run `jpeak backup` first"
    )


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
