import errno
import os
import time

import pytest

from jpeak.service.state.tables import ecgs
from tests.service.harness import eventually
from tests.service.peers import connect, is_closed, msa, read_frames, send_hl7


def message(control_id="C1", version="2.5.1", modes="|", body=b"PID|1||7\r"):
    return f"MSH|^~\\&|CART|WARD|JPEAK|LAB|20250101||ORU^R01|{control_id}|P|{version}|||{modes}\r".encode() + body


def framed(*messages):
    return b"".join(b"\x0b" + each + b"\x1c\r" for each in messages)


def test_one_connection_carries_back_to_back_and_split_frames(rig):
    service = rig().listen()
    sent = [message(f"C{number}") for number in range(4)]
    with connect(service.port) as connection:
        replies = read_frames(connection)
        connection.sendall(framed(*sent[:3]))
        assert [msa(next(replies))[1:] for _ in range(3)] == [["AA", "C0"], ["AA", "C1"], ["AA", "C2"]]
        for byte in framed(sent[3]):
            connection.sendall(bytes([byte]))
            time.sleep(0.001)
        assert connection.recv(4096).endswith(b"MSA|AA|C3\r\x1c\r")  # one write, for clients that read once
    assert service.inputs() == sent


def test_the_ack_comes_only_after_the_file_and_its_folder_are_synced_and_the_row_is_committed(rig, monkeypatch):
    service = rig().listen()
    synced, fsync = [], os.fsync

    def slow_fsync(descriptor):
        time.sleep(0.1)
        fsync(descriptor)
        synced.append(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", slow_fsync)
    assert send_hl7(service.port, message())[1] == "AA"
    (stored,) = service.state.inputs.iterdir()
    assert synced == [stored.stat().st_ino, stored.parent.stat().st_ino]
    assert service.status()["counts"]["waiting"] == 1
    assert service.state.rows("PRAGMA synchronous")[0][0] == 2  # FULL


def test_the_bytes_are_kept_whatever_their_character_set_or_segments(rig):
    service = rig().listen()
    sent = message(body="PID|1||7||Müller\rZPH|1|kept\r".encode("latin-1")).replace(b"WARD", b"S\xfcd")
    with connect(service.port) as connection:
        connection.sendall(framed(sent))
        assert next(read_frames(connection)).startswith(b"MSH|^~\\&|JPEAK|LAB|CART|S\xfcd|")
    assert service.inputs() == [sent]


def test_the_ack_has_the_shape_of_the_senders_version_and_its_delimiters(rig):
    service = rig().listen()
    with connect(service.port) as connection:
        replies = read_frames(connection)
        for version, kind in (("2.1", "ACK"), ("2.3", "ACK^R01"), ("2.3.1", "ACK^R01^ACK"), ("2.6", "ACK^R01^ACK")):
            connection.sendall(framed(message(version=version)))
            fields = next(replies).decode().split("\r")[0].split("|")
            assert (fields[8], fields[11]) == (kind, version)
        connection.sendall(framed(message("A`F`B").replace(b"\\", b"`").replace(b"|", b"#")))
        assert next(replies).endswith(b"\rMSA#AA#A`F`B\r")


@pytest.mark.parametrize(
    ("modes", "outcome", "codes"),
    [
        ("AL|NE", "done", ["CA"]),
        ("NE|AL", "quarantined", ["AA"]),
        ("AL|AL", "done", ["CA", "AA"]),
        ("AL|AL", "quarantined", ["CA", "AE"]),
        ("SU|ER", "done", ["CA"]),
        ("ER|ER", "quarantined", ["AE"]),
        ("NE|SU", "quarantined", []),
        ("NE|NE", "done", []),
    ],
)
def test_enhanced_mode_gives_the_acks_that_were_asked_for(rig, modes, outcome, codes):
    service = rig().listen()
    with connect(service.port) as connection:
        connection.sendall(framed(message(modes=modes)))
        eventually(service.inputs)
        with service.state.transaction():
            ecgs.settle(service.state, 1, outcome, "a reason")
        replies = read_frames(connection)
        assert [msa(next(replies))[1] for _ in codes] == codes
        for control_id in ("C2", "C3"):  # nothing else was on its way
            connection.sendall(framed(message(control_id)))
            assert msa(next(replies))[2] == control_id


def test_a_disk_below_its_reserve_gives_a_negative_ack(rig):
    service = rig(min_free_mb=1e12).listen()
    assert send_hl7(service.port, message())[1] == "AR"
    assert send_hl7(service.port, message(modes="AL|NE"))[1] == "CE"
    assert service.inputs() == []


def test_a_disk_that_fills_in_mid_write_gives_a_negative_ack_and_leaves_nothing(rig, monkeypatch):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    service = rig().listen()
    monkeypatch.setattr(os, "fsync", no_space)
    assert send_hl7(service.port, message())[1:] == ["AR", "C1", "not stored: No space left on device"]
    assert not list(service.state.inputs.iterdir())


def test_a_failing_database_gives_a_negative_ack_until_it_works_again(rig):
    service = rig().listen()
    service.break_database()
    assert send_hl7(service.port, message())[1] == "AR"
    assert not list(service.state.inputs.iterdir())
    service.break_database(False)
    assert send_hl7(service.port, message())[1] == "AA"


def test_bad_frames_are_answered_logged_and_counted_and_the_connection_lives_on(rig, caplog):
    service = rig({"max_size_mb": 0.01}).listen()
    with connect(service.port) as connection:
        connection.sendall(b"stray\x0bMSH|half" + framed(b"Secretname", message("BIG", body=b"x" * 20_000), message()))
        replies = read_frames(connection)
        assert [msa(next(replies))[1:3] for _ in range(3)] == [["AR", ""], ["AE", "BIG"], ["AA", "C1"]]
    assert [service.refused(cause) for cause in ("framing", "not_hl7", "too_large")] == [2, 1, 1]
    assert "outside an MLLP frame" in caplog.text
    assert "Secretname" not in caplog.text
    assert service.inputs() == [message()]


def test_each_message_of_a_batch_is_stored_and_an_ack_is_not(rig):
    service = rig().listen()
    batch = b"BHS|^~\\&|CART\r" + message("B1") + message("B2") + b"BTS|2\r"
    with connect(service.port) as connection:
        connection.sendall(framed(message().replace(b"ORU^R01", b"ACK"), batch))
        replies = read_frames(connection)
        assert [msa(next(replies))[2] for _ in range(2)] == ["B1", "B2"]
    assert len(service.inputs()) == 2


@pytest.mark.parametrize("kind", ["mllp", "dicom", "http"])
class TestLimitsOfEveryListener:
    def test_an_address_outside_the_allow_list_is_shut_out(self, rig, kind):
        service = rig({"kind": kind, "allow": ["192.0.2.0/24"]}).listen()
        with connect(service.port) as connection:
            assert is_closed(connection)
        assert service.refused("not_allowed") == 1
        assert service.state.row("SELECT detail FROM audit WHERE event = 'refused'")[0].startswith(f"{kind} from 127")

    def test_connections_are_limited_and_a_closed_one_frees_its_place(self, rig, kind):
        service = rig({"kind": kind, "max_connections": 1, "allow": ["127.0.0.0/8"]}).listen()
        with connect(service.port):
            eventually(lambda: service.connections() == 1)
            with connect(service.port) as second:
                assert is_closed(second)
        assert service.refused("too_many_connections") == 1
        assert eventually(lambda: service.connections() == 0, patience_s=25)  # before any timeout could do it

    def test_a_peer_that_stops_in_mid_message_is_dropped(self, rig, kind):
        service = rig({"kind": kind, "idle_timeout_s": 0.3}).listen()
        with connect(service.port) as connection:
            connection.sendall({"mllp": b"\x0bMSH|", "dicom": b"\x01\x00\x00\x00\x01\x00", "http": b"POST /v1"}[kind])
            assert is_closed(connection)
        assert eventually(lambda: service.connections() == 0)
