"""`jpeak backup` and `jpeak restore`.

A backup is a folder laid out as the state is, so the database's schema version is its version too.
"""

import os
import secrets
import shutil
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from jpeak.errors import JpeakError
from jpeak.files import write_atomically
from jpeak.service.config.security import TOKEN_FILE
from jpeak.service.config.settings import Site
from jpeak.service.operator import pausing
from jpeak.service.records.rows import Action, EcgState, NotedKind
from jpeak.service.results import changes, replay
from jpeak.service.runtime.faults import STORAGE_ERRORS, storage_fault
from jpeak.service.state import access, reserve
from jpeak.service.state.copying import check_backup, copy_database, forget_vanished
from jpeak.service.state.database import DATABASE, State
from jpeak.service.state.tables import accounts, audit, ecgs, receipts, versions

REPLACED = f"{DATABASE}.replaced"
_SCRATCH = f"{DATABASE}.restoring-"
_SUFFIXES = ("", "-wal", "-shm")  # of the files of one database


@dataclass(frozen=True)
class Restored:
    """What came after the backup."""

    inputs: int
    actions: list[str]  # in words; the next start does them again
    locked: list[str]  # the logins of accounts that were changed or removed
    lost: list[str]  # the actions that a person must do again, in words
    paused: list[str]  # the destinations that are paused now, if any action was lost or paused one


def back_up(site: Site, target: Path) -> int:
    """Copy the state to a new folder, whether or not the service runs. Returns the number of inputs.

    It does not migrate the database, so a new release can back up the state before it upgrades it.
    """
    source = site.state_dir
    staged = target.absolute().with_name(f".{secrets.token_hex(8)}.part")
    try:
        if not (source / DATABASE).exists():
            raise JpeakError(f"there is no database in {source} to back up")
        if target.exists() and any(target.iterdir()):
            raise JpeakError(f"{target} is not empty; name a new folder, so that no backup is overwritten")
        staged.mkdir(mode=0o700, parents=True)
        reserve.make_room_to_open(source)
        copy_database(source / DATABASE, staged / DATABASE)
        _copy_inputs(source, staged)  # after the database, so that every input that it lists is copied
        forget_vanished(staged / DATABASE, staged / "ecgs")
        count = sum(1 for _ in (staged / "ecgs").iterdir())
        staged.replace(target)
    except STORAGE_ERRORS as error:
        raise JpeakError(f"no backup was made in {target}: {storage_fault(error)}") from error
    finally:
        shutil.rmtree(staged, ignore_errors=True)
    return count


def restore(site: Site, source: Path, *, by: str) -> Restored:
    """Put a backup's database in place, with the service stopped.

    Inputs, actions and receipts in the state stay, so what happened after the backup is neither lost nor repeated.
    """
    folder = site.state_dir
    if not (source / DATABASE).is_file() or not (source / "ecgs").is_dir() or source.resolve() == folder:
        raise JpeakError(f"{source} is not a backup: that is another folder, which holds {DATABASE} and ecgs")
    try:
        with access.locked(folder), tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as scratch:
            staged = Path(scratch, DATABASE)
            check_backup(source / DATABASE)
            copy_database(source / DATABASE, staged)
            _copy_inputs(source, folder)
            _set_aside(folder)
            staged.replace(folder / DATABASE)
            with State(folder) as state:
                backed_up_at = audit.last_time(state)
                later = _noted_since(state)
                count = replay.start(state, [link.name for link in site.inbound])
                paused = pausing.restore(state, site, later) if later else []
                with state.transaction():
                    _drop_doubtful_signatures(state, backed_up_at)
                    audit.record(state, "restored", None, f"with {count} later input(s), by {by}")
                waiting = [state.inputs / row.file for row in ecgs.in_state(state, EcgState.WAITING)]
                actions = [receipts.read_action(path) for path in waiting if path.name.endswith(receipts.ACTION_SUFFIX)]
                redone = [action.words for action in actions if action]
                lost = [_line(action) for action in later if action.kind not in pausing.KEPT]
                return Restored(count, redone, accounts.locked(state), lost, paused)
    except STORAGE_ERRORS as error:
        raise JpeakError(f"{source} was not restored: {storage_fault(error)}") from error


def _noted_since(state: State) -> list[Action]:
    actions = (receipts.read_action(path) for _, _, path in receipts.unknown_actions(state))
    return [action for action in actions if action and action.kind in get_args(NotedKind)]


def _line(action: Action) -> str:
    when = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(action.time))
    return f"{when}, by {action.by}: {action.kind} {action.subject}"


def _drop_doubtful_signatures(state: State, backed_up_at: float) -> None:
    """One that was held during the backup may have been undone since. Only a receipt shows that it was not."""
    for version in versions.held_at(state, backed_up_at):
        if not receipts.has(state, version.control_id):
            changes.remove_signature(state, version, "by a restore, as it could still be undone at the backup")


def _copy_inputs(source: Path, target: Path) -> None:
    """Copy the inputs and the token that `target` lacks."""
    (target / "ecgs").mkdir(mode=0o700, exist_ok=True)
    complete = False
    while not complete:
        complete = True
        for path in [*source.glob("ecgs/*.ecg"), *source.glob(TOKEN_FILE)]:
            copy = target / path.relative_to(source)
            try:
                if not copy.exists():
                    status = path.stat()
                    write_atomically(copy, path.read_bytes(), durable=True, mode=0o600)
                    os.utime(copy, ns=(status.st_atime_ns, status.st_mtime_ns))  # the order of version 1's inputs
            except FileNotFoundError:
                if os.path.lexists(path):
                    raise
                complete = False  # it may have been a batch, whose parts are new files


def _set_aside(folder: Path) -> None:
    """Keep the database that is replaced, under a name of its own, in case the wrong backup was chosen."""
    name = f"{REPLACED}-{time.strftime('%Y%m%dT%H%M%S')}"
    for suffix in _SUFFIXES:
        with suppress(FileNotFoundError):
            (folder / f"{DATABASE}{suffix}").replace(folder / f"{name}{suffix}")
