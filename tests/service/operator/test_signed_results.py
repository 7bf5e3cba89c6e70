"""No move, merge, dismissal or restore undoes what a physician or an operator did."""

import shutil
from datetime import UTC, datetime

import pytest

from jpeak.decision import Decision, Physician
from jpeak.model import Patient
from jpeak.review.desk import Query
from jpeak.service.operator import actions, backup
from jpeak.service.page.desk import ServiceDesk
from jpeak.service.results import changes
from tests.service.charts.hospital import Hospital, with_fields
from tests.service.charts.stepped import EHR, Stepped

DECISION = Decision(Physician("7", "Reader", "A"), datetime(2025, 6, 1, tzinfo=UTC), "negative")


@pytest.fixture
def service(tmp_path):
    made = Stepped(tmp_path)
    yield made
    made.close()


@pytest.fixture
def hospital():
    return Hospital()


def sign(service):
    (result,) = service.state.rows("SELECT * FROM results")
    changes.sign(service.state, result["id"], result["version"], DECISION)
    service.settle(20)


def restore(service):
    service._running.close()
    backup.restore(service.site, service.folder / "backup", by="test")
    service.restart()
    service.settle(20)


@pytest.mark.parametrize(("is_signed", "status"), [(True, "F"), (False, "P")])
def test_a_moved_queue_sends_only_what_the_target_lacks(service, hospital, is_signed, status):
    service.links["ehr"].mood = "down"
    service.send(hospital.export(1, "A"))
    service.restart([EHR | {"port": 2577}])
    service.links["ehr"].mood = "well"
    if is_signed:
        sign(service)
    ((old,),) = service.state.rows("SELECT DISTINCT destination FROM deliveries WHERE state = 'queued'")
    assert actions.requeue(service.state, service.site, (), old, to="ehr") == (0 if is_signed else 1, 0)
    service.settle(20)
    assert service.story == [("A", status)]
    assert not service.state.rows("SELECT 1 FROM deliveries WHERE state IN ('queued', 'parked')")


def test_a_replayed_merge_leaves_a_message_parked_and_a_retry_has_the_new_id(service, hospital):
    service.send(hospital.export(1, "A"))
    sign(service)
    service.send(hospital.merge("A", "B"))
    service._running.close()
    for path in service.site.state_dir.glob("state.db*"):
        path.unlink()
    shutil.rmtree(service.site.state_dir / "receipts")
    service.restart()
    service.settle(20)
    assert service.story == [("A", "P"), ("A", "F")]
    service.command("retry")
    assert service.story[2:] == [("B", "P")]


def test_an_operator_dismisses_a_manual_review_but_not_a_signed_result_that_changed(service, hospital):
    service.send(hospital.export(1, "A"))
    sign(service)
    service.verdict = "manual_review"
    service.send(with_fields(hospital.export(1, "A"), PID_8="F"), hospital.export(2, "B"))
    assert actions.dismiss(service.state, service.site, "review") == 1
    entries = ServiceDesk(
        service.state,
    ).entries(Query(), None, 0, 10)
    assert [entry.patient_id for entry in entries if entry.changed] == ["A"]


def test_a_result_whose_signature_a_restore_lost_is_parked_until_it_is_retried(service, hospital):
    service.send(hospital.export(1, "A"))
    backup.back_up(service.site, service.folder / "backup")
    sign(service)
    service.send(hospital.export(1, "A", family_name="Jones"), hospital.export(2, "B"))
    before = service.story
    restore(service)
    assert len(service.status()["parked"]) == 1
    service.restart()
    service.send(hospital.export(1, "A", family_name="Miller"), hospital.export(2, "B", family_name="Brown"))
    sign_again = service.state.rows("SELECT id, version FROM results WHERE patient_id = 'A'")[0]
    changes.sign(service.state, *sign_again, DECISION)
    service.settle(20)
    assert service.story == [*before, ("B", "P")]
    service.command("retry")
    assert service.story == [*before, ("B", "P"), ("A", "F")]
    assert not service.status()["parked"]


def test_a_result_whose_withdrawal_a_restore_lost_does_not_return_to_the_chart(service, hospital):
    service.send(hospital.export(1, "A"))
    backup.back_up(service.site, service.folder / "backup")
    actions.assign(service.state, service.site, 1, Patient("B"), "wrong patient")
    service.settle(20)
    service.send(hospital.export(1, "A", family_name="Jones"))
    before = service.story
    max(service.state.inputs.glob("*.act")).unlink()  # as when a full disk kept the action from being recorded
    restore(service)
    assert service.story == before
    assert len(service.status()["parked"]) == 1
    service.command("withdraw", "1", "--reason", "wrong patient")
    assert service.story == [*before, ("A", "W")]
    assert not service.status()["parked"]
