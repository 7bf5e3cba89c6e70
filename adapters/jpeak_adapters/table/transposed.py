"""Tables with one row a lead, which are turned into one column a lead and then read as any other."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from jpeak.errors import ReadError
from jpeak.wire.csv_dialect import BLANKS, COMMENT, DELIMITERS, LINE, MAX_TITLE_LINES, numeric_width
from jpeak.wire.input import HEAD_BYTES, MAX_SAMPLES_PER_LEAD, check_length
from jpeak_adapters.table.header import names_a_channel

MIN_SAMPLES = 100  # in a row; no table of one column a lead is as wide
MAX_ROWS = 64  # a 12-lead ECG has 8 to 18 channels
PROBE_CHARS = 4000  # of each line; room for 100 numbers of 17 digits with an exponent

_ROW_NAME = re.compile(r"""\s*["']?([^,;\t|"']{1,60}?)["']?\s*(?:[,;\t|]|:?\s(?=\s*[-+.\d]))""")


def row_delimiter(text: str) -> str | None:
    """The delimiter of the first long row of numbers, if that comes before any table of columns."""
    for line in islice(LINE.finditer(text, 0, HEAD_BYTES), MAX_TITLE_LINES):
        if len(line[1]) > 2 * MIN_SAMPLES - 2:
            # The comma comes last: beside another delimiter it is a decimal mark.
            for delimiter in (*reversed(DELIMITERS[1:]), BLANKS, ","):
                if _is_numbers(line[1], delimiter):
                    return delimiter
    return None


def as_columns(text: str, delimiter: str, names: Sequence[str] | None) -> str:
    """The table with its long rows as columns, under its other lines. `names` are for rows without their own."""
    lines = [line[1] for line in islice(LINE.finditer(text), MAX_TITLE_LINES + MAX_ROWS + 1)]
    filled = [line for line in lines if line.strip(DELIMITERS + BLANKS)]
    rows = [line for line in filled if _is_row(line, delimiter)]
    titles = [line.rstrip(delimiter + " ") for line in filled if not _is_row(line, delimiter)]
    if len(rows) > MAX_ROWS or len(lines) > MAX_TITLE_LINES + MAX_ROWS:
        raise ReadError(f"the table has one row a channel, and is over the limit of {MAX_ROWS} such rows")
    labelled = [row for row in rows if (name := _ROW_NAME.match(row)) and names_a_channel(name[1])]
    if not labelled:
        rows = [row for row in rows if not _counts_up(row, delimiter)]
        if not names or len(names) != len(rows):
            raise ReadError(
                f"the table has {len(rows)} rows of samples whose lead names are missing: "
                "start each row with its lead, or name each row with --leads"
            )
    rows = labelled or rows
    for row in rows:
        check_length(
            sum(1 for _ in islice(_cells(row, delimiter), MAX_SAMPLES_PER_LEAD + 3)) - 2
        )  # less its name and unit
    columns = [_cells(row, delimiter) for row in rows]
    if not labelled:
        titles.append("\t".join(names or ()))
    elif delimiter == BLANKS:  # a name may have blanks in it
        starts = [name for row in rows if (name := _ROW_NAME.match(row))]
        titles.append("\t".join(name[1] for name in starts))
        columns = [_cells(name.string[name.end() :], delimiter) for name in starts]
    try:
        return "\n".join([*titles, *map("\t".join, zip(*columns, strict=True)), ""])
    except ValueError:
        raise ReadError("the table has one row a lead, but is cut off or its rows differ in length") from None


def _is_numbers(line: str, delimiter: str) -> bool:
    """Whether a line is a long run of numbers, and no comment or JSON."""
    start = line[:PROBE_CHARS]
    if COMMENT.match(line) or '":' in start or start.lstrip().startswith("["):
        return False
    return bool(re.search("[0-9]", start)) and numeric_width(start, delimiter) >= MIN_SAMPLES


def _is_row(line: str, delimiter: str) -> bool:
    """Whether a line holds a channel. A damaged or empty lead is still a row, not a title."""
    if delimiter != BLANKS and (name := _ROW_NAME.match(line)) and names_a_channel(name[1]):
        return line.count(delimiter) >= MIN_SAMPLES
    return _is_numbers(line, delimiter)


def _counts_up(row: str, delimiter: str) -> bool:
    """Whether the row numbers the columns, as pandas does."""
    cells = [cell.strip('" ') for cell in islice(_cells(row, delimiter), MIN_SAMPLES)]
    return any(cells == [str(start + at) for at in range(MIN_SAMPLES)] for start in (0, 1))


def _cells(row: str, delimiter: str) -> Iterator[str]:
    """One at a time, since a list of all would take 60 bytes a sample."""
    mark = re.escape(delimiter)
    pattern = r"(\S+)" if delimiter == BLANKS else rf'(?:^|{mark})( *"[^"]*+"|[^{mark}]*)'
    return (cell[1].strip() for cell in re.finditer(pattern, row))
