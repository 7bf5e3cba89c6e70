"""The fingerprints of past inputs, by which a recording is known when it comes again, and what each input claimed."""

import time
from dataclasses import dataclass

from jpeak.service.records.arrivals import Described
from jpeak.service.records.rows import Copy, Heard
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State

MAX_SEARCHED = 50  # the latest copies with the same time, and of the same patient


@dataclass(frozen=True)
class Neighbour:
    """A copy on another grid that has the same recording time, the same patient ID, or both."""

    recording: int
    sketch: bytes
    grid: str
    file: str | None
    charset: str | None
    same_time: bool | None
    same_patient: bool | None


def recording_of(state: State, ecg: Described) -> int | None:
    """The recording that has exactly these samples."""
    query = "SELECT recording FROM fingerprints WHERE waveform = ? AND training = ? ORDER BY ecg_id DESC LIMIT 1"
    recording: int | None = state.value(query, ecg.fingerprint.waveform, ecg.envelope.is_training)
    return recording


def of_recording(state: State, recording: int) -> list[Copy]:
    """Newest first."""
    return state.all(Copy, "SELECT * FROM fingerprints WHERE recording = ? ORDER BY ecg_id DESC", recording)


def neighbours(state: State, ecg: Described) -> list[Neighbour]:
    """A copy on the same grid is left out: were it the same recording, it would have had the same digest."""
    envelope = ecg.envelope
    return state.all(
        Neighbour,
        "SELECT f.recording, sketch, grid, file, charset, clock = ?1 AS same_time, patient_id = ?2 AS same_patient"
        " FROM fingerprints f LEFT JOIN ecgs ON ecgs.id = f.ecg_id AND file != ''"
        " LEFT JOIN results r ON r.id = f.result_id WHERE grid != ?3 AND f.training = ?4 AND f.ecg_id IN ("
        " SELECT * FROM (SELECT ecg_id FROM fingerprints WHERE clock = ?1 ORDER BY ecg_id DESC LIMIT ?5) UNION"
        " SELECT * FROM (SELECT ecg_id FROM results WHERE patient_id = ?2 ORDER BY ecg_id DESC LIMIT ?5))",
        *(envelope.clock or None, storable(envelope.patient.id), ecg.fingerprint.grid),
        *(envelope.is_training, MAX_SEARCHED),
    )


def has(state: State, number: int) -> bool:
    return bool(state.value("SELECT 1 FROM fingerprints WHERE ecg_id = ?", number))


def followed(state: State, subject: str) -> list[Heard]:
    """Newest first."""
    return state.all(Heard, "SELECT * FROM evidence WHERE subject = ? AND followed ORDER BY id DESC", subject)


def same_bytes(state: State, content: str | None, before: tuple[int, int]) -> list[str | None]:
    """The state of each earlier input with this digest, or None for one that retention has deleted."""
    query = "SELECT state FROM evidence e LEFT JOIN ecgs ON ecgs.id = ecg_id WHERE content = ?"
    return [each for (each,) in state.rows(f"{query} AND (e.arrival, ecg_id) < (?, ?)", content, *before)]


def hear(state: State, subject: str, heard: Heard, *, followed: bool) -> None:
    state.insert("evidence", {**vars(heard), "subject": subject, "followed": followed, "stored_at": time.time()})


def add(state: State, number: int, recording: int, result_id: str, ecg: Described) -> None:
    """`result_id` is empty for a copy that is held."""
    whose = {"ecg_id": number, "recording": recording, "result_id": result_id}
    facts = {"clock": ecg.envelope.clock or None, "training": ecg.envelope.is_training, "stored_at": time.time()}
    state.insert("fingerprints", {**vars(ecg.fingerprint), **whose, **facts}, replace=True)


def is_backfilled(state: State, file_digest: bytes) -> bool:
    return bool(state.value("SELECT 1 FROM backfilled WHERE digest = ?", file_digest))


def note_backfilled(state: State, file_digest: bytes) -> None:
    state.insert("backfilled", {"digest": file_digest, "stored_at": time.time()}, replace=True)


def expire(state: State, cutoff: float) -> None:
    state.write("DELETE FROM backfilled WHERE stored_at < ?", cutoff)
    gone = "NOT EXISTS (SELECT 1 FROM ecgs WHERE ecgs.id = ecg_id)"
    state.write(f"DELETE FROM fingerprints WHERE stored_at < ? AND {gone}", cutoff)
    state.write(f"DELETE FROM evidence WHERE stored_at < ? AND {gone}", cutoff)
