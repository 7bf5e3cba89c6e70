"""The files of the inputs, in ecgs/, kept in step with their rows."""

import hashlib
import re
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote, unquote

from jpeak.files import write_atomically
from jpeak.service.records.environment import Environment
from jpeak.service.records.rows import EcgRow, EcgState, Replay
from jpeak.service.runtime.faults import STORAGE_ERRORS, DatabaseError
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, ecgs, links

_ORIGINS = {Replay.AFTER_DATABASE: "found at a start", Replay.NO_DATABASE: "found with no database"}


def enter(state: State, environment: Environment) -> None:
    """Have the inputs that arrive from now on belong to this environment."""
    if links.environment(state) != environment:
        with state.transaction():
            links.set_environment(state, environment)
            if environment != Environment() or audit.has_served(state):
                audit.record(
                    state, "environment", None, f"{environment.mode}, processing ID {environment.processing_id}"
                )


def receive(
    state: State, data: bytes, inbound: str, origin: str, *, charset: str | None = None, provisional: bool = False
) -> int:
    """Store an input and return its number. When this returns, the input survives a power cut."""
    path = _write(state, data, inbound, charset, links.environment(state) or Environment())
    try:
        with state.transaction():
            number = ecgs.add(state, path.name, inbound, origin, charset, provisional=provisional)
            audit.record(state, "received", number, inbound if provisional else f"{inbound} from {origin}")
    except DatabaseError:
        path.unlink()  # the sender will try again and again, and must not fill the disk by that
        raise
    return number


def split(state: State, batch: EcgRow, parts: Sequence[bytes]) -> str:
    """Put the parts of a batch in its place, and return their numbers in words.

    A kill on the way leaves files that `recover` takes in, so at worst an ECG comes twice, as a resend.
    """
    paths = []
    try:
        for part in parts:
            paths.append(_write(state, part, batch.inbound, batch.charset, Environment.of_file(batch.file)))
        with state.transaction():
            came = batch.inbound, batch.origin, batch.charset
            numbers = [ecgs.add(state, path.name, *came, replay=batch.replay) for path in paths]
            for number in numbers:
                audit.record(state, "received", number, f"{batch.inbound}, as a part of ECG {batch.id}")
            words = f"ECGs {numbers[0]} to {numbers[-1]}"
            audit.record(state, "split", batch.id, f"into {words}")
            ecgs.delete(state, batch.id)
    except STORAGE_ERRORS:
        for path in paths:
            path.unlink()
        raise
    (state.inputs / batch.file).unlink(missing_ok=True)
    return words


def recover(state: State, inbounds: Sequence[str] = ()) -> int:
    """Tidy up after the last run. Inputs that the database does not know are taken in, in order of arrival.

    Returns how many. `inbounds` are the names of the links that they may have come on.
    """
    for path in state.inputs.glob("*.part"):
        path.unlink()
    for row in ecgs.in_state(state, EcgState.INCOMPLETE):
        discard(state, row.id)  # its file is still in the hot folder
    known = ecgs.files(state)
    unknown = sorted((_arrival_ns(path), path) for path in state.inputs.glob("*.ecg") if path.name not in known)
    with state.transaction():
        replay = Replay.AFTER_DATABASE if known or audit.has_served(state) else Replay.NO_DATABASE
        ecgs.end_provisional(state)
        for arrival_ns, path in unknown:
            inbound = next((name for name in inbounds if f"-{_link_digest(name)}-" in path.name), "recovered")
            came = inbound, _ORIGINS[replay], unquote(path.stem.partition("+")[2]) or None
            number = ecgs.add(state, path.name, *came, replay=replay, received_at=arrival_ns / 1e9)
            audit.record(state, "recovered", number)
    return len(unknown)


def waiting_copy(state: State, data: bytes, inbound: str, origin: str) -> int | None:
    """The number of an exact copy of this file that is still waiting, as after a restart."""
    for row in ecgs.waiting_from(state, inbound, origin):
        with suppress(FileNotFoundError):
            if (state.inputs / row.file).read_bytes() == data:
                return row.id
    return None


def note(state: State, number: int, words: str) -> None:
    """Close an input that is not to have a result, in the caller's transaction. `words` hold no patient data."""
    ecgs.settle(state, number, EcgState.NOTED, words)
    audit.record(state, "noted", number, words)


def quarantine(state: State, number: int, reason: str) -> None:
    with state.transaction():
        ecgs.settle(state, number, EcgState.QUARANTINED, reason)
        audit.record(state, "quarantined", number)


def discard(state: State, number: int) -> None:
    """Drop an incomplete copy."""
    if (row := ecgs.get(state, number)) is not None:
        (state.inputs / row.file).unlink(missing_ok=True)
        with state.transaction():
            ecgs.delete(state, number)
            audit.record(state, "discarded", number, "the file was not whole yet")


def _arrival_ns(path: Path) -> int:
    """From the name, which survives copying. A name from release 0.1.0 has no time."""
    stamped = re.match(r"(\d{1,19})-", path.name)
    return int(stamped[1]) if stamped else path.stat().st_mtime_ns


def _link_digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:8]


def _write(state: State, data: bytes, inbound: str, charset: str | None, environment: Environment) -> Path:
    # The name carries what `recover` needs for the same result: the time, link, environment and character set.
    suffix = environment.tag + ("+" + quote(charset, safe="") if charset else "")
    path = state.inputs / f"{time.time_ns()}-{_link_digest(inbound)}-{secrets.token_hex(4)}{suffix}.ecg"
    write_atomically(path, data, durable=True, mode=0o600)
    return path
