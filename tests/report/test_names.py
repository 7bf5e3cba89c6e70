"""A name prints properly or falls back visibly. It never vanishes."""

import unicodedata

import pymupdf_fonts
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.report.fonts import drawing_order, load_fonts
from jpeak.report.layout import load_layout
from jpeak.report.pdf import render_pdf
from tests.report import pdf_tools
from tests.report.cases import bare_result, notch_ecg


def pages(layout=None, **patient):
    pdf = render_pdf(notch_ecg(given_name="", **patient), bare_result(), layout=layout)
    return [pdf_tools.text(pdf, page) for page in (1, 2)]


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        *((name, name) for name in ("Żółć-Łęcka", "Иванова", "Παπαδόπουλος", "Nguyễn Thị Ệ", "O'Neil|^~\\&(x) <i>")),
        (unicodedata.normalize("NFD", "Müller"), "Müller"),
        ("Two\r\nLines", "Two Lines"),
        ("王小明", "[U+738B][U+5C0F][U+660E]"),
        ("Bell\x07\udc80", "Bell[U+0007][U+DC80]"),
        (" ", "Name not recorded"),
    ],
)
def test_a_name_is_on_every_page(name, printed):
    assert all(printed in page for page in pages(family_name=name))


def test_a_long_name_and_id_are_printed_whole():
    name, number = "Montgomery-Featherstonehaugh de la Cruz y Fernández " * 3, "1234567890" * 6 + "ABCD"
    first = pages(family_name=name, id=number)[0]
    assert name.strip() in first
    assert number in first.replace(" ", "")


def test_an_endless_name_is_cut_visibly_and_the_id_stays():
    first = pages(family_name="W" * 1_000_000)[0]
    assert "WWW…" in first
    assert "ID SIM-1" in first


def test_a_missing_id_is_said():
    assert "ID not recorded" in pages(id="")[0]


@pytest.mark.parametrize(
    ("stored", "left_to_right"),
    [
        ("כהן, דוד", "דוד ,ןהכ"),
        ("Dr כהן 12 (ב) א Smith", "Dr א (ב) 12 ןהכ Smith"),
        ("محمد", "\ufeaa\ufee4\ufea4\ufee3"),  # final dal, medial meem, medial hah, initial meem
        ("किरण", "\u093f\u0915\u0930\u0923"),
    ],
)
def test_other_scripts_are_put_in_drawing_order(stored, left_to_right):
    assert drawing_order(stored) == left_to_right


@pytest.mark.parametrize("name", ["عبد الله الأحمد", "پژمان گلچین", "שרה לוי", "สมชาย", "გიორგი"])
def test_the_built_in_font_covers_these_scripts(name):
    assert "[U+" not in "".join(run for _, run in load_fonts(None).runs(name, bold=True))


def test_a_sites_font_supplies_what_the_built_in_one_lacks(tmp_path):
    (tmp_path / "extra.ttf").write_bytes(pymupdf_fonts.myfont("notos"))
    (tmp_path / "report.toml").write_text('extra_font = "extra.ttf"')
    assert "A[U+02B3][U+738B]" in pages(family_name="A\u02b3王")[0]
    assert "A\u02b3[U+738B]" in pages(load_layout(tmp_path / "report.toml"), family_name="A\u02b3王")[0]


@given(st.text(), st.booleans())
def test_every_character_drawn_has_a_glyph_and_every_letter_leaves_a_mark(name, bold):
    runs = load_fonts(None).runs(name, bold)
    assert all(font.face.charToGlyph[ord(character)] for font, run in runs for character in run)
    if any(character.isalnum() for character in name):
        assert "".join(run for _, run in runs).strip()
