import shutil
import sys
import time

import pytest

from jpeak.service.inbound import folder
from jpeak.service.state.tables import ecgs
from tests.service.harness import eventually, jpeak

QUICK = {"kind": "folder", "path": "in", "settle_s": 0.02}


@pytest.fixture(autouse=True)
def quick_scans(monkeypatch):
    monkeypatch.setattr(folder, "SCAN_S", 0.01)


def finish(service, number, outcome):
    """Do a worker's part."""
    eventually(lambda: ecgs.get(service.state, number))
    with service.state.transaction():
        ecgs.settle(service.state, number, outcome, "cut off")


def test_a_file_is_removed_only_once_its_copy_has_been_read(rig, tmp_path):
    service = rig(QUICK).listen()
    path = tmp_path / "in" / "a.xml"
    path.write_bytes(b"whole")
    eventually(service.inputs)
    assert path.exists()
    finish(service, 1, "done")
    assert eventually(lambda: not list(path.parent.iterdir()))
    assert service.inputs() == [b"whole"]


def test_a_restart_does_not_copy_a_waiting_file_again(rig, tmp_path):
    first = rig(QUICK).listen()
    (tmp_path / "in" / "a.xml").write_bytes(b"a")
    eventually(first.inputs)
    service = rig(QUICK).listen()
    (tmp_path / "in" / "b.xml").write_bytes(b"b")
    eventually(lambda: b"b" in service.inputs())
    assert service.inputs() == [b"a", b"b"]
    finish(service, 1, "done")
    assert eventually(lambda: not (tmp_path / "in" / "a.xml").exists())


def test_a_writer_that_pauses_loses_nothing_and_causes_no_quarantine(rig, tmp_path):
    service = rig(QUICK | {"incomplete_s": 1000}).listen()
    path = tmp_path / "in" / "a.xml"
    path.write_bytes(b"first half")
    finish(service, 1, "incomplete")
    with path.open("ab") as stream:
        stream.write(b", second half")
    finish(service, 2, "done")
    eventually(lambda: not path.exists())
    assert service.inputs() == [b"first half, second half"]
    assert service.status()["quarantined"] == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
def test_a_file_that_is_still_open_for_writing_is_left_alone(rig, tmp_path):
    service = rig(QUICK).listen()
    with (tmp_path / "in" / "a.hl7").open("wb", buffering=0) as stream:
        stream.write(b"readable, but")
        time.sleep(0.05)
        (tmp_path / "in" / "b.hl7").write_bytes(b"later")
        assert eventually(service.inputs) == [b"later"]
        stream.write(b" not whole")
    assert eventually(lambda: service.inputs()[1:]) == [b"readable, but not whole"]


def test_a_file_that_stays_unreadable_is_quarantined_and_its_name_is_not_logged(rig, tmp_path, caplog):
    service = rig(QUICK | {"incomplete_s": 0.1}).listen()
    path = tmp_path / "in" / "Secretname.xml"
    path.write_bytes(b"rubbish")
    finish(service, 1, "incomplete")
    eventually(lambda: ecgs.unfiled(service.state, 1))
    assert not ecgs.get(service.state, 1).provisional
    assert path.exists()
    finish(service, 1, "quarantined")
    eventually(lambda: not path.exists())
    assert f"folder {path.name}  cut off" in jpeak("status", "--config", service.config).output
    assert "Secretname" not in caplog.text + str(service.status(1)["audit"])


def test_temporary_foreign_and_oversized_files_stay_and_the_last_are_reported(rig, tmp_path):
    service = rig(QUICK | {"pattern": "*.xml*", "max_size_mb": 0.001}).listen()
    hot = tmp_path / "in"
    for name, size in ((".a.xml", 1), ("a.xml.part", 1), ("a.pdf", 1), ("big.xml", 2000)):
        (hot / name).write_bytes(bytes(size))
    (hot / "link.xml").symlink_to(service.config)
    (hot / "folder.xml").mkdir()
    (hot / "GOOD.XML").write_bytes(b"good")
    finish(service, 1, "done")
    assert "larger than max_size_mb" in eventually(lambda: service.status()["inbound"][0]["error"])
    assert eventually(lambda: not (hot / "GOOD.XML").exists())
    assert service.inputs() == [b"good"]


def test_on_a_full_disk_the_file_stays_where_it_is(rig, tmp_path):
    service = rig(QUICK, min_free_mb=1e12).listen()
    (tmp_path / "in" / "a.xml").write_bytes(b"whole")
    assert "not stored" in eventually(lambda: service.status()["inbound"][0]["error"])
    assert eventually(rig(QUICK).listen().inputs) == [b"whole"]


def test_a_folder_that_vanishes_is_reported_and_watched_again_when_it_returns(rig, tmp_path):
    service = rig(QUICK).listen()
    shutil.rmtree(tmp_path / "in")
    eventually(lambda: service.status()["inbound"][0]["error"])
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.xml").write_bytes(b"whole")
    assert eventually(service.inputs) == [b"whole"]
    assert eventually(lambda: not service.status()["inbound"][0]["error"])
