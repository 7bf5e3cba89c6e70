from types import SimpleNamespace

import pytest

from jpeak.service.config.settings import MllpOut
from jpeak.service.outbound.link import BusyError, UnansweredError, UnreachableError
from jpeak.service.outbound.retry_policy import RetryPolicy
from tests.service.harness import LOOPBACK, eventually, jpeak
from tests.service.outbound.test_delivery import concluded
from tests.service.peers import Ehr, ack


def retries(error, count, **settings):
    policy = RetryPolicy(MllpOut(kind="mllp", host=LOOPBACK, port=1, **settings))
    return [policy.failed(SimpleNamespace(id=1, failures=n), error, 0) for n in range(count)]


@pytest.mark.parametrize("error", [BusyError("AR"), UnansweredError("no ACK")])
def test_ar_and_silence_share_pauses_that_double_up_to_an_hour(error):
    pauses_s = [max(retry.queue_pause_s, retry.message_pause_s) for retry in retries(error, 30)]
    assert pauses_s == [0.5 * 2**n for n in range(13)] + [3600] * 17


def test_a_sites_own_limits_apply_and_a_host_that_is_down_is_tried_every_15_s():
    assert [retry is None for retry in retries(BusyError("AR"), 7, busy_tries=7)] == [False] * 6 + [True]
    assert retries(UnansweredError("no ACK"), 30, busy_tries=7, max_retry_s=60)[-1].message_pause_s == 60
    assert retries(UnreachableError("down"), 30)[-1].queue_pause_s == 15


def test_a_long_pause_ends_once_when_another_message_is_confirmed(rig):
    def failures():
        return service.state.value("SELECT failures FROM deliveries WHERE id = 1")

    with Ehr(lambda m: [ack(m.control_id, "AR" if m.control_id == "R1" else "AA")]) as ehr:
        service = rig(None, [ehr.settings])
        service.add_result(1)
        service.state.rows("UPDATE deliveries SET failures = 20")
        service.deliver()
        eventually(lambda: failures() == 21)
        service.add_result(2)
        eventually(lambda: failures() == 22)
        service.add_result(3)
        eventually(lambda: service.deliveries()[2] == "delivered")
        assert service.state.value("SELECT not_before FROM deliveries WHERE id = 1") > 0
        ehr.answer = lambda m: [ack(m.control_id)]
        assert jpeak("retry", "--config", service.config).exit_code == 0
        assert concluded(service) == ["delivered"] * 3
    assert [each.control_id for each in ehr.received] == ["R1", "R2", "R1", "R3", "R1"]
