"""Messages that come a second time, and what retention keeps."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from jpeak.decision import Decision, Physician
from jpeak.model import Order, Patient
from jpeak.review.desk import Query
from jpeak.service.operator import actions
from jpeak.service.page.desk import ServiceDesk
from jpeak.service.results import changes
from samples.writers import write_hl7v2
from tests.service.charts.hospital import Hospital, message, recording

DECISION = Decision(Physician("7", "Sample"), datetime(2025, 6, 1, tzinfo=UTC), "negative")


def sign_last(service):
    row = service.state.rows("SELECT id, version FROM results ORDER BY rowid")[-1]
    changes.sign(service.state, row["id"], row["version"], DECISION)
    service.settle()


def test_a_repeated_retraction_spares_the_other_ecg_of_the_order(stepped):
    service = stepped()
    service.send(*(write_hl7v2(replace(recording(number, "A"), order=Order("O1"))) for number in (1, 2)))
    retraction = message("ORU^R01", "PID|1||A", "OBR|1|O1|||||20250101000100" + "|" * 18 + "X")
    service.send(retraction, retraction)
    withdrawn = [oru.field("OBR", 3) for oru in service.orus if oru.field("OBX", 11) == "W"]
    assert withdrawn == [service.orus[0].field("OBR", 3)]


def test_a_resend_does_not_undo_the_assignment_of_a_held_copy(stepped):
    service, hospital = stepped(), Hospital()
    first = hospital.export(1, "A")
    held = service.send(first, hospital.export_unidentified(1))
    actions.assign(service.state, service.site, held, Patient("B"), "why")
    service.settle()
    sign_last(service)
    service.send(first)
    assert service.story == [("A", "P"), ("A", "W"), ("B", "P"), ("B", "F")]


@pytest.mark.parametrize(("settings", "kept"), [({"review": {"port": 8443}}, 2), ({}, 0)])
def test_an_unread_priority_outlasts_retention_only_where_it_can_be_signed(stepped, export, settings, kept):
    service = stepped(**settings)
    service.send(export(1, "A"), export(2, "B"), export(3, "C"))
    for values in (("urgent", 1), (None, 2), ("high", 3)):
        service.state.rows("UPDATE results SET priority = ? WHERE ecg_id = ?", *values)
    service.age(31)
    assert (
        ServiceDesk(
            service.state,
        ).count(Query(), None)
        == kept
    )
    assert len(list(service.state.inputs.iterdir())) == kept
    if kept:
        actions.withdraw(service.state, service.site, "1", "why")
        sign_last(service)
        service.age(31)
        assert list(service.state.inputs.iterdir()) == []


class TestAResendAfterRetention:
    @pytest.mark.parametrize("form", [None, "hl7", "muse"])
    def test_it_sends_nothing_and_can_be_signed_until_it_expires_too(self, stepped, export, form):
        service, first = stepped(), export(1, "A")
        service.send(first)
        service.age(31)
        service.send(export(1, "A", form) if form else first)
        service.restart()
        service.settle()
        assert service.story == [("A", "P")]
        actions.resend(service.state, service.site, "1", "why")
        service.settle()
        actions.reprocess(service.state, service.site, "1", "why")
        service.settle()
        sign_last(service)
        assert service.story == [("A", "P")] * 3 + [("A", "F")]
        assert len({(oru.field("OBR", 3), oru.field("PID", 5), oru.field("PID", 7)) for oru in service.orus}) == 1
        service.age(31)
        assert list(service.state.inputs.iterdir()) == []
        assert "Secretname" not in "".join(row[0] for row in service.state.rows("SELECT envelope FROM versions"))
        with pytest.raises(changes.ChangeError, match="retention"):
            sign_last(service)

    @pytest.mark.parametrize("withdrawn", [False, True])
    def test_it_can_be_assigned(self, stepped, export, withdrawn):
        service = stepped()
        service.send(export(1, "A"))
        service.age(31)
        if withdrawn:
            actions.withdraw(service.state, service.site, "1", "why")
        actions.assign(service.state, service.site, service.send(export(1, "A")), Patient("B"), "why")
        service.settle()
        assert service.story == [("A", "P"), ("A", "W"), ("B", "P")]

    def test_a_copy_from_before_an_amendment_does_not_bring_the_old_name_back(self, stepped, export):
        service, old, new = stepped(), export(1, "A"), export(1, "A", family_name="Jones")
        service.send(old, new)
        service.age(31)
        service.send(old, old, new)
        sign_last(service)
        assert service.story == [("A", "P"), ("A", "P"), ("A", "F")]
        assert service.orus[-1].field("PID", 5) == "Jones"
