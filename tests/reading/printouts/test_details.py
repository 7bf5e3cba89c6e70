"""The text of a printout, and a printout inside DICOM, HL7 and FHIR."""

import base64
import json
from dataclasses import replace
from datetime import date, datetime

import pytest

import jpeak
from jpeak.model import Filters, Measurements, Patient
from jpeak.reading import read
from jpeak.report.pdf import render_pdf
from samples.writers import write_hl7v2, write_hl7v2_embedded, write_muse
from samples.writers.dicom import dicom_dataset, encode
from tests.commands import rows_of, run
from tests.reading.made import made, refusal
from tests.reading.printouts.printed import CHINESE, ENGLISH, FRENCH, pdf, write_printout

ADA = Patient("T-0301", family_name="Invented", given_name="Ada", birth_date=date(1989, 3, 14), sex="F")
ECG = replace(made(10.0), patient=ADA)
PRINTOUT = write_printout(ECG)
TAKEN = datetime(2025, 4, 23, 9, 5)


@pytest.mark.parametrize(
    ("header", "name", "statement"),
    [
        (ENGLISH, ("Invented", "Ada"), "Normal sinus rhythm"),
        (CHINESE, ("虛構", "美"), "正常竇性心律"),
        (FRENCH, ("Inventée", "Ada"), "Rythme sinusal"),
    ],
)
def test_the_header_is_read_in_any_language(header, name, statement):
    ecg = read(write_printout(ECG, header=header))
    patient = ecg.patient
    assert (patient.id, patient.family_name, patient.given_name, patient.sex) == ("T-0301", *name, "F")
    assert (patient.age_years, patient.birth_date) == (36, None if header is FRENCH else ADA.birth_date)
    assert (ecg.acquisition.time, ecg.cart.statements[0], ecg.warnings) == (TAKEN, statement, ())
    assert ecg.cart.measurements == Measurements(
        66, None, 158, 94, None, 392, qtc_bazett_ms=411, p_axis_deg=57, qrs_axis_deg=-12, t_axis_deg=56
    )


def test_the_indication_and_a_pacemaker_are_passed_on():
    assert read(PRINTOUT).order.reasons == ("Syncope",)
    paced = (*ENGLISH[:6], ((115, 194, "Ventricular-paced rhythm"),))
    assert jpeak.analyze(read(write_printout(ECG, header=paced))).reasons == ("paced",)


def test_a_blank_value_takes_nothing_from_its_neighbours():
    header = (
        ((5, 200, "Invented, Ada"), (60, 200, "ID:"), (75, 200, "23-APR-2025 09:05:00")),
        ((50, 190, "PR interval"), (91, 190, "*"), (99, 190, "ms"), (108, 190, "2:1 block")),
        ((50, 178, "P-R-T axes"), (87, 178, "-12"), (99, 178, "56"), (230, 8, "EID:77"), (200, 8, "Order ID:5")),
    )
    ecg = read(write_printout(ECG, header=header))
    assert (ecg.patient.id, ecg.acquisition.time, ecg.cart.measurements) == ("", TAKEN, Measurements())


@pytest.mark.parametrize(
    ("text", "warning"),
    [("04/05/2025 09:05:00", "ambiguous"), ("Printed on 23-APR-2025 09:05:00", "no time"), ("23-APR-2025", "no time")],
)
def test_a_time_that_is_not_plainly_the_recordings_is_left_out(text, warning):
    ecg = read(write_printout(ECG, header=(((100, 200, text),),)))
    assert ecg.acquisition.time is None
    assert warning in ecg.warnings[0]


@pytest.mark.parametrize(
    ("text", "filters"),
    [("40Hz", Filters(None, 40)), ("0.05-150 Hz   60Hz", Filters(0.05, 150, 60)), ("50Hz", Filters(None, None, 50))],
)
def test_the_filters_are_read(text, filters):
    assert read(write_printout(ECG, footer=f"25mm/s  10mm/mV  {text}")).filters == filters


def in_dicom(patient, document):
    dataset = dicom_dataset(replace(ECG, patient=patient))
    del dataset.WaveformSequence, dataset.AcquisitionDateTime
    dataset.EncapsulatedDocument = document
    return encode(dataset)


def in_hl7(patient, document):
    return write_hl7v2_embedded(replace(ECG, patient=patient), document).replace(b"Octet-stream", b"PDF")


def in_fhir(patient, document, kind="DiagnosticReport", linked=False):
    data = base64.b64encode(document).decode()
    attachment = {"contentType": "application/pdf"} | ({"url": "Binary/b"} if linked else {"data": data})
    held = {
        "DiagnosticReport": {"presentedForm": [attachment]},
        "DocumentReference": {"content": [{"attachment": attachment}]},
        "Media": {"content": attachment},
    }
    resources = [{"resourceType": kind, "subject": {"identifier": {"value": patient.id}}} | held[kind]]
    resources += [{"resourceType": "Binary", "id": "b", "data": data}] * linked
    return json.dumps({"resourceType": "Bundle", "entry": [{"resource": one} for one in resources]}).encode()


CARRIERS = {
    "dicom": in_dicom,
    "hl7v2": in_hl7,
    "hl7v2 untyped": lambda patient, document: write_hl7v2_embedded(replace(ECG, patient=patient), document),
    "fhir": in_fhir,
    "fhir media": lambda *given: in_fhir(*given, "Media"),
    "fhir binary": lambda *given: in_fhir(*given, "DocumentReference", linked=True),
}


@pytest.mark.parametrize("name", CARRIERS)
class TestEveryCarrier:
    def test_gives_the_printout_with_its_printed_time(self, name):
        ecg = read(CARRIERS[name](ADA, PRINTOUT))
        assert (ecg.source.format, ecg.from_printout, ecg.patient.id) == (name.split()[0], True, "T-0301")
        assert (ecg.acquisition.time.replace(tzinfo=None), ecg.order.reasons) == (TAKEN, ("Syncope",))
        assert ecg.uv.tobytes() == read(PRINTOUT).uv.tobytes()

    def test_refuses_another_patients_printout(self, name):
        assert "differ (ID)" in refusal(CARRIERS[name](replace(ADA, id="T-0302"), PRINTOUT))

    def test_takes_a_printed_id_with_leading_zeros_for_its_own(self, name):
        padded = write_printout(ECG, header=(((60, 200, "ID:000004711"),),))
        assert read(CARRIERS[name](replace(ADA, id="4711"), padded)).patient.id == "4711"

    def test_passes_on_why_a_printout_is_refused(self, name):
        assert "too coarse" in refusal(CARRIERS[name](ADA, write_printout(ECG, every=5)))


@pytest.mark.parametrize("kind", [b"PDF", b"Octet-stream"])
@pytest.mark.parametrize("document", [PRINTOUT, b"%PDF-1.4 damaged"], ids=["whole", "damaged"])
def test_a_message_with_samples_is_read_from_those(kind, document):
    row = b"OBX|99|ED|PDF^Report||^AP^%s^Base64^%s||||||F\r" % (kind, base64.b64encode(document))
    for message in (write_hl7v2(ECG), write_hl7v2_embedded(ECG, write_muse(ECG))):
        assert not read(message + row).from_printout


def test_analyze_takes_a_folders_printouts_and_skips_its_other_pdfs(tmp_path):
    (tmp_path / "ecg.pdf").write_bytes(PRINTOUT)
    (tmp_path / "sent.json").write_bytes(in_fhir(ADA, PRINTOUT))
    (tmp_path / "report.pdf").write_bytes(render_pdf(ECG, jpeak.analyze(ECG)))
    (tmp_path / "letter.pdf").write_bytes(pdf([b"BT /F 9 Tf (Dear colleague) Tj ET"] * 12))
    assert run("analyze", tmp_path, "--out", tmp_path).stdout.count(": positive") == 2
    assert (tmp_path / "ecg.pdf").read_bytes() == PRINTOUT
    (tmp_path / "coarse.pdf").write_bytes(write_printout(ECG, every=5))
    assert "coarse.pdf: the printout's traces are too coarse" in run("analyze", tmp_path, status=1).stderr


def test_screen_gives_a_printout_its_row(tmp_path):
    (tmp_path / "ecg.pdf").write_bytes(PRINTOUT)
    run("screen", tmp_path / "ecg.pdf", "--out", tmp_path / "results.csv", "--jobs", 1)
    [row] = rows_of(tmp_path / "results.csv")
    assert (row["verdict"], row["patient_id"], row["cautions"]) == ("positive", "T-0301", "sequential_leads")
