"""Real worker processes, made to crash and hang by an adapter that the test installs as a site would."""

import os
import sys

import pytest

from samples.writers import write_hl7v2
from tests.service.harness import Service, eventually, free_port, is_gone, jpeak, make_ecg, write_site
from tests.service.peers import Ehr, ack, send_hl7

ADAPTER = """
import os, pathlib, re, signal
import jpeak

def recognises(file):
    return file.data.startswith(b"POISON")

def read(file):
    _, how, rest = file.data.split(b" ", 2)
    here = pathlib.Path(__file__).parent
    if not (here / "cured").exists():
        (here / f"busy-{os.getpid()}").touch()
        if how == b"crash":
            os.kill(os.getpid(), signal.SIGKILL)
        re.match(r"(a+)+$", "a" * 99 + "b")  # hangs without ever letting another thread run
    return jpeak.read(rest)
"""


@pytest.fixture
def poisoned(tmp_path):
    """Makes a service with the adapter, a hot folder and an MLLP port."""
    record = tmp_path / "plugins" / "poison-1.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: poison\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[jpeak.adapters]\npoison = poison\n")
    (record.parent / "poison.py").write_text(ADAPTER)

    def make(ehr, **analysis):
        port = free_port()
        inbound = [{"kind": "folder", "path": "in", "settle_s": 0.05}, {"kind": "mllp", "port": port}]
        config = write_site(tmp_path, inbound=inbound, outbound=[ehr.settings], analysis={"workers": 1} | analysis)
        return Service(config, os.environ | {"PYTHONPATH": str(record.parent)}), port

    return make


def drop(folder, how, number):
    (folder / "in" / str(number)).write_bytes(b"POISON %s %s" % (how, write_hl7v2(make_ecg(number))))


def test_an_ecg_that_crashes_or_hangs_its_worker_is_quarantined_and_can_be_retried(tmp_path, poisoned):
    with Ehr() as ehr:
        service, port = poisoned(ehr, timeout_s=3)
        with service:
            drop(tmp_path, b"crash", 1)
            drop(tmp_path, b"hang", 2)
            eventually(lambda: "ECG 2: received" in service.log)
            assert send_hl7(port, write_hl7v2(make_ecg(3)))[1] == "AA"
            reasons = sorted(row["reason"] for row in service.settled()["quarantined"])
            assert reasons == [
                "the analysis was tried 2 times; its worker gave no answer in 3 s",
                "the analysis was tried 3 times; its worker crashed (exit status -9)",
            ]
            assert [message.patient_id for message in ehr.received] == ["P3"]
            (tmp_path / "plugins" / "cured").touch()
            assert "2 quarantined" in jpeak("retry", "--config", service.config).output
            assert service.settled()["quarantined"] == []
            assert len(ehr.received) == 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can end a process that never yields")
def test_workers_die_with_the_service_and_an_ecg_in_flight_is_not_blamed(tmp_path, poisoned):
    with Ehr() as ehr:
        service, _ = poisoned(ehr, timeout_s=1000)
        with service:
            drop(tmp_path, b"hang", 1)
            for stop in (service.kill, service.kill, service.kill, service.terminate):
                (worker,) = service.workers
                eventually((tmp_path / "plugins" / f"busy-{worker.pid}").exists)
                assert stop() in (None, 0)
                eventually(lambda worker=worker: is_gone(worker))
                if stop == service.terminate:
                    (tmp_path / "plugins" / "cured").touch()
                service.start()
            assert service.settled()["quarantined"] == []
    assert [message.patient_id for message in ehr.received] == ["P1"]


def test_a_sites_character_sets_and_a_rebuild_after_the_profile_is_mended(tmp_path):
    profile = tmp_path / "oru.toml"
    profile.write_text('[message]\ncharacter_set = "8859/1"\n')
    port = free_port()
    cyrillic = (
        write_hl7v2(make_ecg(2, patient_id="Ж2", family_name="Образец"))
        .decode()
        .replace("UNICODE UTF-8", "")
        .encode("cp1251")
    )
    with Ehr(lambda m: [ack(m.control_id, "AA" if m.field("MSH", 12) == "2.3" else "AE")]) as ehr:
        inbound = [{"kind": "mllp", "port": port, "charset": "windows-1251"}]
        outbound = [ehr.settings | {"profile": profile.name}, {"kind": "folder", "path": "out", "formats": ["hl7"]}]
        with Service(write_site(tmp_path, inbound=inbound, outbound=outbound, analysis={"workers": 1})) as service:
            assert [send_hl7(port, data)[1] for data in (write_hl7v2(make_ecg(1)), cyrillic)] == ["AA", "AA"]
            rejected, unbuilt = service.settled()["parked"]
            assert "8859/1" in unbuilt["reason"]
            assert "Образец".encode() in (tmp_path / "out" / f"{unbuilt['result_id']}.hl7").read_bytes()
            assert service.terminate() == 0
            profile.write_text('[message]\nversion = "2.3"\n')
            assert jpeak("retry", "--rebuild", "--config", service.config).exit_code == 0
            status = service.start().settled()
    assert status["parked"] == []
    assert status["outbound"][1]["delivered"] == 2
    assert [message.control_id for message in ehr.received] == [rejected["result_id"]] * 2 + [unbuilt["result_id"]]
