"""The rows of a table that may be CSV, a workbook, Parquet or a pandas DataFrame."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jpeak.errors import ConfigError
from jpeak.extras import require
from jpeak.tables.csv_files import Row, fold, read_sheet
from jpeak.tables.screen_files import PARQUET_SUFFIXES

ROWS_PER_READ = 4096


@dataclass(frozen=True, eq=False)
class Frame:
    name: str  # for messages
    data: Any  # a pandas.DataFrame


Source = Path | Frame


def read_rows(
    source: Source, key_columns: Collection[str], wanted: Collection[str] | None = None, *, streamed: bool = False
) -> Iterator[Row]:
    """As `read_sheet`."""
    if isinstance(source, Frame):
        return _frame_rows(source, key_columns, wanted)
    if source.suffix.lower() in PARQUET_SUFFIXES:
        return _parquet_rows(source, key_columns, wanted)
    return read_sheet(source, key_columns, wanted, streamed=streamed)


def _chosen(name: str, header: list[Any], key_columns: Collection[str], wanted: Collection[str] | None) -> list[Any]:
    folded = Counter(fold(str(column)) for column in header)
    if not any(column in folded for column in key_columns):
        raise ConfigError(f"{name} has no column named {' or '.join(key_columns)}")
    if twice := [column for column, count in folded.items() if count > 1]:
        raise ConfigError(f"{name} has two columns named {twice[0]}")
    return [column for column in header if wanted is None or fold(str(column)) in wanted]


def _text(value: object) -> str:
    """A whole number has no `.0`, since pandas turns a column of IDs into floats when one is missing."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()


def _frame_rows(frame: Frame, key_columns: Collection[str], wanted: Collection[str] | None) -> Iterator[Row]:
    data = frame.data
    if named := [name for name in data.index.names if name is not None and name not in data.columns]:
        data = data.reset_index(named)
    columns = _chosen(frame.name, list(data.columns), key_columns, wanted)
    names, header = ([fold(str(column)) for column in some] for some in (columns, data.columns))
    for start in range(0, len(data), ROWS_PER_READ):
        part = data.iloc[start : start + ROWS_PER_READ][columns]
        cells = part.astype(object).to_numpy(copy=True)
        cells[part.isna().to_numpy(bool)] = None
        for position, values in enumerate(cells, start):
            texts = dict(zip(names, map(_text, values), strict=True))
            yield Row(f"{frame.name}, position {position}", texts, "", header)


def _parquet_rows(path: Path, key_columns: Collection[str], wanted: Collection[str] | None) -> Iterator[Row]:
    require("pyarrow", "research", "Parquet")
    import pyarrow as pa
    import pyarrow.parquet as pq

    if not path.is_file():
        raise ConfigError(f"{path.name} is not a regular file")
    try:
        with pq.ParquetFile(path) as file:
            columns = _chosen(path.name, file.schema_arrow.names, key_columns, wanted)
            header = list(map(fold, file.schema_arrow.names))
            batches = file.iter_batches(ROWS_PER_READ, columns=columns)
            for number, values in enumerate((row for batch in batches for row in batch.to_pylist()), 1):
                texts = {fold(name): _text(value) for name, value in values.items()}
                yield Row(f"{path.name} row {number}", texts, "", header)
    except (OSError, pa.ArrowException) as error:
        raise ConfigError(f"{path.name} is not a readable Parquet file: {error}") from error
