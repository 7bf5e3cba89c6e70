"""A PDF past a limit is refused by that limit, and a damaged one never ends in a stray exception."""

import re
import warnings
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jpeak
from jpeak.errors import ReadError
from jpeak.reading import read
from jpeak_adapters.pdf import limits
from tests.reading.made import made, refusal
from tests.reading.printouts.oversized import OVERSIZED_PDFS, line, nested_forms
from tests.reading.printouts.printed import pdf, write_printout
from tests.reading.test_fuzz import edits, mutated

SMALL = write_printout(made(10.0), dpi=300, strips=(), turns=0)
DRAWING = zlib.decompress(re.search(rb"stream\n(.*)\nendstream", SMALL, re.DOTALL)[1])
WORDS = DRAWING.split()
# Most words are the points of traces. These are the places of all others: matrices, text and the ends of paths.
STRUCTURE = [at for at in range(len(WORDS)) if b"l" not in WORDS[at : at + 3]]
ODD_WORDS = [
    b"",
    b"0",
    b"-1",
    b"0.0000001",
    b"9" * 12,
    b"9" * 45,
    b"q",
    b"Q",
    b"m",
    b"h",
    b"re",
    b"c",
    b"S",
    b"f",
    b"(",
    b"[",
]
ODD_WORDS += [
    b"<%s>" % text.encode().hex().encode() for text in ("II", "V1", "0mm/s", "999mm/mV", "ID:", "99-99-9999 99:99")
]


@pytest.mark.parametrize("name", OVERSIZED_PDFS)
def test_a_pdf_past_a_limit_is_refused_by_it(name):
    make, limit = OVERSIZED_PDFS[name]
    assert re.search(limit, refusal(make()))


@pytest.mark.parametrize(
    "make",
    [
        lambda: pdf([b""] * limits.MAX_PAGES),
        lambda: pdf([b" " * limits.MAX_DRAWING_BYTES]),
        lambda: pdf([line(limits.MAX_POINTS)[:-1] + b"n"]),
        lambda: pdf([b"q " * limits.MAX_NESTING + b"Q " * limits.MAX_NESTING + b"q Q " * 99]),
        lambda: nested_forms(limits.MAX_NESTING),
    ],
)
def test_a_pdf_at_a_limit_is_opened(make):
    assert "has no ECG traces" in refusal(make())


def assert_read_or_refused(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            ecg = read(data)
        except ReadError as error:
            assert "adapter could not read it" not in str(error), repr(error.__cause__)
        else:
            assert jpeak.analyze(ecg).verdict


@settings(max_examples=60)
@given(edits)
def test_a_damaged_file(changes):
    # Most of the file is its packed drawing, so the edits go to the objects before it or to the table after it.
    head, packed, tail = re.split(rb"(?s)(?<=stream\n)(.*)(?=\nendstream)", SMALL, maxsplit=1)
    assert_read_or_refused(mutated(head, changes[::2]) + packed + mutated(tail, changes[1::2]))


places = st.sampled_from(STRUCTURE) | st.integers(0, len(WORDS) - 1)


@settings(max_examples=60)
@given(st.dictionaries(places, st.sampled_from(ODD_WORDS), min_size=1, max_size=4))
def test_a_damaged_drawing(changes):
    assert_read_or_refused(pdf([b" ".join(changes.get(at, word) for at, word in enumerate(WORDS))]))


def test_threads_can_read_at_once():
    with ThreadPoolExecutor(4) as pool:
        assert len({ecg.uv.tobytes() for ecg in pool.map(read, [SMALL] * 8)}) == 1


def test_a_damaged_file_logs_nothing(caplog):
    assert read(re.sub(rb"startxref\n\d+", b"startxref\n7", SMALL)).duration_s > 9.9
    assert not caplog.records
