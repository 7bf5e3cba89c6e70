"""A destination's shown state is its real one, and the overview's counts are true at any size."""

from collections import Counter

from jpeak.service.outbound import sender
from jpeak.service.page import overview
from jpeak.service.state.queries import overview as counted
from samples.writers import write_dicom
from tests.review.many import copy_results
from tests.service.charts.stepped import EHR
from tests.service.harness import eventually, make_ecg
from tests.service.peers import Ehr


def test_with_nothing_to_send_it_is_seen_to_fail_and_to_return(rig, monkeypatch):
    monkeypatch.setattr(sender, "FIRST_PROBE_S", 0)
    monkeypatch.setattr(sender, "PROBE_EVERY_S", 0)
    with Ehr() as ehr:
        service = rig(outbound=[ehr.settings])

        def becomes(state):
            return eventually(lambda: (link := service.status()["outbound"][0])["state"] == state and link)

        becomes("not_tried")
        service.deliver()
        becomes("reachable")
        ehr.down()
        assert becomes("failing")["error_since"]
        ehr.up()
        assert becomes("reachable")["error"] is None
    assert ehr.received == []


def test_a_restart_keeps_the_time_since_which_it_has_failed(stepped):
    service = stepped()
    service.links["ehr"].mood = "down"
    service.send(write_dicom(make_ecg(1)))
    with service.state.transaction():
        service.state.write("UPDATE troubles SET since = 1e9")
    service.restart()
    service.settle(attempts=3)
    assert service.status()["outbound"][0]["error_since"].startswith("2001-09")


def test_the_running_totals_follow_resends_renames_and_retention(stepped):
    service = stepped()

    def totals():
        by_state = Counter(name for (name,) in service.state.rows("SELECT state FROM ecgs"))
        assert +counted.ecg_counts(service.state) == by_state
        return +counted.delivered_counts(service.state)

    service.send(*(write_dicom(make_ecg(number)) for number in (1, 1, 2)), b"no ECG")
    assert totals() == {"ehr": 2}
    service.restart([EHR | {"name": "renamed"}])
    assert totals() == {"renamed": 2}
    service.age(31)
    assert totals() == {}


def test_the_overview_does_not_read_every_result(stepped):
    service = stepped()
    service.send(write_dicom(make_ecg(1)))
    copy_results(service.state, 10_000)
    steps = []
    service.state._connection.set_progress_handler(lambda: steps.append(1), 1)
    overview.overview(service.state, service.site)
    assert len(steps) < 10_000  # of SQLite's machine, which takes several for each row that it reads
