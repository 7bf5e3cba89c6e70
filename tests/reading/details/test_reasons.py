from dataclasses import replace

import pytest
from pydicom import Dataset

from jpeak.model import Cart, Order
from jpeak.reading import read
from jpeak.wire.input import MAX_REASON_CHARS, MAX_REASONS
from samples.writers import write_hl7v2, write_hl7v2_embedded, write_mortara
from samples.writers.dicom import dicom_dataset, encode
from samples.writers.scp import scp_record, scp_sections
from tests.reading.details.files import changed, commented, observation, read_json, titled, with_segments
from tests.reading.forms import WRITERS
from tests.reading.made import edited, made

CODE, TEXT = BOTH = ("I49.01", "Ventricular fibrillation")
CONCEPT = {"coding": [{"code": CODE, "display": TEXT}], "text": TEXT}


def with_reasons(*reasons):
    return replace(made(), order=Order(reasons=reasons))


def with_obr_field(number, value):
    def put(match):
        fields = match[0].split(b"|") + [b""] * number
        fields[number] = value.encode()
        return b"|".join(fields)

    return edited(write_hl7v2(made()), rb"OBR\|[^\r]*", put)


@pytest.mark.parametrize("adapter", WRITERS)
def test_the_carts_interpretation_is_no_reason(adapter):
    assert read(WRITERS[adapter](replace(made(), cart=Cart(statements=(TEXT,))))).order.reasons == ()


def test_reasons_are_not_shown():
    assert TEXT not in repr(with_reasons(TEXT))


@pytest.mark.parametrize(
    ("adapter", "place", "added", "reasons"),
    [
        ("muse", "<TestDemographics>", f"<TestReason>{TEXT}</TestReason>", (TEXT,)),
        ("muse", "<Order>", f"<AdmitDiagnosis>{CODE}</AdmitDiagnosis><ReasonForTest>{TEXT}</ReasonForTest>", BOTH),
        ("muse", "<Order>", "<CancelReason>Duplicate</CancelReason>", ()),
        ("cardiosoft", "<ClinicalInfo>", f"<ReasonForStudy>{TEXT}</ReasonForStudy>", (TEXT,)),
        ("philips", "<orderinfo>", f"<reasonfororder>{TEXT}</reasonfororder>", (TEXT,)),
        (
            "philips",
            "<orderinfo>",
            "<orderremarks>A:,ReasonfortheRequestedProcedure:VF, old,B:c</orderremarks>",
            ("VF, old",),
        ),
        ("philips", "<patient>", f'<patientmedicaldata><dx code="{CODE}">{TEXT}</dx></patientmedicaldata>', BOTH),
        ("sapphire", "<testInfo>", f'<testReason V="{TEXT}"/>', (TEXT,)),
        ("schiller", "<examdescript>", f"<indication>{TEXT}</indication>", (TEXT,)),
        ("schiller", "<event>", "<reason>END_RECORD</reason>", ()),
        (
            "aecg",
            "</effectiveTime>",
            f'<reasonCode code="{CODE}"><originalText>{TEXT}</originalText></reasonCode>',
            BOTH,
        ),
    ],
)
def test_xml(adapter, place, added, reasons):
    assert changed(adapter, place, place + added).order.reasons == reasons


def test_mortara():
    assert read(write_mortara(with_reasons(*BOTH))).order.reasons == BOTH


def test_scp_repeats_its_tag():
    sections = scp_sections(made())
    sections[1] = b"".join(bytes([13, len(text) + 1, 0]) + text.encode() + b"\0" for text in BOTH) + sections[1]
    assert read(scp_record(sections)).order.reasons == BOTH


@pytest.mark.parametrize("in_request", [False, True])
def test_dicom(in_request):
    dataset, request, code = dicom_dataset(made()), Dataset(), Dataset()
    code.CodeValue, code.CodeMeaning = BOTH
    place = request if in_request else dataset
    place.ReasonForTheRequestedProcedure, place.ReasonForRequestedProcedureCodeSequence = "Syncope", [code]
    dataset.RequestAttributesSequence, dataset.AdmittingDiagnosesDescription = [request], ["Fall", "Arrest"]
    assert sorted(read(encode(dataset)).order.reasons) == sorted(["Syncope", *BOTH, "Fall", "Arrest"])


@pytest.mark.parametrize(
    ("number", "value", "reasons"),
    [
        (31, f"R55^Syncope^I10~{CODE}^^I10^^{TEXT}^L", ("R55", "Syncope", *BOTH)),
        (13, r"VF \T\ syncope & fall", ("VF & syncope & fall",)),
    ],
)
def test_obr(number, value, reasons):
    assert read(with_obr_field(number, value)).order.reasons == reasons


@pytest.mark.parametrize(
    ("segments", "reasons"),
    [
        ([f"DG1|1||{CODE}^^I10", f"DG1|2|||{TEXT}"], BOTH),
        ([f"DG1|1||{CODE}" + "|" * 18 + "D"], ()),
        ([f"PV2|||{CODE}^{TEXT}"], BOTH),
        ([f"NTE|1||Reason for exam: {TEXT}", "NTE|2||Called the ward"], (TEXT,)),
        ([f"OBX|1|CWE|42347-5^Admission diagnosis^LN||{CODE}^{TEXT}"], BOTH),
        ([f"OBX|1|TX|X^Test reason||{TEXT}"], (TEXT,)),
        ([f"OBX|1|TX|8601-7^EKG impression||{TEXT}"], ()),
    ],
)
def test_other_segments(segments, reasons):
    ecg = read(with_segments(*segments))
    assert ecg.order.reasons == reasons
    assert not set(reasons) & set(ecg.cart.statements)


def test_orc():
    message = write_hl7v2(made()).replace(b"\rOBR", f"\rORC|RE{'|' * 15}{CODE}^{TEXT}\rOBR".encode())
    assert read(message).order.reasons == BOTH


def test_another_patients_or_orders_reason_does_not_count():
    others = f"OBR|2|ORD-8{'|' * 29}{TEXT}\rPID|2||T-9\rDG1|1||{CODE}\rOBR|3{'|' * 30}{TEXT}\r"
    assert read(write_hl7v2(made()) + others.encode()).order.reasons == ()


def test_a_message_and_its_file_both_count():
    message = write_hl7v2_embedded(made(), write_mortara(with_reasons(TEXT)))
    assert set(read(with_segments(f"DG1|1||{CODE}", message=message)).order.reasons) == set(BOTH)


@pytest.mark.parametrize(
    "stated",
    [
        {"reasonCode": [CONCEPT]},
        {"reason": [{"concept": CONCEPT}]},
        {"reasonReference": [{"reference": "Condition/c"}]},
        {"reason": [{"reference": {"reference": "Condition/c"}}]},
    ],
)
@pytest.mark.parametrize(
    ("kind", "link", "reasons"),
    [
        ("ServiceRequest", {"basedOn": [{"reference": "ServiceRequest/s"}]}, BOTH),
        ("ServiceRequest", {}, BOTH),
        ("ServiceRequest", {"basedOn": [{"reference": "ServiceRequest/other"}]}, ()),
        ("Encounter", {"encounter": {"reference": "Encounter/s"}}, BOTH),
    ],
)
def test_fhir(stated, kind, link, reasons):
    condition = {"resourceType": "Condition", "id": "c", "code": CONCEPT}
    resources = [observation(**link), {"resourceType": kind, "id": "s", **stated}, condition]
    assert (
        read_json({"resourceType": "Bundle", "entry": [{"resource": one} for one in resources]}).order.reasons
        == reasons
    )


def test_another_patients_fhir_order_does_not_count():
    resource = observation()
    resource["contained"].append(
        {"resourceType": "ServiceRequest", "subject": {"reference": "Patient/9"}, "reasonCode": [CONCEPT]}
    )
    assert read_json(resource).order.reasons == ()


@pytest.mark.parametrize(
    "label", ["Reason", "Reason for admission", "Test reason", "indication", "Admitting diagnosis"]
)
def test_titles_and_comments(tmp_path, label):
    lines = (f"# {label}: Syncope, then VF at age 9 years", "# Dx: 164896001", "# Diagnosis: Sinus rhythm")
    for ecg in (titled(*lines), commented(tmp_path, *lines)):
        assert (ecg.order.reasons, ecg.age_years) == (("Syncope, then VF at age 9 years",), None)


@pytest.mark.parametrize(("extra", "warnings"), [(0, 0), (1, 1)])
def test_limits(extra, warnings):
    for texts in (["k" * (MAX_REASON_CHARS + extra)], map(str, range(MAX_REASONS + extra))):
        ecg = changed("muse", "<Order>", "<Order>" + "".join(f"<TestReason>{text}</TestReason>" for text in texts))
        assert len(ecg.warnings) == warnings
        assert len(ecg.order.reasons) == MAX_REASONS or len(ecg.order.reasons[0]) == MAX_REASON_CHARS
