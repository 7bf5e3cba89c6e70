"""Zip and tar files: list their members, and read any one of them without unpacking to disk."""

import bz2
import lzma
import posixpath
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from jpeak.batch.seekable_gzip import SeekableGzip
from jpeak.errors import ReadError
from jpeak.wire.input import MAX_FILE_BYTES

ERRORS = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError)
MAX_TAR_HEADER_BYTES = 2**16  # of one member, with its long name and attributes; a plain header has 512
MAX_MEMBER_NAME_CHARS = 4096  # the longest path on Linux
_TAR_SUFFIXES = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz")
_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": SeekableGzip, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@dataclass(frozen=True)
class Member:
    name: str
    offset: int  # tells apart members of one name
    revision: str  # changes when the content does
    problem: str = ""


@dataclass(frozen=True)
class Archive:
    """An open archive. `read(name, limit)` gives the start of the last member of that name, or raises KeyError."""

    members: list[Member]
    read: Callable[[str, int], bytes]
    damage: str = ""  # why the members after these could not be listed


def kind_of(name: str) -> str | None:
    """The kind of archive, zip or tar, that a file's name shows."""
    return "zip" if name.lower().endswith(".zip") else "tar" if name.lower().endswith(_TAR_SUFFIXES) else None


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    """Raises one of `ERRORS`."""
    with ExitStack() as files:
        yield _open(path, files)


def unpack(path: str, member: str) -> bytes:
    """One member's bytes. Raises ReadError."""
    kind = kind_of(path)
    try:
        status = Path(path).stat()
        data = _kept_open(path, status.st_size, status.st_mtime_ns).read(member, MAX_FILE_BYTES + 1)
    except KeyError as error:
        raise ReadError(f"the {kind} file lacks {member}") from error
    except ERRORS as error:
        cause = "it is encrypted" if "encrypted" in str(error) else error
        raise ReadError(f"cannot be unpacked from the {kind} file: {cause}") from error
    if len(data) > MAX_FILE_BYTES:
        raise ReadError(f"too large: over {MAX_FILE_BYTES} bytes when unpacked")
    return data


@lru_cache(maxsize=2)  # members come in order, and a large archive is slow to index
def _kept_open(path: str, _size: int, _changed_ns: int) -> Archive:
    return _open(Path(path), ExitStack())


def _open(path: Path, files: ExitStack) -> Archive:
    return _open_zip(path, files) if kind_of(path.name) == "zip" else _open_tar(path, files)


def _open_zip(path: Path, files: ExitStack) -> Archive:
    archive = files.enter_context(zipfile.ZipFile(path))

    def read(name: str, limit: int) -> bytes:
        # zipfile unpacks bzip2 and LZMA without regard to the length that is asked for.
        if (info := archive.getinfo(name)).compress_type > zipfile.ZIP_DEFLATED and info.file_size > MAX_FILE_BYTES:
            raise ValueError(f"it is over the limit of {MAX_FILE_BYTES // 2**20} MiB")
        with archive.open(name) as file:
            return file.read(limit)

    infos = (info for info in archive.infolist() if not info.is_dir())
    return Archive([Member(info.filename, info.header_offset, f"{info.file_size}:{info.CRC}") for info in infos], read)


def _open_tar(path: Path, files: ExitStack) -> Archive:
    file = files.enter_context(path.open("rb"))
    start = file.peek(8)
    stream = next((unpacker(file) for magic, unpacker in _UNPACKERS.items() if start.startswith(magic)), file)
    status = path.stat()
    revision = f"{status.st_size}:{status.st_mtime_ns}"  # a tar file has no checksum of a member's content
    members: list[Member] = []
    places: dict[str, tuple[int, int]] = {}
    damage = ""
    try:
        for info in _tar_headers(stream):
            name = posixpath.normpath(info.name)
            if info.isreg() and not info.issparse():
                places[name] = (info.offset_data, info.size)
                members.append(Member(name, info.offset, revision))
            elif not info.isdir():
                members.append(Member(name, info.offset, revision, "not a regular file"))
    except ERRORS as error:
        damage = str(error)

    def read(name: str, limit: int) -> bytes:
        offset, size = places[name]
        stream.seek(offset)
        data: bytes = stream.read(min(size, limit))
        if len(data) < min(size, limit):
            raise EOFError("it is cut off")
        return data

    return Archive(members, read, damage)


class _HeaderStream:
    """A stream that gives only so many bytes for each header, since tarfile reads as many as a header claims."""

    def __init__(self, stream: Any) -> None:
        self._stream, self.seek, self.tell = stream, stream.seek, stream.tell
        self.left = MAX_TAR_HEADER_BYTES

    def read(self, size: int) -> bytes:
        if not 0 <= size <= self.left:
            raise ValueError(f"a member's header is over the limit of {MAX_TAR_HEADER_BYTES // 2**10} KiB")
        self.left -= size
        data: bytes = self._stream.read(size)
        return data


def _tar_headers(stream: Any) -> Iterator[tarfile.TarInfo]:
    headers: Any = _HeaderStream(stream)
    archive: Any = tarfile.TarFile(fileobj=headers)
    while info := archive.next():
        if len(info.name) > MAX_MEMBER_NAME_CHARS:
            raise ValueError(f"a member's name is over the limit of {MAX_MEMBER_NAME_CHARS:,} characters")
        archive.members.clear()  # it would keep every header
        headers.left = MAX_TAR_HEADER_BYTES
        yield info
    # tarfile takes a damaged or missing header for the end, which only a block of zeros is.
    stream.seek(archive.offset)
    if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise EOFError("it is cut off, or a header is unreadable")
    while stream.read(2**20):  # the checksum of a compressed stream comes last
        pass
