"""Moves, re-exports, retractions and signatures, by every route."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from io import BytesIO

import numpy as np
import pytest
from pydicom import dcmread

from jpeak.decision import Decision, Physician
from jpeak.model import Order
from jpeak.service.operator import actions
from jpeak.service.processing.fingerprint import fingerprint, same_samples
from jpeak.service.results import changes
from jpeak.service.results.copies import MAX_SKETCH_DISTANCE, sketch_distance
from jpeak.service.state import inputs
from jpeak.service.state.tables import versions
from samples.writers import write_dicom, write_hl7v2, write_hl7v2_embedded, write_muse
from tests.export.peers import dciodvfy_complaints, fhir_resources
from tests.service.charts.hospital import Hospital, message, recording, with_fields
from tests.service.charts.stepped import EHR, FHIR, PACS

FOLDER = {"name": "folder", "kind": "folder", "path": "out"}
DECISION = Decision(Physician("7", "Sample", "Reader"), datetime(2025, 6, 1, tzinfo=UTC), "positive", "ascending")


def datasets(service):
    return [dcmread(BytesIO(each.content)) for each in service.links["pacs"].kept]


def rejected_by(note):
    return {item.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for item in note.ContentSequence}


def fillers(service):
    return [oru.field("OBR", 3) for oru in service.orus]


def quantised(ecg, step_uv):
    return replace(ecg, uv=np.round(ecg.uv / step_uv) * step_uv)


class TestMoves:
    @pytest.mark.parametrize("days", [0, 31])
    def test_every_route_takes_the_result_back_even_after_retention(self, stepped, export, tmp_path, days):
        service = stepped([EHR, PACS, FHIR, FOLDER], stub_pdf=False)
        service.send(export(1, "A", "dicom"))
        service.age(days)
        if days:
            service.state.rows("PRAGMA wal_checkpoint(TRUNCATE)")
            assert b"Secretname" not in (tmp_path / "state" / "state.db").read_bytes()
        service.send(export(1, "B"))

        assert service.story == [("A", "P"), ("A", "W"), ("B", "P")]
        assert fillers(service)[0] == fillers(service)[1] != fillers(service)[2]
        assert len({oru.control_id for oru in service.orus}) == 3
        assert service.orus[1].field("OBR", 2) == "O1"
        assert b"positive" not in service.orus[1].data.partition(b"Base64")[0]

        pdf, report, note, *_ = datasets(service)
        assert (note.PatientID, note.StudyInstanceUID) == ("A", pdf.StudyInstanceUID)
        assert note.ConceptNameCodeSequence[0].CodeValue == "113037"
        assert rejected_by(note) == {pdf.SOPInstanceUID, report.SOPInstanceUID}

        (first, filed), (second, taken_back), _ = (fhir_resources(each.content) for each in service.links["fhir"].kept)
        assert (second["id"], second["status"]) == (first["id"], "entered-in-error")
        assert {each["id"]: each["status"] for each in taken_back} == {each["id"]: "entered-in-error" for each in filed}

        files = {each.format: each.content for each in service.links["folder"].kept[3:6]}
        assert (json.loads(files["json"])["status"], json.loads(files["json"])["verdict"]) == ("withdrawn", None)
        assert files["pdf"].startswith(b"%PDF")
        assert [row["patient_id"] for row in service.status()["corrections"]] == ["B"]
        (tmp_path / "note.dcm").write_bytes(service.links["pacs"].kept[2].content)
        assert dciodvfy_complaints(tmp_path / "note.dcm") == []

    @pytest.mark.parametrize("mood", ["down", "reject", "busy"])
    def test_what_never_arrived_is_cancelled_and_no_retry_or_restart_sends_it(self, stepped, export, mood):
        service = stepped()
        service.links["ehr"].mood = mood
        service.send(export(1, "A"))
        service.restart()
        service.send(export(1, "B"))
        service.links["ehr"].mood = "well"
        service.command("retry")
        assert service.story == [("B", "P")]

    def test_what_may_have_arrived_is_withdrawn(self, stepped, export):
        service = stepped()
        service.links["ehr"].mood = "lose_ack"
        service.receive(export(1, "A"))
        service.settle(attempts=1)
        service.links["ehr"].mood = "well"
        service.send(export(1, "B"))
        assert service.story == [("A", "P"), ("A", "W"), ("B", "P")]

    def test_a_to_b_to_a_ends_on_a_under_a_new_filler(self, stepped, export):
        service = stepped()
        service.send(export(1, "A", "muse"), export(1, "B", "muse"), export(1, "A", "muse"))
        assert service.story == [("A", "P"), ("A", "W"), ("B", "P"), ("B", "W"), ("A", "P")]
        assert len(set(fillers(service))) == 3

    def test_a_result_that_used_it_as_a_prior_is_amended_against_the_one_before(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"), export(2, "A"), export(3, "A"), export(2, "B"))
        first, _, third = fillers(service)[:3]
        assert fillers(service).count(third) == 2
        assert [each.prior_id for each in versions.of_result(service.state, third)] == [fillers(service)[1], first]

    def test_one_that_cannot_be_amended_is_listed_until_its_ecg_comes_again(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"), later := export(2, "A"))
        service.age(31)
        service.send(export(1, "B"))
        assert [row["ecg"] for row in service.status()["stale_comparisons"]] == [2]
        service.send(later)
        assert service.status()["stale_comparisons"] == []
        assert fillers(service)[-1] == fillers(service)[1]

    def test_a_replay_gives_the_same_control_ids(self, stepped, export, tmp_path):
        inputs = [export(1, "A"), export(2, "A"), export(1, "A", "dicom"), export(1, "B"), export(1, "A")]
        service = stepped()
        service.send(*inputs)
        first = [oru.control_id for oru in service.orus]
        service.restart([EHR], state_dir="other")
        service.send(*inputs)
        assert [oru.control_id for oru in service.orus] == first * 2


class TestReExports:
    def test_an_order_or_a_spelling_amends_and_fewer_details_change_nothing(self, stepped):
        service = stepped()
        bare = replace(recording(1, "A", "JONES"), order=Order())
        service.send(*map(write_hl7v2, (bare, recording(1, "A", "JONES"), recording(1, "A", "Jones"))))
        service.send(write_muse(replace(recording(1, "A", "Jones"), order=Order())), write_hl7v2(bare))
        assert [(oru.field("PID", 5), oru.field("OBR", 2)) for oru in service.orus] == [
            ("JONES", ""),
            ("JONES", "O1"),
            ("Jones", "O1"),
        ]
        assert len(set(fillers(service))) == 1
        assert service.status()["corrections"] == []

    @pytest.mark.parametrize("days", [0, 31])
    def test_dicom_at_another_resolution_moves_the_result_into_the_ecgs_own_study(self, stepped, days):
        service = stepped([EHR, PACS])
        ecg = recording(1, "A")
        service.send(write_muse(quantised(ecg, 5)))
        service.age(days)
        service.send(write_dicom(replace(ecg, order=Order(study_uid="2.25.77"))))
        assert service.story == [("A", "P")] * 2
        assert len(set(fillers(service))) == 1
        assert service.orus[1].field("OBR", 2) == "O1"
        old_pdf, old_report, pdf, report, note = datasets(service)
        assert pdf.StudyInstanceUID == report.StudyInstanceUID == "2.25.77" != note.StudyInstanceUID
        assert rejected_by(note) == {old_pdf.SOPInstanceUID, old_report.SOPInstanceUID}
        (predecessor,) = report.PredecessorDocumentsSequence[0].ReferencedSeriesSequence[0].ReferencedSOPSequence
        assert predecessor.ReferencedSOPInstanceUID == old_report.SOPInstanceUID
        service.send(write_dicom(replace(ecg, order=Order(study_uid="2.25.78"))))
        assert len(service.orus) == 2, "new UIDs alone are a resend"

    def test_another_sampling_rate_is_the_same_recording_for_the_same_patient_and_time(self, stepped):
        service = stepped()
        ecg = recording(1, "A")
        service.send(write_muse(replace(ecg, uv=ecg.uv[:, ::2], sampling_hz=250.0)), write_dicom(ecg))
        assert len(set(fillers(service))) == 1

    def test_another_resolution_is_recognised_under_another_patient_but_a_near_twin_is_not(self, stepped):
        service = stepped()
        twin = recording(1, "C")
        uv = twin.uv.copy()
        uv[6, 100] += 15
        service.send(write_muse(quantised(recording(1, "A"), 5)), write_dicom(replace(twin, uv=uv)))
        service.send(write_hl7v2(recording(1, "B")))
        assert service.story == [("A", "P"), ("C", "P"), ("A", "W"), ("B", "P")]

    def test_the_limits_of_sameness(self):
        ecg = quantised(recording(1, "A"), 1)
        assert same_samples(ecg, replace(ecg, uv=np.floor(ecg.uv / 5) * 5))
        assert not same_samples(ecg, replace(ecg, uv=np.floor(ecg.uv / 5) * 5 - 5))
        own = fingerprint(ecg).sketch
        near, far = (sketch_distance(own, fingerprint(replace(ecg, uv=ecg.uv * gain)).sketch) for gain in (1.08, 1.12))
        assert near < MAX_SKETCH_DISTANCE < far < sketch_distance(own, fingerprint(recording(100, "A")).sketch)
        flat = fingerprint(replace(ecg, uv=ecg.uv / 100)).sketch
        assert sketch_distance(flat, flat) > MAX_SKETCH_DISTANCE

    def test_a_destination_that_has_a_result_gets_its_amendment_whatever_its_filter(self, stepped, export):
        service = stepped([EHR | {"verdicts": ["positive"]}, FHIR])
        service.send(export(1, "A"))
        service.verdict = "negative"
        service.restart()
        assert service.command("reprocess", 1, "--reason", "new criteria").exit_code == 0
        service.send(export(2, "B"))
        assert [oru.field("OBX", 5) for oru in service.orus] == ["positive", "negative"]
        (_, before), (_, after), _ = (fhir_resources(each.content) for each in service.links["fhir"].kept)
        flag = next(each for each in after if each["id"] == before[0]["id"])
        assert (before[0]["valueCodeableConcept"]["coding"][0]["code"], flag["status"]) == (
            "positive",
            "entered-in-error",
        )


class TestRetractions:
    @pytest.mark.parametrize("fields", [{"OBX_11": "W"}, {"OBX_11": "D"}, {"OBR_25": "X"}, {"ORC_1": "CA"}])
    @pytest.mark.parametrize("write", [write_hl7v2, lambda ecg: write_hl7v2_embedded(ecg, write_muse(ecg))])
    def test_it_withdraws_the_known_result_or_makes_none(self, stepped, fields, write):
        service = stepped()
        known, unknown = (write(recording(number, "A")).replace(b"\rOBR", b"\rORC|RE\rOBR") for number in (1, 2))
        service.send(known, with_fields(known, **fields), with_fields(unknown, **fields), known)
        assert service.story == [("A", "P"), ("A", "W")]
        assert service.status()["quarantined"] == []
        service.send(with_fields(known, MSH_10="FILED AGAIN"))
        assert service.story[2:] == [("A", "P")]

    def test_one_deleted_measurement_retracts_nothing(self, stepped, export):
        service = stepped()
        service.send(export(1, "A") + b"OBX|99|NM|8633-0||90|ms|||||D\r")
        assert service.story == [("A", "P")]

    def test_without_a_waveform_it_needs_the_patient_and_the_order_and_heeds_the_time(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"), with_fields(export(2, "A"), OBR_2="O1"), export(3, "A"))
        service.send(message("ORM^O01", "PID|1||B", "ORC|CA|O1"), message("ORM^O01", "PID|1||A", "ORC|CA|O9"))
        service.send(message("ORM^O01", "PID|1||A", "ORC|CA|O3", processing_id="T"))
        assert len(service.orus) == 3
        service.send(message("ORU^R01", "PID|1||A", "OBR|1|O1|||||20250101000100", "OBX|1|TX|1||text||||||W"))
        service.send(message("ORM^O01", "PID|1||A", "ORC|NW|O8", "ORC|CA|O3"))
        withdrawn = [oru.field("OBR", 3) for oru in service.orus if oru.field("OBX", 11) == "W"]
        assert withdrawn == [fillers(service)[0], fillers(service)[2]]


class TestSigning:
    def test_final_then_corrected_then_amended_by_every_route(self, stepped, export):
        service = stepped([EHR, PACS, FHIR, FOLDER])
        service.send(export(1, "A"))
        (result_id,) = fillers(service)
        assert changes.sign(service.state, result_id, 1, DECISION) == 2
        changes.sign(service.state, result_id, 2, replace(DECISION, verdict="negative", st_type=None))
        service.send(export(1, "A", family_name="Other"))
        said = [(oru.field("OBR", 25), oru.field("OBX", 5)) for oru in service.orus]
        assert said == [("P", "positive"), ("F", "positive"), ("C", "negative"), ("C", "negative")]
        assert service.orus[1].field("OBR", 32) == "7&Sample&Reader"
        assert set(fillers(service)) == {result_id}
        reports = [fhir_resources(each.content)[0] for each in service.links["fhir"].kept]
        assert [report["status"] for report in reports] == ["preliminary", "final", "corrected", "amended"]
        assert reports[1]["resultsInterpreter"][0]["display"] == "Reader Sample"
        assert [each.VerificationFlag for each in datasets(service)[1::2]] == ["UNVERIFIED", *["VERIFIED"] * 3]
        signed = json.loads(service.links["folder"].kept[-2].content)
        assert (signed["verdict"], signed["automated_result"]["verdict"]) == ("negative", "positive")

    def test_a_stale_or_withdrawn_or_expired_result_is_refused(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"), export(2, "B"), export(1, "A", family_name="Other"), export(2, "C"))
        amended, withdrawn = fillers(service)[:2]
        with pytest.raises(changes.StaleError):
            changes.sign(service.state, amended, 1, DECISION)
        with pytest.raises(changes.WithdrawnError):
            changes.sign(service.state, withdrawn, 2, DECISION)
        service.age(31)
        with pytest.raises(changes.ChangeError, match="retention"):
            changes.sign(service.state, amended, 2, DECISION)

    def test_a_decision_stands_and_is_listed_again_only_if_jpeaks_findings_change(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"))
        changes.sign(service.state, fillers(service)[0], 1, DECISION)
        assert "signed" in service.command("reprocess", 1, "--reason", "why").output
        service.verdict = "negative"
        service.send(export(1, "A", family_name="Other"))
        assert service.status()["manual_review"] == []
        service.send(export(1, "A", family_name="Third").replace(b"|19710203|M", b"|19710203|F"))
        assert service.orus[-1].field("OBX", 5) == "positive"
        assert "after it was signed" in service.status()["manual_review"][0]["reason"]
        service.send(export(1, "B"))
        assert service.story[-2:] == [("A", "W"), ("B", "P")]


@pytest.mark.parametrize("how", ["wrong", "cancelled order"])
def test_a_retraction_that_a_later_copy_has_overtaken_changes_nothing(stepped, how):
    service, hospital = stepped(), Hospital()
    service.send(hospital.export(1, "A"))
    slow = service.receive(hospital.retract(1, "A", how))
    inputs.quarantine(service.state, slow, "its worker hung")
    service.send(hospital.export(1, "A"))
    service.command("retry")
    assert service.story == [("A", "P")]


def test_a_stored_version_that_cannot_be_read_holds_up_no_other(stepped, export, caplog):
    service = stepped()
    service.send(export(1, "A"))
    actions.withdraw(service.state, service.site, "1", "why")
    service.state.rows("UPDATE versions SET envelope = '{}'")
    service.work()
    service.send(export(2, "B"))
    assert service.story == [("A", "P"), ("B", "P")]
    assert service.status()["counts"]["waiting"] == 1
    assert "ECG 1: its messages cannot be built" in caplog.text
