"""Files in a folder, each named by the result's control ID and put in place by a rename."""

import os
import tempfile
from pathlib import Path

from jpeak.files import write_atomically
from jpeak.outputs import SUFFIXES
from jpeak.service.config.settings import FolderOut
from jpeak.service.outbound.link import Link, UnreachableError
from jpeak.service.records.rows import Delivery
from jpeak.service.runtime.faults import storage_fault

_STAGED = f".{'[0-9a-f]' * 16}.part"  # what a kill in the middle of `write_atomically` leaves


class FolderLink(Link):
    def __init__(self, settings: FolderOut) -> None:
        self._path = settings.path
        self._seen = False

    def send(self, delivery: Delivery) -> str:
        try:
            self.prepare()
            name = delivery.control_id + SUFFIXES[delivery.format]
            write_atomically(self._path / name, delivery.content, durable=True)
        except OSError as error:
            raise UnreachableError(f"cannot write: {storage_fault(error).lower()}") from error
        return "written"

    def probe(self) -> str:
        return probe_folder(self._path)

    def prepare(self) -> None:
        if not self._seen:  # a folder that vanishes later is a share that has gone, not one to make again
            self._path.mkdir(parents=True, exist_ok=True)
            self._seen = True
            for leftover in self._path.glob(_STAGED):
                leftover.unlink(missing_ok=True)


def probe_folder(path: Path) -> str:
    """Whether files can be made in a folder, or the folder itself if it is missing. Nothing is left behind."""
    nearest = next(folder for folder in (path, *path.parents) if os.path.lexists(folder))
    try:
        tempfile.TemporaryFile(dir=nearest, prefix=".").close()
    except OSError as error:
        raise UnreachableError(f"cannot write in {nearest}: {storage_fault(error).lower()}") from error
    return "writable" if nearest == path else "will be made"
