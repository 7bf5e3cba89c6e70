"""What came around an ECG goes out unchanged, and every status gives valid objects."""

from dataclasses import replace
from datetime import date, timedelta
from io import BytesIO

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydicom import dcmread

import jpeak
from jpeak.batch.pseudonyms import Pseudonyms
from jpeak.decision import Decision, Physician
from jpeak.export.check import check_structure
from jpeak.export.dicom import build_encapsulated_pdf, item
from jpeak.export.dicom_sr import build_structured_report
from jpeak.export.oru import build_oru
from jpeak.export.profile import VERSIONS
from jpeak.export.stamp import Sent
from jpeak.wire import hl7, hl7_context
from samples.writers import write_dicom, write_hl7v2, write_hl7v2_embedded
from tests.export.cases import ECG, POSITIVE, STAMP, TEXT, site_profile
from tests.export.peers import dciodvfy_complaints
from tests.service.charts.hospital import recording, with_fields

CONTEXT = {
    "PID_3": "55501^^^^PI~777^^^NORTH&1.2.3&ISO^MRN",
    "PID_5": "Sample&van^Secretname^B^Jr^Dr^^L~Alias^Other",
    "PID_18": "ACCT9^^^NORTH^AN",
    "PV1_2": "E",
    "PV1_3": "ED^12^A^NORTH",
    "PV1_7": "11^Attending^A\\T\\B",
    "PV1_8": "12^Referring",
    "PV1_19": "V5^^^NORTH^VN",
    "OBR_2": "O1^EHR",
    "OBR_16": "13^Ordering^Ann",
}
DECISION = Decision(Physician("7|^", "Sample&", "Reader"), STAMP.time, "negative", comment="a|b\rc")


def field(message, place):
    name, number = place.split("_")
    return hl7.parse(message).first(name).raw(int(number))


def oru_of(ecg, stamp=STAMP, **options):
    return build_oru(ecg, POSITIVE, stamp, pdf=None, **options)


def from_hl7(**fields):
    return jpeak.read(with_fields(write_hl7v2(recording(1, "A")), **fields))


def test_the_patient_the_visit_and_the_order_are_echoed():
    ecg = from_hl7(**CONTEXT, OBR_3="F1^MUSE")
    oru = oru_of(ecg)
    assert (ecg.patient.id, ecg.patient.issuer) == ("777", "NORTH")
    assert {place: field(oru, place) for place in CONTEXT} == CONTEXT
    assert (field(oru, "OBR_29"), field(oru, "ORC_12")) == ("O1&EHR^F1&MUSE", CONTEXT["OBR_16"])
    check_structure(oru)


def test_a_retracted_ecg_is_read_with_a_warning():
    ecg = from_hl7(OBX_11="W")
    assert ecg.retracted
    assert "marks this ECG as wrong" in ecg.warnings[0]


def test_an_account_number_is_no_visit_number():
    ecg = from_hl7(PID_18="ACCT9")
    assert (ecg.order.account_number, ecg.order.visit_number, field(oru_of(ecg), "PV1_19")) == ("ACCT9", "", "")


@pytest.mark.parametrize(
    ("stated", "sent"),
    [
        ("7", "7^^^SITE^MR"),
        ("7^^^^MRN", "7^^^SITE^MRN"),
        ("7^^^^SS", "7^^^^SS"),
        ("7~8", "7~8"),
        ("7^^^&1.2&ISO^PI",) * 2,
    ],
)
def test_only_a_record_number_gets_the_sites_issuer_and_type(tmp_path, stated, sent):
    profile = site_profile(tmp_path, '[patient]\nissuer = "SITE"\nidentifier_type = "MR"\n')
    assert field(oru_of(from_hl7(PID_3=stated), profile=profile), "PID_3") == sent


def test_a_replaced_or_pseudonymised_identity_leaves_no_echo_of_the_old_one():
    ecg = from_hl7(**CONTEXT)
    renamed = oru_of(replace(ecg, patient=replace(ecg.patient, id="NEW", issuer="", family_name="Other")))
    assert (field(renamed, "PID_3"), field(renamed, "PID_5")) == ("NEW", "Other^Secretname^B")
    hidden = oru_of(Pseudonyms(b"k" * 16).ecg(ecg, "E1"))
    assert not any(text in hidden for text in (b"55501", b"ACCT9", b"Attending", b"Ordering", b"Alias", b"NORTH"))


@settings(derandomize=True, max_examples=50)
@given(st.lists(st.lists(st.lists(TEXT, min_size=1, max_size=2), min_size=1, max_size=3), min_size=1, max_size=2))
def test_a_field_comes_through_other_delimiters_unchanged(values):
    marks = hl7.Delimiters("#", "$", "*", "@", "%")
    text = "*".join("$".join("%".join(hl7.escape(leaf, marks) for leaf in part) for part in one) for one in values)
    assert hl7_context.parts(hl7_context.whole(hl7.Segment(f"PID#{text}", marks), 1)) == values


@pytest.mark.parametrize("embedded", [False, True])
def test_a_time_without_an_offset_takes_that_of_msh_7(embedded):
    ecg = recording(1, "A")
    data = write_hl7v2_embedded(ecg, write_dicom(ecg)) if embedded else write_hl7v2(ecg)
    assert field(oru_of(jpeak.read(with_fields(data, MSH_7="20250101-0500"))), "OBR_7") == "20250101000100-0500"


def test_dicoms_patient_and_study_are_copied_but_not_what_is_malformed(tmp_path):
    source = dcmread(BytesIO(write_dicom(recording(1, "A"))))
    copied = {
        "PatientName": "Sample^Secretname^B^Dr^Jr",
        "StudyDate": "20241231",
        "StudyTime": "2359",
        "StudyID": "S1",
        "StudyDescription": "Resting ECG",
        "ReferringPhysicianName": "Referring^Ann",
        "OtherPatientIDsSequence": [item(PatientID="9", TypeOfPatientID="TEXT")],
        "IssuerOfPatientIDQualifiersSequence": [item(UniversalEntityID="1.2.3", UniversalEntityIDType="ISO")],
    }
    source.update(copied | {"PatientBirthTime": "101010"})
    source.save_as(file := BytesIO())
    ecg = jpeak.read(file.getvalue().replace(b"101010", b"noon!!"))
    for data in (
        build_encapsulated_pdf(ecg, POSITIVE, STAMP, pdf=b"%PDF"),
        build_structured_report(ecg, POSITIVE, STAMP),
    ):
        made = dcmread(BytesIO(data))
        assert {name: made.get(name) for name in copied} == {name: source.get(name) for name in copied}
        assert "PatientBirthTime" not in made
    assert field(oru_of(ecg), "PID_3") == "A^^^&1.2.3&ISO"


@pytest.mark.parametrize("version", VERSIONS)
def test_signed_and_withdrawn_messages_are_valid_and_have_the_sites_codes(tmp_path, version):
    text = f'[message]\nversion = "{version}"\n[status]\namended = "C"\nwithdrawn = "X"\nwithdrawn_rows = "D"\n'
    profile, codes = site_profile(tmp_path, text), []
    for status, decision in (("amended", None), ("final", DECISION), ("amended", DECISION), ("withdrawn", None)):
        oru = oru_of(ECG, replace(STAMP, status=status, decision=decision), profile=profile)
        check_structure(oru)
        codes.append(field(oru, "OBR_25") + field(oru, "OBX_11"))
    assert codes == ["CC", "FF", "CC", "XD"]


def test_a_verified_report_is_valid(tmp_path):
    earlier = (Sent(STAMP.id, "dicom-sr", "2.25.1"),)
    stamp = replace(STAMP, status="final", message_id="NEXT", decision=DECISION, earlier=earlier)
    (tmp_path / "sr.dcm").write_bytes(build_structured_report(ECG, POSITIVE, stamp))
    report = dcmread(tmp_path / "sr.dcm")
    assert (report.VerificationFlag, report.PreliminaryFlag) == ("VERIFIED", "FINAL")
    assert dciodvfy_complaints(tmp_path / "sr.dcm") == []


def test_the_priority_is_flagged():
    results = (replace(POSITIVE, priority=priority) for priority in ("urgent", "high", None))
    rows = [hl7.parse(build_oru(ECG, result, STAMP, pdf=None)).all("OBX")[-7] for result in results]
    assert [(row.get(1), row.get(5), row.get(8)) for row in rows] == [
        ("45", "urgent", "AA"),
        ("45", "high", "A"),
        ("45", "none", ""),
    ]


def test_a_prior_of_another_person_gives_a_warning_and_a_later_one_is_refused():
    then, now = recording(1, "A"), recording(2, "A")
    other = replace(then, patient=replace(then.patient, sex="F", birth_date=date(1921, 2, 3)))
    result = jpeak.analyze(now, prior=other)
    assert result.prior is None
    assert "different sex and birth date" in result.source.warnings[0]
    later = replace(then, acquisition=replace(then.acquisition, time=now.acquisition.time + timedelta(seconds=1)))
    with pytest.raises(jpeak.PatientMismatchError, match="recorded after"):
        jpeak.analyze(now, prior=later)
