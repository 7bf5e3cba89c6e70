"""What a DICOM file says of itself must reach the verdict."""

import numpy as np
import pytest
from pydicom import Dataset

from jpeak.analysis.pipeline import analyze
from jpeak.model import LEADS
from jpeak.reading import read
from samples.writers.dicom import code, dicom_dataset, encode
from tests.reading.forms import channels, dicom, samples_of, stored_as
from tests.reading.made import assert_same_signal, made, refusal

STRIP = made(10.0)  # an inferior notch


def item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def with_status(lead, status):
    def change(group):
        group.ChannelDefinitionSequence[LEADS.index(lead)].ChannelStatus = status

    return analyze(read(dicom(change)(STRIP)))


def annotated(*notes, sequence="WaveformAnnotationSequence"):
    dataset = dicom_dataset(made())
    dataset.update({sequence: list(notes)})
    return read(encode(dataset))


@pytest.mark.parametrize(
    ("lead", "status"),
    [("V1", "TEST DATA"), ("V5", "UNCALIBRATED"), ("II", "DISCONNECTED"), ("aVR", ["OK", "INVALID"])],
)
def test_a_channel_that_is_no_measurement_sends_the_ecg_to_review(lead, status):
    result = with_status(lead, status)
    assert (result.verdict, result.reasons) == ("manual_review", ("invalid_signal",))
    assert result.affected_leads == {"invalid_signal": (lead,)}


@pytest.mark.parametrize(
    ("status", "cautions"),
    [("OK", ()), ("UNZEROED", ()), ("QUESTIONABLE", ("questionable_data",)), ("DISCONNECTED", ("flat_lead",))],
)
def test_a_chest_lead_that_the_verdict_does_not_need(status, cautions):
    result = with_status("V2", status)
    assert (result.verdict, result.cautions) == ("positive", cautions)


@pytest.mark.parametrize(
    ("value", "meaning", "flagged"),
    [
        ("10:11266", "x", True),
        ("10:11284", "x", True),
        ("5.4.5-33-1-2", "x", True),
        ("private", "Mason-Likar", True),
        ("10:11265", "Standard 12-lead positions", False),
        ("5.4.5-33-1-1", "Standard 12-lead positions: limb leads placed at extremities", False),
    ],
)
def test_electrode_placement(value, meaning, flagged):
    context = item(
        ConceptNameCodeSequence=code("10:11345", "MDC", "Lead System"), ConceptCodeSequence=code(value, "MDC", meaning)
    )
    assert list(annotated(context, sequence="AcquisitionContextSequence").flags) == ["nonstandard_leads"] * flagged


def test_leads_derived_from_easi_are_flagged_and_easi_leads_alone_are_refused():
    assert list(read(dicom(channels(ChannelDerivationDescription="From EASI"))(made())).flags) == ["nonstandard_leads"]
    assert "EASI" in refusal(dicom(channels(ChannelSourceSequence=code("2:131", "MDC", "ES")))(made()))


@pytest.mark.parametrize("keyword", ["ConceptNameCodeSequence", "ConceptCodeSequence"])
@pytest.mark.parametrize(
    ("values", "paced"),
    [(["10:5376"], True), (["10:10240"], True), (["10:4096"], True), (["10:4096", "10:4352"], False), (["1"], False)],
)
def test_coded_pacing_counts_unless_it_is_atrial(keyword, values, paced):
    assert annotated(*(item(**{keyword: code(value, "MDC", "x")}) for value in values)).cart.paced == paced


def test_pacing_is_known_by_the_codes_meaning_unless_it_is_denied():
    name = code("private", "99X", "Ventricular pacing")
    assert annotated(item(ConceptNameCodeSequence=name)).cart.paced
    assert not annotated(item(ConceptNameCodeSequence=name, ConceptCodeSequence=code("N", "99X", "No"))).cart.paced


def test_a_heart_rate_from_one_channel_is_kept_but_an_interval_is_not():
    notes = (
        item(ConceptNameCodeSequence=code(value, "LN", "x"), NumericValue="69", ReferencedWaveformChannels=[1, 1])
        for value in ("8867-4", "8633-0")
    )
    measured = annotated(*notes).cart.measurements
    assert (measured.hr_bpm, measured.qrs_ms) == (69, None)


@pytest.mark.parametrize(
    ("value", "meaning", "expected"),
    [("5.10.2.5-5", "QTc Interval", (None, 410)), ("2:15880", "x", (410, None)), ("2:15876", "QTcB", (410, None))],
)
def test_a_qtc_is_bazetts_only_where_the_file_says_so(value, meaning, expected):
    cart = annotated(item(ConceptNameCodeSequence=code(value, "MDC", meaning), NumericValue="410")).cart
    assert (cart.measurements.qtc_bazett_ms, cart.qtc_ms) == expected


def test_twelve_bit_samples_get_their_sign_extended_unless_they_are_unsigned():
    def low_bits(group):
        group.WaveformData = (samples_of(group) & 0xFFF).astype("<i2").tobytes()

    twelve_bits = channels(WaveformBitsStored=12)
    assert_same_signal(read(dicom(low_bits, twelve_bits)(made())))
    raised = read(dicom(stored_as("<i2", "SS", plus=2048), twelve_bits)(made()))
    np.testing.assert_array_equal(raised.lead("II"), made().lead("II") + 2048)
