"""Tables with one row for each patient or file, and the damage that spreadsheets do to their IDs."""

import re
from collections.abc import Sequence
from typing import Literal

from jpeak.errors import ConfigError
from jpeak.tables.csv_files import Row
from jpeak.tables.sources import Source, read_rows

LeadingZeros = Literal["ignore", "significant"] | None  # None refuses IDs that differ only so

_SCIENTIFIC = re.compile(r"\d([.,]\d+e\+?|e\+)\d\d?", re.IGNORECASE)
_AS_FLOAT = re.compile(r"([1-9]\d*)[.,]0")  # pandas writes 5.0 in a column that has a blank
_WHOLE_NUMBER = re.compile(r"0*(\d+?)(?:\.0)?")


def read_keyed(source: Source, key_columns: Sequence[str], each: str) -> tuple[str, list[Row]]:
    """The first of `key_columns` that a table has, and all its rows. Their keys must differ."""
    key = ""
    rows: dict[str, Row] = {}
    for row in read_rows(source, key_columns):
        key = key or next(name for name in key_columns if name in row.cells)
        if not (text := without_point(intact_id(row, key))) or text in rows:
            raise ConfigError(f"{row.place}: {key} is blank or repeated; give one row for each {each}")
        rows[text] = row
    if not rows:
        raise ConfigError(f"{source.name} has no rows below its header")
    return key, list(rows.values())


def intact_id(row: Row, column: str, way_out: str = "") -> str:
    """The cell, unless it has become a number like 1.97E+11."""
    if _SCIENTIFIC.fullmatch(text := row.text(column)):
        advice = "a spreadsheet has rounded this ID to scientific notation, and its digits are lost"
        raise row.error(column, f"{advice}; use the original file, with the IDs as text{way_out}")
    return text


def without_point(text: str) -> str:
    """The ID 5 for 5.0."""
    match = _AS_FLOAT.fullmatch(text)
    return match[1] if match else text


def as_number(text: str) -> str | None:
    """An ID of digits as it comes back from a spreadsheet."""
    match = _WHOLE_NUMBER.fullmatch(text)
    return match[1] if match and match[1] != "0" else None  # 0000 is a placeholder


def lost_zeros(example: str, where: str) -> ConfigError:
    return ConfigError(
        f"{where} {example} matches the results only if leading zeros are ignored: a spreadsheet has probably "
        "taken the IDs for numbers. Restore them, or give --leading-zeros ignore (or significant, for other IDs)"
    )
