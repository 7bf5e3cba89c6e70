"""The ECG files in folders, globs and archives, found one at a time and read wherever a worker runs."""

import os
import posixpath
import stat
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import lru_cache
from io import BytesIO
from itertools import chain, islice
from pathlib import Path, PurePosixPath

from jpeak.batch import archives
from jpeak.errors import ConfigError, ReadError
from jpeak.model import Ecg
from jpeak.wire.input import MAX_FILE_BYTES, companion_name

HEADER_SUFFIX = ".hea"
MAX_HEADER_BYTES = 1 << 16
# Beside a WFDB header of the same stem, any other suffix is that record's samples or annotations.
_OWN_SUFFIXES = {HEADER_SUFFIX, "", ".xml", ".dcm", ".dicom", ".scp", ".mwf", ".hl7", ".csv", ".tsv"}
_OWN_SUFFIXES |= {".zip", ".gz", ".tar", ".tgz"}
_SYSTEM_FILES = {"__macosx", "thumbs.db", "desktop.ini", "dicomdir"}


@dataclass(frozen=True)
class EcgFile:
    """A file, or a member of a zip or tar file, that may hold an ECG."""

    path: str  # absolute, with links to folders resolved
    name: str  # as the user would write it
    member: str = ""
    revision: str = ""  # changes when the content does
    problem: str = ""  # why it could not even be listed


def find(archive: str) -> Iterator[EcgFile]:
    """Every candidate in a folder, glob, archive or single file, in no set order."""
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


def load(
    file: EcgFile, sampling_hz: float | None = None, unit: str | None = None, leads: Sequence[str] | None = None
) -> Ecg:
    """Read one candidate. Raises ReadError."""
    from jpeak.reading import read  # the parent process lists files and needs no reader

    with _source(file) as source:
        return read(source, sampling_hz=sampling_hz, unit=unit, leads=leads)


def load_each(
    file: EcgFile, sampling_hz: float | None = None, unit: str | None = None, leads: Sequence[str] | None = None
) -> Iterator[tuple[int | None, Ecg | ReadError]]:
    """Each ECG of a candidate, or the error in its place. Only those of an HL7 batch have a number, from 1."""
    from jpeak.reading import read_each

    try:
        with _source(file) as source:
            outcomes = read_each(source, sampling_hz=sampling_hz, unit=unit, leads=leads)
            first = list(islice(outcomes, 2))
    except ReadError as error:
        yield None, error
        return
    except OSError as error:
        yield None, ReadError(f"cannot be unpacked from the archive: {error.strerror}")
        return
    yield from enumerate(chain(first, outcomes), 1) if len(first) > 1 else [(None, first[0])]


def holds_fhir_waveform(file: EcgFile) -> bool:
    """Whether a JSON file has samples or a printout, which our own results and most other JSON files have not."""
    try:
        with (
            _source(file) as source,
            BytesIO(source) if isinstance(source, bytes) else Path(source).open("rb") as stream,
        ):
            text = stream.read(MAX_FILE_BYTES).replace(b"\0", b"")
            return b"SampledData" in text or (b'"JVBER' in text and b"jpeak" not in text)  # a PDF in Base64
    except (ReadError, OSError):
        return False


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
    if inner := archives.kind_of(member.name):
        raise ReadError(f"a {inner} file inside a {archives.kind_of(file.path)} file: unpack the outer one")
    data = archives.unpack(file.path, file.member)
    if member.suffix.lower() != HEADER_SUFFIX:
        yield data
        return
    with tempfile.TemporaryDirectory(prefix="jpeak-") as folder:  # wfdb reads only from a folder
        for name in _signal_files(data):
            Path(folder, name).write_bytes(archives.unpack(file.path, str(member.with_name(name))))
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
        elif archives.kind_of(real.name):
            yield from _archived(real, name)
        else:
            yield EcgFile(str(real), name, revision=_revision(real, status))
    except OSError as error:
        yield EcgFile(str(real), name, problem=f"cannot be opened: {error.strerror}")


def _revision(path: Path, status: os.stat_result) -> str:
    """A WFDB record also changes with its signal files."""
    statuses = [status]
    if path.suffix.lower() == HEADER_SUFFIX:
        with path.open("rb") as file:
            signal_paths = [path.with_name(name) for name in _signal_files(file.read(MAX_HEADER_BYTES))]
        statuses += [one.stat() for one in signal_paths if os.path.isfile(one)]  # noqa: PTH113 (long names)
    return " ".join(f"{one.st_size}:{one.st_mtime_ns}" for one in statuses)


def _archived(path: Path, name: str) -> Iterator[EcgFile]:
    kind = archives.kind_of(path.name)
    try:
        with archives.open_archive(path) as archive:
            yield from _members(archive, str(path), name)
            damage = archive.damage
    except archives.ERRORS as error:
        damage = str(error)
    if damage:
        yield EcgFile(str(path), name, problem=f"a damaged {kind} file: {damage}")


def _members(archive: archives.Archive, path: str, name: str) -> Iterator[EcgFile]:
    latest = {member.name: member for member in archive.members}
    headers = (one for one in latest if one.endswith(HEADER_SUFFIX))
    signals = {header: _named_in(header, lambda one: archive.read(one, MAX_HEADER_BYTES)) for header in headers}
    named = set(chain.from_iterable(signals.values()))
    for member in archive.members:
        inner = PurePosixPath(member.name)
        if any(map(_is_hidden, inner.parts)):
            continue
        if inner.suffix.lower() not in _OWN_SUFFIXES and (
            member.name.removesuffix(inner.suffix) + HEADER_SUFFIX in latest or member.name in named
        ):
            continue
        shown = f"{name}/{printable(member.name)}"
        if latest[member.name] is member:
            parts = [member, *(latest[one] for one in signals.get(member.name, ()) if one in latest)]
            yield EcgFile(path, shown, member.name, " ".join(part.revision for part in parts), member.problem)
        else:
            problem = f"the {archives.kind_of(path)} file has a later file of the same name"
            yield EcgFile(path, shown, f"{member.name}@{member.offset}", problem=problem)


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
        headers = (one.name for one in entries if one.name.endswith(HEADER_SUFFIX) and one.is_file())
        # One header at a time, and only other stems than its own, so that a huge folder takes no memory.
        found = ((header, name) for header in headers for name in _named_in(header, start))
        return {name for header, name in found if PurePosixPath(name).stem != PurePosixPath(header).stem}


def _named_in(header: str, start: Callable[[str], bytes]) -> list[str]:
    """The paths of a header's signal files. `start` gives the header's first bytes."""
    with suppress(KeyError, *archives.ERRORS):  # reported when the header itself is read
        return [posixpath.join(posixpath.dirname(header), name) for name in _signal_files(start(header))]
    return []


def _signal_files(header: bytes) -> list[str]:
    """The names of a WFDB header's signal files, without any folder: they are looked for beside the header."""
    lines = [line.split() for line in header[:MAX_HEADER_BYTES].decode(errors="replace").splitlines()]
    names = [words[0] for words in lines if words and not words[0].startswith("#")][1:]
    return sorted({name for name in map(companion_name, names) if name.strip(".~")})
