"""In a browser, from the login to the messages that python-hl7 receives."""

import json
from dataclasses import replace

import pydicom
import pytest

from tests.report import pdf_tools
from tests.review.browser import LAPTOP, TABLET, assert_accessible, press, sign
from tests.review.cases import MARKUP, unreadable_ecg
from tests.review.hospital import USERS, number, running
from tests.service.harness import eventually, make_ecg


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    with running(tmp_path_factory.mktemp("site")) as running_hospital:
        yield running_hospital
        assert not any(secret in running_hospital.service.log for secret in ("Secretname", "alert", "ERROR"))


def find(page, patient_id, url=None):
    """Search, and open what is found. No URL on the way may name the patient."""
    page.goto(url or page.evaluate("location.origin"))
    page.get_by_role("searchbox").fill(patient_id)
    with page.expect_navigation():
        page.keyboard.press("Enter")
    assert page.url.endswith("?search=1")
    with page.expect_navigation():
        page.locator("tbody a").last.click()
    assert "Sample" not in page.title()
    return page


def values(oru, code):
    return [oru.unescape(str(row[5])) for row in oru.segments("OBX") if str(row[3]).startswith(f"{code}^")]


def flag(oru):
    return values(oru, "ER_FLAG")[0].split("^")[0]


def impression(oru):
    return " ".join(values(oru, "8601-7"))


def file_of(hospital, oru, suffix):
    path = hospital.out / f"{oru['MSH.F10']}{suffix}"
    eventually(path.exists)
    return path


def test_one_key_sends_the_final_result_by_every_route_and_opens_the_next(hospital, new_tab):
    ecg, waiting = make_ecg(number(), jp_uv=150), unreadable_ecg(number())
    preliminary = hospital.send(ecg)
    hospital.send(waiting)
    page = hospital.log_in(new_tab(), "first")
    assert page.locator("tbody td:first-of-type + th + td").all_inner_texts() == [waiting.patient.id]
    sign(find(page, ecg.patient.id))
    assert waiting.patient.id in page.inner_text(".patient")
    final = hospital.oru(ecg.patient.id, 2)
    assert (preliminary["OBR.F25"], final["OBR.F25"], final["OBR.F3"]) == ("P", "F", preliminary["OBR.F3"])
    assert str(final.segment("OBR")[32]).startswith("101&Reader&First")
    assert flag(final) == flag(preliminary)
    assert "Signed by First Reader" in impression(final)
    pdf = pdf_tools.text(file_of(hospital, final, ".pdf").read_bytes())
    assert "Signed by First Reader" in pdf
    assert "unconfirmed" not in (pdf + impression(final)).lower()
    assert json.loads(file_of(hospital, final, ".fhir.json").read_text())["entry"][0]["resource"]["status"] == "final"
    assert pydicom.dcmread(file_of(hospital, final, ".sr.dcm")).VerificationFlag == "VERIFIED"
    page.keyboard.press("4")
    sign(page)
    assert "no further ECG" in page.inner_text(".notice")
    assert "Indeterminate" in impression(hospital.oru(waiting.patient.id, 2))
    assert hospital.service.status()["manual_review"] == []


def test_an_overrule_is_final_and_a_later_change_is_a_correction(hospital, new_tab):
    ecg = make_ecg(number())
    preliminary = hospital.send(ecg)
    page = find(hospital.log_in(new_tab(), "first"), ecg.patient.id)
    page.keyboard.press("2")
    page.keyboard.type("tA fragmented QRS")
    page.keyboard.press("Escape")
    press(page)
    shown = page.locator(".findings p").all_inner_texts()
    assert_accessible(page)
    assert len(hospital.ehr.about(ecg.patient.id)) == 1
    press(page)
    final = hospital.oru(ecg.patient.id, 2)
    assert final["OBR.F25"] == "F"
    assert flag(final) != flag(preliminary)
    for words in ("No early repolarization", "A fragmented QRS", "overruled the automated result (pattern present"):
        assert words in impression(final)
    assert all(sentence in impression(final) for sentence in shown[:-1])  # the last has the time

    page = find(hospital.log_in(new_tab(), "second"), ecg.patient.id)
    assert page.input_value("[name=comment]") == ""
    page.keyboard.press("1")
    page.select_option("[name=st_type]", "horizontal_descending")
    page.select_option("[name=lead-III]", "none")
    page.select_option("[name=lead-II]", "slur")
    sign(page)
    corrected = hospital.oru(ecg.patient.id, 3)
    assert (corrected["OBR.F25"], flag(corrected)) == ("C", flag(preliminary))
    assert [values(corrected, code)[0].split("^")[0] for code in ("ST_TYPE", "SHAPE_II", "SHAPE_III")] == [
        "horizontal_descending",
        "slur",
        "none",
    ]
    assert impression(corrected).startswith("Corrected")
    assert "fragmented" not in impression(corrected)
    assert "inferior: leads II and aVF" in impression(corrected)
    find(page, ecg.patient.id).get_by_text("Earlier decisions").click()
    assert "No pattern: First Reader" in page.inner_text(".findings")


def test_the_slower_of_two_readers_is_shown_the_others_decision_and_keeps_their_draft(hospital, new_tab):
    ecg = make_ecg(number())
    hospital.send(ecg)
    quick, slow = (find(hospital.log_in(new_tab(), login), ecg.patient.id) for login in ("first", "second"))
    assert "First Reader also has this ECG open" in slow.inner_text(".findings")
    sign(quick)
    slow.keyboard.type("2tNot convinced")
    slow.keyboard.press("Escape")
    sign(slow)
    assert "Not signed" in slow.inner_text(".problem")
    assert "signed by First Reader" in slow.inner_text(".problem")
    assert slow.input_value("[name=comment]") == "Not convinced"
    assert slow.is_checked("[value=negative]")
    assert_accessible(slow)
    hospital.service.settled()
    assert [oru["OBR.F25"] for oru in hospital.ehr.about(ecg.patient.id)] == ["P", "F"]


def test_a_result_that_the_operator_withdraws_meanwhile_cannot_be_signed(hospital, new_tab):
    ecg = make_ecg(number())
    preliminary = hospital.send(ecg)
    reader = find(hospital.log_in(new_tab(), "first"), ecg.patient.id)
    operator = find(hospital.log_in(new_tab(), "operator"), ecg.patient.id)
    assert preliminary["MSH.F10"] in operator.get_by_role("group", name="Messages").inner_text()
    action = operator.locator("details:has([value=withdraw])")
    action.locator("summary").click()
    action.get_by_label("Reason").fill("Wrong patient")
    action.get_by_role("button").click()
    assert hospital.oru(ecg.patient.id, 2)["OBX.F11"] == "W"
    sign(reader)
    assert "has been withdrawn" in reader.inner_text(".problem")
    assert reader.locator("#decision").count() == 0
    hospital.service.settled()
    assert len(hospital.ehr.about(ecg.patient.id)) == 2


def test_names_and_comments_full_of_markup_stay_text_on_the_page_in_hl7_and_in_the_pdf(hospital, new_tab):
    ecg = unreadable_ecg(number(), family_name=MARKUP)
    ecg = replace(ecg, order=replace(ecg.order, accession_number="<b>1</b>"))
    comment = f"{MARKUP} |^~\\& \\.br\\ (é)"
    hospital.send(ecg)
    page = hospital.log_in(new_tab(), "markup")
    assert MARKUP in page.inner_text("tbody")
    find(page, "<b>1</b>")
    assert MARKUP in page.inner_text("h1")
    page.keyboard.press("2")
    page.fill("[name=comment]", f"{comment}\nOBX|9")
    page.keyboard.press("Escape")
    sign(page)
    final = hospital.oru(ecg.patient.id, 2)
    signer = USERS["markup"][0]
    assert [final[f"OBR.F32.R1.C1.S{part}"] for part in (1, 2, 3)] == [signer.id, signer.family_name, signer.given_name]
    pdf = "".join(pdf_tools.text(file_of(hospital, final, ".pdf").read_bytes()).split())
    for text in (f"{comment} OBX|9", signer.name):
        assert text in impression(final)
        assert text in find(page, ecg.patient.id).inner_text(".findings")
        assert "".join(text.split()) in pdf
    operator = find(hospital.log_in(new_tab(), "operator"), ecg.patient.id)
    assert page.locator("main img").count() == operator.locator("main img").count() == 0


def test_each_role_is_offered_and_allowed_its_own_pages(hospital, new_tab):
    ecg = make_ecg(number())
    result_id = hospital.send(ecg)["OBR.F3"]
    offered = {"first": ["Worklist", "Agreement", "Statistics"], "operator": ["Agreement", "Statistics", "Operations"]}
    forbidden = {"first": "/operator/ecg/1", "operator": f"/ecg/{result_id}"}
    for login, links in offered.items():
        page = hospital.log_in(new_tab(), login)
        assert page.locator(".top nav a").all_inner_texts() == links
        assert page.goto(hospital.url + forbidden[login]).status == 403
        assert "Secretname" not in page.content()
        with page.expect_navigation():
            page.get_by_role("button", name="Log out").click()
        page.go_back()
        assert "/login" in page.url


@pytest.mark.parametrize("device", [LAPTOP, TABLET], ids=["laptop", "tablet"])
def test_axe_finds_no_fault_on_any_page(hospital, new_tab, device):
    ecg = make_ecg(number())
    hospital.send(ecg)
    hospital.send(make_ecg(number(), patient_id="000000"), messages=0)
    page = new_tab(device)
    page.goto(hospital.url)
    assert_accessible(page)
    sign(find(hospital.log_in(page, "first"), ecg.patient.id))
    assert_accessible(find(page, ecg.patient.id))
    for path in ("/?view=signed", "/agreement", "/password", "/operator"):
        page.goto(hospital.url + path)
        assert_accessible(page)
    page = hospital.log_in(new_tab(device), "operator")
    assert_accessible(page)
    page.locator("section:has(h2:text('Held')) a").first.click()
    page.locator("summary:has-text('Assign')").click()
    assert_accessible(page)
