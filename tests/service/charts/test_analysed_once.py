"""After a change of the criteria, only what may analyse again does so, and never under a signature."""

from dataclasses import replace
from datetime import UTC, date, datetime

import pytest

from jpeak.decision import Decision, Physician
from jpeak.review.desk import Query, RefusedError
from jpeak.service.operator import actions
from jpeak.service.page.desk import ServiceDesk
from jpeak.service.processing import worker
from jpeak.service.results import changes
from samples.writers import write_hl7v2
from tests.service.charts.hospital import findings_of, message
from tests.service.harness import make_ecg

DECISION = Decision(Physician("7", "Reader"), datetime(2025, 6, 1, tzinfo=UTC), "positive", "ascending")


def export(number=1, **details):
    return write_hl7v2(make_ecg(number, patient_id="A", **details))


def page(service, index=0):
    return ServiceDesk(service.state).case(service.orus[index].field("OBR", 3), None)


def sign(service, decision=DECISION, index=0):
    ServiceDesk(service.state).sign(page(service, index), decision, None)
    service.settle()


@pytest.fixture
def service(stepped):
    """A positive has been sent. The criteria then changed, so that it would now be negative."""
    service = stepped(stub_analysis=False)
    service.send(export())
    assert service.orus[0].field("OBX", 5) == "positive"
    service.restart_with_criteria(500)
    return service


@pytest.mark.parametrize("is_signed", [False, True])
def test_a_name_correction_a_merge_a_resend_and_the_page_keep_the_findings(service, is_signed, monkeypatch):
    if is_signed:
        sign(service)
    service.send(export(family_name="Jones"))
    monkeypatch.delattr(worker, "analyse")
    for path in service.state.inputs.iterdir():
        path.unlink()
    service.send(message("ADT^A40", "PID|1||B", "MRG|A"))
    service.command("resend", "1", "--reason", "why")
    assert {findings_of(oru) for oru in service.orus} == {findings_of(service.orus[0])}
    assert [(oru.patient_id, oru.field("PID", 5)) for oru in service.orus[-2:]] == [("A", "Jones"), ("B", "Jones")]
    case = page(service)
    assert (case.result.verdict, case.result.source.patient_id, case.ecg.patient.id) == ("positive", "B", "B")
    assert case.decision == (DECISION if is_signed else None)
    assert case.result.evidence.beats_uv is not None


def test_a_resend_has_the_same_pdf_as_the_first_message(stepped):
    service = stepped([{"name": "folder", "kind": "folder", "path": "out"}], stub_analysis=False, stub_pdf=False)
    service.send(export())
    service.restart_with_criteria(500)
    service.command("resend", "1", "--reason", "why")
    sent = [each.content for each in service.links["folder"].kept]
    assert sent[:3] == sent[3:]


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({"sex": "F"}, "negative"),
        ({"birth_date": date(1991, 2, 3)}, "negative"),
        ({"birth_date": date(1971, 2, 4)}, "positive"),
        ({"day": 15}, "positive"),
    ],
)
def test_another_sex_or_age_analyses_again_and_another_date_alone_does_not(service, change, verdict):
    service.send(export(**change))
    assert [oru.field("OBX", 5) for oru in service.orus] == ["positive", verdict]
    assert page(service).result.verdict == verdict


def test_changed_findings_wait_for_a_physician_while_the_chart_keeps_the_signed_ones(service):
    sign(service)
    service.send(export(sex="F"), export(sex="F", family_name="Jones"))
    service.command("resend", "1", "--reason", "why")
    assert {findings_of(oru) for oru in service.orus} == {findings_of(service.orus[0])}
    assert service.orus[-1].field("PID", 8) == "F"
    case = page(service)
    assert (case.result.verdict, case.signed_findings.verdict, case.decision) == ("negative", "positive", None)
    assert [entry.changed for entry in ServiceDesk(service.state).entries(Query(), None, 0, 9)] == [True]

    sign(service, replace(DECISION, verdict="negative", st_type=None))
    assert (service.orus[-1].field("OBR", 25), service.orus[-1].field("OBX", 5)) == ("C", "negative")
    assert page(service).signed_findings is None
    assert service.status()["manual_review"] == []


def test_a_signed_result_whose_findings_change_back_leaves_the_worklist(service):
    sign(service)
    service.send(export(sex="F"))
    service.restart_with_criteria(100)
    service.send(export(family_name="Jones"))
    assert (page(service).decision, service.status()["manual_review"]) == (DECISION, [])


def test_findings_that_are_about_to_be_replaced_cannot_be_read_or_signed(service):
    result_id = actions.reprocess(service.state, service.site, "1", "new criteria")
    with pytest.raises(RefusedError, match="waiting to be analysed again"):
        page(service)
    with pytest.raises(changes.StaleError):
        changes.sign(service.state, result_id, 2, DECISION)
    service.settle()
    assert page(service).result.verdict == service.orus[-1].field("OBX", 5) == "negative"


def test_a_name_correction_does_not_take_up_an_older_ecg_that_arrived_later(service):
    service.send(export(2, day=1), export(family_name="Jones"))
    assert findings_of(service.orus[-1]) == findings_of(service.orus[0])


def test_a_prior_outlives_its_input_and_its_strip_does_not(stepped):
    service = stepped(stub_analysis=False)
    service.send(export(day=1, jp_uv=400))
    service.age(31)
    assert service.state.rows("SELECT 1 FROM strips") == []
    service.send(export(2))
    case = page(service, 1)
    assert case.result.prior.changed_leads
    assert case.prior.load is None
    assert ServiceDesk(service.state).timeline(case, None)[-1].load_median().evidence.median_uv.shape[0] == 12
    service.age(4000)
    assert service.state.rows("SELECT 1 FROM analyses") == []


def test_an_ecg_that_comes_again_after_retention_keeps_its_findings(service):
    service.age(31)
    service.send(export(family_name="Jones"))
    assert findings_of(service.orus[1]) == findings_of(service.orus[0])
    assert page(service).result.evidence.median_uv is not None
