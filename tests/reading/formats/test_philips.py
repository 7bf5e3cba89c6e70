import base64
import struct
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jpeak.errors import ReadError
from jpeak.model import LEADS
from jpeak.reading import read
from jpeak_adapters._parts.xli import decode
from samples.writers import write_philips
from samples.writers.common import counts
from samples.writers.xml.philips import pack_codes, xli, xli_chunk
from tests.reading.made import assert_same_signal, edited, made, refusal, with_samples

WAVEFORM = rb"(<parsedwaveforms[^>]*>)[^<]*"


def holding(data, waveform):
    return edited(data, WAVEFORM, rb"\g<1>" + base64.b64encode(waveform))


@given(st.lists(st.integers(-32768, 32767), min_size=1, max_size=1500))
def test_xli_round_trips_any_16_bit_lead(values):
    row = np.array([*values, 0, 0, 0])
    np.testing.assert_array_equal(decode(xli_chunk(row), 1)[0], row)


@pytest.mark.parametrize("version", ["1.03", "1.04", "1.04.01", "1.04.02"])
def test_amplitudes_that_overflow_16_bit_arithmetic(version):
    large = with_samples(made().uv * 18)
    assert np.abs(large.uv).max() > 2**14 * 1.5
    assert_same_signal(read(write_philips(large, version)), large)


def test_spare_chunks_are_never_decoded():
    data = holding(write_philips(made()), xli(counts(made().uv, LEADS)) + b"\xff" * 50)
    assert_same_signal(read(data))


def test_fifteen_labelled_leads():
    stored = counts(made().uv, LEADS)
    data = holding(write_philips(made()), xli(np.vstack([stored[:6], stored[:3], stored[6:]])))
    assert_same_signal(read(edited(data, b"aVF V1", b"aVF V3R V4R V7 V1")))


def test_uncompressed_limb_leads_that_are_still_residuals():
    residuals = np.array(decode(xli(counts(made().uv, LEADS)), 12))
    data = write_philips(made(), storage="Base64", pulse=False)
    assert_same_signal(read(holding(data, residuals.astype("<i2").tobytes())))


def old_beats(uv_per_count, filler):
    """Version 1.03 puts the samples in `repbeat` itself, with no rate or scale."""
    ecg = made(10.0)
    rows = np.hstack([counts(ecg.cart.median.uv / uv_per_count, LEADS), np.full((12, 600), filler)])
    beats = b"".join(
        b'<repbeat leadname="%s">%s</repbeat>' % (name.encode(), base64.b64encode(row.astype("<i2").tobytes()))
        for name, row in zip(LEADS, rows, strict=True)
    )
    return edited(write_philips(ecg, "1.03"), b"</waveforms>", b"<repbeats>" + beats + b"</repbeats></waveforms>")


@pytest.mark.parametrize("filler", [0, 32767])
def test_beats_of_version_1_03(filler):
    np.testing.assert_allclose(read(old_beats(2.5, filler)).cart.median.uv, made(10.0).cart.median.uv, atol=1.25)


@pytest.mark.parametrize("uv_per_count", [1, 5])
def test_a_beat_whose_scale_the_strip_does_not_confirm_is_left_out(uv_per_count):
    ecg = read(old_beats(uv_per_count, 0))
    assert ecg.cart.median is None
    assert "no scale" in ecg.warnings[0]


def test_a_pacing_code_counts_in_any_language():
    data = write_philips(replace(made(), cart=replace(made().cart, statements=("Ritmo stimolato",))))
    for code, paced in ((b"VPACE", True), (b"APACE", False)):
        ecg = read(edited(data, b"<statement>", b"<statement><statementcode>" + code + b"</statementcode>"))
        assert ecg.cart.paced == paced


@pytest.mark.parametrize(
    ("pattern", "replacement", "cause"),
    [
        (rb'compression="XLI"', b'compression="Huffman"', "compression 'Huffman' is not supported"),
        (rb'resolution="1"|<resolution>1</resolution>', b"", "no amplitude scale"),
        (rb' leadlabels="[^"]*"', b"", None),
        (rb'STD-12(.*) leadlabels="[^"]*"', rb"EASI\1", "not the standard 12 leads"),
        (rb"(<parsedwaveforms[^>]*>[^<]{770})[^<]*", rb"\1", "cut off"),
    ],
)
def test_what_the_waveform_declares(pattern, replacement, cause):
    data = edited(write_philips(made()), pattern, replacement)
    if cause:
        assert cause in refusal(data)
    else:
        assert_same_signal(read(data))


@pytest.mark.parametrize(
    ("codes", "cause"),
    [([300], "no table entry"), ([1, 2, 258], "no table entry"), ([1023], "no table entry"), ([1, 2], "three samples")],
)
def test_broken_lzw_is_refused(codes, cause):
    payload = pack_codes(codes)
    with pytest.raises(ReadError, match=cause):
        decode(struct.pack("<ihh", len(payload), 1, 0) + payload, 1)


def test_a_lead_that_runs_away_is_refused():
    chunk = xli_chunk(np.zeros(5500, dtype=int))
    with pytest.raises(ReadError, match="16-bit range"):
        decode(chunk[:6] + struct.pack("<h", 9) + chunk[8:], 1)
