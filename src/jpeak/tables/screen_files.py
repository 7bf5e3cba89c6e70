"""The files of a screening job: the table, the manual-review list and the failures."""

import csv
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TextIO, cast

from jpeak.tables.csv_files import Cell, csv_cells
from jpeak.tables.screen_columns import FAILURES, MANUAL_REVIEW, TABLE_VERSION

PARQUET_SUFFIXES = (".parquet", ".pq")
ROWS_PER_BATCH = 250  # held as Python values
MIN_GROUP_ROWS = 2000  # held as Arrow arrays
GROUP_COST_ROWS = 100  # until the file closes, each row group takes about as much memory as this many rows


@dataclass(frozen=True)
class Paths:
    table: Path

    @property
    def is_parquet(self) -> bool:
        return self.table.suffix.lower() in PARQUET_SUFFIXES

    @property
    def manual_review(self) -> Path:
        return self._beside("manual-review")

    @property
    def failures(self) -> Path:
        return self._beside("failures")

    def _beside(self, kind: str) -> Path:
        # results.csv and results.parquet may share a folder.
        return self.table.with_name(f"{self.table.name if self.is_parquet else self.table.stem}.{kind}.csv")


class Tables:
    """The open CSV files, which grow as the job runs, and the counts of what went into them."""

    def __init__(self, files: Mapping[str, TextIO], columns: Sequence[str]) -> None:
        self._files = files
        self._verdict, self._criteria = columns.index("verdict"), columns.index("criteria")
        self.verdicts: Counter[tuple[str, str]] = Counter()
        self.ecgs = self.failures = 0
        for kind, header in (("rows", columns), ("review", MANUAL_REVIEW), ("failures", FAILURES)):
            self._write(kind, [header])

    def add(self, entry: Mapping[str, Any]) -> None:
        self._write("rows", entry["rows"])
        self._write("review", entry["review"])
        self.add_failures(entry.get("failures", ()))
        self.ecgs += len({row[0] for row in entry["rows"]})
        self.verdicts.update((row[self._criteria], row[self._verdict]) for row in entry["rows"])

    def add_failures(self, failures: Sequence[Sequence[str]]) -> None:
        """Each is an ID, a reason and a detail."""
        self._write("failures", [(*failure, TABLE_VERSION) for failure in failures])
        self.failures += len(failures)

    def flush(self) -> None:
        for file in self._files.values():
            file.flush()

    def _write(self, kind: str, rows: Sequence[Sequence[Cell]]) -> None:
        if rows and kind in self._files:
            csv.writer(self._files[kind]).writerows(map(csv_cells, rows))


@contextmanager
def open_tables(paths: Paths, columns: Sequence[str], earlier: Iterable[Mapping[str, Any]]) -> Iterator[Tables]:
    """Write the CSV files anew from the earlier entries, swap them in, and keep them open for more."""
    targets = {"review": paths.manual_review, "failures": paths.failures}
    if not paths.is_parquet:
        targets["rows"] = paths.table
    files: dict[str, TextIO] = {}
    with ExitStack() as stack:
        files |= {kind: stack.enter_context(_open(_staged(path), "w")) for kind, path in targets.items()}
        tables = Tables(files, columns)
        for entry in earlier:
            tables.add(entry)
    with ExitStack() as stack:  # Windows cannot rename an open file
        files |= {kind: stack.enter_context(_open(_staged(path).replace(path), "a")) for kind, path in targets.items()}
        yield tables


def write_parquet(path: Path, columns: Mapping[str, type], rows: Iterator[Sequence[Cell]], count: int) -> None:
    """Parquet cannot be appended to, so it is written in one go when the job ends."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    types = {str: pa.string(), bool: pa.bool_(), int: pa.int32(), float: pa.float64()}
    schema = pa.schema([(name, types[kind]) for name, kind in columns.items()])
    group_rows = max(MIN_GROUP_ROWS, math.isqrt(GROUP_COST_ROWS * count))  # the least memory for the two together
    chunks = iter(lambda: list(islice(rows, ROWS_PER_BATCH)), [])
    batches = (pa.record_batch(list(zip(*chunk, strict=True)), schema=schema) for chunk in chunks)
    with _staged(path).open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        while group := list(islice(batches, group_rows // ROWS_PER_BATCH)):
            writer.write_table(pa.Table.from_batches(group))
            del group
    _staged(path).replace(path)


def _staged(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def _open(path: Path, mode: str) -> TextIO:
    return cast(TextIO, path.open(mode, encoding="utf-8", errors="backslashreplace", newline=""))
