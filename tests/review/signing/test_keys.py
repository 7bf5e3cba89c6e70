"""In a browser: typing decides nothing, and no work is lost."""

import pytest
from playwright.sync_api import expect

from tests.review.browser import press, sign
from tests.review.hospital import PASSWORD, number, running
from tests.service.harness import make_ecg

PROSE = "Clear slur in the inferior leads, check clinical context"


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    with running(tmp_path_factory.mktemp("site")) as made:
        made.send(make_ecg(number(), jp_uv=300))  # so that there is a next ECG
        yield made


@pytest.fixture
def ecg(hospital):
    """A plain positive."""
    ecg = make_ecg(number(), jp_uv=150)
    return ecg.patient.id, f"{hospital.url}/ecg/{hospital.send(ecg)['OBR.F3']}"


@pytest.fixture
def page(hospital, new_tab, ecg):
    page = hospital.log_in(new_tab(), "first")
    page.goto(ecg[1])
    page.wait_for_selector("#decision[data-ready]")
    return page


def signatures(hospital):
    events = [event["event"] for event in hospital.audit()]
    return events.count("final") - events.count("signature undone")


def saved(page):
    expect(page.locator("#draft-status")).to_have_text("Draft saved")


@pytest.mark.parametrize(
    ("text", "delay_ms"),
    [
        (PROSE, 0),
        ("check", 300),
        ("V2 lead placed high", 20),
        ("2 mm notch", 20),
        ("notch", 20),
        ("better", 20),
        ("cc", 0),
    ],
)
def test_prose_goes_into_the_comment_and_decides_nothing(hospital, page, ecg, text, delay_ms):
    before = signatures(hospital)
    page.keyboard.type(text, delay=delay_ms)
    saved(page)
    assert (page.url, page.input_value("[name=comment]")) == (ecg[1], text)
    assert page.is_checked("[value=positive]")
    assert signatures(hospital) == before


def test_prose_so_slow_that_its_first_letter_signs_is_undone_by_the_next(hospital, page, ecg):
    before = signatures(hospital)
    press(page)
    with page.expect_navigation():
        page.keyboard.press("l")
    page.keyboard.type("ear 2 c")
    assert "Undone, because more typing followed" in page.inner_text(".notice")
    expect(page.locator("#typing")).to_be_visible()
    assert (page.url, page.is_checked("[value=positive]"), signatures(hospital)) == (ecg[1], True, before)
    page.keyboard.press("Escape")
    press(page)
    assert hospital.oru(ecg[0], 2)["OBR.F25"] == "F"


def test_a_letter_that_comes_while_the_signature_is_on_its_way_undoes_it(hospital, page, ecg):
    before = signatures(hospital)
    page.evaluate("""() => {
        const form = document.querySelector("#decision");
        const letter = () => document.body.dispatchEvent(new KeyboardEvent("keydown", { key: "l", bubbles: true }));
        form.addEventListener("submit", (event) => event.defaultPrevented || letter());
    }""")
    page.keyboard.press("c")
    page.wait_for_selector("text=Undone, because more typing followed")
    assert (page.url, signatures(hospital)) == (ecg[1], before)


def test_a_capital_starts_a_comment_and_an_ecg_that_was_not_yet_seen_is_not_signed(page):
    page.keyboard.press("Shift+C")
    assert page.input_value("[name=comment]") == "C"
    page.keyboard.press("Escape")
    page.dispatch_event("body", "visibilitychange")  # as when the tab comes to the front
    page.keyboard.press("c")
    assert page.locator(".pressed").count() == 0


def test_one_key_undoes_a_signature_and_the_draft_returns(hospital, page, ecg):
    page.keyboard.type("2tNot sure")
    page.keyboard.press("Escape")
    sign(page)
    press(page, "u")
    assert (page.url, page.input_value("[name=comment]")) == (ecg[1], "Not sure")
    assert page.is_checked("[value=negative]")
    hospital.service.settled()
    assert len(hospital.ehr.about(ecg[0])) == 1


def test_keys_stay_with_a_focused_list_or_button(hospital, page, ecg):
    before = signatures(hospital)
    lead = page.locator("[name=lead-V5]")
    lead.dispatch_event("pointerdown")
    lead.focus()
    lead.select_option("slur")
    page.keyboard.press("n")
    assert lead.input_value() in ("none", "notch")
    assert page.locator(".pressed").count() == 0
    page.focus("#calipers")
    page.keyboard.press("Space")
    assert page.get_attribute("#calipers", "aria-pressed") == "false"
    page.evaluate("document.addEventListener('submit', () => { window.submitted = true; }, true)")
    for field in ("[value=positive]", "[name=st_type]"):
        page.focus(field)
        page.keyboard.press("Enter")
    assert (page.evaluate("window.submitted"), page.url, signatures(hospital)) == (None, ecg[1], before)


def test_a_draft_is_kept_on_skip(page, ecg):
    page.keyboard.type("3tTo think over")
    with page.expect_navigation():
        page.get_by_role("link", name="Skip").click()
    page.evaluate("sessionStorage.clear()")
    page.goto(ecg[1])
    assert (page.input_value("[name=comment]"), page.is_checked("[value=excluded]")) == ("To think over", True)


def test_a_network_fault_is_said_plainly_and_loses_nothing(hospital, page, ecg):
    page.context.set_offline(True)
    page.keyboard.type("tTyped while offline")
    page.click("#sign")
    expect(page.locator("#draft-status")).to_contain_text("Not saved: jpeak cannot be reached. Nothing is signed.")
    page.context.set_offline(False)
    saved(page)
    page.keyboard.press("Escape")
    press(page)
    assert "Typed while offline" in str(hospital.oru(ecg[0], 2))


def test_what_was_typed_after_the_session_ended_is_there_after_the_login(page, ecg):
    page.context.clear_cookies()
    with page.expect_navigation():
        page.fill("[name=comment]", "Typed too late")
    page.get_by_label("User name").fill("first")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    saved(page)
    assert (page.url, page.input_value("[name=comment]")) == (ecg[1], "Typed too late")


def test_logging_out_clears_the_other_tabs(page, ecg):
    with page.expect_popup() as opened:
        page.get_by_role("link", name="PDF").click()
    report, third = opened.value, page.context.new_page()
    report.wait_for_load_state("domcontentloaded")
    third.goto(ecg[1])
    third.get_by_role("button", name="Log out").click()
    for tab in (page, report):
        tab.wait_for_url("**/login?*", timeout=8000)  # sooner than a page would ask by itself
        assert "Secretname" not in tab.content()
