import pytest

from jpeak.service.state.tables import ecgs
from tests.service.harness import eventually
from tests.service.inbound.test_mllp_in import framed, message
from tests.service.peers import connect, msa, read_frames


@pytest.mark.parametrize(
    ("single", "modes", "codes"),
    [(False, "AL|AL", ["CA", "AA"]), (True, "AL|AL", ["CA"]), (True, "ER|AL", ["AA"]), (True, "|", ["AA"])],
)
def test_a_link_can_be_set_to_send_one_ack_for_each_message(rig, single, modes, codes):
    service = rig({"single_ack": single}).listen()
    with connect(service.port) as connection:
        connection.sendall(framed(message("C1", modes=modes)))
        eventually(service.inputs)
        with service.state.transaction():
            ecgs.settle(service.state, 1, "done")
        replies = read_frames(connection)
        seen = []
        for control_id in ("C2", "C3"):  # any second answer to C1 is due before the answer to C3
            connection.sendall(framed(message(control_id)))
            while (reply := msa(next(replies)))[2] != control_id:
                seen.append(reply[1])
    assert seen == codes
