"""Finds the earlier copies of a recording whose samples are not exactly the same."""

import math
from collections.abc import Sequence

import numpy as np

from jpeak.model import INDEPENDENT_LEADS
from jpeak.service.records.arrivals import Examined, Fingerprint, Lookalike, is_printout
from jpeak.service.records.rows import Copy
from jpeak.service.state.database import State
from jpeak.service.state.tables import fingerprints

MAX_SKETCH_DISTANCE = 0.1  # of the signal's size; requantising gives under 0.05, and another recording about 1
MIN_SKETCH_BLOCKS = 5
MIN_SKETCH_UV = 5.0  # RMS; a flatter sketch identifies nothing
MAX_REREAD = 3  # each costs a worker the reading of a file


def lookalikes(state: State, ecg: Examined) -> list[Lookalike]:
    """The likeliest first."""
    measured = [
        (sketch_distance(ecg.fingerprint.sketch, row.sketch), row) for row in fingerprints.neighbours(state, ecg)
    ]
    # A printout's sketch has gaps and may be of other seconds, so it rules nothing out.
    close = [
        (distance, row)
        for distance, row in measured
        if distance <= MAX_SKETCH_DISTANCE or is_printout(row.grid) or is_printout(ecg.fingerprint.grid)
    ]
    close.sort(key=lambda pair: (not pair[1].same_time, not pair[1].same_patient, pair[0]))
    return [
        Lookalike(
            row.recording,
            state.inputs / row.file if row.file else None,
            row.charset,
            bool(row.same_time and row.same_patient),
        )
        for _, row in close[:MAX_REREAD]
    ]


def sketch_distance(one: bytes, other: bytes) -> float:
    """The RMS difference of two sketches, as a fraction of the first one's RMS."""
    blocks = min(len(one), len(other)) // (2 * len(INDEPENDENT_LEADS))
    if blocks < MIN_SKETCH_BLOCKS:
        return math.inf
    ours, theirs = (np.frombuffer(each, "<i2").reshape(-1, len(INDEPENDENT_LEADS))[:blocks] for each in (one, other))
    size_uv = float(ours.std(axis=0).mean())
    difference_uv = float((ours.astype(float) - theirs).std(axis=0).mean())
    return difference_uv / size_uv if size_uv >= MIN_SKETCH_UV else math.inf


def differences(fingerprint: Fingerprint, copies: Sequence[Copy]) -> list[str]:
    """The details that set an ECG apart from the closest copy with the same samples."""
    known = (copy.details for copy in copies if copy.waveform == fingerprint.waveform)
    found = ([name for name, digest in fingerprint.details.items() if each.get(name) != digest] for each in known)
    return min(found, key=len, default=[])
