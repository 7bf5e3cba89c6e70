import os

import pytest

from jpeak.errors import ConfigError
from jpeak.tables.csv_files import read_sheet
from jpeak.tables.limits import MAX_COLUMNS, MAX_HELD_BYTES, MAX_LINE_BYTES


def refusal(path, **options):
    with pytest.raises(ConfigError) as caught:
        next(read_sheet(path, ["id"], **options))
    return str(caught.value)


def test_a_pipe_is_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    assert "not a regular file" in refusal(tmp_path / "pipe", streamed=True)


def test_a_huge_file_is_refused_from_its_size_or_its_start(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.write(b"id\n1\n")
        file.truncate(MAX_HELD_BYTES + 1)
    assert "too large" in refusal(tmp_path / "t.csv")
    assert "a line is too long" in refusal(tmp_path / "t.csv", streamed=True)
    (tmp_path / "t.csv").write_bytes(b"y\n" * MAX_LINE_BYTES + bytes(2 * MAX_LINE_BYTES))
    assert "no header line" in refusal(tmp_path / "t.csv", streamed=True)


def test_too_many_cells_are_refused_before_a_row_is_read(tmp_path):
    def write(columns, lines):
        (tmp_path / "t.csv").write_text(",".join(["id", *map(str, range(1, columns))]) + "\n1" * (lines - 1) + "\n")
        return tmp_path / "t.csv"

    assert next(read_sheet(write(1000, 25_000), ["id"])).text("id") == "1"
    assert "25,000,000 cells" in refusal(write(1000, 25_001))
    assert next(read_sheet(write(1000, 25_001), ["id"], streamed=True)).text("id") == "1"
    assert "16,384 columns" in refusal(write(MAX_COLUMNS + 1, 2), streamed=True)
