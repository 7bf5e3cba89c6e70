import zipfile
from contextlib import nullcontext
from datetime import date

import openpyxl
import pytest

from jpeak.errors import ConfigError
from jpeak.tables.csv_files import numbers, read_sheet
from jpeak.tables.keyed import read_keyed


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.append(["What the columns mean"])
    sheet = book.create_sheet("Data")
    for cells in (
        ["Our cohort"],
        [],
        ["ID", "Time", "Event", "End"],
        [42, 1.234, True, date(2020, 3, 5)],
        [197001234567, 850],
    ):
        sheet.append(cells)
    sheet["A4"].number_format = "000000"
    return book


def test_cells_read_as_they_are_shown(book, tmp_path):
    book.save(tmp_path / "t.xlsx")
    rows = list(read_sheet(tmp_path / "t.xlsx", ["id"]))
    assert [row.text("id") for row in rows] == ["000042", "197001234567"]
    assert numbers(rows, "time") == [1.234, 850]
    assert (rows[0].flag("event"), rows[0].text("end"), rows[1].place) == (True, "2020-03-05T00:00:00", "t.xlsx row 5")


def test_two_sheets_with_the_table_are_refused(book, tmp_path):
    book.copy_worksheet(book["Data"])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ConfigError, match="sheets Data and Data Copy"):
        list(read_sheet(tmp_path / "t.xlsx", ["id"]))


def test_an_id_that_excel_cut_to_15_digits_is_refused(book, tmp_path):
    book["Data"].append([1.23456789012345e17])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ConfigError, match="digits are lost"):
        read_keyed(tmp_path / "t.xlsx", ["id"], "patient")


def test_a_damaged_or_swollen_workbook_is_refused(book, tmp_path, monkeypatch):
    book.save(tmp_path / "t.xlsx")
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "t.xlsx").read_bytes()[:3000])
    monkeypatch.setattr("jpeak.tables.workbook.MAX_HELD_BYTES", 10_000)
    for name, message in (("cut.xlsx", "not a readable .xlsx"), ("t.xlsx", "when unpacked")):
        with pytest.raises(ConfigError, match=message):
            list(read_sheet(tmp_path / name, ["id"]))


@pytest.mark.parametrize(
    ("part", "place", "added", "limit"),
    [
        ("worksheets/sheet2.xml", b"</sheetData>", b"<row>" + b"<c/>" * 16_384 + b"</row>", None),
        ("worksheets/sheet2.xml", b"</sheetData>", b"<row>" + b"<c/>" * 16_385 + b"</row>", "16,384 cells in a row"),
        ("worksheets/sheet2.xml", b"</sheetData>", b"<row><c>" + b"<v/>" * 500_000 + b"</c></row>", "500,000 XML tags"),
        ("styles.xml", b"</cellXfs>", b"<xf/>" * 500_000, "500,000 XML tags"),
        ("styles.xml", b"</cellXfs>", b'<xf a="' + b"k" * 2**23 + b'"/>', "4 MiB in one XML tag"),
    ],
    ids=["widest row", "too wide", "tags in a cell", "styles", "one tag"],
)
def test_what_would_be_held_in_memory_is_counted_first(book, tmp_path, part, place, added, limit):
    book.save(tmp_path / "plain.xlsx")
    with zipfile.ZipFile(tmp_path / "plain.xlsx") as plain, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as swollen:
        for name in plain.namelist():
            swollen.writestr(name, plain.read(name).replace(place, added + place if name == f"xl/{part}" else place))
    with pytest.raises(ConfigError, match=limit) if limit else nullcontext():
        assert list(read_sheet(tmp_path / "t.xlsx", ["id"]))
