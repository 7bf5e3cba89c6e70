"""One screening job: list the archive, hand out what is not yet done, and record what comes back."""

import hashlib
import json
import os
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path, PurePath
from typing import Any

from tqdm import tqdm

from jpeak.batch.options import Analysis
from jpeak.batch.pool import Failure, failure_of
from jpeak.batch.pseudonyms import Pseudonyms, result_of, without_quotes
from jpeak.batch.sources import EcgFile, find, load_each, numbered
from jpeak.errors import ConfigError, ReadError
from jpeak.files import safe_stem, write_atomically
from jpeak.model import Ecg
from jpeak.screen import arrays
from jpeak.screen.ledger import Ledger, open_ledger, state_path
from jpeak.screen.upgrade import padded, sets_to_continue
from jpeak.tables.csv_files import write_sheet
from jpeak.tables.screen_columns import DETAILED, MANUAL_REVIEW, SHORT, as_row, patient_cells, result_cells
from jpeak.tables.screen_files import Paths, Tables, open_tables, write_parquet

COMMIT_EVERY_S = 0.5  # the most work that a kill can cost


@dataclass(frozen=True)
class Screened:
    """One file's outcome. The entry holds its `rows`, `review` rows, the names of its `pdfs`, and `failures`."""

    entry: dict[str, Any]
    pdfs: dict[str, bytes]


@dataclass(frozen=True)
class Job:
    """All that decides a row. Called with a file, in a worker, it screens that file."""

    analysis: Analysis
    short: bool = False
    pdf_folder: Path | None = None
    pseudonyms: Pseudonyms | None = None

    @property
    def columns(self) -> dict[str, type]:
        return SHORT if self.short else DETAILED

    def ecg_id(self, file: EcgFile) -> str:
        return self.pseudonyms.file(file.path, file.member) if self.pseudonyms else file.name

    def settings(self) -> dict[str, object]:
        """What a resumed job must share with its start."""
        return asdict(self.analysis) | {
            "columns": list(self.columns),
            "pdfs": self.pdf_folder and hashlib.sha256(bytes(self.pdf_folder.resolve())).hexdigest()[:8],
            "pseudonym key": self.pseudonyms and self.pseudonyms.digest("key", "")[:8],
        }

    def __call__(self, file: EcgFile) -> Screened:
        whole = Screened({"rows": [], "review": [], "pdfs": [], "failures": []}, {})
        for number, ecg in self._load(file):
            try:
                if isinstance(ecg, ReadError):
                    raise ecg
                part = self._screen(ecg, file, number)
            except Exception as error:
                if number is None:
                    raise
                # One bad message must not cost a batch its other ECGs.
                part = Screened({"failures": [self.failure_row(file, failure_of(error), number)]}, {})
            whole.pdfs.update(part.pdfs)
            for kind, items in part.entry.items():
                whole.entry[kind] += items
        return whole

    def _load(self, file: EcgFile) -> Iterable[tuple[int | None, Ecg | ReadError]]:
        if arrays.is_array(file):
            return [(None, arrays.load(file, self.analysis))]
        return load_each(file, self.analysis.sampling_hz, self.analysis.unit, self.analysis.leads)

    def failure_row(self, file: EcgFile, failure: Failure, number: int | None = None) -> list[str]:
        failure = without_quotes(failure) if self.pseudonyms else failure
        return [numbered(self.ecg_id(file), number), failure.reason, failure.detail]

    def _screen(self, ecg: Ecg, file: EcgFile, number: int | None) -> Screened:
        results = self.analysis.run(ecg)
        ecg_id = numbered(self.ecg_id(file), number)
        name_pseudonym = None
        if self.pseudonyms:
            name_pseudonym = self.pseudonyms.name(numbered(file.name, number))
            ecg = self.pseudonyms.ecg(ecg, ecg_id)
            results = [result_of(ecg, result) for result in results]
        rows, review, pdfs = [], [], {}
        for result in results:
            pdf_name = None
            if self.pdf_folder and result.verdict == "positive":
                from jpeak.report.pdf import render_pdf

                pdf_name = f"{self._pdf_stem(file)}{f'-{number}' if number else ''}.{result.criteria}.pdf"
                pdfs[pdf_name] = render_pdf(ecg, result)
            cells = (
                result_cells(ecg_id, result) | patient_cells(ecg) | {"pdf": pdf_name, "name_pseudonym": name_pseudonym}
            )
            rows.append(as_row(cells, self.columns))
            if result.verdict == "manual_review":
                review.append(as_row(cells, dict.fromkeys(MANUAL_REVIEW, str)))
        return Screened({"rows": rows, "review": review, "pdfs": list(pdfs)}, pdfs)

    def _pdf_stem(self, file: EcgFile) -> str:
        if self.pseudonyms:
            return self.ecg_id(file)
        place = hashlib.sha256(json.dumps([file.path, file.member]).encode()).hexdigest()[:12]
        return f"{safe_stem(PurePath(file.name).stem[:30])}-{place}"  # stems repeat across folders


Mapper = Callable[[Job, Iterable[EcgFile]], Generator[tuple[EcgFile, Screened | Failure]]]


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
) -> Summary:
    """Run or resume a job. Files that failed or have changed are tried again."""
    for archive in archives:  # a mistyped one is refused before anything is written
        first = next(find(archive), None)
        if first and arrays.is_array(first) and Path(archive).expanduser().is_file():
            try:
                arrays.check(first, job.analysis)
            except ReadError as error:
                raise ConfigError(f"{first.name}: {error}") from error
    paths.table.parent.mkdir(parents=True, exist_ok=True)
    if job.pdf_folder:
        job.pdf_folder.mkdir(parents=True, exist_ok=True)
    with open_ledger(paths.table, job.pseudonyms) as ledger:
        found = _candidates(archives, job, paths, links)
        if not ledger.list_files(tqdm(found, "Listing", unit=" files", disable=None, leave=False)):
            raise ConfigError(f"no files in {', '.join(archives)}")
        if restart:
            _remove_pdfs(job, ledger.entries())
            ledger.clear()
            paths.table.unlink(missing_ok=True)
        job = _continued(job, ledger, paths, warn)
        ledger.begin(job.settings(), (str(Path(archive).expanduser().resolve()) for archive in archives))
        if links:
            links.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(links, b"", mode=0o600)
            write_sheet(links, ("id", "file"), ((job.ecg_id(file), file.name) for file in ledger.files()))
        _remove_pdfs(job, ledger.forget_changed())
        remaining = ledger.leave_out_done()
        if earlier := ledger.files_of_other_releases():
            warn(
                f"The rows of {earlier} file(s) are from another release of jpeak, whose verdicts can differ. They "
                "are kept, blank in any column added since. Add --restart to screen every file with this release."
            )
        with open_tables(paths, list(job.columns), _entries(ledger, job)) as tables:
            resumed = tables.ecgs
            with closing(mapper(job, ledger.files())) as outcomes:
                shown = tqdm(outcomes, total=resumed + remaining, initial=resumed, unit="ECG", disable=None)
                _record(shown, job, ledger, tables)
        if paths.is_parquet:
            rows = (row for entry in _entries(ledger, job) for row in entry["rows"])
            write_parquet(paths.table, job.columns, rows, tables.verdicts.total())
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
    return (padded(entry, len(job.columns)) for entry in ledger.entries())


def _candidates(archives: Sequence[str], job: Job, paths: Paths, links: Path | None) -> Iterator[EcgFile]:
    """The archives' files, without the job's own, should it write among them."""
    state = state_path(paths.table)
    outputs = (paths.table, paths.manual_review, paths.failures, state, Path(f"{state}-wal"), links)
    own = {str(path.resolve()) for path in outputs if path}
    pdfs = f"{job.pdf_folder.resolve()}{os.sep}" if job.pdf_folder else None
    for archive in archives:
        for file in find(archive):
            if file.path not in own and not (pdfs and file.path.startswith(pdfs) and file.path.endswith(".pdf")):
                yield from arrays.each_ecg(file, job.analysis) if arrays.is_array(file) else [file]


def _record(outcomes: Iterable[tuple[EcgFile, Screened | Failure]], job: Job, ledger: Ledger, tables: Tables) -> None:
    committed_s = 0.0
    for file, outcome in outcomes:
        if isinstance(outcome, Failure):
            tables.add_failures([job.failure_row(file, outcome)])
        else:
            for name, pdf in outcome.pdfs.items():  # before the row that names it
                assert job.pdf_folder
                write_atomically(job.pdf_folder / name, pdf)
            ledger.add(file, outcome.entry)
            tables.add(outcome.entry)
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
