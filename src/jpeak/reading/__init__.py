"""Read an ECG file of any supported format. The adapter is chosen by content, never by file name."""

import hashlib
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Protocol

import numpy as np

from jpeak.errors import ReadError
from jpeak.model import DAYS_PER_YEAR, Ecg, Patient, Source, is_placeholder_id
from jpeak.reading import strip
from jpeak.wire import hl7, hl7_batch, xml
from jpeak.wire.input import MAX_FILE_BYTES, Input

__all__ = ["MAX_FILE_BYTES", "Adapter", "Input", "read", "read_each"]

ENTRY_POINT_GROUP = "jpeak.adapters"
MAX_EMBEDDING = 2  # a file in a message, which an interface engine may wrap once more
MAX_AGE_YEARS = 125.0

_FOREIGN = {
    b"%PDF": "a PDF",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"GIF8": "a GIF picture",
    b"PK\x03\x04": "a zip archive or an Office file",
    b"\x1f\x8b": "a gzip archive",
    b"\xd0\xcf\x11\xe0": "an Office file",
}


class Adapter(Protocol):
    """What a module registered under `jpeak.adapters` provides."""

    def recognises(self, file: Input) -> bool:
        """Whether the file is in this format, judged quickly from its first bytes."""

    def read(self, file: Input) -> Ecg:
        """The ECG in the file, or ReadError with the cause."""


def read(source: str | os.PathLike[str] | bytes, *, sampling_hz: float | None = None, unit: str | None = None) -> Ecg:
    """Read one ECG from a path or from a file's bytes. Raises ReadError, which names the cause.

    `sampling_hz` and `unit` ("uV", "mV" or "V") are for tables that do not state their own.
    A WFDB record is read by the path of its .hea file.
    """
    return _read(*_open(source), sampling_hz, unit)


def read_each(
    source: str | os.PathLike[str] | bytes, *, sampling_hz: float | None = None, unit: str | None = None
) -> Iterator[Ecg | ReadError]:
    """As `read`, for a file that may be an HL7 batch: each ECG in turn, or the error that stands in its place."""

    def attempt(data: bytes, path: Path | None) -> Ecg | ReadError:
        try:
            return _read(data, path, sampling_hz, unit)
        except ReadError as error:
            return error

    try:
        data, path = _open(source)
    except ReadError as error:
        yield error
        return
    may_be_batch = len(data) <= MAX_FILE_BYTES and hl7.looks_like_hl7(data)
    messages = hl7_batch.messages_of(data) if may_be_batch else []
    if not messages:
        yield attempt(data, path)
        return
    groups = {numbers[0]: numbers for numbers in hl7_batch.by_patient(messages)}
    read_together: set[int] = set()
    for number, message in enumerate(messages):
        # A patient's messages may continue one recording, so they are read one by one only where that fails.
        if len(own := groups.get(number, [])) > 1:
            whole = attempt(data if len(own) == len(messages) else hl7_batch.joined(messages, own), None)
            if isinstance(whole, Ecg):
                read_together.update(own)
                yield whole
        if number not in read_together:
            yield attempt(message, None)


def _open(source: object) -> tuple[bytes, Path | None]:
    if isinstance(source, bytes | bytearray | memoryview):
        return bytes(source), None
    if not isinstance(source, str | os.PathLike):
        raise ReadError(f"expected a path or bytes, not {type(source).__name__}")
    return _load(Path(source)), Path(source)


def _load(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            _check_size(size)
            return stream.read((size or MAX_FILE_BYTES) + 1)  # a pipe has no size
    except ReadError:
        raise
    except (OSError, ValueError) as error:
        raise ReadError(f"cannot open the file: {(getattr(error, 'strerror', None) or str(error)).lower()}") from error


def _check_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ReadError(f"the file is too large: over the limit of {MAX_FILE_BYTES // 2**20} MiB")


def _read(data: bytes, path: Path | None, sampling_hz: float | None, unit: str | None, depth: int = 0) -> Ecg:
    _check_size(len(data))
    if not data or data.isspace():
        raise ReadError("the file is empty")
    if depth > MAX_EMBEDDING:
        raise ReadError(f"files are nested in each other deeper than the limit of {MAX_EMBEDDING}")
    embedded = partial(_read, path=None, sampling_hz=sampling_hz, unit=unit, depth=depth + 1)
    file = Input(data, embedded, path, sampling_hz, unit)
    name, ecg = _run_adapter(file)
    uv = strip.checked(ecg.uv, ecg.sampling_hz, file.warn)
    if ecg.cart.median is not None:
        strip.check_amplitude(ecg.cart.median.uv)
    return replace(
        ecg,
        uv=uv,
        patient=_plausible_patient(ecg, file),
        source=Source(name, hashlib.sha256(data).hexdigest()),
        warnings=tuple(dict.fromkeys([*ecg.warnings, *file.warnings])),
        flags={**ecg.flags, **file.flags},
    )


def _run_adapter(file: Input) -> tuple[str, Ecg]:
    broken: list[str] = []
    failure: tuple[str, Exception] | None = None
    for name, adapter in _recognising(file, broken):
        try:
            with np.errstate(all="ignore"):  # absurd numbers end as infinite samples, which Ecg refuses by name
                ecg = adapter.read(file)
            if not isinstance(ecg, Ecg):
                raise TypeError("an adapter must return an Ecg")
        except ReadError:
            raise
        except Exception as error:
            failure = failure or (name, error)
            file.warnings.clear()
            file.flags.clear()
        else:
            return name, ecg
    if failure:
        # Only the type is named: the text of a stray error can quote the file.
        name, cause = failure
        raise ReadError(f"damaged file: the {name} adapter could not read it ({type(cause).__name__})") from cause
    raise ReadError(_unrecognised(file) + "".join(f"; the {name} adapter is broken" for name in broken))


def _recognising(file: Input, broken: list[str]) -> Iterator[tuple[str, Adapter]]:
    for point in _entry_points():
        adapter = _adapter(point)
        try:
            if adapter is None:
                broken.append(point.name)
            elif adapter.recognises(file):
                yield point.name, adapter
        except Exception:
            broken.append(point.name)


@cache
def _entry_points() -> tuple[EntryPoint, ...]:
    """Our own adapters, then a site's, then the table adapter, which would claim many text formats."""

    def rank(point: EntryPoint) -> tuple[bool, bool, str]:
        return point.value == "jpeak_adapters.table", not point.value.startswith("jpeak_adapters."), point.name

    return tuple(sorted(entry_points(group=ENTRY_POINT_GROUP), key=rank))


@cache
def _adapter(point: EntryPoint) -> Adapter | None:
    try:
        adapter: Adapter = point.load()
    except (Exception, SystemExit):
        return None
    return adapter


def _unrecognised(file: Input) -> str:
    for magic, kind in _FOREIGN.items():
        if file.data.startswith(magic):
            return f"not a supported ECG format: the file is {kind}"
    if root := xml.root_name(file):
        return f"not a supported ECG format: XML with the root element {root[:40]}"
    if file.head.lstrip().startswith("<"):
        return "not a supported ECG format: XML that is cut off before its root element"
    if file.path and file.path.suffix in (".dat", ".mat") and file.path.with_suffix(".hea").is_file():
        return "not a supported ECG format: read a WFDB record by its .hea file"
    return f"not a supported ECG format (tried {', '.join(point.name for point in _entry_points())})"


def _plausible_patient(ecg: Ecg, file: Input) -> Patient:
    patient, taken = ecg.patient, ecg.acquisition.time
    if (
        patient.birth_date
        and taken
        and not 0 <= (taken.date() - patient.birth_date).days / DAYS_PER_YEAR <= MAX_AGE_YEARS
    ):
        file.warn("the birth date does not fit the date of the recording and was left out")
        patient = replace(patient, birth_date=None)
    if patient.age_years is not None and not 0 <= patient.age_years <= MAX_AGE_YEARS:
        file.warn("the stated age is impossible and was left out")
        patient = replace(patient, age_years=None)
    if is_placeholder_id(patient.id):
        file.warn("the patient ID looks like a placeholder")
    return patient
