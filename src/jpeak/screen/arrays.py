"""Many ECGs in one NumPy or HDF5 array. Each is listed, and read, on its own, so the array is never held whole."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import PurePath
from typing import Any

import numpy as np

from jpeak.batch.options import Analysis
from jpeak.batch.sources import EcgFile
from jpeak.errors import JpeakError, MissingExtraError, ReadError
from jpeak.extras import require
from jpeak.model import Ecg, Source
from jpeak.wire.input import check_length

_FORMATS = {".npy": "npy", ".h5": "hdf5", ".hdf5": "hdf5", ".hdf": "hdf5"}
_ID_DATASETS = ("exam_id", "ecg_id", "record_id", "id", "ids")
IDS_PER_READ = 10_000
CHUNK_CACHE_BYTES = 32 << 20  # a compressed chunk that holds many ECGs is then unpacked once


def is_array(file: EcgFile) -> bool:
    return PurePath(file.path).suffix.lower() in _FORMATS


def each_ecg(file: EcgFile, analysis: Analysis) -> Iterator[EcgFile]:
    """A candidate for each ECG of an array, or the file itself with its problem. `member` is like `[17]`."""
    try:
        with _reading():
            array, ids = _checked(file, analysis)
            if array.ndim == 2:
                yield file
                return
            for start in range(0, len(array), IDS_PER_READ):
                indices = range(start, min(start + IDS_PER_READ, len(array)))
                endings = [f"[{index}]" for index in indices] if ids is None else _endings(ids[start : indices.stop])
                for index, ending in zip(indices, endings, strict=True):
                    yield replace(file, name=file.name + ending, member=f"[{index}]")
    except MissingExtraError:
        yield file  # its worker reports what to install
    except ReadError as error:
        yield replace(file, problem=str(error))
    finally:
        _hdf5.cache_clear()  # closes the file


def place(file: EcgFile) -> str:
    """Sorts an array's ECGs as they are stored, which is the fastest to read, among the other files' names."""
    array = file.name.removesuffix(file.member) if file.name.endswith(file.member) else file.name.rpartition("/")[0]
    return f"{array}/{file.member:0>15}"


def check(file: EcgFile, analysis: Analysis) -> None:
    """Raise what would keep an array from being screened."""
    try:
        with _reading():
            _checked(file, analysis)
    finally:
        _hdf5.cache_clear()


def load(file: EcgFile, analysis: Analysis) -> Ecg:
    if file.problem:
        raise ReadError(file.problem)
    with _reading():
        array, _ = _open(file.path, len(analysis.leads or ()))
        samples = np.ascontiguousarray(array[int(file.member.strip("[]")) if file.member else ...])
    return replace(_ecg(samples, analysis), source=Source(_format(file.path), hashlib.sha256(samples.data).hexdigest()))


def _ecg(samples: np.ndarray, analysis: Analysis) -> Ecg:
    assert analysis.sampling_hz and analysis.leads and analysis.unit
    return Ecg.from_array(samples, analysis.sampling_hz, leads=analysis.leads, unit=analysis.unit)


def _format(path: str) -> str:
    return _FORMATS[PurePath(path).suffix.lower()]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except JpeakError:
        raise
    except (OSError, ValueError, EOFError, KeyError, RuntimeError) as error:
        raise ReadError(f"damaged, or not an array of numbers: {error}") from error


def _checked(file: EcgFile, analysis: Analysis) -> tuple[Any, Any]:
    if file.problem:
        raise ReadError(file.problem)
    given = {"--leads": analysis.leads, "--unit": analysis.unit, "--sampling-hz": analysis.sampling_hz}
    if missing := [option for option, value in given.items() if not value]:
        raise ReadError(f"an array states no leads, unit or sampling rate: give {', '.join(missing)}")
    channels = len(analysis.leads or ())
    _ecg(np.zeros((1, channels)), analysis)  # wrong options are one failure, not one for each ECG
    array, ids = _open(file.path, channels)
    if not _fits(array, channels):
        raise ReadError(f"the array is {array.dtype} of shape {array.shape}, not {_shapes(channels)}")
    check_length(max(array.shape[-2:]))
    return array, ids


def _open(path: str, channels: int) -> tuple[Any, Any]:
    """The array, and the ID of each ECG if the file has them."""
    if _format(path) == "hdf5":
        return _hdf5(path, channels)
    # Mapped anew for each ECG: the pages of a mapping that stays open count as the process's memory.
    return np.lib.format.open_memmap(path, "r"), None


@lru_cache(maxsize=1)
def _hdf5(path: str, channels: int) -> tuple[Any, Any]:
    require("h5py", "research", "HDF5")
    import h5py

    file = h5py.File(path, "r", rdcc_nbytes=CHUNK_CACHE_BYTES, locking=False)
    fitting: list[str] = []

    def note(name: str, item: Any) -> bool | None:
        if isinstance(item, h5py.Dataset) and _fits(item, channels):
            fitting.append(name)
        return len(fitting) > 2 or None  # any value ends the walk

    file.visititems(note)
    fitting = [name for name in fitting if file[name].ndim == 3] or fitting
    if len(fitting) != 1:
        found = f"it has {' and '.join(fitting[:2])}" if fitting else "it has none"
        raise ReadError(f"an HDF5 file must hold one dataset of {_shapes(channels)}; {found}")
    array = file[fitting[0]]
    beside = (array.parent.get(name) for name in _ID_DATASETS)
    return array, next((ids for ids in beside if getattr(ids, "shape", None) == array.shape[:1]), None)


def _fits(array: Any, channels: int) -> bool:
    return bool(
        array.dtype.kind in "iuf" and array.ndim in (2, 3) and array.size and array.shape[-2:].count(channels) == 1
    )


def _shapes(channels: int) -> str:
    return f"numbers as (ECGs, samples, {channels}) or (ECGs, {channels}, samples) for the {channels} names in --leads"


def _endings(ids: Sequence[Any]) -> list[str]:
    texts = (one.decode(errors="backslashreplace") if isinstance(one, bytes) else str(one) for one in ids)
    return [f"/{text.removesuffix('.0')}" for text in texts]
