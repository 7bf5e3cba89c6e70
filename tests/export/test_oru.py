from dataclasses import replace
from datetime import date

import pytest
from hypothesis import given

from jpeak.errors import ConfigError
from jpeak.export.check import check_profile, check_structure
from jpeak.export.oru import build_oru
from jpeak.export.profile import VERSIONS, load_profile
from jpeak.statements import interpretation, load_statements
from tests.export.cases import (
    ANONYMOUS,
    ECG,
    FROM_DICOM,
    NAMES,
    PDF,
    POSITIVE,
    RESULTS,
    STAMP,
    TEXT,
    UNMEASURED,
    site_profile,
    with_order,
    with_patient,
)
from tests.export.peers import Oru

# The set IDs are a promise to receivers that find a value by position.
ROWS = """ER_FLAG 8601-7 CAUTIONS REASONS BORDERLINE TERRITORIES LEADS MORPHOLOGY ST_TYPE JP_MAX OBSERVATIONS T_R_RATIO
SHANGHAI_POINTS BITE CRITERIA SOFTWARE 8867-4 147256 8625-6 8633-0 8634-8 76635-2 76634-5 8626-4 8632-2 8638-9
SHAPE_II JP_II SHAPE_AVF JP_AVF SHAPE_III JP_III SHAPE_AVL JP_AVL SHAPE_I JP_I SHAPE_V4 JP_V4 SHAPE_V5 JP_V5
SHAPE_V6 JP_V6 110180 REPORT_PDF PRIORITY PRIORITY_REASONS ST_BORDERLINE QRS_WITHOUT_J
PATTERN_GRADE DISTINCT_LEADS PRIORITY_NEW"""


def build(ecg=ECG, result=POSITIVE, pdf=b"%PDF", **settings):
    return build_oru(ecg, result, STAMP, pdf=pdf, profile=replace(load_profile(), **settings))


@pytest.mark.parametrize("result", RESULTS.values(), ids=RESULTS)
def test_python_hl7_gets_back_the_result_in_fixed_rows(result):
    oru = Oru(build(result=result, pdf=PDF))
    assert [(int(str(row[1])), code) for code, row in oru.rows.items()] == list(enumerate(ROWS.split(), start=1))
    assert oru.values("ER_FLAG") == [result.verdict]
    assert oru.values("8601-7") == [statement.text for statement in interpretation(result)]
    for code, found in (
        ("REASONS", result.reasons),
        ("CAUTIONS", result.cautions),
        ("OBSERVATIONS", result.observations),
    ):
        assert oru.values(code) == list(found or ["none"])
    assert oru.pdf() == PDF
    assert {str(row[11]) for row in oru.rows.values()} <= {"P", "X"}
    assert oru.field("OBR", 25) == ["P"]


@pytest.mark.parametrize("result", RESULTS.values(), ids=RESULTS)
def test_only_a_positive_flag_is_abnormal_and_nothing_is_called_normal(result):
    oru = Oru(build(result=result))
    flag = oru.rows["ER_FLAG"]
    assert (str(flag[8]) == "A") == ("428417006" in str(flag[5])) == (result.verdict == "positive")
    assert {str(row[8]) for row in oru.rows.values()} <= {"", "A"}


def test_an_urgent_caution_comes_first_and_is_abnormal_whatever_the_verdict():
    oru = Oru(build(result=replace(RESULTS["negative"], cautions=("child", "st_elevation"))))
    assert (oru.values("CAUTIONS"), str(oru.rows["CAUTIONS"][8])) == (["st_elevation", "child"], "A")
    assert oru.values("8601-7")[0].startswith("ST elevation")


def test_numbers_have_ucum_units_and_an_unmeasured_one_is_empty():
    measured = replace(POSITIVE.measurements, qrs_ms=91.5, t_axis_deg=-0.0, p_axis_deg=-12)
    oru = Oru(build(result=replace(POSITIVE, measurements=measured)))
    found = [
        (*oru.values(code), oru.split(oru.rows[code][6])[0][0]) for code in ("8633-0", "8638-9", "8626-4", "JP_II")
    ]
    assert found == [("91.5", "ms"), ("0", "deg"), ("-12", "deg"), ("180", "uV")]
    blank = Oru(build(result=UNMEASURED))
    for code in ("8633-0", "JP_II", "SHAPE_II"):
        assert (blank.values(code), str(blank.rows[code][11])) == ([], "X")


def test_the_order_is_echoed_under_our_own_filler_number_and_service():
    oru = Oru(build(FROM_DICOM))
    assert oru.field("OBR", 3) == oru.field("ORC", 3) == [STAMP.id, "JPEAK"]
    assert (oru.field("MSH", 10), oru.field("OBR", 4)[0]) == ([STAMP.id], "ER_SCREEN")
    assert [oru.field("OBR", number) for number in (2, 18, 29)] == [
        ["PLACER-1"],
        ["ACCESSION-1"],
        ["PLACER-1", "FILLER-1"],
    ]
    assert (oru.field("PV1", 19), oru.values("110180")) == (["VISIT-1"], ["2.25.1"])
    assert oru.field("OBR", 7) == ["20240305093000+0200"]


def test_nothing_is_invented_for_an_anonymous_ecg():
    oru = Oru(build(ANONYMOUS, issuer="SITE", identifier_type="MR"))
    assert [oru.field("PID", 3), *(oru.field("OBR", number) for number in (2, 7, 18, 29))] == [[""]] * 5
    assert "PV1" not in oru.names


def test_an_early_year_keeps_four_digits():
    assert Oru(build(with_patient(birth_date=date(987, 6, 5)))).field("PID", 7) == ["09870605"]


@pytest.mark.parametrize("name", NAMES)
def test_awkward_names_come_back(name):
    data = build(with_patient(family_name=name), pdf=PDF)
    oru = Oru(data)
    assert (oru.field("PID", 5), oru.pdf(), oru.names) == ([name, "Notch"], PDF, Oru(build()).names)


@given(TEXT, TEXT)
def test_any_identifier_comes_back(patient_id, number):
    ecg = replace(with_order(placer_number=number, visit_number=number), patient=with_patient(id=patient_id).patient)
    data = build(ecg)
    oru = Oru(data)
    assert (oru.field("PID", 3)[0], oru.field("OBR", 2), oru.field("PV1", 19)) == (patient_id, [number], [number])
    assert data == build(ecg)


def test_the_sites_sentences_are_used(tmp_path):
    (tmp_path / "words.toml").write_text('[verdict]\nnegative = "Ei löydöstä ~ A|B."', encoding="utf-8")
    data = build_oru(ECG, RESULTS["negative"], STAMP, pdf=None, statements=load_statements(tmp_path / "words.toml"))
    assert Oru(data).values("8601-7")[0] == "Ei löydöstä ~ A|B."


@pytest.mark.parametrize("version", VERSIONS)
def test_hl7apy_accepts_every_version(version):
    check_profile(replace(load_profile(), version=version, pdf_mode="pointer", pdf_pointer="https://host/{id}.pdf"))
    awkward = with_patient(family_name="Иванова|^~\\&\r")
    check_structure(build(awkward, RESULTS["every_code"], PDF, version=version, character_set="8859/1"))
    data = build(replace(ANONYMOUS, patient=replace(ANONYMOUS.patient, id="7")), UNMEASURED, version=version)
    check_structure(data)
    assert Oru(data).field("MSH", 12) == [version]


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (b"ER_SCREEN^Early repolarization prescreen^99JPEAK", b"", "OBR_4"),
        (b"\rOBX|51|CE", b"\rDG1|51|CE", "out of place"),
    ],
)
def test_the_structure_check_can_fail(old, new, fault):
    with pytest.raises(ConfigError, match=fault):
        check_structure(build().replace(old, new))


def test_text_that_fits_the_character_set_is_exact():
    oru = Oru(build(with_patient(family_name="Иванова"), character_set="8859/5"), "iso8859-5")
    assert (oru.field("MSH", 18), oru.field("PID", 5)[0], "NTE" in oru.names) == (["8859/5"], "Иванова", False)


def test_text_that_does_not_fit_is_changed_openly():
    oru = Oru(build(with_patient(family_name="Dvořák", given_name="Ян"), character_set="8859/1"), "latin-1")
    assert oru.field("PID", 5) == ["Dvorák", "??"]
    assert oru.field("NTE", 3)[0].startswith("Text in PID has characters that 8859/1 lacks")


@pytest.mark.parametrize(
    ("ecg", "named"), [(with_patient(id="Ж7"), "patient ID"), (with_order(accession_number="Ж7"), "accession number")]
)
def test_an_identifier_that_does_not_fit_is_refused(ecg, named):
    with pytest.raises(ConfigError, match=f"8859/1 cannot hold this ECG's {named}"):
        build(ecg, character_set="8859/1")


def test_a_sites_profile(tmp_path):
    profile = site_profile(
        tmp_path,
        """
        message = { version = "2.3", receiving_application = ["EHR", "1.2", "ISO"], acknowledgement = "enhanced" }
        patient = { issuer = "SITE", identifier_type = "MR" }
        order = { service = ["77", "ER & J"], status = "R", placer_field = "none", accession_field = "OBR-2" }
        pdf = { mode = "pointer", pointer = "https://host/{id}.pdf?a=1&mrn={patient_id}" }
        codes = { ER_FLAG = ["1234", "ER", "L"], HR = false }
        flag = { positive = "POS" }
        """,
    )
    check_profile(profile)
    oru = Oru(build_oru(with_patient(id="a/b&c", issuer=""), POSITIVE, STAMP, pdf=PDF, profile=profile))
    assert [oru.field("MSH", number) for number in (5, 9, 15, 16)] == [
        ["EHR", "1.2", "ISO"],
        ["ORU", "R01"],
        ["AL"],
        ["NE"],
    ]
    assert oru.field("PID", 3) == ["a/b&c", "", "", "SITE", "MR"]
    assert [oru.field("OBR", number) for number in (2, 4, 18, 25)] == [["ACCESSION-1"], ["77", "ER & J"], [""], ["R"]]
    assert oru.field("OBR", 29) == ["PLACER-1", "FILLER-1"]
    assert (oru.values("1234"), str(oru.rows["1234"][11])) == (["POS"], "R")
    assert ("8867-4" in oru.rows, str(oru.rows["147256"][1])) == (False, "18")
    assert oru.values("REPORT_PDF") == [f"https://host/{STAMP.id}.pdf?a=1&mrn=a%2Fb%26c"]


def test_no_pdf_row_without_a_pdf():
    assert build(pdf_mode="none") == build(pdf=None)
    assert list(Oru(build(pdf=None)).rows) == ROWS.replace("REPORT_PDF", "").split()


@pytest.mark.parametrize(
    ("version", "chosen", "sent"),
    [
        ("2.3", "UNICODE UTF-8", "UNICODE"),
        ("2.3.1", "UNICODE UTF-8", "UNICODE"),
        ("2.4", "UNICODE UTF-8", "UNICODE"),
        ("2.4", "ISO-8859-1", "8859/1"),
        ("2.4", "WINDOWS-1251", "WINDOWS-1251"),
        ("2.5", "UNICODE UTF-8", "UNICODE UTF-8"),
    ],
)
def test_msh_18_is_from_the_table_of_its_version(version, chosen, sent):
    profile = replace(load_profile(), version=version, character_set=chosen)
    assert Oru(build_oru(ECG, POSITIVE, STAMP, pdf=None, profile=profile)).field("MSH", 18) == [sent]
