"""What becomes of a queue when the settings change, and when the operator pauses it."""

from tests.service.harness import eventually, jpeak, write_site
from tests.service.outbound.test_delivery import concluded
from tests.service.peers import Ehr


def queues(service):
    return [(queue["name"], queue["configured"], queue["queued"]) for queue in service.status()["outbound"]]


def edit(folder, outbound):
    return write_site(folder, inbound=[{"kind": "folder", "path": "in"}], outbound=outbound)


def test_a_queue_follows_a_new_name_and_check_asks_for_nothing(rig, tmp_path):
    with Ehr() as ehr:
        rig(None, [ehr.settings]).add_result(1)
        renamed = [ehr.settings | {"name": "ehr"}]
        assert "jpeak retry" not in jpeak("check", "--config", edit(tmp_path, renamed)).output
        assert concluded(rig(None, renamed).deliver()) == ["delivered"]


def test_a_queue_is_held_when_the_address_changes_while_new_results_flow(rig, tmp_path):
    test = Ehr()
    with Ehr() as live:
        rig(None, [test.settings]).add_result(1)
        held = f"mllp@127.0.0.1-{test.port}"
        assert f"--destination {held} --to" in jpeak("check", "--config", edit(tmp_path, [live.settings])).output
        service = rig(None, [live.settings]).deliver()
        service.add_result(2)
        eventually(lambda: service.deliveries() == ["queued", "delivered"])
        assert queues(service) == [("mllp", True, 0), (held, False, 1)]
        assert jpeak("retry", "--config", service.config, "--destination", held, "--to", "mllp").exit_code == 0
        concluded(service)
    assert [message.control_id for message in live.received] == ["R2", "R1"]


def test_a_held_queue_can_be_dropped_before_the_restart_or_return_to_its_address(rig, tmp_path):
    test, live = Ehr().settings, Ehr().settings
    rig(None, [test]).add_result(1)
    rig(None, [live])
    assert queues(rig(None, [test])) == [("mllp", True, 1)]
    drop = ("--dismiss", "parked", "--all", "--destination", f"mllp@127.0.0.1-{test['port']}")
    assert jpeak("retry", "--config", edit(tmp_path, [live]), *drop).output == "Dismissed 1.\n"


def test_two_destinations_that_swap_names_keep_their_own_queues(rig):
    first, second = Ehr().settings, Ehr().settings | {"verdicts": ["negative"]}
    rig(None, [first | {"name": "a"}, second | {"name": "b"}]).add_result(1)
    assert queues(rig(None, [first | {"name": "b"}, second | {"name": "a"}])) == [("b", True, 1), ("a", True, 0)]


def test_a_removed_destinations_queue_is_shown_and_goes_to_no_one_until_it_is_moved(rig):
    first, second = Ehr().settings, Ehr().settings
    rig(None, [first]).add_result(1)
    rig(None, [first, second]).add_result(2)  # the move must not double this one
    service = rig(None, [second, {"kind": "folder", "path": "out"}])
    removed = f"mllp-127.0.0.1-{first['port']}"
    assert queues(service) == [("mllp", True, 1), ("folder", True, 0), (removed, False, 2)]
    assert "not in the settings" in jpeak("status", "--config", service.config).output
    move = ("retry", "--config", service.config, "--destination", removed, "--to")
    assert jpeak(*move, "folder").exit_code == 2
    assert jpeak(*move, "mllp").exit_code == 0
    assert queues(service) == [("mllp", True, 2), ("folder", True, 0)]


def test_a_name_that_now_means_another_kind_does_not_inherit_the_queue(rig):
    rig(None, [Ehr().settings | {"name": "ehr"}]).add_result(1)
    service = rig(None, [{"kind": "folder", "path": "out", "name": "ehr"}])
    assert queues(service) == [("ehr", True, 0), ("ehr", False, 1)]
    dismiss = ("retry", "--config", service.config, "--dismiss", "parked", "--all")
    assert jpeak(*dismiss).output == "Dismissed 0.\n"
    assert jpeak(*dismiss, "--destination", "ehr").output == "Dismissed 1.\n"


def test_a_pause_keeps_the_queue_through_a_restart_and_a_rename_and_holds_up_no_other(rig, tmp_path):
    with Ehr() as ehr, Ehr() as other:
        links = [ehr.settings | {"name": "ehr"}, other.settings]
        assert jpeak("pause", "ehr", "--reason", "upgrade", "--config", edit(tmp_path, links)).output == "Paused ehr.\n"
        rig(None, links).deliver().add_result(1)
        eventually(lambda: other.received)
        service = rig(None, [ehr.settings | {"name": "epr"}, other.settings]).deliver()
        service.add_result(2)
        eventually(lambda: service.deliveries() == ["queued", "delivered"] * 2)
        assert not ehr.received
        assert "upgrade (jpeak resume epr)" in jpeak("status", "--config", service.config).output
        assert service.metrics.registry.get_sample_value("jpeak_paused", {"destination": "epr"}) == 1
        assert jpeak("resume", "ehr", "--config", service.config).exit_code == 2
        assert jpeak("resume", "epr", "--config", service.config).output == "Resumed epr.\n"
        concluded(service)
    assert [message.control_id for message in ehr.received] == ["R1", "R2"]
