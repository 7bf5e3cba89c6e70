"""The fingerprints of past inputs, by which a recording is known when it comes again."""

import json
import sqlite3
import time
from collections.abc import Sequence

from jpeak.service.charts.stored import storable
from jpeak.service.processing.fingerprint import Fingerprint, sketch_distance
from jpeak.service.processing.jobs import Described, Examined, Lookalike
from jpeak.service.state.database import State

MAX_SKETCH_DISTANCE = 0.1  # of the signal's size; requantising gives under 0.05, and another recording about 1
MAX_SEARCHED = 50  # the latest copies with the same time, and of the same patient
MAX_REREAD = 3  # each costs a worker the reading of a file


def recording_of(state: State, ecg: Examined) -> int | None:
    """The recording that has these very samples."""
    row = state.row(
        "SELECT recording FROM fingerprints WHERE waveform = ? AND training = ? ORDER BY ecg_id DESC LIMIT 1",
        ecg.fingerprint.waveform,
        ecg.envelope.is_training,
    )
    return int(row["recording"]) if row else None


def lookalikes(state: State, ecg: Examined) -> list[Lookalike]:
    """The closest first. A copy on the same grid would have had the same digest, so it is another recording."""
    fingerprint, patient_id, clock = ecg.fingerprint, ecg.envelope.patient.id, ecg.envelope.clock
    rows = state.rows(
        "SELECT f.recording, sketch, file, charset, clock = ?1 AS on_time, patient_id = ?2 AS own"
        " FROM fingerprints f LEFT JOIN ecgs ON ecgs.id = f.ecg_id AND file != ''"
        " LEFT JOIN results r ON r.id = f.result_id WHERE grid != ?3 AND f.training = ?4 AND f.ecg_id IN ("
        " SELECT * FROM (SELECT ecg_id FROM fingerprints WHERE clock = ?1 ORDER BY ecg_id DESC LIMIT ?5) UNION"
        " SELECT * FROM (SELECT ecg_id FROM results WHERE patient_id = ?2 ORDER BY ecg_id DESC LIMIT ?5))",
        *(clock or None, storable(patient_id), fingerprint.grid, ecg.envelope.is_training, MAX_SEARCHED),
    )
    close = [(sketch_distance(fingerprint.sketch, row["sketch"]), row) for row in rows]
    close = sorted(
        (pair for pair in close if pair[0] <= MAX_SKETCH_DISTANCE),
        key=lambda p: (not p[1]["on_time"], not p[1]["own"], p[0]),
    )
    return [
        Lookalike(
            row["recording"],
            state.inputs / row["file"] if row["file"] else None,
            row["charset"],
            bool(row["on_time"] and row["own"]),
        )
        for _, row in close[:MAX_REREAD]
    ]


def is_overtaken(state: State, number: int, result_id: str) -> bool:
    """Whether an input that arrived after this one has been filed on the result already, and so has the last word."""
    query = (
        "SELECT 1 FROM results r JOIN fingerprints f USING (recording) WHERE id = ? AND result_id = id AND f.ecg_id > ?"
    )
    return state.row(query, result_id, number) is not None


def remember(db: sqlite3.Connection, number: int, recording: int, result_id: str, ecg: Described) -> None:
    """`result_id` is empty for a copy that is held."""
    values = vars(ecg.fingerprint) | {"details": json.dumps(ecg.fingerprint.details), "stored_at": time.time()}
    values |= {"ecg_id": number, "recording": recording, "result_id": result_id}
    values |= {"clock": ecg.envelope.clock or None, "training": ecg.envelope.is_training}
    marks = ", ".join("?" * len(values))
    db.execute(f"INSERT OR REPLACE INTO fingerprints ({', '.join(values)}) VALUES ({marks})", tuple(values.values()))


def differences(fingerprint: Fingerprint, copies: Sequence[sqlite3.Row]) -> list[str]:
    """The details that set an ECG apart from the closest copy with the same samples."""
    known = (json.loads(copy["details"]) for copy in copies if copy["waveform"] == fingerprint.waveform)
    found = ([name for name, digest in fingerprint.details.items() if each.get(name) != digest] for each in known)
    return min(found, key=len, default=[])
