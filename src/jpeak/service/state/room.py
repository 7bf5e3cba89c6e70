"""Whether the disk has room for another ECG, once every ECG that was acknowledged has its result."""

import errno
import os
import shutil
from pathlib import Path

from jpeak.service.config.settings import MB, FolderOut, Site
from jpeak.service.records.rows import EcgState
from jpeak.service.state import reserve
from jpeak.service.state.database import State
from jpeak.service.state.tables import ecgs

DEFAULT_MIN_FREE_BYTES = 100 * MB
DEFAULT_MIN_FREE_FRACTION = 0.1  # of a volume that is too small for that
PDF_BYTES = 200_000  # above the PDF of a noisy 10 s ECG, which compresses worst
ANALYSIS_BYTES = 150_000  # the same ECG's samples, cleaned strip and analysis
# The size of a document beside its PDF. Base64 adds a third, and FHIR its Observations. Other formats are small.
_SIZE_IN_PDFS = {"pdf": 1.0, "dicom-pdf": 1.0, "hl7": 1.4, "fhir": 1.7}
_SMALL = 0.1


def result_bytes(site: Site) -> int:
    """The most that one result should take. Copies for folder destinations count, as they may share the disk."""
    formats = ["json", "pdf"]
    for link in site.outbound:
        formats += [name for name in link.formats if name not in ("json", "pdf")]
        formats += link.formats if isinstance(link, FolderOut) else []
    return ANALYSIS_BYTES + round(PDF_BYTES * sum(_SIZE_IN_PDFS.get(name, _SMALL) for name in formats))


def spare_bytes(site: Site, folder: Path, waiting: int = 0) -> float:
    """The free space beyond `min_free_mb`, the reserve file and the results of `waiting` ECGs."""
    disk = shutil.disk_usage(folder)
    default = min(DEFAULT_MIN_FREE_BYTES, disk.total * DEFAULT_MIN_FREE_FRACTION)
    min_free = default if site.min_free_mb is None else site.min_free_mb * MB
    return disk.free - min_free - reserve.missing_bytes(folder) - waiting * result_bytes(site)


def has_room(site: Site, state: State, size: int = 0, count: int = 1) -> bool:
    """Whether an input of `size` bytes that holds `count` ECGs can be taken and finished."""
    waiting = ecgs.count(state, EcgState.WAITING)
    return spare_bytes(site, state.folder, waiting + count) >= size


def has_room_for_result(state: State) -> bool:
    """False on a disk that another program has filled: results must not use up the reserve file."""
    return reserve.free_bytes(state.folder) >= 4 * reserve.SLICE_BYTES


def require_room_for_result(state: State) -> None:
    if not has_room_for_result(state):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
