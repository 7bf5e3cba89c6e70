"""An urgent result goes first, and is seen while it waits."""

from dataclasses import replace
from unittest.mock import patch

from samples.writers import write_dicom
from tests.service.charts import stepped as stub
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
