"""Atomic file writes, and safe file names from users' text."""

import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path

MAX_STEM_BYTES = 200  # file systems allow 255 in a name; the rest is left for a counter and a suffix
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def write_atomically(path: Path, data: bytes, *, durable: bool = False, mode: int | None = None) -> None:
    """Write by rename. A `durable` file survives a power cut; `mode` overrides the umask."""
    write_together({path: data}, durable=durable, mode=mode)


def write_together(contents: Mapping[Path, bytes], *, durable: bool = False, mode: int | None = None) -> None:
    """Write several files by rename. If one cannot be written, none of the new ones is left."""
    staged = {path: path.with_name(f".{secrets.token_hex(8)}.part") for path in contents}
    placed: list[Path] = []
    try:
        for path, data in contents.items():
            _write_new(staged[path], data, durable, mode)
        for path in contents:
            staged[path].replace(path)
            placed.append(path)
    except BaseException:
        for path in (*staged.values(), *placed):
            path.unlink(missing_ok=True)
        raise
    if durable:
        for folder in {path.parent for path in contents}:
            _sync_folder(folder)


def safe_stem(text: str) -> str:
    """Any text as one visible file name that is legal on POSIX and Windows. Two texts may give one name."""
    stem = shorten_stem(re.sub(r"[^\w.-]+", "_", text).lstrip(".-")).rstrip(".")
    return f"_{stem}" if _WINDOWS_DEVICE.match(stem) else stem or "_"


def shorten_stem(stem: str) -> str:
    """The stem, cut at a whole character to `MAX_STEM_BYTES`."""
    stem = stem[:MAX_STEM_BYTES]
    while len(os.fsencode(stem)) > MAX_STEM_BYTES:
        stem = stem[:-1]
    return stem


def _write_new(path: Path, data: bytes, durable: bool, mode: int | None) -> None:
    # The mode is given at creation, so a private file is never readable by others, even briefly.
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
    with os.fdopen(os.open(path, flags, 0o666 if mode is None else mode), "wb") as file:
        if mode is not None:
            path.chmod(mode)  # the umask may have removed bits
        file.write(data)
        if durable:
            file.flush()
            os.fsync(file.fileno())


def _sync_folder(folder: Path) -> None:
    if os.name != "posix":  # only POSIX can open a folder to flush a rename
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
