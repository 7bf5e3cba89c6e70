import base64
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from jpeak.errors import ReadError
from jpeak.model import Order, Patient
from jpeak.reading import read, read_each
from samples.writers import write_dicom, write_hl7v2, write_hl7v2_embedded, write_muse
from tests.reading.forms import batch, chapter7_group_a_lead, hl7_blocks
from tests.reading.made import PATIENT, assert_same_signal, edited, made, refusal, with_samples

RESULTS = b"OBX|1|NM|8867-4^Heart rate^LN||61|/min|||||F\rOBX|2|TX|8601-7^Impression^LN||Sinus rhythm~Normal|||||F\r"


def of(**changes):
    return replace(made(), patient=replace(PATIENT, **changes))


def results_only():
    return write_hl7v2(made()).partition(b"OBX")[0] + RESULTS


def test_a_message_with_results_or_a_printout_only_has_no_waveform():
    assert refusal(results_only()).startswith("no waveform")
    assert refusal(write_hl7v2_embedded(made(), b"%PDF-1.7 ...")).startswith("no waveform")


def test_identifiers_measurements_and_statements():
    order = Order("P|1", "F^2", "A&3", "V~4")
    sent = replace(of(issuer="HOSP", family_name="O|^~\\&", middle_name="M"), order=order)
    ecg = read(write_hl7v2(sent) + RESULTS)
    assert (ecg.patient, ecg.order) == (sent.patient, order)
    assert (ecg.cart.measurements.hr_bpm, ecg.cart.statements) == (61, ("Sinus rhythm", "Normal"))


def test_a_malformed_escape_stays_as_text():
    assert read(edited(write_hl7v2(made()), b"T-0042", rb"T\\F42")).patient.id == "T\\F42"


def test_the_medical_record_number_is_preferred_to_other_ids():
    data = edited(write_hl7v2(made()), b"T-0042", b"123^^^STATE^SS~T-0042^^^HOSP^MR")
    assert read(data).patient == replace(PATIENT, issuer="HOSP")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"id": "T-0043"}, "(ID)"),
        ({"birth_date": date(1987, 5, 6)}, "(birth date)"),
        ({"family_name": "Other", "given_name": "Person"}, "(name)"),
        ({"id": "", "family_name": "Other"}, "(name)"),
        ({"id": "", "sex": "M"}, "(sex)"),
    ],
)
def test_an_embedded_file_of_another_patient_is_refused(changes, cause):
    message = refusal(write_hl7v2_embedded(made(), write_dicom(of(**changes))))
    assert message.endswith(f"the patient in PID and the one in the embedded file differ {cause}")


@pytest.mark.parametrize(
    ("embedded", "warned"),
    [
        (Patient(), False),
        (replace(PATIENT, family_name="PRUFLING", given_name="ZOE"), False),
        (replace(PATIENT, family_name="Married"), True),
    ],
)
def test_the_message_names_the_patient_and_order_of_an_embedded_file(embedded, warned):
    ecg = read(write_hl7v2_embedded(made(), write_muse(replace(made(), patient=embedded, order=Order()))))
    assert (ecg.patient, ecg.order, bool(ecg.warnings)) == (PATIENT, made().order, warned)
    assert ecg.cart.median is not None


def test_a_message_without_a_patient_takes_that_of_its_file():
    assert read(write_hl7v2_embedded(replace(made(), patient=Patient()), write_muse(made()))).patient == PATIENT


def test_a_damaged_embedded_file_gives_its_own_cause():
    assert "embedded file cannot be read: the file is cut off" in refusal(
        write_hl7v2_embedded(made(), write_muse(made())[:9000])
    )


def test_wrapped_base64():
    wrapped = base64.encodebytes(write_dicom(made()))
    for line_break in (b"\n", b"\\\\X0D0A\\\\", b"\\\\.br\\\\"):
        data = edited(write_hl7v2_embedded(made(), b""), rb"Base64\^", b"Base64^" + wrapped.replace(b"\n", line_break))
        assert_same_signal(read(data))


def test_two_embedded_ecgs_are_refused_unless_they_are_the_same():
    def with_second(ecg):
        return (
            write_hl7v2_embedded(made(), write_dicom(made()))
            + b"OBX"
            + write_hl7v2_embedded(made(), write_muse(ecg)).partition(b"OBX")[2]
        )

    assert_same_signal(read(with_second(made())))
    assert "more than one ECG" in refusal(with_second(with_samples(made().uv / 2)))


@pytest.mark.parametrize(
    ("style", "pattern", "replacement", "cause"),
    [
        ("wcm", rb"MDC_ATTR_SAMPLE_RATE|68320", b"X", "no sampling rate"),
        ("wcm", rb"MDC_ATTR_SA_MSMT_RES|67945", b"X", "no amplitude scale"),
        ("wcm", rb"266418\^MDC_DIM_MILLI_VOLT", b"266016^MDC_DIM_MMHG", "unknown amplitude unit"),
        ("wcm", rb"(131331\.1\|)500", rb"\g<1>250", "differ in sampling rate"),
        ("wcm", rb"(1\.1\.1\.131331\|)", rb"\1x", "not a number"),
        ("na", rb"OBX\|1\|CD", b"OBX|1|ST", "no waveform"),
        ("na", rb"&uV", b"", "no amplitude unit"),
        ("na", rb"\^500\^", b"^^", "no sampling rate"),
        ("na", rb"~8\^V6[^|]*", b"", "8 of the 7 channels"),
        ("na", rb"(V6\^1&uV\^1&0&)0", rb"\g<1>2.5", "one after another"),
        ("na", rb"\^V1\^", b"^V1&V2^", "missing lead V1"),
        ("ma", rb"~8\^V6[^|]*", b"", "8 values an instant for 7 channels"),
    ],
)
def test_what_would_need_a_guess_is_refused(style, pattern, replacement, cause):
    assert cause in refusal(edited(write_hl7v2(made(), style), pattern, replacement))


def test_groups_that_start_at_different_times_are_refused():
    assert "one after another" in refusal(
        edited(chapter7_group_a_lead(made()), rb"(L\|7\|202402030405)06", rb"\g<1>08")
    )


def test_channels_named_by_their_electrodes_and_defined_out_of_order():
    data = edited(write_hl7v2(made(), "ma"), rb"\|1\^I(\^[^~]*)~2\^II(\^[^~]*)", rb"|2^LL&RA\2~1^LA&RA\1")
    assert_same_signal(read(data))


def test_an_instant_may_leave_off_its_missing_last_channel():
    uv = made().uv.copy()
    uv[-1, 10] = np.nan
    assert_same_signal(read(edited(write_hl7v2(with_samples(uv), "ma"), rb"(\d)\^~", rb"\1~")), with_samples(uv))


def test_the_attributes_of_another_waveform_are_not_taken():
    pleth = b"OBX||NA|150452^MDC_PULS_OXIM_PLETH^MDC|1.3.1.1|1^2||||||R\r"
    pleth += b"OBX||NM|0^MDC_ATTR_SAMP_RATE|1.3.1.1.1|125||||||R\r"
    data = write_hl7v2(made()) + pleth
    assert_same_signal(read(data))
    assert "no sampling rate" in refusal(edited(data, rb"68320\^MDC_ATTR_SAMPLE_RATE", b"X"))


def test_blocks_are_joined_only_without_a_gap():
    blocks = hl7_blocks(made(4.0))
    assert_same_signal(read(batch(*blocks[:2], blocks[1], *blocks[2:])), made(4.0))
    assert "do not follow each other" in refusal(batch(blocks[0], *blocks[2:]))


def test_a_batch_gives_each_ecg_to_its_own_patient():
    embedded = write_hl7v2_embedded(of(id="T-2"), write_dicom(of(id="T-2")))
    data = batch(write_hl7v2(of(id="T-1")), results_only(), embedded)
    assert "more than one patient" in refusal(data)
    first, error, last = read_each(data)
    assert (first.patient.id, type(error), last.patient.id) == ("T-1", ReadError, "T-2")
    assert first.source.sha256 != last.source.sha256


def test_read_each_gives_one_outcome_for_any_other_file(tmp_path):
    assert [ecg.duration_s for ecg in read_each(batch(*hl7_blocks(made())))] == [2]
    assert [type(error) for source in (b"text", tmp_path) for error in read_each(source)] == [ReadError] * 2


def test_two_patients_in_one_message_are_refused():
    second = b"PID" + write_hl7v2(of(id="T-2")).partition(b"PID")[2]
    assert "more than one patient" in refusal(write_hl7v2(made()) + second)


def test_the_interleaved_blocks_of_two_patients_give_two_ecgs():
    pairs = zip(hl7_blocks(made()), hl7_blocks(of(id="T-2")), strict=True)
    ecgs = read_each(batch(*(message for pair in pairs for message in pair)))
    assert [(ecg.patient.id, ecg.duration_s) for ecg in ecgs] == [("T-0042", 2), ("T-2", 2)]


def test_another_patients_message_without_an_ecg_is_not_passed_over():
    _, error = read_each(write_hl7v2(of(id="T-2")) + results_only())
    assert "no waveform" in str(error)


def test_a_batch_that_is_cut_off_loses_only_its_last_ecg():
    ecg, error = read_each(write_hl7v2(made()) + write_hl7v2(of(id="T-2"), "ma")[:-2000])
    assert (ecg.patient.id, "cut off" in str(error)) == ("T-0042", True)


def test_a_shared_placeholder_id_does_not_excuse_another_name():
    inner = write_dicom(of(id="0000", family_name="Other"))
    assert "differ (name)" in refusal(write_hl7v2_embedded(of(id="0000"), inner))
