"""Each ECG's median beats and their boundaries, as one HDF5 file. Like Parquet, it is written when the job ends."""

from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from jpeak.model import ANALYSIS_HZ, LEADS
from jpeak.result import Evidence
from jpeak.version import __version__

MEDIANS_VERSION = 1
ECGS_PER_WRITE = 250
BOUNDARIES = ("start_ms", "p_onset_ms", "p_end_ms", "qrs_onset_ms", "qrs_end_ms", "t_end_ms")


def packed(evidence: Evidence) -> bytes:
    """The boundaries and then the beats, as 32-bit floats. A boundary that was not measured is NaN."""
    if evidence.median_uv is None:
        return np.full(len(BOUNDARIES), np.nan, "<f4").tobytes()
    start_ms, p_ms = evidence.median_start_ms, (evidence.p_onset_ms, evidence.p_end_ms)
    boundaries = np.array([start_ms, *p_ms, 0, evidence.qrs_end_ms, evidence.t_end_ms], "<f4")
    return boundaries.tobytes() + evidence.median_uv.astype("<f4").tobytes()


def is_ours(path: Path) -> bool:
    """Whether a file was written by `write_medians`, and so may be replaced."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            return "medians_version" in file.attrs
    except OSError:
        return False


def write_medians(path: Path, medians: Iterator[tuple[str, bytes]]) -> None:
    import h5py

    staged = path.with_name(f".{path.name}.part")
    with h5py.File(staged, "w", locking=False) as file:
        file.attrs.update(medians_version=MEDIANS_VERSION, software_version=__version__, status="unconfirmed")
        file.attrs.update(leads=list(LEADS), sampling_hz=ANALYSIS_HZ)
        leads = len(LEADS)
        beats = file.create_dataset(
            "median_uv", (0, leads, 0), "f4", maxshape=(None, leads, None), chunks=(8, leads, 80), fillvalue=np.nan
        )
        for name in ("id", *BOUNDARIES):
            file.create_dataset(name, (0,), h5py.string_dtype() if name == "id" else "f4", maxshape=(None,))
        while some := list(islice(medians, ECGS_PER_WRITE)):
            boundaries, beats_uv = _unpacked([one for _, one in some])
            for name, values in zip(("id", *BOUNDARIES), ([ecg_id for ecg_id, _ in some], *boundaries.T), strict=True):
                file[name].resize(len(beats) + len(some), axis=0)
                file[name][len(beats) :] = values
            beats.resize((len(beats) + len(some), leads, max(beats.shape[2], beats_uv.shape[2])))
            beats[-len(some) :, :, : beats_uv.shape[2]] = beats_uv
    staged.replace(path)


def _unpacked(some: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray]:
    """The boundaries by ECG; and the beats by ECG, lead and sample, with NaN where there is none."""
    values = [np.frombuffer(one, "<f4") for one in some]
    each_uv = [one[len(BOUNDARIES) :].reshape(len(LEADS), -1) for one in values]
    beats_uv = np.full((len(some), len(LEADS), max(one.shape[1] for one in each_uv)), np.nan, "f4")
    for place, one in enumerate(each_uv):
        beats_uv[place, :, : one.shape[1]] = one
    return np.array([one[: len(BOUNDARIES)] for one in values]), beats_uv
