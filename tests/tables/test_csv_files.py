import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.errors import ConfigError
from jpeak.tables.csv_files import csv_cells, numbers, read_sheet, write_sheet
from jpeak.validate.labels import Label, read_labels

PLAIN = "record,er_label,aVF,qrs_ms,conditions\nMüller,positive,-,92.5,af\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN, "cp1252"),
        (PLAIN.replace("\n", "\r"), "utf-8"),
        (PLAIN.replace(",", "\t"), "utf-16"),
        ("sep=;\r\n" + PLAIN.replace(",", ";").replace(".", ",") + ";;;;\r\n", "utf-8"),
        ('Our reads\n\nRecord, ER label ,AVF,QRS ms,Conditions,\n Müller ,Yes,\'-,"92,5",AF,\n', "utf-8"),
    ],
)
def test_labels_as_spreadsheets_save_them(tmp_path, text, encoding):
    (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
    expected = Label("Müller", "positive", {"aVF": "-"}, {"qrs_ms": 92.5}, conditions=("af",))
    assert read_labels(tmp_path / "labels.csv") == (expected,)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record,er_label\na,maybe\n", "line 2: er_label is 'maybe'"),
        ("record,II\na,N\nb,X\n", "line 3: ii is 'X'"),
        ("record,qt_ms\na,400 ms\n", "plain number"),
        ("record,qt_ms\na,inf\n", "plain number"),
        ("record\na\na\n", "a record of its own"),
        ("record,qt_ms\na,400,5\n", "3 cells"),
        ("record,V4,v4\n", "two columns"),
        ("name,er_label\na,positive\n", "column named record"),
        ("record\n", "no rows"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_wrong_label_is_named(tmp_path, text, message):
    (tmp_path / "labels.csv").write_text(text)
    with pytest.raises(ConfigError, match=message):
        read_labels(tmp_path / "labels.csv")


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        (",", ["1.234", "2.500", "NA"], [1.234, 2.5, None]),
        (",", ["1,234", "12.5"], [1234, 12.5]),
        (",", ["1,234", "12,5"], [1.234, 12.5]),
        (";", ["1,234", "2,500"], [1.234, 2.5]),
        (";", ["1.234,5", "1 234"], [1234.5, 1234]),
        (",", ["1,234", "850"], None),
        (",", ["1.234", "850"], None),
        (";", ["1.234", "850"], None),
    ],
)
def test_a_column_shows_its_decimal_mark_or_is_refused(tmp_path, delimiter, cells, expected):
    (tmp_path / "t.csv").write_text(f"id{delimiter}time\n" + "".join(f'a{delimiter}"{cell}"\n' for cell in cells))
    rows = list(read_sheet(tmp_path / "t.csv", ["id"]))
    if expected is None:
        with pytest.raises(ConfigError, match="thousands or decimals"):
            numbers(rows, "time")
    else:
        assert numbers(rows, "time") == expected


@given(st.text("=+-@'\"\t\r\n ,;a1", max_size=8))
def test_text_never_starts_a_formula_and_reads_back(tmp_path_factory, text):
    (cell,) = csv_cells([text])
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))
    path = tmp_path_factory.getbasetemp() / "guarded.csv"
    write_sheet(path, ("id", "text", "number"), [("a", text, -1.5)])
    (row,) = read_sheet(path, ["id"])
    assert row.cells == {"id": "a", "text": text.strip(), "number": "-1.5"}


def test_a_misspelt_label_column_is_named(tmp_path, caplog):
    (tmp_path / "labels.csv").write_text("record,er_lable\na,positive\n")
    assert read_labels(tmp_path / "labels.csv") == (Label("a"),)
    assert "not used: er_lable" in caplog.text
