import warnings
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pydicom import Dataset

from jpeak.model import LEADS
from jpeak.reading import read
from samples.writers import write_dicom
from samples.writers.dicom import code, dicom_dataset, encode
from tests.reading.forms import channels, dicom, dicom_with, samples_of, stored_as
from tests.reading.made import assert_same_signal, dressed, edited, made, refusal, with_samples


def test_the_baseline_is_added_after_scaling():
    change = channels(ChannelSensitivity="2", ChannelSensitivityCorrectionFactor="1.5", ChannelBaseline="40")
    np.testing.assert_allclose(read(dicom(change)(made())).lead("V2"), made().lead("V2") * 3 + 40)


@pytest.mark.parametrize(("kind", "interpretation", "zero"), [("i1", "SB", 0), ("u1", "UB", 128)])
def test_eight_bit_samples(kind, interpretation, zero):
    coarse = dressed(with_samples(made().uv / 20))
    change = channels(ChannelSensitivity="20", ChannelBaseline=str(-20 * zero))
    ecg = read(dicom(stored_as(kind, interpretation, plus=zero), change)(coarse))
    np.testing.assert_allclose(ecg.lead("V4"), made().lead("V4"), atol=10)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (channels(ChannelSensitivity=None), "no amplitude scale"),
        (channels(ChannelSensitivityUnitsSequence=[]), "no amplitude unit"),
        (channels(ChannelSensitivityUnitsSequence=code("mm[Hg]", "UCUM", "")), "unknown amplitude unit 'mm[Hg]'"),
        (channels(ChannelSensitivityUnitsSequence=code("mV", "UCUM", "")), "wrong unit"),
        (channels(ChannelSourceSequence=code("2:1", "MDC", "")), "lead I is given twice"),
        (channels(ChannelSourceSequence=code("2:16", "MDC", "Lead I")), "none of the 12 ECG leads"),
        (lambda group: group.update({"SamplingFrequency": None}), "no sampling rate"),
        (lambda group: group.update({"SamplingFrequency": "50"}), "50 Hz is outside"),
        (lambda group: group.update({"NumberOfWaveformSamples": 2000}), "holds 1000 of 2000 samples"),
        (lambda group: group.update({"NumberOfWaveformChannels": 8}), "declares 8 channels"),
        (lambda group: group.update({"WaveformSampleInterpretation": "MB"}), "'MB' is not supported"),
        (lambda group: group.ChannelDefinitionSequence[7].update({"ChannelOffset": "2.5"}), "one after another"),
    ],
)
def test_what_would_need_a_guess_is_refused(change, cause):
    assert cause in refusal(dicom(change)(made()))


@pytest.mark.parametrize(
    ("values", "cause"),
    [({}, "no Waveform Sequence"), ({"EncapsulatedDocument": b"%PDF"}, "document"), ({"Modality": "SR"}, "report")],
)
def test_an_object_without_a_waveform_is_refused_by_kind(values, cause):
    message = refusal(dicom_with(made(), WaveformSequence=[], **values))
    assert message.startswith("no waveform")
    assert cause in message


def test_an_image_is_refused():
    from pydicom.data import get_testdata_file

    assert "image" in refusal(get_testdata_file("CT_small.dcm", download=False))


def in_groups(ecg, offsets_ms):
    dataset = dicom_dataset(ecg)
    dataset.WaveformSequence = [dicom_dataset(ecg, leads).WaveformSequence[0] for leads in (LEADS[:6], LEADS[6:])]
    for group, offset_ms in zip(dataset.WaveformSequence, offsets_ms, strict=True):
        group.MultiplexGroupTimeOffset = offset_ms
    return encode(dataset)


def test_groups_are_joined_only_if_they_cover_the_same_time():
    assert_same_signal(read(in_groups(made(10.0), ["0", "0"])), made(10.0))
    assert np.isnan(read(in_groups(made(10.0), ["0", "10000"])).uv).sum(axis=1).tolist() == [5000] * 12
    assert "one after another" in refusal(in_groups(made(), ["0", "0"]))
    assert "simultaneous" in refusal(in_groups(made(10.0), [None, None]))


def test_a_long_derived_group_is_a_strip_and_yields_to_the_original():
    dataset = dicom_dataset(made(10.0))
    filtered = dicom_dataset(with_samples(made(10.0).uv / 2)).WaveformSequence[0]
    filtered.WaveformOriginality = "DERIVED"
    dataset.WaveformSequence.insert(0, filtered)
    assert_same_signal(read(encode(dataset)), made(10.0))
    del dataset.WaveformSequence[1]
    assert read(encode(dataset)).duration_s == 10


def test_filler_after_the_median_beat_is_left_out():
    dataset = dicom_dataset(made())
    beat = dataset.WaveformSequence[1]
    beat.WaveformData += b"\xff\x7f" * 12 * 500
    beat.NumberOfWaveformSamples += 500
    assert_same_signal(read(encode(dataset)).cart.median, made().cart.median)


def test_a_padding_value_of_zero_hides_no_sample():
    def change(group):
        assert (samples_of(group) == 0).any()
        group.add_new("WaveformPaddingValue", "OW", bytes(2))

    assert_same_signal(read(dicom(change)(made())))


@pytest.mark.parametrize(
    ("character_set", "name"),
    [("ISO_IR 144", "Проба"), ("ISO_IR 126", "Δοκιμή"), ("GB18030", "测试"), (["", "ISO 2022 IR 87"], "試験")],
)
def test_character_sets(character_set, name):
    ecg = read(dicom_with(made(), SpecificCharacterSet=character_set, PatientName=f"{name}^{name}"))
    assert (ecg.patient.family_name, ecg.patient.given_name) == (name, name)


def test_order_numbers_inside_the_request_and_the_time_zone():
    request = Dataset()
    request.AccessionNumber, request.FillerOrderNumberImagingServiceRequest = "A-1", "F-2"
    ecg = read(dicom_with(made(), RequestAttributesSequence=[request], TimezoneOffsetFromUTC="-0330"))
    assert (ecg.order.accession_number, ecg.order.filler_number, ecg.order.placer_number) == ("A-1", "F-2", "ORD-7")
    assert ecg.acquisition.time.utcoffset() == -timedelta(hours=3, minutes=30)


def test_a_malformed_birth_date_is_left_out_and_quoted_nowhere(caplog):
    with warnings.catch_warnings(action="error"):
        ecg = read(edited(write_dicom(made()), b"19870605", b"19871305"))
    assert ecg.patient.birth_date is None
    assert ecg.warnings == ("the birth date is not a valid date and was left out",)
    assert "1987" not in caplog.text


def test_a_rate_is_worked_out_from_rr_where_none_is_stored():
    dataset = dicom_dataset(made())
    rate = dataset.WaveformAnnotationSequence[2]
    rate.ConceptNameCodeSequence, rate.NumericValue = code("5.10.2.1-3", "SCPECG", "RR"), "750"
    assert read(encode(dataset)).cart.measurements == replace(made().cart.measurements, hr_bpm=80)


def test_stored_limb_leads_that_break_einthovens_law_are_kept_with_a_warning():
    uv = made().uv.copy()
    uv[LEADS.index("III")] += 120
    ecg = read(write_dicom(with_samples(uv)))
    assert_same_signal(ecg, with_samples(uv))
    assert ecg.warnings == ("stored III and what leads I and II give differ by up to 120 uV",)
