import socket
import threading
import time
from functools import cache

import pytest
from pydicom.uid import EncapsulatedPDFStorage

from jpeak import analyze
from jpeak.outputs import REJECTION, render
from jpeak.service.operator import actions
from jpeak.service.outbound import mllp
from jpeak.service.runtime import faults
from tests.service.harness import LOOPBACK, eventually, jpeak, make_ecg
from tests.service.peers import Ehr, Pacs, ack

QUICK = {"max_retry_s": 0.05}


def started(rig, peer, results=1, documents=None, **settings):
    service = rig(None, [peer.settings | QUICK | settings])
    for key in range(1, results + 1):
        service.add_result(key, documents=documents)
    return service.deliver()


def concluded(service):
    return eventually(lambda: "queued" not in (states := service.deliveries()) and states)


@cache
def dicom_objects():
    return render(make_ecg(1), analyze(make_ecg(1)), ["dicom-pdf", "dicom-sr"])


@pytest.mark.parametrize(
    ("code", "outcome", "tries"),
    [
        ("AA", "delivered", 1),
        ("CA", "delivered", 1),
        ("AE", "parked", 1),
        ("AR", "parked", 4),
        ("CR", "parked", 1),
        ("CE", "parked", 4),
    ],
)
def test_all_six_ack_codes_and_none_blocks_the_queue(rig, code, outcome, tries):
    with Ehr(lambda m: [ack(m.control_id, code if m.control_id == "R1" else "AA")]) as ehr:
        assert concluded(started(rig, ehr, 2, busy_tries=4)) == [outcome, "delivered"]
    assert [message.control_id for message in ehr.received].count("R1") == tries


@pytest.mark.parametrize(("busy_tries", "outcome"), [(2, "parked"), (3, "delivered")])
def test_only_busy_answers_count_towards_parking(rig, busy_tries, outcome):
    replies = [None] * 4 + [ack("R1", "AR", "database unavailable")] * 2 + [ack("R1")]
    with Ehr(lambda _: [replies.pop(0)]) as ehr:
        assert concluded(started(rig, ehr, busy_tries=busy_tries)) == [outcome]


def test_a_parked_message_shows_its_reason_logs_no_name_and_is_retried_byte_for_byte(rig, caplog):
    with Ehr(lambda m: [ack(m.control_id, "AE" if len(ehr.received) == 1 else "AA", "no Secretname")]) as ehr:
        service = started(rig, ehr)
        concluded(service)
        assert "AE: no Secretname" in jpeak("status", "--config", service.config).output
        assert "Requeued 1 message" in jpeak("retry", "--config", service.config).output
        assert concluded(service) == ["delivered"]
    assert ehr.received[0].data == ehr.received[1].data
    assert "Secretname" not in caplog.text + str(service.status(1)["audit"])


def test_an_ack_split_over_packets_is_read_to_its_end(rig):
    def dribble(message):
        for byte in ack(message.control_id):
            time.sleep(0.001)
            yield bytes([byte])

    with Ehr(dribble) as ehr:
        assert concluded(started(rig, ehr)) == ["delivered"]
    assert len(ehr.received) == 1


def test_an_ack_for_another_message_confirms_nothing(rig, monkeypatch):
    monkeypatch.setattr(mllp, "STRAY_PATIENCE_S", 0.05)
    replies = [[ack("OTHER")], [b"\x0bnot HL7\x1c\r"], [ack("R1", "XX")], [ack("OTHER", "AE") + ack("R1")]]
    with Ehr(lambda _: replies.pop(0)) as ehr:
        assert concluded(started(rig, ehr)) == ["delivered"]
    assert [message.control_id for message in ehr.received] == ["R1"] * 4


def test_after_a_timeout_the_same_message_goes_on_a_new_connection(rig):
    with Ehr(lambda m: [ack(m.control_id)] if len(ehr.received) > 1 else []) as ehr:
        assert concluded(started(rig, ehr, 2, timeout_s=0.5)) == ["delivered"] * 2
    first, second, *_ = ehr.received
    assert first.data == second.data
    assert first.connection != second.connection


def test_a_message_that_always_makes_the_receiver_hang_up_lets_the_others_pass(rig):
    with Ehr(lambda m: [None if m.control_id == "R1" else ack(m.control_id)]) as ehr:
        service = started(rig, ehr, 3)
        eventually(lambda: service.deliveries() == ["queued", "delivered", "delivered"])
        assert [row["result_id"] for row in service.status()["retrying"]] == ["R1"]


def test_a_receiver_that_hangs_up_after_each_ack_gets_each_message_once(rig):
    with Ehr(lambda m: [ack(m.control_id), None]) as ehr:
        assert concluded(started(rig, ehr, 5)) == ["delivered"] * 5
    assert [message.control_id for message in ehr.received] == ["R1", "R2", "R3", "R4", "R5"]


def test_an_application_error_after_a_commit_ack_parks_that_message_alone(rig):
    with Ehr(lambda m: [ack(m.control_id, "CA"), ack(m.control_id, "AA" if m.control_id == "R2" else "AE")]) as ehr:
        service = started(rig, ehr, 3)
        assert eventually(lambda: service.deliveries() == ["parked", "delivered", "parked"])


def test_a_destination_that_is_down_holds_up_no_other_and_later_gets_everything_in_order(rig):
    down = Ehr()
    with Ehr() as other:
        service = rig(None, [down.settings | QUICK, other.settings | {"verdicts": ["positive"]}]).deliver()
        for key, verdict in enumerate(("positive", "negative", "positive"), 1):
            service.add_result(key, verdict)
        eventually(lambda: len(other.received) == 2)
        assert "cannot connect" in eventually(lambda: service.status()["outbound"][0]["error"])
        with down:
            concluded(service)
    assert [message.control_id for message in down.received] == ["R1", "R2", "R3"]
    assert [message.control_id for message in other.received] == ["R1", "R3"]
    assert eventually(lambda: not service.status()["outbound"][0]["error"])


def test_the_pause_doubles_up_to_its_limit():
    assert [faults.backoff_s(failures, 15) for failures in (1, 2, 3, 4, 5, 6, 10**6)] == [0.5, 1, 2, 4, 8, 15, 15]


def test_a_restart_ends_every_pause(rig):
    with Ehr() as ehr:
        settings = [ehr.settings | {"max_retry_s": 10_000}]
        service = rig(None, settings)
        service.add_result(1)
        service.state.rows("UPDATE deliveries SET failures = 20, not_before = ?", time.time() + 9000)
        assert concluded(rig(None, settings).deliver()) == ["delivered"]


def test_a_confirmed_message_is_not_sent_again_while_our_own_disk_fails(rig):
    broken = threading.Event()

    def answer(message):
        broken.wait()
        return [ack(message.control_id)]

    with Ehr(answer) as ehr:
        service = started(rig, ehr)
        service.break_database()
        broken.set()
        eventually(lambda: any(getattr(thread, "failures", 0) >= 3 for thread in threading.enumerate()))
        service.break_database(False)
        assert concluded(service) == ["delivered"]
    assert len(ehr.received) == 1


def test_dicom_retries_when_out_of_resources_and_parks_on_a_failure(rig):
    statuses = [0xA700, 0xB000, 0xC000]
    with Pacs(lambda _: statuses.pop(0)) as pacs:
        service = started(rig, pacs, documents=dicom_objects())
        assert concluded(service) == ["delivered", "parked"]
    assert pacs.datasets[0].SOPInstanceUID == pacs.datasets[1].SOPInstanceUID
    assert service.status()["parked"][0]["reason"] == "status C000"


@pytest.mark.parametrize(("status", "tries"), [(0xA76F, 2), (0xA770, 1), (0xA771, 1), (0xA77B, 1), (0xA77C, 2)])
def test_an_archives_own_refusals_are_not_out_of_resources(rig, status, tries):
    statuses = [status]
    with Pacs(lambda _: statuses.pop() if statuses else 0) as pacs:
        service = started(rig, pacs, documents=dicom_objects(), formats=["dicom-sr"])
        assert concluded(service) == ["parked" if tries == 1 else "delivered"]
    assert len(pacs.datasets) == tries


@pytest.mark.parametrize(("status", "outcome"), [(0xA770, "delivered"), (0xA772, "parked"), (0xA774, "parked")])
def test_a_rejection_note_that_the_archive_has_is_delivered_and_one_that_it_cannot_apply_is_listed(
    rig, status, outcome
):
    with Pacs(lambda _: status if len(pacs.datasets) > 1 else 0) as pacs:
        service = started(rig, pacs, documents=dicom_objects(), formats=["dicom-sr"])
        concluded(service)
        actions.withdraw(service.state, service.site, "R1", "why")
        service.add_result(1, documents={REJECTION: dicom_objects()["dicom-sr"]})  # after which the rig builds the note
        assert concluded(service) == ["delivered", outcome]
        assert len(service.status()["rejected_withdrawals"]) == (outcome == "parked")


def test_a_pacs_without_structured_reports_still_gets_the_pdf_and_check_says_so(rig):
    with Pacs(classes=[EncapsulatedPDFStorage]) as pacs:
        service = started(rig, pacs, documents=dicom_objects())
        assert concluded(service) == ["delivered", "parked"]
        assert "does not accept dicom-sr" in jpeak("check", "--config", service.config).output


def test_a_wrong_ae_title_keeps_the_queue_and_is_explained(rig):
    with Pacs() as pacs:
        service = started(rig, pacs, documents=dicom_objects(), ae_title="OTHER")
        assert eventually(lambda: "Called AE title not recognised" in str(service.status()["outbound"][0]["error"]))
        assert rig().deliveries() == ["queued"] * 2


@pytest.mark.parametrize("kind", ["mllp", "dicom", "fhir"])
def test_a_silent_host_times_out(rig, kind):
    with socket.create_server((LOOPBACK, 0), backlog=0) as silent:
        port = silent.getsockname()[1]
        with socket.create_connection((LOOPBACK, port)):  # fills the backlog, so Linux drops further connections
            address = {"url": f"http://{LOOPBACK}:{port}"} if kind == "fhir" else {"host": LOOPBACK, "port": port}
            extra = {"ae_title": "PACS"} if kind == "dicom" else {}
            service = rig(None, [{"kind": kind, "timeout_s": 0.2} | address | extra])
            service.add_result(1, documents=dicom_objects())
            service.deliver()
            assert eventually(lambda: service.status()["outbound"][0]["error"], patience_s=60)
            assert set(service.deliveries()) == {"queued"}


def test_a_folder_is_written_by_rename_and_waited_for_when_it_has_gone(rig, tmp_path):
    service = rig(None, [{"kind": "folder", "path": "out", "formats": ["pdf", "json"]} | QUICK]).deliver()
    service.add_result(1)
    concluded(service)
    (tmp_path / "out").rename(tmp_path / "away")
    service.add_result(2)
    assert "cannot write" in eventually(lambda: service.status()["outbound"][0]["error"])
    (tmp_path / "away").rename(tmp_path / "out")
    concluded(service)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["R1.json", "R1.pdf", "R2.json", "R2.pdf"]


def test_a_stop_while_waiting_for_an_ack_is_no_fault_and_the_message_is_sent_again(rig, caplog):
    with Ehr(lambda m: [ack(m.control_id)] if len(ehr.received) > 1 else []) as ehr:
        started(rig, ehr, timeout_s=1000)
        eventually(lambda: ehr.received)
        assert concluded(started(rig, ehr, results=0)) == ["delivered"]
    assert [record.message for record in caplog.records if record.levelname in ("WARNING", "ERROR")] == []
