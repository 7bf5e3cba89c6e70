"""Tables with one row for each patient or file, and the damage that spreadsheets do to their IDs."""

import re
from collections.abc import Sequence
from pathlib import Path

from jpeak.errors import ConfigError
from jpeak.tables.csv_files import Row, read_sheet

_SCIENTIFIC = re.compile(r"\d([.,]\d+e\+?|e\+)\d\d?", re.IGNORECASE)


def read_keyed(path: Path, key_columns: Sequence[str], each: str) -> tuple[str, list[Row]]:
    """The first of `key_columns` that a table has, and all its rows. Their keys must differ."""
    key = ""
    rows: dict[str, Row] = {}
    for row in read_sheet(path, key_columns):
        key = key or next(name for name in key_columns if name in row.cells)
        if not (text := intact_id(row, key)) or text in rows:
            raise ConfigError(f"{row.place}: {key} is blank or repeated; give one row for each {each}")
        rows[text] = row
    if not rows:
        raise ConfigError(f"{path.name} has no rows below its header")
    return key, list(rows.values())


def intact_id(row: Row, column: str, way_out: str = "") -> str:
    """The cell, unless it has become a number like 1.97E+11."""
    if _SCIENTIFIC.fullmatch(text := row.text(column)):
        advice = "a spreadsheet has rounded this ID to scientific notation, and its digits are lost"
        raise row.error(column, f"{advice}; use the original file, with the IDs as text{way_out}")
    return text
