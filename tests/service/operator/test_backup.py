"""Backup and restore, and a start with no database."""

import os
import re
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from jpeak.service.operator import actions, backup
from jpeak.service.state import access, inputs
from jpeak.service.state.tables import ecgs, receipts, versions
from samples.writers import write_hl7v2
from tests.service.harness import Service, eventually, free_port, jpeak, make_ecg, write_site
from tests.service.peers import Ehr, send_hl7


def lose_database(folder):
    for path in (folder / "state").glob("state.db*"):
        path.unlink()


def charts(ehr):
    """The patient of each result that stands."""
    last = {message.field("OBR", 3): message for message in ehr.received}
    return Counter(message.patient_id for message in last.values() if message.field("OBX", 11) != "W")


def test_a_restore_loses_and_doubles_nothing_and_a_lost_database_resends_nothing(tmp_path):
    def send(*ecgs):
        assert all(send_hl7(port, write_hl7v2(ecg))[1] == "AA" for ecg in ecgs)
        eventually(lambda: not service.status()["counts"]["waiting"])

    def run(*arguments):
        done = jpeak(*arguments, "--config", config)
        assert done.exit_code == 0, done.output
        return done.output

    # Each ECG is the prior of its patient's next, so its control ID depends on the order of arrival.
    ecgs = [make_ecg(day, patient_id=f"P{day % 3}", day=day, jp_uv=150 + 50 * (day % 2)) for day in range(1, 25)]
    port = free_port()
    with Ehr() as ehr:
        inbound = [{"kind": "mllp", "port": port, "issuer": "NORTH"}]
        config = write_site(tmp_path, inbound=inbound, outbound=[ehr.settings], analysis={"workers": 2})
        with Service(config) as service:
            send(*ecgs[:2])
            service.settled()
            run("pause", "mllp")
            send(*ecgs[2:4])
            assert "4 input(s)" in run("backup", tmp_path / "backup")
            assert "stop it first" in jpeak("restore", tmp_path / "backup", "--config", config).output
            run("resume", "mllp")
            send(*ecgs[4:22], make_ecg(31, patient_id="WRONG"), make_ecg(32, patient_id="WRONG", day=1))
            service.settled()
            send(make_ecg(31, patient_id="RIGHT"))
            service.settled()
            run("pause", "mllp")  # what follows is acknowledged and not yet delivered when the database is lost
            send(*ecgs[22:], make_ecg(32, patient_id="RIGHT", day=1))
            service.kill()

            lose_database(tmp_path)
            before = len(ehr.received)
            service.start()
            assert len(service.settled()["parked"]) >= 4
            assert len(ehr.received) == before
            send(make_ecg(33, patient_id="NEW"))
            service.settled()
            assert [message.patient_id for message in ehr.received[before:]] == ["NEW"]
            service.terminate()

            assert "25 later input(s)" in run("restore", tmp_path / "backup")
            run("resume", "mllp")
            service.start()
            assert not service.settled()["parked"]
    assert charts(ehr) == {"P0": 8, "P1": 8, "P2": 8, "RIGHT": 2, "NEW": 1}
    assert set(Counter(message.control_id for message in ehr.received).values()) == {1}


def test_a_backup_alone_restores_the_queue_and_the_token_on_a_new_disk(rig, tmp_path):
    with Ehr() as ehr:
        service = rig({"kind": "http"}, [ehr.settings]).listen()
        service.add_result(1)
        token = (tmp_path / "state" / "http-token").read_text()
        assert jpeak("backup", tmp_path / "copies" / "1", "--config", service.config).exit_code == 0
        config = rig(state_dir="elsewhere").config
        shutil.rmtree(tmp_path / "state")
        write_site(tmp_path, inbound=[{"kind": "http", "port": free_port()}], outbound=[ehr.settings])
        assert jpeak("restore", tmp_path / "copies" / "1", "--config", config).exit_code == 0
        service = rig(None, [ehr.settings]).deliver()
        assert eventually(lambda: ehr.received)[0].control_id == "R1"
    assert (service.inputs(), (tmp_path / "state" / "http-token").read_text()) == ([b"input"], token)
    assert not any(path.stat().st_mode & 0o077 for path in (tmp_path / "copies").glob("1/**/*"))


def test_inputs_are_replayed_in_order_of_arrival_with_their_link(rig, tmp_path):
    state = rig().state
    for number in range(10):  # as schema version 1 named them
        path = state.inputs / f"{os.urandom(16).hex()}.ecg"
        path.write_bytes(b"%d" % number)
        os.utime(path, (number, number))
    for number in range(10, 20):
        inputs.receive(state, b"%d" % number, "mllp", "test")
    for path in state.inputs.glob("*-*"):
        os.utime(path, (0, 0))  # as after a copy that keeps no times
    state.rows("DELETE FROM ecgs")
    service = rig()
    assert service.inputs() == [b"%d" % number for number in range(20)]
    assert [row.inbound for row in ecgs.unfiled(service.state, 20)] == ["recovered"] * 10 + ["mllp"] * 10


def test_a_receipt_counts_once_and_a_cut_line_spoils_no_other(rig):
    service = rig(None, links := [Ehr().settings])
    service.add_result(1)
    service.add_result(2)
    receipts.note(service.state, "R1", "hl7", "mllp")
    (path,) = (service.state.folder / receipts.FOLDER).iterdir()
    path.write_text(path.read_text()[:-3])
    receipts.note(service.state, "R2", "hl7", "mllp")
    service = rig(None, links)
    assert service.deliveries() == ["queued", "delivered"]
    service.state.rows("UPDATE deliveries SET state = 'queued'")  # as an operator's resend does
    assert rig(None, links).deliveries() == ["queued", "queued"]


def test_a_batch_that_is_split_during_a_backup_is_there_in_parts(rig, tmp_path, monkeypatch):
    service, copy_inputs = rig(), backup._copy_inputs
    batch = ecgs.get(service.state, inputs.receive(service.state, b"ab", "test", "test"))
    monkeypatch.setattr(
        backup,
        "_copy_inputs",
        lambda *folders: inputs.split(service.state, batch, [b"a", b"b"]) and copy_inputs(*folders),
    )
    backup.back_up(service.site, tmp_path / "backup")
    assert rig(state_dir="backup").inputs() == [b"a", b"b"]


@pytest.mark.parametrize(
    ("damage", "words"), [("missing", "not a backup"), ("cut", "malformed"), ("newer", "from a newer jpeak")]
)
def test_a_bad_backup_changes_nothing_and_a_good_one_is_never_overwritten(rig, tmp_path, damage, words):
    service, copy = rig(), tmp_path / "backup" / "state.db"
    assert jpeak("backup", copy.parent, "--config", service.config).exit_code == 0
    assert "not empty" in jpeak("backup", copy.parent, "--config", service.config).output
    service.add_result(1)
    service.close()
    if damage == "newer":
        with closing(sqlite3.connect(copy)) as connection:
            connection.execute("PRAGMA user_version = 99")
    elif damage == "cut":
        copy.write_bytes(copy.read_bytes()[:20_000])
    else:
        copy.unlink()
    refused = jpeak("restore", copy.parent, "--config", service.config)
    assert refused.exit_code == 1
    assert words in refused.output
    assert service.status()["counts"]["analysed"] == 1


def test_no_link_starts_during_a_replay(tmp_path):
    port = free_port()
    with Ehr() as ehr:
        config = write_site(tmp_path, inbound=[{"kind": "mllp", "port": port}], outbound=[ehr.settings])
        with access.own(tmp_path / "state") as state:
            inputs.receive(state, write_hl7v2(make_ecg(1)), "mllp", "test")
            for number in (2, 3, 4):
                (state.inputs / f"{number}-later.ecg").write_bytes(write_hl7v2(make_ecg(number)))
        with Service(config) as service:
            assert send_hl7(port, write_hl7v2(make_ecg(5)))[1] == "AA"
            service.settled()
            lines = service.log.splitlines()
    replayed = max(index for index, line in enumerate(lines) if re.search("ECG [234]: result", line))
    assert not [line for line in lines[:replayed] if re.search("ready|delivered|received", line)]
    assert len(ehr.received) == 5


def test_no_version_goes_out_after_a_later_one_that_has_a_receipt(rig):
    with Ehr() as ehr:
        service = rig(None, [ehr.settings])
        service.add_result(1)  # the EHR refused it, and took its amendment, after the backup
        service.add_result(2)
        actions.reprocess(service.state, service.site, "R1", "new criteria")
        receipts.note(service.state, versions.current(service.state, "R1").control_id, "hl7", "mllp")
        service = rig(None, [ehr.settings])
        service.add_result(2)  # a resend, after which the rig builds the amendment
        assert service.deliveries() == ["cancelled", "queued", "delivered"]
        service.deliver()
        eventually(lambda: "queued" not in service.deliveries())
    assert [message.control_id for message in ehr.received] == ["R2"]


def test_a_start_with_the_clock_years_ahead_deletes_nothing_until_it_is_confirmed(tmp_path):
    port = free_port()
    with Ehr() as ehr:
        inbound = [{"kind": "mllp", "port": port}]
        config = write_site(tmp_path, inbound=inbound, outbound=[ehr.settings], analysis={"workers": 1})
        with Service(config) as service:
            send_hl7(port, write_hl7v2(make_ecg(1)))
            service.settled()
            service.terminate()
            with closing(sqlite3.connect(tmp_path / "state" / "state.db")) as connection, connection:
                for table, column in (("clock", "trusted_at"), ("ecgs", "changed_at"), ("results", "changed_at")):
                    connection.execute(f"UPDATE {table} SET {column} = {column} - 11 * 365 * 86400")
            service.start()
            eventually(lambda: service.status()["clock"])
            service.terminate()
            assert jpeak("find", "P1", "--config", config).exit_code == 0
            assert jpeak("confirm-clock", "--config", config).exit_code == 0
            service.start()
            eventually(lambda: jpeak("find", "P1", "--config", config).exit_code == 1)
