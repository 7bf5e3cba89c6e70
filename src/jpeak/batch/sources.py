"""The ECG files in folders, globs and zip files, found one at a time and read wherever a worker runs."""

import lzma
import os
import posixpath
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import cache, lru_cache
from itertools import chain, islice
from pathlib import Path, PurePosixPath

from jpeak.errors import ConfigError, ReadError
from jpeak.model import Ecg
from jpeak.wire.input import MAX_FILE_BYTES

HEADER_SUFFIX = ".hea"
MAX_HEADER_BYTES = 1 << 16
# Beside a WFDB header of the same stem, any other suffix is that record's samples or annotations.
_OWN_SUFFIXES = {HEADER_SUFFIX, ".xml", ".dcm", ".dicom", ".scp", ".hl7", ".csv", ".tsv", ".zip", ""}
_SYSTEM_FILES = {"__macosx", "thumbs.db", "desktop.ini", "dicomdir"}
_ZIP_ERRORS = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@dataclass(frozen=True)
class EcgFile:
    """A file, or a member of a zip file, that may hold an ECG."""

    path: str  # absolute, with links to folders resolved
    name: str  # as the user would write it
    member: str = ""
    revision: str = ""  # changes when the content does
    problem: str = ""  # why it could not even be listed


def find(archive: str) -> Iterator[EcgFile]:
    """Every candidate in a folder, glob, zip file or single file, in no set order."""
    path = Path(archive).expanduser()
    if os.path.lexists(path):
        yield from _visit(path, path.parent.resolve() / path.name, ())
        return
    matched = False
    for match in _glob(Path(path.anchor), path.parts[bool(path.anchor) :]):
        matched = True
        if not _is_companion(match.name, match.parent):
            yield from _visit(match, match.parent.resolve() / match.name, ())
    if not matched:
        raise ConfigError(f"no such file or folder, and no match as a pattern: {printable(archive)}")


def load(file: EcgFile, sampling_hz: float | None = None, unit: str | None = None) -> Ecg:
    """Read one candidate. Raises ReadError."""
    from jpeak.reading import read  # the parent process lists files and needs no reader

    with _source(file) as source:
        return read(source, sampling_hz=sampling_hz, unit=unit)


def load_each(
    file: EcgFile, sampling_hz: float | None = None, unit: str | None = None
) -> Iterator[tuple[int | None, Ecg | ReadError]]:
    """Each ECG of a candidate, or the error in its place. Only those of an HL7 batch have a number, from 1."""
    from jpeak.reading import read_each

    try:
        with _source(file) as source:
            outcomes = read_each(source, sampling_hz=sampling_hz, unit=unit)
            first = list(islice(outcomes, 2))
    except ReadError as error:
        yield None, error
        return
    except OSError as error:
        yield None, ReadError(f"cannot be unpacked from the zip file: {error.strerror}")
        return
    yield from enumerate(chain(first, outcomes), 1) if len(first) > 1 else [(None, first[0])]


def numbered(name: str, number: int | None) -> str:
    """The name of one ECG of a file."""
    return name if number is None else f"{name}#{number}"


@contextmanager
def _source(file: EcgFile) -> Iterator[str | Path | bytes]:
    if file.problem:
        raise ReadError(file.problem)
    if not file.member:
        yield file.path
        return
    member = PurePosixPath(file.member)
    if member.suffix.lower() == ".zip":
        raise ReadError("a zip file inside a zip file: unpack the outer one")
    data = _unzip(file.path, file.member)
    if member.suffix.lower() != HEADER_SUFFIX:
        yield data
        return
    with tempfile.TemporaryDirectory(prefix="jpeak-") as folder:  # wfdb reads only from a folder
        for name in _signal_files(data):
            Path(folder, name).write_bytes(_unzip(file.path, str(member.with_name(name))))
        Path(folder, member.name).write_bytes(data)
        yield Path(folder, member.name)


def printable(name: str) -> str:
    """A file name that can be written as UTF-8, whatever bytes it holds."""
    return os.fsencode(name).decode(errors="backslashreplace")


def _is_hidden(name: str) -> bool:
    return (name.startswith(".") and name not in (".", "..")) or name.lower() in _SYSTEM_FILES


def _glob(folder: Path, parts: tuple[str, ...]) -> Iterator[Path]:
    """Like `glob.iglob`, which would hold all the names of a folder in memory."""
    if not parts:
        if os.path.lexists(folder):
            yield folder
        return
    part, rest = parts[0], parts[1:]
    if not set(part) & set("*?[") or os.path.lexists(folder / part):
        yield from _glob(folder / part, rest)
        return
    if part == "**":
        yield from _glob(folder, rest)
    if not folder.is_dir() or (part == "**" and not rest):
        return
    try:
        with os.scandir(folder) as entries:
            for entry in entries:
                if _is_hidden(entry.name) or not fnmatch(entry.name, part):
                    continue
                if part != "**" or entry.is_dir(follow_symlinks=False):
                    yield from _glob(folder / entry.name, parts if part == "**" else rest)
    except OSError:
        yield folder  # its visit reports the cause


def _visit(shown: Path, real: Path, ancestors: tuple[Path, ...]) -> Iterator[EcgFile]:
    name = printable(str(shown))
    try:
        status = real.stat()
        if stat.S_ISDIR(status.st_mode):
            if (real := real.resolve()) in ancestors:  # a link back up the tree
                return
            with os.scandir(real) as entries:
                for entry in entries:
                    if not _is_hidden(entry.name) and not _is_companion(entry.name, real):
                        yield from _visit(shown / entry.name, real / entry.name, (*ancestors, real))
        elif not stat.S_ISREG(status.st_mode):
            yield EcgFile(str(real), name, problem="not a regular file")
        elif real.suffix.lower() == ".zip":
            yield from _members(real, name)
        else:
            yield EcgFile(str(real), name, revision=f"{status.st_size}:{status.st_mtime_ns}")
    except OSError as error:
        yield EcgFile(str(real), name, problem=f"cannot be opened: {error.strerror}")


def _members(path: Path, name: str) -> Iterator[EcgFile]:
    try:
        archive = zipfile.ZipFile(path)
    except _ZIP_ERRORS as error:
        yield EcgFile(str(path), name, problem=f"a damaged zip file: {error}")
        return
    with archive:
        headers = {one.removesuffix(HEADER_SUFFIX): one for one in archive.namelist() if one.endswith(HEADER_SUFFIX)}

        @cache
        def named_in_headers() -> set[str]:
            def start(header: str) -> bytes:
                with archive.open(header) as file:
                    return file.read(MAX_HEADER_BYTES)

            return _named_apart(headers.values(), start)

        for info in archive.infolist():
            member = PurePosixPath(info.filename)
            if info.is_dir() or any(map(_is_hidden, member.parts)):
                continue
            if member.suffix.lower() not in _OWN_SUFFIXES and (
                info.filename.removesuffix(member.suffix) in headers or info.filename in named_in_headers()
            ):
                continue
            shown = f"{name}/{info.filename}"
            if archive.getinfo(info.filename) is info:
                yield EcgFile(str(path), shown, info.filename, f"{info.file_size}:{info.CRC}")
            else:
                place = f"{info.filename}@{info.header_offset}"
                yield EcgFile(str(path), shown, place, problem="the zip file has a later file of the same name")


def _is_companion(name: str, folder: Path) -> bool:
    """Whether a file is part of a WFDB record, which is read through its header."""
    path = folder / name
    if path.suffix.lower() in _OWN_SUFFIXES:
        return False
    if os.path.lexists(path.with_suffix(HEADER_SUFFIX)):
        return not path.is_dir()
    return path.suffix.lower() == ".dat" and name in _named_in_folder(folder, folder.stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _named_in_folder(folder: Path, _changed_ns: int) -> set[str]:
    def start(header: str) -> bytes:
        with (folder / header).open("rb") as file:
            return file.read(MAX_HEADER_BYTES)

    with os.scandir(folder) as entries:
        return _named_apart((one.name for one in entries if one.name.endswith(HEADER_SUFFIX) and one.is_file()), start)


def _named_apart(headers: Iterable[str], start: Callable[[str], bytes]) -> set[str]:
    """The signal files whose stem is not their header's."""
    named = set()
    for header in headers:
        try:
            names = _signal_files(start(header))
        except _ZIP_ERRORS:
            continue  # reported when the header itself is read
        stem = PurePosixPath(header).stem
        named |= {posixpath.join(posixpath.dirname(header), one) for one in names if PurePosixPath(one).stem != stem}
    return named


def _signal_files(header: bytes) -> set[str]:
    """The plain file names that start a WFDB header's signal lines."""
    lines = [line.split() for line in header[:MAX_HEADER_BYTES].decode(errors="replace").splitlines()]
    names = [words[0] for words in lines if words and not words[0].startswith("#")][1:]
    return {name for name in names if not set(name) & set("/\\:\0") and name.strip(".~")}


@lru_cache(maxsize=2)  # members come in order, and a large zip file's index is slow to read
def _open_zip(path: str) -> zipfile.ZipFile:
    return zipfile.ZipFile(path)


def _unzip(path: str, member: str) -> bytes:
    try:
        with _open_zip(path).open(member) as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except KeyError as error:
        raise ReadError(f"the zip file lacks {member}") from error
    except _ZIP_ERRORS as error:
        cause = "it is encrypted" if "encrypted" in str(error) else error
        raise ReadError(f"cannot be unpacked from the zip file: {cause}") from error
    if len(data) > MAX_FILE_BYTES:
        raise ReadError(f"too large: over {MAX_FILE_BYTES} bytes when unpacked")
    return data
