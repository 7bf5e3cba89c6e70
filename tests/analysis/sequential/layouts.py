"""A simultaneous ECG cut to the layouts of printouts."""

from dataclasses import replace

import numpy as np

from jpeak.model import ROW

MUSE_GAP = 12  # samples that are missing after each column


def in_columns(ecg, count=4, strips=("II",)):
    """Each lead only in the time of its column, but for the rhythm strips."""
    uv, width = np.full(ecg.uv.shape, np.nan), ecg.uv.shape[1] // count
    for row in range(12):
        start = row * count // 12 * width
        uv[row, start : start + width - MUSE_GAP] = ecg.uv[row, start : start + width - MUSE_GAP]
    rows = [ROW[name] for name in strips]
    uv[rows] = ecg.uv[rows]
    return replace(ecg, uv=uv)


def side_by_side(ecg, count=2):
    """The columns in one table, with nothing to show that they cover different seconds."""
    width = ecg.uv.shape[1] // count
    return replace(ecg, uv=np.array([ecg.uv[row, row * count // 12 * width :][:width] for row in range(12)]))


def first_seconds(ecg, seconds):
    return replace(ecg, uv=ecg.uv[:, : round(seconds * ecg.sampling_hz)])
