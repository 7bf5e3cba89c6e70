"""Damaged files end in an ECG or in a ReadError that names a cause, never in a stray exception."""

import re
import warnings
from contextlib import suppress
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jpeak.errors import ReadError
from jpeak.reading import read
from jpeak_adapters._parts import xli
from jpeak_adapters.scp import huffman
from samples.writers.scp import scp_record, scp_sections
from samples.writers.xml.philips import pack_codes, xli_chunk
from tests.reading.forms import FORMS
from tests.reading.made import edited, made

FUZZED = [
    "aecg",
    "cardiosoft",
    "dicom",
    "dicom implicit",
    "dicom deflated",
    "dicom 32-bit big-endian words",
    "hl7v2",
    "hl7v2 MA",
    "hl7v2 NA group a lead",
    "hl7v2 WCM order a lead",
    "hl7v2 ED scp",
    "fhir",
    "mfer",
    "mfer interleaved",
    "mfer no preamble",
    "mortara",
    "muse",
    "muse gzip",
    "sapphire",
    "schiller",
    "philips",
    "philips 1.03 uncompressed",
    "table",
    "table row of units",
]
ODD = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"inf", b"9" * 30, b"\xff\xff\xff\xff", b"\0", "\u0663".encode()]
ODD += [bytes([byte]) for byte in b'|^~\\&\r\n<>",;.']
places = st.integers(0, 10**6)
edits = st.lists(
    st.tuples(places, st.integers(0, 4), st.sampled_from(ODD) | st.binary(max_size=4)), min_size=1, max_size=4
)


@cache
def small(form):
    """A file with few samples, so that most edits hit its structure."""
    return FORMS[form](made(0.02))


def mutated(data, changes):
    for place, length, new in changes:
        at = place % (len(data) + 1)
        data = data[:at] + new + data[at + (length or len(new)) :]
    return data


def with_values(data, changes):
    """Whole numbers and words replaced, which leaves the syntax intact."""
    for place, _, new in changes:
        values = list(re.finditer(rb"(?<=[>\"|^&~, ])[\w.-]+(?=[<\"|^&~,\r\n])", data))
        if values:
            value = values[place % len(values)]
            data = data[: value.start()] + new + data[value.end() :]
    return data


def assert_read_or_refused(data):
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        try:
            assert read(data).uv.shape[0] == 12
        except ReadError as error:
            if "could not read it" in str(error) or "is broken" in str(error):
                raise
            assert "\n" not in str(error)


@pytest.mark.parametrize("form", FUZZED)
@given(changes=edits, mutate=st.sampled_from([mutated, with_values]))
def test_a_changed_file(form, changes, mutate):
    assert_read_or_refused(mutate(small(form), changes))


def test_a_duration_that_overflows_a_float():
    assert_read_or_refused(edited(small("philips"), rb'durationperchannel="\d+"', b'durationperchannel="1e308"'))


@settings(max_examples=200)
@given(section=st.sampled_from([1, 2, 3, 4, 5, 6, 7, 8]), changes=edits, keep=places, huffman=st.booleans())
def test_a_changed_scp_section_with_right_checksums(section, changes, keep, huffman):
    sections = scp_sections(made(0.02), huffman=huffman)
    body = mutated(sections.get(section, b""), changes)
    assert_read_or_refused(scp_record({**sections, section: body[: keep % (2 * len(body) + 1)]}))


@settings(max_examples=200)
@given(st.lists(st.integers(0, 262) | st.integers(0, 1023), min_size=1, max_size=60), edits)
def test_changed_xli(codes, changes):
    payload = pack_codes(codes)
    chunks = (len(payload).to_bytes(4, "little") + bytes(4) + payload, xli_chunk(made(0.02).lead("I").astype(int)))
    for data in (chunks[0], mutated(chunks[1], changes)):
        with suppress(ReadError):
            assert abs(xli.decode(data, 1)[0]).max() <= 2**15


@given(st.binary(max_size=40), st.integers(0, 400))
def test_any_bytes_are_huffman_codes(data, most):
    assert len(huffman.decode(data, most)) <= min(most, 8 * len(data))
