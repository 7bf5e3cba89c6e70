"""A hot folder. A file is removed only when its copy in the state is known to be the whole of it.

No file system says when a writer has finished. So a file is copied once it has stopped changing and nobody is known
to hold it open. If the copy cannot be read, the writer gets `incomplete_s` to carry on before it is quarantined.
File names can hold patients' names, so none is logged.
"""

import fcntl
import os
import secrets
import signal
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from jpeak.service.config.settings import FolderIn
from jpeak.service.inbound.intake import Intake, NotStoredError
from jpeak.service.records.rows import EcgState
from jpeak.service.runtime.faults import Loop, log, storage_fault
from jpeak.service.state import inputs
from jpeak.service.state.tables import ecgs, links

SCAN_S = 0.2
MAX_AHEAD = 100  # copies that wait for analysis: an archive dropped in the folder must not hold up the other links
OPEN_PATIENCE_S = 300.0  # some network file systems report every file as open
STUCK_S = 300.0  # far longer than a scan of a million files
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~", "thumbs.db", "desktop.ini")
_ASIDE = "jpeak-taken-"

Signature = tuple[int, int, int]  # time of the last change, size, inode


@dataclass
class _File:
    signature: Signature
    since: float  # unchanged since then, by our clock: a file server's may differ
    number: int | None = None  # of its copy
    trouble: str | None = None


class HotFolder:
    def __init__(self, link: FolderIn, intake: Intake, stopping: threading.Event) -> None:
        self._link, self._intake, self._state, self._stopping = link, intake, intake.state, stopping
        self._files: dict[str, _File] = {}
        self._outdated: list[int] = []  # copies of files that have since changed or gone
        self._seen = False
        self._active_at = time.monotonic()
        self.loop = Loop(f"inbound {link.name}", self._step, stopping)
        with suppress(OSError):  # each scan tries again, and reports it
            self._make()

    @property
    def is_stuck(self) -> bool:
        """Whether a call has not come back, as on a network share whose server has gone."""
        return time.monotonic() - self._active_at > STUCK_S

    def close(self, deadline: float) -> None:
        if self.loop.is_alive():
            self.loop.join(max(deadline - time.monotonic(), 0))

    def _step(self) -> None:
        started = self._active_at = time.monotonic()
        try:
            self._make()
            self._scan()
        except OSError as error:
            self._intake.fault = f"the folder cannot be read: {storage_fault(error)}"
            self._report(self._intake.fault)
        else:
            self._intake.fault = None
            scan_s = time.monotonic() - started
            self._advance()
            troubles = [file.trouble for file in self._files.values() if file.trouble]
            self._report(f"{len(troubles)} file(s) left in the folder: {troubles[0]}" if troubles else None)
            self._stopping.wait(min(4 * scan_s, STUCK_S / 2))  # a huge folder gets a fifth of our time at most
        self._stopping.wait(SCAN_S)

    def _make(self) -> None:
        """Make the folder once, and never its parent: a missing parent is a wrong path or a share that is not there."""
        if not self._seen:
            self._link.path.mkdir(exist_ok=True)
            self._seen = True

    def _report(self, trouble: str | None) -> None:
        if links.set_trouble(self._state, "inbound", self._link.name, trouble) and trouble:
            log.warning("inbound %s: %s", self._link.name, trouble)

    def _scan(self) -> None:
        found = {}
        with os.scandir(self._link.path) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    if self._wanted(entry.name) and entry.is_file(follow_symlinks=False):
                        found[entry.name] = _signature(entry.stat())
        for name, file in list(self._files.items()):
            if found.get(name) != file.signature:
                del self._files[name]
                self._outdated += [file.number] if file.number else []
        for name in sorted(found.keys() - self._files.keys(), key=found.__getitem__):
            self._files[name] = _File(found[name], time.monotonic())

    def _wanted(self, name: str) -> bool:
        name = name.lower()
        if name.startswith((".", "~")) or name.endswith(_UNFINISHED):
            return False
        return name.startswith(_ASIDE) or fnmatchcase(name, self._link.pattern.lower())

    def _advance(self) -> None:
        for number in list(self._outdated):
            outcome = self._outcome(number)
            if outcome == EcgState.INCOMPLETE:
                inputs.discard(self._state, number)
            if outcome != EcgState.WAITING:
                self._outdated.remove(number)
        ahead = 0
        for name, file in list(self._files.items()):
            self._active_at = time.monotonic()
            if self._stopping.is_set():
                return
            try:
                if file.number is None and ahead < MAX_AHEAD:
                    self._copy(self._link.path / name, file)
                if file.number is not None:
                    ahead += self._conclude(self._link.path / name, file, file.number)
            except FileNotFoundError:
                continue
            except OSError as error:
                file.trouble = f"cannot be {'removed' if file.number else 'read'}: {storage_fault(error)}"
            except NotStoredError as error:
                file.trouble = f"not stored: {error}"
                return

    def _outcome(self, number: int) -> EcgState | None:
        row = ecgs.get(self._state, number)
        return row.state if row else None

    def _copy(self, path: Path, file: _File) -> None:
        quiet_s = time.monotonic() - file.since
        if quiet_s < self._link.settle_s:
            return
        if file.signature[1] > self._link.max_bytes:
            file.trouble = file.trouble or self._intake.refuse_size("the folder")
            return
        with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as stream:
            if quiet_s < OPEN_PATIENCE_S and _has_writer(stream.fileno()):
                return
            data = stream.read(file.signature[1] + 1)
            if _signature(os.fstat(stream.fileno())) != file.signature or len(data) != file.signature[1]:
                return
        origin = path.name.encode(errors="replace").decode()
        known = inputs.waiting_copy(self._state, data, self._link.name, origin)
        file.number, file.trouble = known or self._intake.store(data, origin, provisional=True), None

    def _conclude(self, path: Path, file: _File, number: int) -> bool:
        """Remove the file if its copy has been dealt with. True while the copy waits for a worker."""
        row = ecgs.get(self._state, number)
        if row is not None and row.state == EcgState.WAITING:
            return True
        if row is not None and row.state == EcgState.INCOMPLETE:
            if time.monotonic() - file.since < self._link.incomplete_s or _signature(path.stat()) != file.signature:
                return False
            with self._state.transaction():
                ecgs.settle(self._state, number, EcgState.WAITING)  # no longer provisional, so a fault is final
            return True
        if _signature(path.stat()) == file.signature:
            # An exporter may reuse the name at any moment. So rename the file first, and check it then.
            aside = path.rename(path.with_name(f"{_ASIDE}{secrets.token_hex(8)}"))
            if _signature(aside.stat()) == file.signature:
                aside.unlink()
            del self._files[path.name]
        return False


def _signature(status: os.stat_result) -> Signature:
    return status.st_mtime_ns, status.st_size, status.st_ino


def _has_writer(descriptor: int) -> bool:
    """Whether a process has the file open for writing. Linux tells the file's owner, by refusing a read lease."""
    if sys.platform == "linux":
        try:
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)  # a broken lease signals, and SIGIO would end us
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
    return False
