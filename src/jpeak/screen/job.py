"""What a worker does with each file of a screening job: read it, analyse it, and make its rows."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePath
from typing import Any

from jpeak.batch.options import Analysis
from jpeak.batch.pool import Failure, failure_of
from jpeak.batch.pseudonyms import Pseudonyms, result_of, without_quotes
from jpeak.batch.sources import EcgFile, load_each, numbered
from jpeak.errors import ReadError
from jpeak.files import safe_stem
from jpeak.model import Ecg
from jpeak.screen import arrays
from jpeak.screen.medians import packed
from jpeak.screen.metadata import Given, completed
from jpeak.tables.csv_files import Cell
from jpeak.tables.screen_columns import DETAILED, MANUAL_REVIEW, SHORT, as_row, result_cells


@dataclass(frozen=True)
class Task:
    file: EcgFile
    given: Mapping[int | None, Given] = field(default_factory=dict)  # by --metadata; for each ECG of a batch


@dataclass(frozen=True)
class Screened:
    """One file's outcome.

    The entry holds its `rows`, the cells `carried` beside each, `review` rows, the names of its `pdfs`, and `failures`.
    """

    entry: dict[str, Any]
    pdfs: dict[str, bytes] = field(default_factory=dict)
    medians: list[tuple[str, bytes]] = field(default_factory=list)  # each with its ECG's `id`


@dataclass(frozen=True)
class Job:
    """All that decides a row. Called with a task, in a worker, it screens that file."""

    analysis: Analysis
    short: bool = False
    pdf_folder: Path | None = None
    pseudonyms: Pseudonyms | None = None
    medians: bool = False
    carried: Mapping[str, type] | None = None  # the other columns of --metadata; None without that table

    @property
    def own_columns(self) -> dict[str, type]:
        return SHORT if self.short else DETAILED

    @property
    def columns(self) -> dict[str, type]:
        return {**self.own_columns, **(self.carried or {})}

    def ecg_id(self, file: EcgFile) -> str:
        return self.pseudonyms.file(file.path, file.member) if self.pseudonyms else file.name

    def settings(self) -> dict[str, object]:
        """What a resumed job must share with its start."""
        return asdict(self.analysis) | {
            "columns": list(self.own_columns),
            "medians": self.medians,
            "metadata": None
            if self.carried is None
            else [[name, kind.__name__] for name, kind in self.carried.items()],
            "pdfs": self.pdf_folder and hashlib.sha256(bytes(self.pdf_folder.resolve())).hexdigest()[:8],
            "pseudonym key": self.pseudonyms and self.pseudonyms.digest("key", "")[:8],
        }

    def __call__(self, task: Task) -> Screened:
        file, whole = task.file, Screened({"rows": [], "carried": [], "review": [], "pdfs": [], "failures": []})
        for number, ecg in self._load(file):
            try:
                if isinstance(ecg, ReadError):
                    raise ecg
                part = self._screen(ecg, file, number, task.given.get(number))
            except Exception as error:
                if number is None:
                    raise
                # One bad message must not cost a batch its other ECGs.
                part = Screened({"failures": [self.failure_row(file, failure_of(error), number)]})
            whole.pdfs.update(part.pdfs)
            whole.medians.extend(part.medians)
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

    def _screen(self, ecg: Ecg, file: EcgFile, number: int | None, given: Given | None) -> Screened:
        ecg = completed(ecg, given) if given else ecg
        results = self.analysis.run(ecg)
        ecg_id = numbered(self.ecg_id(file), number)
        own: dict[str, Cell] = {}
        if self.pseudonyms:
            own["name_pseudonym"] = self.pseudonyms.name(numbered(file.name, number))
            ecg = self.pseudonyms.ecg(ecg, ecg_id)
            results = [result_of(ecg, result) for result in results]
        rows, review, pdfs = [], [], {}
        for result in results:
            pdf_name = None
            if self.pdf_folder and result.verdict == "positive":
                from jpeak.report.pdf import render_pdf

                pdf_name = f"{self._pdf_stem(file)}{f'-{number}' if number else ''}.{result.criteria}.pdf"
                pdfs[pdf_name] = render_pdf(ecg, result)
            cells = result_cells(ecg_id, result)
            cells.update(own, patient_id_issuer=ecg.patient.issuer, pdf=pdf_name)
            rows.append(as_row(cells, self.own_columns))
            if result.verdict == "manual_review":
                review.append(as_row(cells, dict.fromkeys(MANUAL_REVIEW, str)))
        carried = [list(given.carried) if given else []] * len(rows)
        medians = [(str(rows[0][0]), packed(results[0].evidence))] if self.medians else []
        return Screened({"rows": rows, "carried": carried, "review": review, "pdfs": list(pdfs)}, pdfs, medians)

    def _pdf_stem(self, file: EcgFile) -> str:
        if self.pseudonyms:
            return self.ecg_id(file)
        place = hashlib.sha256(json.dumps([file.path, file.member]).encode()).hexdigest()[:12]
        return f"{safe_stem(PurePath(file.name).stem[:30])}-{place}"  # stems repeat across folders
