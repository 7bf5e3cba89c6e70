"""MUSE, CardioSoft and aECG, and what all XML formats share."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from jpeak.model import LEADS
from jpeak.reading import read
from samples.writers import write_aecg, write_cardiosoft, write_muse
from tests.reading.forms import aecg_of_sets
from tests.reading.made import PATIENT, assert_same_signal, edited, made, refusal, with_samples


@pytest.mark.parametrize("definition", [b'"4711"', b'SYSTEM "secret.txt"'])
def test_an_entity_is_never_expanded(tmp_path, monkeypatch, definition):
    (tmp_path / "secret.txt").write_text("4711")
    monkeypatch.chdir(tmp_path)
    data = edited(write_muse(made()), rb'SYSTEM "restecg.dtd"', b"[<!ENTITY id " + definition + b">]")
    assert "entities are never expanded" in refusal(edited(data, b"T-0042", b"&id;"))


def test_a_dtd_beside_the_file_is_not_loaded(tmp_path):
    (tmp_path / "restecg.dtd").write_text("<!ELEMENT broken")
    (tmp_path / "ecg.xml").write_bytes(write_muse(made()))
    assert_same_signal(read(tmp_path / "ecg.xml"))


def test_a_declared_code_page_is_used_and_an_assumed_one_is_said():
    text = write_aecg(replace(made(), patient=replace(PATIENT, family_name="Проба", given_name=""))).decode()
    assert read(text.replace("UTF-8", "windows-1251").encode("cp1251")).patient.family_name == "Проба"
    assert "windows-1252" in read(write_aecg(made()).decode().encode("cp1252")).warnings[0]


def test_one_stray_byte_does_not_garble_the_rest_of_a_utf8_file():
    ecg = read(edited(write_aecg(made()), "ë".encode(), b"\xeb"))
    assert (ecg.patient, len(ecg.warnings)) == (PATIENT, 1)


def test_malformed_xml_is_refused_with_its_line_and_without_its_text():
    assert "malformed in line 9" in refusal(edited(write_muse(made()), b"</PatientLastName>", b"</Name>"))


@pytest.mark.parametrize(
    ("write", "pattern", "replacement", "cause"),
    [
        (write_muse, rb"(<WaveFormData>\n.{200})....", rb"\1////", "CRC-32"),
        (write_muse, rb"(<WaveFormData>\n.{200}).", rb"\1?", "not valid Base64"),
        (write_muse, rb"MICROVOLTS", b"COUNTS", "unknown amplitude unit 'COUNTS'"),
        (write_muse, rb"PerBit>1<", b"PerBit><", "no amplitude scale"),
        (write_muse, rb"Base>500<", b"Base>0<", "no sampling rate"),
        (write_muse, rb"<LeadID>V3<", b"<LeadID>V3R<", "missing lead V3"),
        (write_muse, rb"(V4</LeadID>\s*<LeadOffsetFirstSample>)0", rb"\g<1>1250", "one after another"),
        (write_muse, rb"<Waveform>.*</Waveform>", b"", "no waveform"),
        (write_cardiosoft, rb' units="uVperLsb"', b"", "no amplitude unit"),
        (write_cardiosoft, rb"Total>1000<", b"Total>1001<", "cut off: 1000 of 1001"),
        (write_cardiosoft, rb'(lead="V1">)', rb"\1x", "not a number"),
        (write_cardiosoft, rb"RestECG(.*)<StripData>.*</StripData>", rb"Stress\1", "not a resting ECG"),
        (write_aecg, rb'(scale value="1") unit="uV"', rb"\1", "no amplitude unit"),
        (write_aecg, rb'(increment value="0.002") unit="s"', rb"\1", "no sampling rate"),
        (write_aecg, rb'origin value="0"', b'origin value="?"', "origin of lead I"),
        (write_aecg, rb"(LEAD_V2.*?<digits>)", rb"\g<1>5 ", "differ in length"),
    ],
)
def test_damage_and_what_would_need_a_guess_are_refused(write, pattern, replacement, cause):
    assert cause in refusal(edited(write(made()), pattern, replacement))


def test_muse_takes_the_rhythm_block_by_its_type_and_derives_the_limb_leads():
    data = write_muse(made())
    swapped = edited(data, rb"(<Waveform>.*?</Waveform>)(\s*)(<Waveform>.*</Waveform>)", rb"\3\2\1")
    alone = edited(data, rb"<Waveform>.*?</Waveform>", b"", count=1)
    for ecg in map(read, (swapped, alone)):
        assert_same_signal(ecg)
        np.testing.assert_array_equal(ecg.lead("aVL"), ecg.lead("I") - ecg.lead("II") / 2)


def test_muse_sample_exponent_and_millivolts():
    data = edited(write_muse(made()), rb"Base>500(</SampleBase>\s*<SampleExponent>)0", rb"Base>5\g<1>2")
    assert_same_signal(read(edited(data, rb"PerBit>1(<.*?)MICROVOLTS", rb"PerBit>0,001\1MILLIVOLTS")))


def test_muse_joins_statement_fragments_into_lines():
    ecg = read(edited(write_muse(made()), rb"<StmtFlag>ENDSLINE</StmtFlag>", b"", count=1))
    assert ecg.cart.statements == ("Sinus rhythm Made for a test",)


@pytest.mark.parametrize(
    ("written", "expected", "warning"),
    [
        (b"1987-06-05", date(1987, 6, 5), None),
        (b"05-JUN-1987", date(1987, 6, 5), None),
        (b"25.06.1987", date(1987, 6, 25), None),
        (b"06/06/1987", date(1987, 6, 6), None),
        (b"06/05/1987", None, "ambiguous"),
        (b"06-05-87", None, "not a valid date"),
        (b"XX-XX-XXXX", None, "not a valid date"),
        (b"06-05-2030", None, "does not fit"),
    ],
)
def test_a_birth_date_is_read_or_left_out_but_never_swapped(written, expected, warning):
    ecg = read(edited(write_muse(made()), b"06-05-1987", written))
    assert ecg.patient.birth_date == expected
    assert [warning in line and "1987" not in line for line in ecg.warnings] == ([True] if warning else [])


def test_one_day_first_date_makes_the_others_ambiguous():
    ecg = read(edited(write_muse(made()), b"06-05-1987", b"25-06-1987"))
    assert (ecg.patient.birth_date, ecg.acquisition.time) == (date(1987, 6, 25), None)
    assert "ambiguous" in ecg.warnings[0]


@pytest.mark.parametrize(("last_valid", "length"), [(399, 400), (499, 500), (500, 500)])
def test_cardiosoft_keeps_the_valid_part_of_the_median(last_valid, length):
    data = edited(
        write_cardiosoft(made()), b"<MedianSamples>", b"<MedianSamples><LastValid>%d</LastValid>" % last_valid
    )
    assert read(data).cart.median.uv.shape == (12, length)


def test_a_median_with_a_lead_missing_is_left_out_and_the_strip_is_read():
    ecg = read(edited(write_cardiosoft(made()), rb'lead="V5"', b'lead="X"', count=1))
    assert_same_signal(ecg)
    assert ecg.cart.median is None
    assert "missing lead V5" in ecg.warnings[0]


def test_aecg_as_philips_exports_it_loses_its_pulse_and_beat_filler():
    tail = np.zeros((12, 300))
    tail[:, 147:253] = [200, 500, 800, *[990, 1010] * 50, 800, 500, 200]
    data = write_aecg(with_samples(np.hstack([made().uv, tail])))
    strip, mark, beat = data.partition(b"REPRESENTATIVE_BEAT")
    ecg = read(strip + mark + edited(beat, b"</digits>", b" 32767" * 500 + b"</digits>"))
    assert_same_signal(ecg)
    assert_same_signal(ecg.cart.median, made().cart.median)


def test_aecg_sets_of_different_leads_must_cover_the_same_time():
    ecg = made(10.0)
    assert_same_signal(read(aecg_of_sets(ecg, [(LEADS[:6], 0, None, 0), (LEADS[6:], 0, None, 0)])), ecg)
    assert "one after another" in refusal(aecg_of_sets(ecg, [(LEADS[:6], 0, 2500, 0), (LEADS[6:], 2500, None, 5)]))


def test_aecg_sets_with_a_gap_between_them_are_not_joined():
    ecg = read(aecg_of_sets(made(), [(LEADS, 0, 400, 0), (LEADS, 400, None, 60)]))
    assert_same_signal(ecg, with_samples(made().uv[:, 400:]))
    assert "several rhythm strips" in ecg.warnings[0]


def test_aecg_whose_increment_contradicts_its_times_says_so():
    span = b'<effectiveTime><low value="20240203040500"/><high value="20240203040520"/></effectiveTime>'
    ecg = read(edited(write_aecg(made()), b"<series>", b"<series>" + span))
    assert "last 2 s but the series states 20 s" in ecg.warnings[0]
