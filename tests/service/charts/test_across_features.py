"""Where signing, identity, backfill, restores and retention meet."""

import re
import time
from datetime import UTC, datetime
from unittest.mock import patch

import pytest

from jpeak.decision import Decision, Physician
from jpeak.review.access.passwords import Account
from jpeak.review.desk import RefusedError, User
from jpeak.review.draft import Draft
from jpeak.service.page.desk import ServiceDesk
from jpeak.service.results import changes
from jpeak.service.state.tables import analyses, results, versions
from jpeak.service.state.tables.accounts import StoredAccounts
from tests.service.charts.hospital import message
from tests.service.charts.stepped import EHR, PACS
from tests.service.charts.test_time_and_erasure import back_up, files_with, restore
from tests.service.harness import jpeak

HOLD_S = 30.0
READER = Physician("1", "Reader")
USER = User("reader", READER, frozenset({"physician"}))


def decision(verdict="positive", **choices):
    return Decision(READER, datetime.now(UTC), verdict, **choices)


def sign(service, patient_id, *verdict, hold_s=0.0, **choices):
    (row,) = results.of_patient(service.state, patient_id)
    changes.sign(service.state, row.id, row.version, decision(*verdict, **choices), hold_s)
    return row.id


def settle_after_the_hold(service):
    with patch.object(versions, "time") as clock:
        clock.time.return_value = time.time() + HOLD_S + 1
        service.settle()


def backfill(service, data):
    (path := service.folder / "archived").write_bytes(data)
    return jpeak("backfill", path, "--jobs", 1, "--config", service.config)


def test_a_page_from_before_an_undo_cannot_sign_the_version_that_took_its_number(stepped, export):
    service = stepped()
    service.send(export(1, "A"))
    desk, key = ServiceDesk(service.state), sign(service, "A", hold_s=HOLD_S)
    seen = desk.case(key, USER)
    desk.undo(key, USER)
    service.verdict = "negative"
    service.command("reprocess", 1, "--reason", "test")
    assert desk.case(key, USER).version != seen.version
    with pytest.raises(RefusedError, match="has changed"):
        desk.sign(seen, decision(), USER)


def test_a_page_from_before_an_unmerge_cannot_sign_for_the_other_patient(stepped, export):
    service = stepped()
    service.send(export(1, "A"), message("ADT^A40", "PID|1||B", "MRG|A"))
    desk, (row,) = ServiceDesk(service.state), results.of_patient(service.state, "B")
    seen = desk.case(row.id, USER)
    service.send(message("ADT^A37", "PID|1||A", "PID|2||B", control_id="2"))
    with pytest.raises(RefusedError, match="has changed"):
        desk.sign(seen, decision(), USER)
    desk.sign(desk.case(row.id, USER), decision(), USER)
    service.settle()
    assert service.story == [("A", "P"), ("A", "F")]


@pytest.mark.parametrize("is_undone", [True, False])
def test_a_restore_sends_no_signature_that_was_undone_after_the_backup(stepped, export, is_undone):
    service = stepped()
    service.send(export(1, "A"))
    key = sign(service, "A", hold_s=HOLD_S)
    back_up(service)
    if is_undone:
        changes.undo_signature(service.state, key, READER)
    settle_after_the_hold(service)
    restore(service)
    settle_after_the_hold(service)
    assert service.story == [("A", "P")] + [("A", "F")] * (not is_undone)
    assert results.existing(service.state, key).status == ("preliminary" if is_undone else "final")


@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_restore_keeps_a_pause_under_the_destinations_present_name(stepped, export, is_resumed):
    service = stepped([EHR | {"name": "old"}])
    back_up(service)
    service.command("pause", "old", "--reason", "Secretreason")
    service.restart([EHR])
    if is_resumed:
        service.command("resume", "ehr")
    service.age(service.site.retention_days + 1)
    assert not [name for name in files_with(service, b"Secretreason") if not name.startswith("state.db")]
    assert ("`jpeak resume ehr`" in restore(service)) != is_resumed
    service.send(export(1, "A"))
    assert service.story == [("A", "P")] * is_resumed


@pytest.mark.parametrize("backed_up_first", [False, True])
def test_a_restore_sends_no_message_that_was_dismissed(stepped, export, backed_up_first):
    service, dismiss = stepped([EHR, PACS]), ("retry", "--dismiss", "parked", "--destination", "ehr", "--all")
    if backed_up_first:
        back_up(service)
    service.command("pause", "ehr")
    service.send(export(1, "A"))
    if not backed_up_first:
        back_up(service)
    for _ in range(2):  # the second time, the resume that followed the first restore is among the actions
        assert service.command(*dismiss).exit_code == 0
        service.command("resume", "ehr")
        output = restore(service)
        assert re.search(r"dismiss parked: result \w+ \(ECG 1\) to ehr", output)
        assert (re.findall("jpeak resume (.*)`", output), service.story) == (["ehr"], [])
    service.command(*dismiss)
    service.command("resume", "ehr")
    service.send(export(2, "B"))
    assert service.story == [("B", "P")]


def test_a_restore_does_not_send_the_copy_of_an_ecg_whose_backfill_it_lost(stepped, export):
    service, archived = stepped(), export(1, "A")
    back_up(service)
    backfill(service, archived)
    service.send(archived)
    output = restore(service)
    assert "backfill of 1 file(s) ended" in output
    assert ("`jpeak resume ehr`" in output, service.story) == (True, [])


def test_a_restore_lists_what_it_lost_and_pauses_for_nothing_that_stopped_no_message(stepped, export):
    service = stepped()
    service.links["ehr"].mood = "reject"
    service.send(export(1, "A"))
    service.links["ehr"].mood = "well"
    service.command("resend", 1, "--reason", "before the backup")
    service.links["ehr"].mood = "reject"
    service.send(export(2, "B"))
    service.links["ehr"].mood = "well"
    back_up(service)
    service.command("retry", 2)
    for command in ("resend", "reprocess"):
        service.command(command, 1, "--reason", "Secretreason")
    key = sign(service, "A", hold_s=HOLD_S)
    changes.undo_signature(service.state, key, READER)
    StoredAccounts(service.state).save(Account(USER, "hash"), "admin")
    assert not [path for path in service.state.inputs.glob("*.act") if re.search("Secret|Reader", path.read_text())]
    output = restore(service)
    lost = re.findall(r"done again: [-\d]+ [:\d]+ UTC, by (.+?): (.*)", output)
    assert lost[0][1].startswith("retry result ")
    assert [what for _, what in lost[1:3]] == [f"resend result {key}", f"reprocess result {key}"]
    assert lost[3:] == [("1", f"sign result {key}"), ("1", f"unsign result {key}"), ("admin", "add user reader")]
    assert ("is paused" in output, service.status()["quarantined"]) == (False, [])


def test_a_restore_pauses_every_destination_for_a_dismissed_ecg(stepped, export):
    service = stepped([EHR, PACS])
    back_up(service)
    service.send(export(1, "000000"))
    service.command("retry", "--dismiss", "held", 1)
    output = restore(service)
    assert ("dismiss held: ECG 1" in output, re.findall("jpeak resume (.*)`", output)) == (True, ["ehr", "pacs"])


def test_a_priority_that_a_physician_raised_goes_ahead_of_the_backlog(stepped, export):
    service = stepped()
    service.verdict = "negative"
    service.send(export(1, "A"))
    service.links["ehr"].mood = "down"
    service.send(export(2, "B"), export(3, "C"))
    sign(service, "A", "negative", raised="urgent")
    service.links["ehr"].mood = "well"
    service.settle()
    assert service.story[1] == ("A", "F")


def test_a_comparison_quotes_a_signature_that_was_amended_while_it_was_held(stepped, export):
    service = stepped()
    service.send(export(1, "A"))
    (first,) = results.of_patient(service.state, "A")
    service.send(export(2, "A"))
    changes.sign(service.state, first.id, 1, decision("negative"), HOLD_S)
    service.send(export(1, "A", family_name="Renamed"))
    settle_after_the_hold(service)
    (later,) = results.compared_with(service.state, first.id)
    assert analyses.result(service.state, later.analysis_id).prior.verdict == "negative"


def test_a_draft_goes_with_its_ecg(stepped, export):
    service = stepped()
    service.send(export(1, "A"))
    desk, (row,) = ServiceDesk(service.state), results.of_patient(service.state, "A")
    desk.keep(row.id, USER, Draft("1", comment="Call Secretname back"))
    service.age(service.site.retention_days - 1)
    assert desk.drafted(USER) == {row.id}
    service.age(service.site.retention_days + 1)
    assert files_with(service, b"Secretname") == []


def test_backfill_keeps_no_name_of_an_ecg_under_a_retired_id(stepped, export):
    service = stepped()
    service.send(message("ADT^A40", "PID|1||NEW", "MRG|OLD"))
    assert "Loaded 1" in backfill(service, export(1, "OLD")).output
    service.age(service.site.retention_days + 1)
    assert files_with(service, b"Secretname") == []


def test_backfill_leaves_an_ecg_that_the_service_holds(stepped, export):
    service = stepped()
    service.send(export(1, "000000"))
    backfill(service, export(1, "A"))
    assert [row["ecg"] for row in service.status()["held"]] == [1]
    service.command("assign", 1, "--patient-id", "A", "--reason", "test")
    assert service.story == [("A", "P")]


def test_backfill_takes_no_recording_from_a_replay(stepped, export):
    service, sent = stepped(), export(1, "A")
    back_up(service)
    service.send(sent)
    service.stop()
    assert jpeak("restore", service.folder / "backup", "--config", service.config).exit_code == 0
    backfill(service, sent)
    service.restart()
    service.send(export(1, "B"))
    assert service.story == [("A", "P"), ("A", "W"), ("B", "P")]
