"""A withdrawal that a destination will not take, and the other ways in which it can differ from us."""

import json

from jpeak.service.outbound.link import BusyError
from jpeak.service.state.tables import receipts
from tests.service.charts.stepped import EHR, PACS


def differences(service):
    done = service.command("reconcile", "--json")
    found = json.loads(done.output)
    assert done.exit_code == any(each["needs_person"] for each in found)
    return [
        (each["patient_id"], each["destination"], each["ours"], each["theirs"], each["needs_person"]) for each in found
    ]


def gauge(service):
    return service.metrics.registry.get_sample_value("jpeak_rejected_withdrawals", {"destination": "ehr"})


def test_a_rejected_withdrawal_has_its_own_list_and_metric_until_it_is_taken(stepped, export):
    service = stepped([EHR, PACS])
    service.send(export(1, "A"))
    assert (differences(service), gauge(service)) == ([], 0)
    service.links["ehr"].mood = "reject"
    service.send(export(2, "C"), export(1, "B"))
    assert ([row["patient_id"] for row in service.status()["rejected_withdrawals"]], gauge(service)) == (["A"], 1)
    assert "Parked: 2" in (shown := service.command("status").output)
    assert "WITHDRAWAL REJECTED, so still in the chart: 1" in shown
    assert differences(service) == [
        ("A", "ehr", "withdrawn", "preliminary", True),
        *((patient_id, "ehr", "preliminary", "nothing confirmed", True) for patient_id in "CB"),
    ]
    assert "by hand and `jpeak retry --dismiss parked 1`" in service.command("reconcile").output
    service.links["ehr"].mood = "well"
    service.command("retry")
    assert (differences(service), gauge(service)) == ([], 0)


def test_one_that_was_given_up_stays_in_the_list_until_it_is_sent_again(stepped, export):
    service = stepped()
    service.send(export(1, "A"))
    service.links["ehr"].mood = "reject"
    service.command("withdraw", 1, "--reason", "why")
    service.command("retry", "--dismiss", "parked", "--all")
    assert (differences(service), gauge(service)) == ([("A", "ehr", "withdrawn", "preliminary", False)], 0)
    service.links["ehr"].mood = "well"
    service.command("resend", 1, "--reason", "why")
    assert differences(service) == []


def test_a_message_that_always_gets_ar_is_listed_and_keeps_no_later_one_from_its_chart(stepped, export):
    def send(delivery):
        if any(text in delivery.content for text in (b"|W|", b"Misspelt")):
            raise BusyError("AR")
        return keep(delivery)

    service = stepped()
    keep, service.links["ehr"].send = service.links["ehr"].send, send
    service.send(export(2, "C", family_name="Misspelt"), export(2, "C"), export(1, "A"), export(1, "B"))
    assert service.story == [("C", "P"), ("A", "P"), ("B", "P")]
    assert (differences(service), gauge(service)) == ([("A", "ehr", "withdrawn", "preliminary", True)], 1)


def test_a_result_that_only_a_receipt_knows_is_listed(stepped):
    service = stepped()
    receipts.note(service.state, "LOST", "hl7", "ehr")
    service.restart()
    assert differences(service) == [(None, "ehr", "unknown", "a version that we lack", True)]
