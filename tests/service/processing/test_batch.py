"""An HL7 file of several ECGs in the hot folder."""

import sqlite3
from contextlib import closing

import pytest

from jpeak.service.runtime.faults import DatabaseError
from jpeak.service.state import inputs
from jpeak.service.state.tables import ecgs
from samples.writers import write_hl7v2
from tests.service.harness import Service, eventually, make_ecg, write_site
from tests.service.peers import Ehr

HEADER = b"BHS|^~\\&\r"
NO_WAVEFORM = b"MSH|^~\\&|||||||ORU^R01|7|P|2.5\rPID|1||X\r"


def message(number, **details):
    return write_hl7v2(make_ecg(number, **details))


def test_each_ecg_gets_its_result_and_a_bad_message_or_a_pause_costs_no_other(tmp_path):
    hot = tmp_path / "in"
    with Ehr() as ehr:
        inbound = [{"kind": "folder", "path": "in", "settle_s": 0.05, "incomplete_s": 1000}]
        config = write_site(tmp_path, inbound=inbound, outbound=[ehr.settings], analysis={"workers": 1})
        with Service(config) as service:
            same_patient = message(1, patient_id="A", day=1) + NO_WAVEFORM + message(2, patient_id="A", day=2)
            data = HEADER + same_patient + message(3) + message(4)
            (hot / "batch.hl7").write_bytes(data[:-5000])
            with closing(sqlite3.connect(tmp_path / "state" / "state.db")) as db:
                eventually(lambda: db.execute("SELECT 1 FROM ecgs WHERE state = 'incomplete'").fetchall())
            with (hot / "batch.hl7").open("ab") as stream:
                stream.write(data[-5000:])
            eventually(lambda: not list(hot.iterdir()))
            (quarantined,) = service.settled()["quarantined"]
    assert sorted(oru.patient_id for oru in ehr.received) == ["A", "A", "P3", "P4"]
    assert "no waveform" in quarantined["reason"]
    assert quarantined["origin"] == "batch.hl7"


def test_a_batch_that_stays_cut_off_gives_its_whole_ecgs(tmp_path):
    with Ehr() as ehr:
        inbound = [{"kind": "folder", "path": "in", "settle_s": 0.05, "incomplete_s": 0.1}]
        config = write_site(tmp_path, inbound=inbound, outbound=[ehr.settings], analysis={"workers": 1})
        with Service(config) as service:
            (tmp_path / "in" / "batch.hl7").write_bytes(message(1) + message(2)[:-5000])
            eventually(lambda: not list((tmp_path / "in").iterdir()))
            assert len(service.settled()["quarantined"]) == 1
    assert [oru.patient_id for oru in ehr.received] == ["P1"]


def test_a_split_that_fails_keeps_the_batch_and_one_that_is_killed_loses_nothing(rig, monkeypatch):
    service = rig()
    row = ecgs.get(service.state, inputs.receive(service.state, b"ab", "folder", "batch.hl7"))
    service.break_database()
    with pytest.raises(DatabaseError):
        inputs.split(service.state, row, [b"a", b"b"])
    service = rig()
    assert service.inputs() == [b"ab"]

    def kill(*_):
        raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr(inputs.audit, "record", kill)
        with pytest.raises(SystemExit):
            inputs.split(service.state, row, [b"a", b"b"])
    service = rig()
    assert service.inputs() == [b"ab"]
    assert inputs.split(service.state, row, [b"a", b"b"]) == "ECGs 2 to 3"
    (service.state.inputs / row.file).write_bytes(b"ab")  # as after a kill that follows the commit
    assert rig().inputs() == [b"a", b"b"]
