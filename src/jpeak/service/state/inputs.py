"""The files of the inputs, in ecgs/, kept in step with their rows."""

import hashlib
import re
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import get_args
from urllib.parse import quote, unquote

from jpeak.files import write_atomically
from jpeak.service.records.environment import Environment
from jpeak.service.records.rows import EcgRow, EcgState, RedoneKind, Replay
from jpeak.service.runtime.faults import STORAGE_ERRORS, DatabaseError
from jpeak.service.state.database import State
from jpeak.service.state.tables import accounts, audit, ecgs, links, receipts

_ORIGINS = {Replay.AFTER_DATABASE: "found at a start", Replay.NO_DATABASE: "found with no database"}
_PART = re.compile(r"\.part(\d+)(?=\.ecg$)")  # a part of a batch is named after the batch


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
    path = state.inputs / _name(
        ecgs.last_number(state) + 1, inbound, charset, links.environment(state) or Environment()
    )
    _write(path, data)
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

    They take its turn, ahead of what arrived after it. After a kill on the way, `recover` keeps it or them, not both.
    """
    paths = []
    try:
        for index, part in enumerate(parts):
            path = state.inputs / f"{batch.file.removesuffix('.ecg')}.part{index:06d}.ecg"
            _write(path, part)
            paths.append(path)
        with state.transaction():
            came = batch.inbound, batch.origin, batch.charset
            numbers = [ecgs.add(state, path.name, *came, replay=batch.replay, arrival=batch.arrival) for path in paths]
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
    """Tidy up after the last run. Inputs and actions that the database does not know are taken in, in their order.

    Returns how many inputs. `inbounds` are the names of the links that they may have come on.
    """
    for path in state.inputs.glob("*.part"):
        path.unlink()
    for row in ecgs.in_state(state, EcgState.INCOMPLETE):
        discard(state, row.id)  # its file is still in the hot folder
    known = ecgs.files(state)
    _drop_half_splits(state, known)
    unknown = [path for path in state.inputs.glob("*.ecg") if path.name not in known]
    with state.transaction():
        replay = Replay.AFTER_DATABASE if known or audit.has_served(state) else Replay.NO_DATABASE
        ecgs.end_provisional(state)
        last_known = ecgs.last_number(state)
        found = [(_arrival(path), False, _arrival_ns(path), path) for path in unknown]
        found += [(arrival, True, number, path) for arrival, number, path in receipts.unknown_actions(state)]
        for arrival, is_action, time_ns, path in sorted(found):
            if is_action:
                _take_in_action(state, path, replay)
                continue
            inbound = next((name for name in inbounds if f"-{_link_digest(name)}-" in path.name), "recovered")
            charset = unquote(_PART.sub("", path.name).removesuffix(".ecg").partition("+")[2]) or None
            number = ecgs.add(
                *(state, path.name, inbound, _ORIGINS[replay], charset),
                replay=replay,
                received_at=time_ns / 1e9,
                arrival=arrival if _PART.search(path.name) and arrival <= last_known else None,
                at_least=arrival,  # so that the names of later inputs sort after this one's
            )
            audit.record(state, "recovered", number)
    return len(unknown)


def reduce(state: State, number: int, data: bytes) -> None:
    """Put the part of a message that matters in the place of the whole. A full disk leaves the whole."""
    if (row := ecgs.get(state, number)) and row.file:
        with suppress(OSError):
            _write(state.inputs / row.file, data)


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


def _drop_half_splits(state: State, known: set[str]) -> None:
    """Where both a batch and its parts are there, keep the parts if the database has them, and else the batch."""
    for part in sorted(state.inputs.glob("*.part*.ecg")):
        batch = part.with_name(_PART.sub("", part.name))
        if batch != part and batch.exists():
            (batch if part.name in known else part).unlink()


def _take_in_action(state: State, path: Path, replay: Replay) -> None:
    action = receipts.read_action(path)
    receipts.take_in_action(state, path, action)
    if action and action.kind == "account":
        accounts.lock(state, action.login)
    elif action is None or action.kind in get_args(RedoneKind):
        audit.record(state, "recovered", ecgs.add(state, path.name, "operator", _ORIGINS[replay], None, replay=replay))


def _arrival(path: Path) -> int:
    """Its place in the order of arrival, whatever the clock said. The names of older releases have none."""
    numbered = re.match(r"[0-9a-f-]+-n(\d{1,18})", path.name)
    return int(numbered[1]) if numbered else 0


def _arrival_ns(path: Path) -> int:
    """From the name, which survives copying. A name from release 0.1.0 has no time."""
    stamped = re.match(r"(\d{1,19})-", path.name)
    return int(stamped[1]) if stamped else path.stat().st_mtime_ns


def _link_digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:8]


def _name(arrival: int, inbound: str, charset: str | None, environment: Environment) -> str:
    """It carries what `recover` needs for the same result: the time, link, order, environment and character set."""
    suffix = environment.tag + ("+" + quote(charset, safe="") if charset else "")
    return f"{time.time_ns()}-{_link_digest(inbound)}-{secrets.token_hex(4)}-n{arrival}{suffix}.ecg"


def _write(path: Path, data: bytes) -> None:
    write_atomically(path, data, durable=True, mode=0o600)
