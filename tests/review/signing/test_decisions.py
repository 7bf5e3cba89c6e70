"""From a draft to the chart: what a signature says, what it keeps, and undoing it."""

import time
from dataclasses import replace

import pytest

from samples.writers import write_hl7v2
from tests.review.cases import chosen, decide, injured_ecg, keep, listed, submit, text_of, tree, unreadable_ecg
from tests.review.ward import codes, opened_ward, rows
from tests.service.charts.stepped import EHR, FHIR
from tests.service.harness import make_ecg

HOLD_S = 30.0


@pytest.fixture
def ward(tmp_path):
    with opened_ward(tmp_path, [EHR, FHIR | {"priorities": ["urgent"]}]) as made:
        yield made


def signed(ward, path, client=None, **changes):
    client = client or ward.first
    assert decide(client, client.get(path), **changes).status_code == 200
    return ward.last_oru()


def impression(oru):
    return rows(oru)["8601-7"][5]


def test_an_overrule_ends_the_priority_of_a_change_and_changing_back_restores_everything(ward):
    ward.send(make_ecg(1, shape="none", day=1))
    path = ward.send(make_ecg(2, patient_id="P1", jp_uv=300))
    keys = ("ER_FLAG", "PRIORITY", "PRIORITY_REASONS", "ST_TYPE", "LEADS", "SHAPE_II", "JP_MAX")
    own = {key: codes(ward.last_oru(), key) for key in keys}
    assert "jp_change" in own["PRIORITY_REASONS"]
    overruled = signed(ward, path, verdict="negative")
    assert [codes(overruled, key) for key in keys] == [["negative"], ["none"], *[['""']] * 5]
    assert [rows(overruled)[key][8] for key in ("ER_FLAG", "PRIORITY", "8867-4")] == ['""', '""', ""]
    assert "High" not in impression(overruled) + tree(ward.first.get("/?view=signed")).find(".//tbody").text_content()
    restored = signed(ward, path, verdict="positive")
    assert {key: codes(restored, key) for key in keys} == own


def test_a_correction_has_only_its_signers_comment(ward):
    path = ward.send(make_ecg(1))
    assert "My own words" in impression(signed(ward, path, comment="My own words"))
    assert "My own words" not in impression(signed(ward, path, ward.second, verdict="excluded"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"verdict": "negative", "lead-II": "none"}, "J waves in III, aVF make a pattern"),
        ({"verdict": "negative", "lead-V5": "slur", "lead-V6": "notch"}, "J waves in V5, V6 make a pattern"),
        ({"lead-II": "none", "lead-III": "none"}, "A pattern needs a J wave in two leads"),
    ],
)
def test_lead_marks_that_contradict_the_verdict_are_not_signed(ward, changes, words):
    page = ward.first.get(ward.send(make_ecg(1)))
    assert words in keep(ward.first, page, **changes)["problem"]
    refused = decide(ward.first, page, **changes)
    assert (refused.status_code, words in text_of(refused)) == (409, True)
    assert chosen(refused).items() >= changes.items()
    assert ward.last_oru().field("OBR", 25) == "P"


def test_a_signed_indeterminate_is_not_coded_as_waiting(ward):
    assert codes(signed(ward, ward.send(unreadable_ecg(1)), verdict="manual_review"), "ER_FLAG") == ["indeterminate"]


def test_a_reason_can_be_dismissed_and_a_raised_priority_reaches_the_destinations_that_want_it(ward):
    path = ward.send(make_ecg(1, jp_uv=300))
    assert codes(ward.last_oru(), "PRIORITY_REASONS") == ["high_inferior_notch"]
    dismissed = signed(ward, path, **{"reason-high_inferior_notch": "dismiss"})
    assert (codes(dismissed, "PRIORITY"), ward.service.links["fhir"].kept) == (["none"], [])
    assert "dismissed, as a reason for priority: notches of 0.2 mV" in impression(dismissed)
    raised = signed(ward, path, raised="urgent")
    assert [codes(raised, key) for key in ("PRIORITY", "PRIORITY_REASONS")] == [["urgent"], ["raised_by_physician"]]
    assert (impression(raised)[:7], len(ward.service.links["fhir"].kept)) == ("Urgent:", 1)


def test_only_a_plain_confirmation_is_signed_without_a_preview(ward):
    def lands_on(path, **changes):
        return decide(ward.first, ward.first.get(path), check="1", **changes).url.path

    plain = ward.send(make_ecg(1, jp_uv=150))
    urgent = ward.send(injured_ecg(2))
    assert codes(ward.last_oru(), "PRIORITY") == ["urgent"]
    assert lands_on(urgent) == f"{urgent}/preview"
    assert (
        lands_on(plain, verdict="negative") == lands_on(plain, verdict="positive", raised="high") == f"{plain}/preview"
    )
    assert ward.last_oru().field("OBR", 25) == "P"
    assert lands_on(plain, raised="") == urgent
    assert lands_on(plain, comment="A change") == f"{plain}/preview"


def test_a_preview_signs_what_it_showed_though_another_tab_changed_the_draft(ward):
    page = ward.first.get(ward.send(make_ecg(1)))
    preview = decide(ward.first, page, verdict="negative", check="1")
    keep(ward.first, page, verdict="excluded")
    decide(ward.first, preview)
    assert codes(ward.last_oru(), "ER_FLAG") == ["negative"]


@pytest.mark.parametrize("is_signed_first", [True, False])
def test_the_next_ecg_quotes_the_verdict_that_was_signed(ward, is_signed_first):
    prior, later = ward.send(make_ecg(1, day=1, jp_uv=150)), make_ecg(2, patient_id="P1", jp_uv=150)
    if is_signed_first:
        signed(ward, prior, verdict="negative")
    path = ward.send(later)
    if not is_signed_first:
        signed(ward, prior, verdict="negative")
    oru = ward.last_oru()
    assert path.endswith(oru.field("OBR", 3))
    assert "(2025-03-01, no pattern as signed)" in impression(oru)


def test_a_signed_ecg_that_moves_returns_to_the_worklist_and_says_why(ward):
    ecg = make_ecg(1, shape="none")
    signed(ward, ward.send(ecg))
    assert listed(ward.first.get("/")) == {}
    path = ward.send(replace(ecg, patient=replace(ecg.patient, id="RIGHT")))
    worklist = ward.first.get("/")
    assert (listed(worklist), "Moved: sign again" in worklist.text) == ({"RIGHT": path}, True)
    assert "needs a new signature. First Reader signed it" in text_of(ward.first.get(path))
    signed(ward, path)
    assert listed(ward.first.get("/")) == {}


def test_a_draft_outlasts_a_restart_and_a_conflict_and_is_its_authors_alone(ward):
    path = ward.send(make_ecg(1))
    draft = {"verdict": "excluded", "lead-V5": "slur", "raised": "urgent", "comment": "Half done"}
    keep(ward.first, ward.first.get(path), **draft)
    ward.service.restart()
    ward.start()
    page = ward.first.get(path)
    assert chosen(page).items() >= draft.items()
    assert chosen(ward.second.get(path))["comment"] == ""
    signed(ward, path, ward.second)
    assert decide(ward.first, page).status_code == 409
    page = ward.first.get(path)
    assert chosen(page).items() >= draft.items()
    assert "changed after you began your draft" in text_of(page)
    assert "Half done" in impression(signed(ward, path))
    assert "Your draft" not in ward.first.get("/?view=signed").text


def test_an_undone_signature_sends_nothing_and_leaves_everything_as_it_was(ward):
    path = ward.send(unreadable_ecg(1))
    ward.start(HOLD_S)
    following = decide(ward.first, ward.first.get(path), verdict="negative", comment="Too quick")
    assert (ward.last_oru().field("OBR", 25), listed(ward.first.get("/"))) == ("P", {})
    csrf = tree(ward.second.get("/")).xpath("string(//*[@name='csrf']/@value)")
    assert "Not undone" in ward.second.post(f"{path}/undo", data={"csrf": csrf}).text
    page = submit(ward.first, following, "@id='undo'")
    assert chosen(page).items() >= {"verdict": "negative", "comment": "Too quick"}.items()
    assert (list(listed(ward.first.get("/"))), len(ward.service.status()["manual_review"])) == (["P1"], 1)
    ward.start()
    signed(ward, path)
    assert ward.service.story == [("P1", "P"), ("P1", "F")]


@pytest.mark.parametrize("passed_s", [HOLD_S + 1, -3600], ids=["later", "clock set back"])
def test_a_held_signature_outlasts_a_restart_and_then_goes_out_for_good(ward, monkeypatch, passed_s):
    path = ward.send(make_ecg(1))
    ward.start(HOLD_S)
    decide(ward.first, ward.first.get(path))
    ward.service.restart()
    assert ward.last_oru().field("OBR", 25) == "P"
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + passed_s)
    assert ward.last_oru().field("OBR", 25) == "F"
    ward.start(HOLD_S)
    csrf = tree(ward.first.get("/")).xpath("string(//*[@name='csrf']/@value)")
    assert "can no longer be undone" in ward.first.post(f"{path}/undo", data={"csrf": csrf}).text


def test_the_page_says_that_a_result_from_shadow_mode_is_not_sent(tmp_path):
    with opened_ward(tmp_path, mode="shadow") as ward:
        ward.service.send(write_hl7v2(make_ecg(1, jp_uv=300)))
        page = ward.first.get("/next")
        assert "never sent, even if you sign it" in page.text
        assert "Signed for ID P1: pattern present. It is not sent." in decide(ward.first, page).text
