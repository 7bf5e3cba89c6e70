"""`jpeak backfill`: loads an archive as history, beside the service or without it."""

import gc
import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import islice

from tqdm import tqdm

from jpeak.batch.pool import GC_THRESHOLD, Failure, map_locally
from jpeak.batch.sources import EcgFile, find
from jpeak.errors import ConfigError, JpeakError
from jpeak.service.config.settings import Site
from jpeak.service.operator import history, pausing
from jpeak.service.processing.archive import ArchiveJob
from jpeak.service.processing.plan import Plan
from jpeak.service.records.arrivals import Examined
from jpeak.service.results import replay
from jpeak.service.state.database import State
from jpeak.service.state.room import has_room
from jpeak.service.state.tables import audit, fingerprints, receipts, results

FILES_AT_ONCE = 32  # a transaction: the running service waits for it, and a kill loses no more
BYTES_PER_ECG = 40_000  # twice what it keeps, for the write-ahead log
PLAIN_PROGRESS_EVERY = 1024  # files, when the output is a log and not a terminal


@dataclass
class Summary:
    earlier_files: int = 0  # that an earlier run finished
    ecgs: Counter[str] = field(default_factory=Counter)  # loaded, known, refused or unreadable


def backfill(
    state: State,
    site: Site,
    plan: Plan,
    archives: Sequence[str],
    report: Callable[[str], None],
    *,
    issuer: str | None = None,
    jobs: int | None = None,
    by: str,
) -> Summary:
    """Run or resume. `report` gets a line for each ECG that is left out, whose file the next run tries again."""
    if replay.is_running(state):  # a recording that was sent would become history, and could not be withdrawn
        raise JpeakError("inputs are still to be replayed, as after a restore; start the service first")
    job = ArchiveJob(plan, replace(plan.id_rules, link_issuer=_issuer(site) if issuer is None else issuer))
    gc.set_threshold(GC_THRESHOLD)  # as in the workers
    listed = tqdm(_files(archives, site), "Listing", unit=" files", disable=None, leave=False)
    is_done = Counter(fingerprints.is_backfilled(state, _digest(file)) for file in listed)
    if not is_done:
        raise ConfigError(f"no files in {', '.join(archives)}")
    summary, total = Summary(is_done[True]), is_done.total()
    # A copy of what is history is not sent, so losing a backfill concerns every destination. A run may be killed, or
    # a backup made during it, so both of its ends are noted.
    everywhere = pausing.identities(site.outbound)
    with state.transaction():
        receipts.note_action(state, "backfill", by, f"of {total} file(s) began", everywhere)
    remaining = (file for file in _files(archives, site) if not fingerprints.is_backfilled(state, _digest(file)))
    with (
        closing(map_locally(job, remaining, jobs, site.analysis.timeout_s)) as outcomes,
        tqdm(desc="Loading", total=total, initial=is_done[True], unit=" files", disable=None) as progress,
    ):
        done = 0
        while batch := list(islice(outcomes, FILES_AT_ONCE)):
            if not has_room(site, state, len(batch) * BYTES_PER_ECG):
                raise JpeakError("the disk is full, but for min_free_mb; free some room and run the same command again")
            with state.transaction():
                lines = [line for file, found in batch for line in _store(state, file, found, summary)]
            done += len(batch)
            progress.update(len(batch))
            if progress.disable and (done % PLAIN_PROGRESS_EVERY == 0 or is_done[True] + done == total):
                lines.append(f"{is_done[True] + done:,} of {total:,} files")
            for line in lines:
                progress.clear()
                report(line)
    # An archive has no order, so this comes last. It leaves out the results whose priority no comparison could change.
    uncompared = results.uncompared_history(state)
    history.compare_each(state, tqdm(uncompared, "Comparing", unit=" ECGs", disable=None, leave=False))
    with state.transaction():
        audit.record(state, "backfill", None, f"{summary.ecgs['loaded']} ECG(s) from {total} file(s), by {by}")
        receipts.note_action(state, "backfill", by, f"of {total} file(s) ended", everywhere)
    return summary


def _store(
    state: State, file: EcgFile, found: dict[str, Examined | Failure] | Failure, summary: Summary
) -> Iterator[str]:
    is_whole = True
    for name, ecg in {file.name: found}.items() if isinstance(found, Failure) else found.items():
        outcome, why = ("unreadable", ecg.detail) if isinstance(ecg, Failure) else history.file(state, ecg)
        summary.ecgs[outcome] += 1
        if outcome in ("unreadable", "refused"):
            is_whole = False
            yield f"{name}: {outcome}: {why}"
    if is_whole:
        fingerprints.note_backfilled(state, _digest(file))


def _issuer(site: Site) -> str:
    """That of the inbound links, since a live ECG finds only the priors of its own issuer."""
    issuers = {link.issuer for link in site.inbound} - {""}
    if len(issuers) > 1:
        raise ConfigError(f"the inbound links have the issuers {', '.join(sorted(issuers))}; choose one with --issuer")
    return next(iter(issuers), "")


def _files(archives: Sequence[str], site: Site) -> Iterator[EcgFile]:
    own = f"{site.state_dir}{os.sep}"
    return (file for archive in archives for file in find(archive) if not file.path.startswith(own))


def _digest(file: EcgFile) -> bytes:
    """A file's name can hold a patient's, so it is not stored."""
    return hashlib.sha256(ascii((file.path, file.member, file.revision)).encode()).digest()[:16]
