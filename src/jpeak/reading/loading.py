"""From a path or a buffer to a file's bytes, within the size limit."""

import gzip
import io
import os
import zlib
from pathlib import Path

from jpeak.errors import ReadError
from jpeak.wire.input import MAX_FILE_BYTES


def load(source: object) -> tuple[bytes, Path | None]:
    """The bytes, and their path if they have one."""
    if isinstance(source, bytes | bytearray | memoryview):
        return bytes(source), None
    if not isinstance(source, str | os.PathLike):
        raise ReadError(f"expected a path or bytes, not {type(source).__name__}")
    return _read_file(Path(source)), Path(source)


def _read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            check_size(size)
            return stream.read((size or MAX_FILE_BYTES) + 1)  # a pipe has no size
    except ReadError:
        raise
    except (OSError, ValueError) as error:
        raise ReadError(f"cannot open the file: {(getattr(error, 'strerror', None) or str(error)).lower()}") from error


def check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ReadError(f"the file is too large: over the limit of {MAX_FILE_BYTES // 2**20} MiB")


def unpacked(data: bytes) -> bytes:
    """What a gzip file holds. Any other file is returned as it is."""
    check_size(len(data))
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except EOFError:
        raise ReadError("the file is cut off: the gzip data ends early") from None
    except (OSError, zlib.error):
        raise ReadError("the gzip file is damaged") from None
    if len(data) > MAX_FILE_BYTES:
        raise ReadError(f"the file is too large: it unpacks past the limit of {MAX_FILE_BYTES // 2**20} MiB")
    return data
