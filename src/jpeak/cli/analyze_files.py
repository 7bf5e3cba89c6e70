"""Which files `jpeak analyze` reads, and where it writes, so that nothing is overwritten."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, count
from pathlib import Path

from jpeak.batch.sources import EcgFile, find, holds_fhir_waveform, load_each, printable
from jpeak.errors import ConfigError, ReadError
from jpeak.files import shorten_stem, write_together
from jpeak.outputs import FORMATS

# Files with these suffixes are skipped in a folder. A file named on the command line is always tried.
NOT_ECG_SUFFIXES = (".json", ".md", ".html", ".toml", ".png", ".jpg", ".jpeg", ".npz", ".py", ".pyc")
MIN_PRINTOUT_BYTES = 2000  # a smaller PDF cannot hold twelve traces
_OTHER_PDF = re.compile("has no ECG traces|jpeak's own report|not a supported ECG format")
_RESULT_DICOM = (FORMATS["dicom-pdf"], FORMATS["dicom-sr"])
_RESULT_ORU = re.compile(rb"MSH\|[^\r]*\r(?:(?!OBX)[^\r]*\r)*OBX\|1\|\w+\|ER_FLAG\^")


def list_inputs(paths: Iterable[str], out: Path | None) -> list[EcgFile]:
    """The inputs in the order given, each folder sorted by name. A path with no ECG gives one with its `problem`."""
    inputs = []
    for path in paths:
        if _is_pipe(path):
            inputs.append(EcgFile(path, printable(path)))
            continue
        try:
            found = sorted(find(path), key=lambda file: file.name) if path else []
            problem = "holds no ECG files" if path else "no such file or folder"
        except ConfigError:
            found, problem = [], "no such file or folder"
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            found = [file for file in found if not _is_skipped(file, Path(path), out)]
        inputs += found or [EcgFile(path, printable(path), problem=problem)]
    return inputs


class Stems:
    """Chooses each ECG's file stem, so that its files overwrite no input, no file in `kept` and no other result.

    Names are compared as Windows and macOS compare them, since results get copied there.
    """

    def __init__(self, inputs: Sequence[EcgFile], out: Path, kept: Iterable[str]) -> None:
        self._out = out
        self._reserved = {_folded(_stem(file)) for file in inputs}  # a numbered stem must avoid these
        self._protected = {_identity(path) for path in chain((file.path for file in inputs), kept)} - {None}
        self._taken: set[str] = set()
        self._counters: dict[str, Iterator[int]] = defaultdict(lambda: count(2))

    def take(self, file: EcgFile, number: int | None) -> str:
        """`number` is the ECG's place in a batch."""
        own = _stem(file) if number is None else f"{_stem(file)}_{number}"
        stem = own
        while True:
            names = [stem + suffix for suffix in FORMATS.values()]
            if (stem == _stem(file) or _folded(stem) not in self._reserved) and not any(
                _folded(name) in self._taken or _identity(self._out / name) in self._protected for name in names
            ):
                self._taken.update(map(_folded, names))
                return stem
            stem = f"{own}-{next(self._counters[_folded(own)])}"


def write_outputs(out: Path, stem: str, rendered: Mapping[str, bytes], marks: Sequence[str | None]) -> list[Path]:
    """Write all of one input's files or none, and return the new names of any files that were moved aside.

    The stem always names the latest result. An existing file is replaced only if it contains one of the `marks`
    (the input's hash or the result's ID); any other is renamed STEM.earlier-N.
    """
    paths = {name: out / (stem + suffix) for name, suffix in FORMATS.items()}
    there = {name: path.read_bytes() for name, path in paths.items() if path.is_file()}
    marked = {name for name, data in there.items() if any(mark and mark.encode() in data for mark in marks)}
    # Not every format contains a mark, so one marked file identifies all the jpeak files of its stem.
    ours = {name for name, data in there.items() if b"jpeak" in data}
    # Move another input's results in every format, so that two patients' files never share a stem.
    others = [name for name in there if name not in marked and (not marked if name in ours else name in rendered)]
    for number in count(1):
        aside = {name: out / f"{stem}.earlier-{number}{suffix}" for name, suffix in FORMATS.items()}
        if not others or not any(map(os.path.lexists, aside.values())):
            break
    moved = [paths[name].rename(aside[name]) for name in others]
    try:
        write_together({paths[name]: data for name, data in rendered.items()})
    except OSError:
        for name in others:
            aside[name].rename(paths[name])
        raise
    return moved


def _is_pipe(path: str) -> bool:
    """A pipe, such as /dev/stdin, is read only when it is named: one found in a folder could block the run."""
    try:
        return Path(path).is_fifo()
    except OSError:
        return False


def _is_skipped(file: EcgFile, folder: Path, out: Path | None) -> bool:
    """A document, one of our results, or anything in an output folder that lies inside the input folder."""
    name = file.name.lower()
    is_document = name.endswith(NOT_ECG_SUFFIXES) and not (name.endswith(".json") and holds_fhir_waveform(file))
    if is_document or name.endswith(_RESULT_DICOM) or _is_result_oru(file):
        return True
    if out is not None and folder.resolve() in out.resolve().parents and out.resolve() in Path(file.path).parents:
        return True
    return name.endswith(".pdf") and _is_other_pdf(file)


def _is_other_pdf(file: EcgFile) -> bool:
    """A letter or one of our reports. A scan or a damaged file may be an ECG, so it is tried and its fault named."""
    with suppress(OSError):
        if not file.member and Path(file.path).stat().st_size < MIN_PRINTOUT_BYTES:
            return True
    return any(
        _OTHER_PDF.search(str(ecg)) for _, ecg in load_each(file, None, None, None) if isinstance(ecg, ReadError)
    )


def _is_result_oru(file: EcgFile) -> bool:
    if file.member or file.problem or not file.path.endswith(FORMATS["hl7"]):
        return False
    try:
        with Path(file.path).open("rb") as stream:
            return bool(_RESULT_ORU.match(stream.read(4096)))
    except OSError:
        return False  # reading it reports the cause


def _stem(file: EcgFile) -> str:
    path = Path(re.sub(r"(?i)(?<=[^/])\.gz$", "", file.member or file.path))
    is_uid = re.fullmatch(r"\d+(\.\d+){2,}", path.name)  # DICOM archives name files so, and the last part matters
    return shorten_stem(path.name if is_uid else path.stem)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _identity(path: str | Path) -> tuple[int, int] | None:
    """Device and inode, which are equal for links to one file and for names that differ only in ignored case."""
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino
