"""An urgent result goes first, and is seen while it waits."""

from dataclasses import replace
from unittest.mock import patch

from samples.writers import write_dicom
from tests.service.charts import stepped as stub
from tests.service.go_live.test_cutover import sign
from tests.service.harness import make_ecg


def send(service, number, priority=None, **details):
    with patch.object(stub, "POSITIVE", replace(stub.POSITIVE, priority=priority)):
        service.send(write_dicom(make_ecg(number, **details)))


def test_after_an_outage_the_queue_goes_by_priority_and_each_recording_in_order(stepped):
    service = stepped()
    service.links["ehr"].mood = "down"
    for number, priority in enumerate((None, None, "high", None, "urgent", "high"), 1):
        send(service, number, priority)
    send(service, 4, "urgent", sex="F")  # analysed again, so its second version is urgent
    service.links["ehr"].mood = "well"
    service.settle()
    assert [oru.patient_id for oru in service.orus] == ["P4", "P5", "P4", "P3", "P6", "P1", "P2"]


def test_an_urgent_result_is_seen_until_it_is_delivered_and_signed(stepped):
    service = stepped(review={"port": 8443})

    def ages():
        value = service.metrics.registry.get_sample_value
        names = (("jpeak_urgent_undelivered_seconds", {"destination": "ehr"}), ("jpeak_urgent_unread_seconds", {}))
        return [value(*name) > 0 for name in names]

    service.links["ehr"].mood = "reject"
    send(service, 1, "high")
    assert ages() == [False, False]
    send(service, 2, "urgent")
    assert ages() == [True, True]
    text = service.command("status").output
    for words in ("an urgent result has waited for ehr", "no physician has signed 1 urgent", "priority urgent"):
        assert words in text
    assert "priority urgent" in service.command("find", "P2").output
    service.links["ehr"].mood = "well"
    service.command("retry")
    assert ages() == [False, True]
    sign(service, "P2")
    assert ages() == [False, False]


def test_an_adt_message_does_not_count_as_an_ecg(stepped):
    service = stepped()
    service.send(b"MSH|^~\\&|||||||ADT^A08|1|P|2.5\rPID|1||P1\r")
    send(service, 1)
    assert service.status()["counts"]["noted"] == 1
    assert service.metrics.registry.get_sample_value("jpeak_ecgs_received_total", {"inbound": "his"}) == 1
