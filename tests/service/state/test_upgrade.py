"""A state that release 0.1.0 wrote; make_state_v1.py says what is in it. Never make the archive again."""

import json
import sqlite3
import tarfile
from contextlib import closing
from io import BytesIO
from pathlib import Path

import pytest
from pydicom import dcmread

from jpeak.service.state.tables import results
from tests.export.peers import fhir_resources
from tests.service.charts.hospital import with_fields
from tests.service.charts.stepped import EHR, FHIR, PACS, Stepped


@pytest.fixture
def old(tmp_path):
    """The documents and the inputs of the state, by ECG number."""
    with tarfile.open(Path(__file__).with_name("state_v1.tar.xz")) as packed:
        packed.extractall(tmp_path, filter="data")
    with closing(sqlite3.connect(tmp_path / "state" / "state.db")) as db:
        found = {(number, name): content for number, name, content in db.execute("SELECT * FROM documents")}
        for number, file in db.execute("SELECT id, file FROM ecgs"):
            found[number, "input"] = (tmp_path / "state" / "ecgs" / file).read_bytes()
    return found


@pytest.fixture
def service(tmp_path, old):
    service = Stepped(tmp_path, [EHR, PACS, FHIR])
    yield service
    service.close()


def test_it_opens_whole_and_carries_on(service, old):
    status = service.status()
    lists = ("parked", "manual_review", "corrections", "quarantined")
    assert [[row["ecg"] for row in status[name]] for name in lists] == [[6], [7], [5], [8]]
    assert [(each["queued"], each["delivered"]) for each in status["outbound"]] == [(1, 5), (0, 14), (0, 7)]
    service.send(*(old[number, "input"] for number in (2, 3)))
    service.command("retry")
    assert [oru.data for oru in service.orus] == [old[9, "hl7"], old[6, "hl7"]]
    assert service.status()["counts"]["duplicates"] == 2


def test_a_delivered_result_is_withdrawn_by_every_route_even_before_the_first_start(service, old):
    filler = results.find(service.state, "SERIAL")[0].id
    service.command("withdraw", filler, "--reason", "why")
    withdrawal, amendment = (oru for oru in service.orus if oru.patient_id == "SERIAL")
    assert [withdrawal.field(*at) for at in (("OBR", 3), ("OBR", 2), ("OBX", 11))] == [filler, "O2", "W"]
    assert amendment.field("OBR", 2) == "O3", "it had the first as its prior"

    note = dcmread(BytesIO(service.links["pacs"].kept[0].content))
    sent = [dcmread(BytesIO(old[2, name])) for name in ("dicom-pdf", "dicom-sr")]
    assert note.StudyInstanceUID == sent[0].StudyInstanceUID
    rejected = [item.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for item in note.ContentSequence]
    assert rejected == [each.SOPInstanceUID for each in sent]

    report, observations = fhir_resources(service.links["fhir"].kept[0].content)
    filed = {entry["resource"]["id"] for entry in json.loads(old[2, "fhir"])["entry"]}
    assert {each["id"]: each["status"] for each in (report, *observations)} == dict.fromkeys(filed, "entered-in-error")


def test_a_result_whose_ecg_it_had_deleted_is_withdrawn_too(service):
    (result,) = results.find(service.state, "EXPIRED")
    service.command("withdraw", result.id, "--reason", "why")
    assert (service.story[-1], service.orus[-1].field("OBR", 3)) == (("EXPIRED", "W"), result.id)
    assert fhir_resources(service.links["fhir"].kept[0].content)[0]["status"] == "entered-in-error"
    assert "reject them in the archive" in service.status()["parked"][0]["reason"]


def test_its_queued_and_doubled_results_follow_a_correction(service, old):
    service.links["ehr"].mood = "down"
    service.send(with_fields(old[9, "input"], PID_3="MOVED"), with_fields(old[5, "input"], MSH_10="AGAIN"))
    service.links["ehr"].mood = "well"
    service.settle()
    assert service.story == [("MOVED", "P"), ("WRONG", "W")]
