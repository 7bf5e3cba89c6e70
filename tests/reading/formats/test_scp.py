import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.reading import read
from jpeak_adapters.scp import huffman
from samples.writers import write_scp
from samples.writers.scp import huffman_bits, scp_record, scp_sections, with_crc
from tests.reading.made import assert_same_signal, made, refusal


def patched(section, at, value, **options):
    """A record with some bytes of one section replaced, and its checksums right."""
    sections = scp_sections(made(), **options)
    sections[section] = sections[section][:at] + value + sections[section][at + len(value) :]
    return scp_record(sections)


@given(st.lists(st.integers(-9, 9) | st.integers(-130, 130) | st.integers(-32768, 32767), max_size=200))
def test_the_default_huffman_code_round_trips(values):
    bits = np.array(list("".join(map(huffman_bits, values))), dtype=np.uint8)
    assert huffman.decode(np.packbits(bits).tobytes(), len(values)).tolist() == values


@pytest.mark.parametrize(
    ("section", "at", "value", "cause"),
    [
        (2, 0, struct.pack("<H", 1), "custom Huffman tables"),
        (3, 1, b"\x45", "reference-beat subtraction"),
        (6, 5, b"\1", "bimodal compression"),
        (6, 4, b"\3", "differences of order 3"),
        (6, 0, b"\0\0", "no amplitude scale"),
        (6, 2, b"\0\0", "no sampling rate"),
        (6, 6, b"\xff\xff", "past the end"),
        (3, 1, b"\x18", "one after another"),
        (3, 11, struct.pack("<II", 1001, 2000), "one after another"),
        (3, 19, b"\1", "lead I is given twice"),
        (3, 19, b"\x09", "missing lead II"),
    ],
)
def test_what_is_not_implemented_or_not_stated_is_refused_by_name(section, at, value, cause):
    assert cause in refusal(patched(section, at, value))


def test_both_checksums_are_checked():
    data = bytearray(write_scp(made()))
    data[len(data) // 2] ^= 1
    assert "its CRC" in refusal(bytes(data))
    assert "CRC checksum of section 6" in refusal(with_crc(bytes(data[2:])))


def declaring(first, last, **options):
    sections = scp_sections(made(), **options)
    sections[3] = sections[3].replace(struct.pack("<II", 1, 1000), struct.pack("<II", first, last))
    return scp_record(sections)


def test_sample_counts_that_are_not_the_stored_ones():
    assert read(declaring(0, 1000, huffman=False)).warnings == ()
    ecg = read(declaring(1, 1200, huffman=False))
    assert_same_signal(ecg)
    assert ecg.warnings == ("the file declares 1200 samples a lead but holds 1000",)
    assert "of 1200 samples" in refusal(declaring(1, 1200))


@pytest.mark.parametrize(("spike_type", "paced"), [(0, False), (2, True), (3, False)])
def test_only_a_spike_that_triggers_a_qrs_marks_pacing(spike_type, paced):
    sections = scp_sections(made())
    sections[7] = b"\1\1" + sections[7][2:] + struct.pack("<HhBBHH", 300, 2000, spike_type, 0, 1, 500)
    assert read(scp_record(sections)).cart.paced == paced


def test_names_are_read_in_the_code_page_that_the_device_states():
    sections = scp_sections(made())
    sections[1] = b"\0\6\0" + "Проба\0".encode("iso8859-5") + b"\x0e\x11\0" + bytes(16) + b"\x13"
    assert read(scp_record(sections)).patient.family_name == "Проба"


def test_a_bitmap_with_its_length_in_the_same_place_is_not_taken_for_scp():
    assert "not a supported ECG format" in refusal(b"BM" + struct.pack("<IIII", 200, 0, 54, 40) + bytes(182))
