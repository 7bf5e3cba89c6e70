"""The versions of each result, and their documents."""

import json
import time
from collections.abc import Collection, Iterable

from jpeak.service.records.envelope import Envelope
from jpeak.service.records.rows import Unbuilt, Version
from jpeak.service.state.database import State

_WORK = "SELECT v.result_id, number, v.ecg_id, r.recording FROM versions v JOIN results r ON r.id = v.result_id"
_NOT_BUSY = "r.recording NOT IN (SELECT value FROM json_each(?1))"
LONGEST_HOLD_S = 60.0  # a version that seems to be held for longer was made before the clock was set back
# A recording's later versions wait with the one that is held, so that its messages stay in order.
_NOT_HELD = (
    "r.recording NOT IN (SELECT recording FROM versions JOIN results ON results.id = result_id"
    f" WHERE NOT built AND not_before - ?2 BETWEEN 0 AND {LONGEST_HOLD_S})"
)
_ONE = "result_id = ? AND number = ?"


def get(state: State, result_id: str, number: int) -> Version:
    (version,) = _where(state, _ONE, result_id, number)
    return version


def current(state: State, result_id: str) -> Version:
    (version,) = _where(state, "result_id = ? ORDER BY number DESC LIMIT 1", result_id)
    return version


def of_result(state: State, result_id: str) -> list[Version]:
    return _where(state, "result_id = ? ORDER BY number", result_id)


def of_ecg(state: State, ecg_id: int) -> list[Version]:
    return _where(state, "ecg_id = ? ORDER BY id", ecg_id)


def around_ecg(state: State, ecg_id: int) -> list[Version]:
    """Every version of the results that this input has served."""
    return _where(state, "result_id IN (SELECT result_id FROM versions WHERE ecg_id = ?) ORDER BY id", ecg_id)


def next_unbuilt(state: State, busy: Collection[int]) -> Unbuilt | None:
    """The oldest version with work to do, outside the `busy` recordings. So a recording's messages are in order."""
    new = f"{_WORK} WHERE NOT built AND {_NOT_BUSY} AND {_NOT_HELD} ORDER BY v.id LIMIT 1"
    again = (
        f"{_WORK} JOIN deliveries d ON (d.result_id, d.version) = (v.result_id, number)"
        f" WHERE d.state = 'rebuilding' AND {_NOT_BUSY} LIMIT 1"
    )
    recordings = json.dumps(list(busy))
    return state.first(Unbuilt, new, recordings, time.time()) or state.first(Unbuilt, again, recordings)


def next_unbuilt_of(state: State, recording: int) -> Unbuilt | None:
    query = f"{_WORK} WHERE NOT built AND r.recording = ?1 AND {_NOT_HELD} ORDER BY v.id LIMIT 1"
    return state.first(Unbuilt, query, recording, time.time())


def is_held(version: Version) -> bool:
    return not version.built and 0 < version.not_before - time.time() <= LONGEST_HOLD_S


def held_at(state: State, moment: float) -> list[Version]:
    """The signed versions that could still be undone then."""
    is_last = "number = (SELECT version FROM results WHERE id = result_id)"
    return _where(state, f"NOT built AND not_before > ? AND {is_last}", moment)


def last_signed_of(state: State, recording: int) -> Version | None:
    """Under any of the recording's results."""
    signed = "decision IS NOT NULL AND result_id IN (SELECT id FROM results WHERE recording = ?)"
    return next(iter(_where(state, f"{signed} ORDER BY id DESC LIMIT 1", recording)), None)


def analysis_of(state: State, result_id: str, number: int) -> tuple[int | None, bool]:
    """The last analysis that was reported up to this version, and whether a new one is due."""
    query = "SELECT analysis_id, reanalyse FROM versions WHERE result_id = ? AND number <= ? ORDER BY number DESC"
    is_due = False
    for analysis_id, reanalyse in state.rows(query, result_id, number):
        if analysis_id is not None:
            return analysis_id, is_due
        is_due |= bool(reanalyse)
    return None, True


def document(state: State, ecg_id: int, name: str) -> bytes | None:
    content: bytes | None = state.value("SELECT content FROM documents WHERE ecg_id = ? AND name = ?", ecg_id, name)
    return content


def document_names(state: State, ecg_id: int) -> list[str]:
    return [name for (name,) in state.rows("SELECT name FROM documents WHERE ecg_id = ?", ecg_id)]


def add(state: State, version: Version) -> None:
    state.insert("versions", vars(version))


def remove(state: State, version: Version) -> None:
    state.write(f"DELETE FROM versions WHERE {_ONE} AND NOT built", version.result_id, version.number)


def set_envelope(state: State, version: Version, envelope: Envelope) -> None:
    state.write(f"UPDATE versions SET envelope = ? WHERE {_ONE}", envelope, version.result_id, version.number)


def set_analysis(state: State, version: Version, analysis_id: int) -> None:
    state.write(f"UPDATE versions SET analysis_id = ? WHERE {_ONE}", analysis_id, version.result_id, version.number)


def set_prior(state: State, version: Version, prior_id: str) -> None:
    state.write(f"UPDATE versions SET prior_id = ? WHERE {_ONE}", prior_id, version.result_id, version.number)


def set_sent(state: State, version: Version, study_uid: str, observations: Iterable[str]) -> None:
    """Note what a later version must name to replace this one in an archive or on a FHIR server."""
    query = f"UPDATE versions SET study_uid = ?, observations = ? WHERE {_ONE}"
    state.write(query, study_uid, " ".join(dict.fromkeys(observations)), version.result_id, version.number)


def mark_built(state: State, version: Version) -> None:
    state.write(f"UPDATE versions SET built = 1 WHERE {_ONE}", version.result_id, version.number)


def add_document(state: State, ecg_id: int, name: str, content: bytes) -> None:
    state.insert("documents", {"ecg_id": ecg_id, "name": name, "content": content}, replace=True)


def _where(state: State, condition: str, *values: object) -> list[Version]:
    return state.all(Version, f"SELECT * FROM versions WHERE {condition}", *values)
