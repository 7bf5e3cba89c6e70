"""One screening job: list the archive, hand out what is not yet done, and record what comes back."""

import os
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from jpeak.batch.metadata import Metadata
from jpeak.batch.pool import Failure
from jpeak.batch.sources import EcgFile, find
from jpeak.errors import ConfigError, ReadError
from jpeak.files import write_atomically
from jpeak.screen import arrays
from jpeak.screen.job import Job, Screened, Task
from jpeak.screen.ledger import Ledger, open_ledger, state_path
from jpeak.screen.medians import is_ours, write_medians
from jpeak.screen.metadata import ByFile
from jpeak.screen.upgrade import as_written, sets_to_continue
from jpeak.tables.csv_files import write_sheet
from jpeak.tables.screen_files import Paths, Tables, open_tables, write_parquet

COMMIT_EVERY_S = 0.5  # the most work that a kill can cost


Mapper = Callable[[Job, Iterable[Task]], Generator[tuple[Task, Screened | Failure]]]


@dataclass(frozen=True)
class Summary:
    ecgs: int
    resumed: int  # of the ECGs, those done by an earlier run
    failures: int
    verdicts: Counter[tuple[str, str]]  # by criteria set and verdict
    criteria: tuple[str, ...]  # the sets that were applied


def screen_archives(
    archives: Sequence[str],
    job: Job,
    paths: Paths,
    mapper: Mapper,
    warn: Callable[[str], None],
    *,
    restart: bool = False,
    links: Path | None = None,
    medians: Path | None = None,
    metadata: Metadata | None = None,
) -> Summary:
    """Run or resume a job. Files that failed or have changed are tried again."""
    for archive in archives:  # a mistyped one is refused before anything is written
        first = next(find(archive), None)
        if first and arrays.is_array(first) and Path(archive).expanduser().is_file():
            try:
                arrays.check(first, job.analysis)
            except ReadError as error:
                raise ConfigError(f"{first.name}: {error}") from error
    by_file = ByFile(metadata, carries=not job.pseudonyms) if metadata else None
    job = replace(job, medians=bool(medians), carried=by_file.carried if by_file else None)
    for path in filter(None, (paths.table, medians)):
        path.parent.mkdir(parents=True, exist_ok=True)
    if job.pdf_folder:
        job.pdf_folder.mkdir(parents=True, exist_ok=True)
    with open_ledger(paths.table, job.pseudonyms) as ledger:
        found = _candidates(archives, job, paths, (links, medians, metadata.path if metadata else None))
        listed = tqdm(found, "Listing", unit=" files", disable=None, leave=False)
        if not ledger.list_files(listed, lambda file: Task(file, by_file.given(file) if by_file else {})):
            raise ConfigError(f"no files in {', '.join(archives)}")
        for warning in by_file.warnings() if by_file else ():
            warn(warning)
        if medians and medians.exists() and not is_ours(medians):
            raise ConfigError(f"{medians} exists and is not a file of median beats: choose another --medians")
        if restart:
            _remove_pdfs(job, ledger.entries())
            ledger.clear()
            paths.table.unlink(missing_ok=True)
        job = _continued(job, ledger, paths, warn)
        ledger.begin(job.settings(), (str(Path(archive).expanduser().resolve()) for archive in archives))
        if links:
            links.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(links, b"", mode=0o600)
            write_sheet(links, ("id", "file"), ((job.ecg_id(task.file), task.file.name) for task in ledger.tasks()))
        _remove_pdfs(job, ledger.forget_changed())
        remaining = ledger.leave_out_done()
        if earlier := ledger.files_of_other_releases():
            warn(
                f"The rows of {earlier} file(s) are from another release of jpeak, whose verdicts can differ. They "
                "are kept, blank in any column added since. Add --restart to screen every file with this release."
            )
        with open_tables(paths, list(job.columns), _entries(ledger, job)) as tables:
            resumed = tables.ecgs
            with closing(mapper(job, ledger.tasks())) as outcomes:
                shown = tqdm(outcomes, total=resumed + remaining, initial=resumed, unit="ECG", disable=None)
                _record(shown, job, ledger, tables)
        if paths.is_parquet:
            rows = (row for entry in _entries(ledger, job) for row in entry["rows"])
            write_parquet(paths.table, job.columns, rows, tables.verdicts.total())
        if medians:
            write_medians(medians, ledger.medians())
        ledger.commit(finished=True)
    names = tuple(one.name for one in job.analysis.criteria)
    return Summary(tables.ecgs, resumed, tables.failures, tables.verdicts, names)


def _continued(job: Job, ledger: Ledger, paths: Paths, warn: Callable[[str], None]) -> Job:
    asked = job.analysis.criteria
    sets = sets_to_continue(asked, ledger.settings())
    if sets == asked:
        return job
    left_out = ", ".join(one.name for one in asked if one not in sets)
    warn(f"{paths.table} was begun without {left_out} and goes on so. Add --restart to apply every set.")
    return replace(job, analysis=replace(job.analysis, criteria=sets))


def _entries(ledger: Ledger, job: Job) -> Iterator[dict[str, Any]]:
    return (as_written(entry, len(job.own_columns), len(job.columns)) for entry in ledger.entries())


def _candidates(archives: Sequence[str], job: Job, paths: Paths, others: Iterable[Path | None]) -> Iterator[EcgFile]:
    """The archives' files, without the job's own, should it write among them."""
    state = state_path(paths.table)
    outputs = (paths.table, paths.manual_review, paths.failures, state, Path(f"{state}-wal"), *others)
    own = {str(path.resolve()) for path in outputs if path}
    pdfs = f"{job.pdf_folder.resolve()}{os.sep}" if job.pdf_folder else None
    for archive in archives:
        for file in find(archive):
            if file.path not in own and not (pdfs and file.path.startswith(pdfs) and file.path.endswith(".pdf")):
                yield from arrays.each_ecg(file, job.analysis) if arrays.is_array(file) else [file]


def _record(outcomes: Iterable[tuple[Task, Screened | Failure]], job: Job, ledger: Ledger, tables: Tables) -> None:
    committed_s, widths = 0.0, (len(job.own_columns), len(job.columns))
    for task, outcome in outcomes:
        if isinstance(outcome, Failure):
            tables.add_failures([job.failure_row(task.file, outcome)])
        else:
            for name, pdf in outcome.pdfs.items():  # before the row that names it
                assert job.pdf_folder
                write_atomically(job.pdf_folder / name, pdf)
            ledger.add(task, outcome)
            tables.add(as_written(outcome.entry, *widths))
        if time.monotonic() - committed_s >= COMMIT_EVERY_S:
            ledger.commit()
            tables.flush()
            committed_s = time.monotonic()
    ledger.commit()


def _remove_pdfs(job: Job, entries: Iterable[dict[str, Any]]) -> None:
    for entry in entries:
        for name in entry["pdfs"]:
            if job.pdf_folder:
                (job.pdf_folder / name).unlink(missing_ok=True)
