"""The service on a small volume of its own, which only root can mount."""

import subprocess
import time
from collections import Counter
from contextlib import suppress

import pytest

from jpeak.service.inbound.intake import Intake, NotStoredError
from jpeak.service.state import access, inputs, reserve, room
from samples.writers import write_hl7v2
from tests.service.harness import Service, eventually, free_port, jpeak, make_ecg, write_site
from tests.service.peers import Ehr, send_hl7


@pytest.fixture
def volume(tmp_path):
    folder = tmp_path / "volume"
    folder.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=24m", "tmpfs", folder], capture_output=True).returncode:
        pytest.skip("a tmpfs cannot be mounted")
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def fill(volume):
    """Take every free byte, as another program might."""
    assert volume.is_mount()
    with suppress(OSError), (volume / "filler").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(2**16))


def test_a_burst_is_finished_and_a_full_disk_stops_no_start_delivery_or_deletion(tmp_path, volume):
    ehr, port = Ehr(), free_port()
    settings = {"inbound": [{"kind": "mllp", "port": port}], "outbound": [ehr.settings | {"max_retry_s": 0.2}]}
    config = write_site(tmp_path, state_dir=volume / "state", analysis={"workers": 1}, **settings)
    burst = {f"P{number}": write_hl7v2(make_ecg(number)) for number in range(1, 125)}
    with Service(config) as service:
        answers = {patient: send_hl7(port, message)[1] for patient, message in burst.items()}
        taken = [patient for patient, code in answers.items() if code == "AA"]
        assert set(answers.values()) == {"AA", "AR"}
        eventually(lambda: not service.status()["counts"]["waiting"])
        assert "ERROR" not in service.log
        for stop in (service.kill, service.terminate):
            fill(volume)
            assert send_hl7(port, burst["P124"])[1] == "AR"
            stop()
            fill(volume)
            service.start()
        fill(volume)
        with ehr:
            service.settled()
            assert Counter(message.patient_id for message in ehr.received) == Counter(taken)
            service.terminate()
            with access.own(volume / "state") as state:
                state.rows("UPDATE ecgs SET changed_at = ?", time.time() - 31 * 86_400)
            fill(volume)
            assert jpeak("backup", tmp_path / "backup", "--config", config).exit_code == 0
            fill(volume)
            service.start()
            eventually(lambda: f"deleted {len(taken)} ECGs" in service.log)
            assert send_hl7(port, write_hl7v2(make_ecg(125)))[1] == "AA"
            eventually(lambda: len(ehr.received) > len(taken))
            assert not reserve.missing_bytes(volume / "state")


def test_waiting_ecgs_outlast_a_disk_that_another_program_fills(tmp_path, volume):
    with access.own(volume / "state") as state:
        reserve.refill(state.folder)
        inputs.receive(state, write_hl7v2(make_ecg(1)), "http", "test")
    fill(volume)
    with Ehr() as ehr:
        settings = {"inbound": [{"kind": "mllp", "port": free_port()}], "outbound": [ehr.settings]}
        with Service(write_site(tmp_path, state_dir=volume / "state", analysis={"workers": 1}, **settings)) as service:
            eventually(lambda: "No space left" in service.log)
            (volume / "filler").unlink()
            service.settled()
    assert [message.patient_id for message in ehr.received] == ["P1"]


def test_each_waiting_ecg_and_each_ecg_of_a_batch_has_room_kept_for_it(rig, volume):
    service = rig(state_dir=volume / "state")
    fitting = int(room.spare_bytes(service.site, volume) // room.result_bytes(service.site))
    assert room.has_room(service.site, service.state, count=fitting - 1)
    assert not room.has_room(service.site, service.state, count=fitting + 1)
    intake = Intake(service.site, service.site.inbound[0], service.state, service.metrics)
    batch = write_hl7v2(make_ecg(1)) * (fitting // 2)
    intake.store(batch, "test")
    with pytest.raises(NotStoredError):
        intake.store(batch, "test")
