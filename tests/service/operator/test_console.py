"""The operator's pages and the statistics, in chromium."""

import socket
from contextlib import ExitStack
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from jpeak.model import Patient
from jpeak.service.page.host import make_host
from jpeak.service.records.arrivals import Merge
from jpeak.service.results import merges
from samples.writers import write_dicom
from tests.review.browser import LAPTOP, TABLET, assert_accessible, served
from tests.review.cases import MARKUP
from tests.review.hospital import Hospital, add_accounts
from tests.review.many import copy_results
from tests.service.charts.stepped import EHR, Stepped
from tests.service.harness import LOOPBACK, make_ecg
from tests.service.operator.test_urgent import send

ZONE = "Pacific/Kiritimati"  # 14 hours ahead of UTC, where no test server stands
ENGINE = EHR | {"name": "engine", "port": 2600}


@pytest.fixture
def console(tmp_path, new_tab):
    """Makes a `Stepped` service, and a tab in which its operator has logged in."""
    with ExitStack() as stack:

        def make(*links, device=LAPTOP, **settings):
            listener = stack.enter_context(socket.create_server((LOOPBACK, 0)))
            service = Stepped(tmp_path, *links, review={"port": listener.getsockname()[1]}, time_zone=ZONE, **settings)
            stack.callback(service.close)
            add_accounts(service.state)
            service.url = stack.enter_context(
                served(make_host(service.site, service.state, lambda: service.plan), listener)
            )
            return service, Hospital.log_in(service, new_tab(device), "operator")

        yield make


def visit(page, service, path):
    page.goto(service.url + path)
    return page


def act(page, action, **typed):
    form = page.locator(f"details:has([name=action][value={action}])")
    if form.get_attribute("open") is None:
        form.locator("summary").click()
    for name, text in typed.items():
        form.locator(f"[name={name}]").fill(text)
    press(page, form.get_by_role("button"))


def press(page, control):
    with page.expect_navigation():
        control.click()


def rows(page, title):
    table = page.get_by_role("group", name=title).first
    return [" ".join(text.split()) for text in table.locator("tbody tr").all_inner_texts()]


def refusal(page):
    assert page.locator(".notice").count() == 0
    return page.get_by_role("alert").inner_text()


def test_the_queue_says_why_each_message_waits_and_each_destination_has_its_real_state(console):
    service, page = console([EHR, ENGINE])
    assert ["Not tried" in row for row in rows(visit(page, service, "/operator"), "Destinations")] == [True, True]
    send(service, 1)
    assert ["Reachable" in row for row in rows(visit(page, service, "/operator"), "Destinations")] == [True, True]
    service.links["ehr"].mood = "down"
    press(page, page.get_by_role("button", name="Pause").last)
    send(service, 2)
    send(service, 3, "urgent")
    ehr, engine = rows(visit(page, service, "/operator"), "Destinations")
    hours = [f"{datetime.now(ZoneInfo(ZONE)) - timedelta(minutes=ago):%Y-%m-%d %H:}" for ago in (0, 10)]
    assert any(f"Failing Since {hour}" in ehr for hour in hours)
    assert (": down" in ehr, "Paused by operator" in engine) == (True, True)
    queued = rows(page, "Queued")
    assert ["P3 Urgent" in row for row in queued] == [True, True, False, False]
    assert ("is failing: down" in queued[0], "is paused by operator" in queued[1]) == (True, True)
    assert "An urgent result has waited for ehr" in " ".join(rows(page, "Needs attention"))
    assert_accessible(page)
    assert any(rows(visit(page, service, "/operator/ecg/3"), "Audit trail")[0].startswith(hour) for hour in hours)


def test_a_long_list_has_pages(console):
    service, page = console()
    send(service, 1)
    copy_results(service.state, 3000)
    assert len(rows(visit(page, service, "/operator"), "Manual review")) == 10
    press(page, page.get_by_role("link", name="Show all 120"))
    seen = rows(page, "Manual review")
    assert_accessible(page)
    while page.get_by_role("link", name="Next").count():
        press(page, page.get_by_role("link", name="Next"))
        seen += rows(page, "Manual review")
    assert len(seen) == len(set(seen)) == 120
    assert "101 to 120 of 120" in visit(page, service, "/operator/list/review?page=99").inner_text("main")
    assert "no such list" in visit(page, service, "/operator/list/other").inner_text("main")


def test_an_ecg_with_no_id_is_found_and_assigned_after_its_errors_and_a_warning(console):
    service, page = console()
    send(service, 1)
    send(service, 2, patient_id="", family_name="Nameless", given_name=MARKUP)
    for text in ("nameless", "O2", "2"):
        visit(page, service, "/operator").get_by_role("searchbox").fill(text)
        press(page, page.get_by_role("button", name="Search"))
        assert ["no patient ID" in row for row in rows(page, "Without a result")] == [True]
    assert_accessible(page)
    press(page, page.get_by_role("link", name="ECG 2"))
    typed = {"patient_id": "P1", "family_name": MARKUP, "sex": "F", "reason": "the ward rang"}
    act(page, "assign", **typed, birth_date=str(date.today() + timedelta(2)))
    assert "in the future" in refusal(page)
    assert {name: page.input_value(f"details[open] [name={name}]") for name in typed} == typed
    act(page, "assign", birth_date="1980-01-01")
    assert "1 of the 1 other ECG(s) of that patient ID have another sex and birth date" in refusal(page)
    assert_accessible(page)
    page.get_by_role("checkbox").check()
    act(page, "assign", birth_date="1971-02-03")  # the tick was for other details
    assert "have another sex." in refusal(page)
    page.get_by_role("checkbox").check()
    act(page, "assign")
    assert page.get_by_role("status").inner_text() == "ECG 2 is assigned."
    service.settle()
    assert [oru.patient_id for oru in service.orus] == ["P1", "P1"]


def test_assign_is_refused_from_a_stale_page(console):
    service, page = console()
    send(service, 1, patient_id="000000")
    visit(page, service, "/operator/ecg/1")
    service.command("assign", 1, "--patient-id", "FIRST", "--reason", "test")
    act(page, "assign", patient_id="SECOND", reason="test")
    assert ("has changed since you opened it" in refusal(page), "FIRST" in page.inner_text(".facts")) == (True, True)
    service.settle()
    assert service.story == [("FIRST", "P")]


@pytest.mark.parametrize("name", ["held", "quarantined", "parked", "review"])
def test_a_dismissal_needs_a_reason_and_can_be_undone(console, name):
    service, page = console()
    service.verdict = "manual_review" if name == "review" else "positive"
    service.links["ehr"].mood = "reject" if name == "parked" else "well"
    service.send(b"?" if name == "quarantined" else write_dicom(make_ecg(1, patient_id="" if name == "held" else "P1")))

    def listed():
        return len(service.status()["manual_review" if name == "review" else name])

    act(visit(page, service, "/operator/ecg/1"), f"dismiss-{name}", reason=" ")
    assert ("give a reason" in refusal(page), listed()) == (True, 1)
    act(page, f"dismiss-{name}", reason="a trial")
    assert listed() == 0
    assert "by operator: a trial" in rows(visit(page, service, "/operator"), "Dismissed")[0]
    press(page, page.get_by_role("link", name="ECG 1"))
    act(page, "undo")
    assert (page.get_by_role("status").inner_text(), listed()) == ("Put 1 item(s) back.", 1)


def test_an_action_that_did_nothing_is_not_green(console):
    service, page = console()
    service.links["ehr"].mood = "reject"
    send(service, 1)
    visit(page, service, "/operator")
    service.command("pause", "ehr")
    press(page, page.get_by_role("button", name="Pause"))
    assert "paused already" in refusal(page)
    visit(page, service, "/operator/ecg/1")
    service.command("retry", "--dismiss", "parked", 1)
    act(page, "retry")
    assert "Nothing was done" in refusal(page)
    service.command("withdraw", 1, "--reason", "test")
    act(page, "undo")  # the message would put a withdrawn result in the chart
    assert ("has changed since" in refusal(page), service.status()["parked"]) == (True, [])


def test_each_message_shows_the_patient_that_it_was_sent_under(console):
    service, page = console()
    send(service, 1)
    with service.state.transaction():
        merges.apply(service.state, 0, Merge(Patient("P1"), Patient("MERGED"), retires=True))
    service.command("assign", 1, "--patient-id", "OTHER", "--reason", "test")
    sent = [row.split()[2:4] for row in rows(visit(page, service, "/operator/ecg/1"), "Messages")]
    assert sent == [["P1", "preliminary"], ["MERGED", "withdrawn"], ["OTHER", "preliminary"]]


def test_a_rejected_withdrawal_and_a_conflict_have_lists_of_their_own(console):
    service, page = console()
    send(service, 1)
    service.links["ehr"].mood = "reject"
    service.command("withdraw", 1, "--reason", "test")
    send(service, 1, patient_id="OTHER")
    service.command("assign", 2, "--patient-id", "THIRD", "--reason", "test")
    send(service, 1, patient_id="FOURTH")
    assert "P1" in rows(visit(page, service, "/operator"), "Withdrawal rejected")[0]
    press(page, page.get_by_role("group", name="Held in a conflict").get_by_role("link"))
    assert ("FOURTH" in page.inner_text(".facts"), "THIRD" in page.inner_text(".facts")) == (True, True)
    service.links["ehr"].mood = "well"
    act(page, "accept", reason="the ward rang")
    service.settle()
    assert service.orus[-1].patient_id == "FOURTH"


@pytest.mark.parametrize("device", [LAPTOP, TABLET], ids=["laptop", "tablet"])
def test_shadow_mode_is_on_every_page_and_the_statistics_have_their_plots(console, device):
    service, page = console(mode="shadow", device=device)
    assert "No ECG to count" in visit(page, service, "/statistics").inner_text("main")
    for number, day in enumerate((1, 1, 4), 1):
        send(service, number, "high" if number == 3 else None, day=day)
    for path in ("/operator", "/operator/ecg/1", "/agreement", "/statistics"):
        assert "Shadow mode" in visit(page, service, path).get_by_role("complementary").inner_text()
        assert_accessible(page)
    columns = page.get_by_role("img", name="ECGs a day").locator("rect")
    heights = columns.evaluate_all("all => all.map(one => Math.round(one.getBBox().height))")
    assert heights == [heights[0], 0, 0, heights[0] / 2] != [0] * 4
    assert rows(page, "Priorities") == ["urgent 0 0.0", "high 1 333.3"]
    page.get_by_label("Recorded from").fill("2025-03-02")
    press(page, page.get_by_role("button", name="Show"))
    assert rows(page, "Priorities") == ["urgent 0 0.0", "high 1 1,000.0"]
    assert "YYYY-MM-DD" in visit(page, service, "/statistics?since=soon").inner_text("main")
