from dataclasses import replace

import numpy as np
import pytest

from jpeak.model import INDEPENDENT_LEADS
from jpeak.reading import read
from samples.writers import write_mfer
from samples.writers.common import counts
from samples.writers.mfer import PREAMBLE, mfer_tag
from tests.reading.made import PATIENT, assert_same_signal, made, refusal

ROWS = counts(made().uv, INDEPENDENT_LEADS)
MICROVOLTS, TWO_MS = b"\0\xfa\0\1", b"\1\xfd\0\2"


def mfer(*extra, rows=ROWS, kind=">i2", without=()):
    """A big-endian file as the carts write it, with more tags before its samples."""
    tags = [(0x40, PREAMBLE), (0x08, b"\1"), (0x0B, TWO_MS), (0x0C, MICROVOLTS), (0x04, rows.shape[1].to_bytes(4))]
    tags += [(0x05, b"\x08"), (0x06, b"\1"), *((bytes([0x3F, at]), bytes([9, 1, at + 1])) for at in range(8)), *extra]
    return b"".join(mfer_tag(*tag) for tag in [*tags, (0x1E, rows.astype(kind).tobytes())] if tag[0] not in without)


def test_everything_that_the_format_holds_comes_back():
    ecg = read(write_mfer(made()))
    assert (replace(ecg.patient, age_years=None), ecg.filters) == (PATIENT, made().filters)
    assert (ecg.acquisition.time, ecg.acquisition.device) == (made().acquisition.time, "Bench")
    assert_same_signal(ecg.cart.median, made().cart.median)


def test_a_channels_own_resolution_overrides_the_files():
    rows = ROWS.copy()
    rows[3] *= 4
    assert_same_signal(read(mfer((b"\x3f\3", mfer_tag(0x0C, b"\0\xf8\0\x19")), rows=rows)))


def test_channel_definitions_of_indefinite_length_and_two_byte_lead_codes():
    data = mfer().replace(b"\x3f\2\3\x09\1\3", b"\x3f\2\x80\x09\2\0\3\0\0")
    assert_same_signal(read(data))


@pytest.mark.parametrize(("code", "kind"), [(2, ">i4"), (7, ">f4"), (8, ">f8")])
def test_other_sample_types_and_a_rate_in_hertz(code, kind):
    assert_same_signal(read(mfer((0x0A, bytes([code])), (0x0B, b"\0\0\1\xf4"), kind=kind)))


def test_a_declared_missing_value():
    rows = ROWS.copy()
    rows[4, 10:20] = 32767
    assert np.isnan(read(mfer((0x12, b"\x7f\xff"), rows=rows)).lead("V3")).sum() == 10


def test_consecutive_frames_are_joined_but_leads_in_turn_are_refused():
    first, rest = mfer(rows=ROWS[:, :500]), mfer_tag(0x1E, ROWS[:, 500:].astype(">i2").tobytes())
    assert_same_signal(read(first + rest))
    chest = b"".join(mfer_tag(bytes([0x3F, at]), bytes([9, 1, at + 5])) for at in range(4))
    assert "one after another" in refusal(mfer((0x05, b"\4"), rows=ROWS[:4]) + chest + mfer_tag(0x1E, bytes(8000)))


@pytest.mark.parametrize(
    ("declared", "codec"),
    [(b"UTF-16LE", "utf-16-le"), (b"UTF-8", "utf-8"), (b"Shift_JIS", "cp932"), (b"JIS X 0208", "iso2022_jp")],
)
@pytest.mark.parametrize("name", ["山田^^太郎", "山田^ヤマダ^太郎^タロウ"])
def test_text_in_the_stated_encoding(declared, codec, name):
    patient = read(mfer((0x03, declared), (0x81, name.encode(codec)), (0x82, "007\0".encode(codec)))).patient
    assert (patient.family_name, patient.given_name, patient.id) == ("山田", "太郎", "007")


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("山田 太郎^ヤマダ タロウ", ("山田 太郎", "", "")),
        ("Doe^DO^Jo", ("Doe", "Jo", "")),
        ("Doe^DO^Jo^JO^Li^LI", ("Doe", "Jo", "Li")),
    ],
)
def test_a_reading_is_never_taken_for_a_name(name, parts):
    patient = read(mfer((0x03, b"UTF-8"), (0x81, name.encode()))).patient
    assert (patient.family_name, patient.given_name, patient.middle_name) == parts


@pytest.mark.parametrize(
    ("stated", "key"), [(b"007^EXAM9^T1", "007"), (b"007^^", "007"), (b"^EXAM9", ""), (b"^^T1", "")]
)
def test_only_the_first_component_is_the_patient_id(stated, key):
    ecg = read(mfer((0x82, stated)))
    assert ecg.patient.id == key
    assert any("temporary patient ID" in warning for warning in ecg.warnings) == (not key)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (mfer(without=[0x0B]), "no sampling rate"),
        (mfer(without=[0x0C]), "no amplitude scale"),
        (mfer((0x0C, b"\1\0\1")), "unknown amplitude unit"),
        (mfer((0x0D, b"\0\5")), "offset"),
        (mfer((0x0E, b"\0\2")), "compressed"),
        (mfer((0x0A, b"\x09")), "sample type 9"),
        (mfer((0x08, b"\2")), "class 2"),
        (mfer((0x04, b"\3\0")), "damaged"),
        (mfer((0x06, b"\2")), "cut off"),
        (mfer((b"\x3f\7", b"\x09\1\x09")), "missing lead V6"),
        (mfer((b"\x3f\7", mfer_tag(0x0B, b"\1\xfd\4"))), "differ in sampling rate"),
        (mfer((0x82, b"1"), (0x82, b"2")), "more than one patient"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_would_be_misread_is_refused(data, cause):
    assert cause in refusal(data)


def test_an_offset_and_a_compression_of_zero_are_none():
    assert_same_signal(read(mfer((0x0D, bytes(2)), (0x0E, bytes(2)))))
