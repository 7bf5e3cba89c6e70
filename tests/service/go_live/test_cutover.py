"""Shadow mode, and the step from a test system to production."""

from datetime import UTC, datetime

import pytest

from jpeak.decision import Decision, Physician
from jpeak.service.config.site import load_site
from jpeak.service.operator import cutover
from jpeak.service.results import changes
from jpeak.service.state.tables import results
from samples.writers import write_dicom
from tests.service.charts.stepped import EHR, PACS
from tests.service.harness import jpeak, make_ecg, write_site

TEST = EHR | {"profile": "test.toml"}
MOVED = EHR | {"port": 2600}


@pytest.fixture(autouse=True)
def _profile(tmp_path):
    (tmp_path / "test.toml").write_text('[message]\nprocessing_id = "T"\n')


def ecg(number, **details):
    return write_dicom(make_ecg(number, **details))


def sign(service, patient_id):
    (row,) = results.of_patient(service.state, patient_id)
    changes.sign(service.state, row.id, row.version, Decision(Physician("1", "Reader"), datetime.now(UTC), "positive"))
    service.settle()


def marks(service):
    return [(oru.patient_id, oru.data.split(b"|")[10].decode()) for oru in service.orus]


def test_what_came_in_shadow_mode_is_never_sent_and_is_a_prior(stepped):
    service = stepped(mode="shadow")
    service.send(ecg(1), ecg(2), ecg(3), ecg(4, patient_id="000000"))
    sign(service, "P1")
    service.receive(ecg(5))  # it is still waiting at the cutover
    service.restart([EHR])
    sign(service, "P2")
    service.send(ecg(1), ecg(2, family_name="Renamed"), ecg(3, patient_id="P33"))
    assert service.command("assign", 4, "--patient-id", "P4", "--reason", "test").exit_code == 0
    assert service.command("reprocess", 5, "--reason", "test").exit_code == 0
    assert "made in shadow mode" in service.command("resend", 1, "--destination", "ehr", "--reason", "test").output
    assert service.command("withdraw", 2, "--reason", "test").exit_code == 0
    assert service.orus == []
    service.send(ecg(6, patient_id="P1", day=20))
    first, second = results.of_patient(service.state, "P1")
    assert (marks(service), second.prior_id) == ([("P1", "P")], first.id)


def test_a_restore_does_not_send_what_came_in_shadow_mode(stepped, tmp_path):
    service = stepped(mode="shadow")
    service.send(ecg(1))
    service.command("backup", tmp_path / "backup")
    service.send(ecg(2))
    service.restart([EHR])
    service.links["ehr"].mood = "down"
    service.send(ecg(3))
    service._running.close()
    assert jpeak("restore", tmp_path / "backup", "--config", service.config).exit_code == 0
    service.links["ehr"].mood = "well"
    service.restart()
    service.settle()
    assert marks(service) == [("P3", "P")]


def test_at_the_same_address_every_later_message_of_a_test_result_is_marked_as_a_test(stepped):
    service = stepped([TEST])
    service.send(ecg(1), ecg(2), ecg(3))
    service.links["ehr"].mood = "down"
    service.send(ecg(4))
    service.links["ehr"].mood, service.links["ehr"].kept = "well", []
    service.restart([EHR])
    service.command("retry", "--rebuild")
    sign(service, "P1")
    service.command("withdraw", 2, "--reason", "test")
    service.command("resend", 3, "--reason", "test")
    service.send(ecg(5))
    assert marks(service) == [("P4", "T"), ("P1", "T"), ("P2", "T"), ("P3", "T"), ("P5", "P")]


def test_a_production_address_gets_nothing_of_a_test_result(stepped):
    service = stepped([TEST, PACS])
    service.send(ecg(1), ecg(2))
    service.links["ehr"].mood = "down"
    service.send(ecg(3))
    service.receive(ecg(4))
    service.links.clear()
    service.restart([MOVED, PACS | {"port": 105}, EHR | {"name": "added", "port": 2601}])
    sign(service, "P1")
    service.command("withdraw", 2, "--reason", "test")
    assert "Queued 0" in service.command("resend", 1, "--reason", "test").output
    assert "made for processing ID T" in service.command("resend", 1, "--destination", "added", "--reason", "x").output
    moved = service.command("retry", "--destination", "ehr@127.0.0.1-2576", "--to", "ehr")
    assert (moved.exit_code, "was made for T" in moved.output) == (2, True)
    assert [link.kept for link in service.links.values()] == [[], [], []]
    service.restart([TEST, PACS])  # the test system is back, and gets what waited for it
    service.settle()
    assert sorted(marks(service)) == [("P1", "T"), ("P2", "T"), ("P3", "T")]


def test_beside_a_production_system_a_test_system_keeps_its_own_results(stepped):
    live = EHR | {"name": "live", "port": 2601}
    service = stepped([TEST, live])
    service.send(ecg(1))
    service.restart([EHR, live])
    sign(service, "P1")
    assert marks(service) == [("P1", "T")] * 2
    assert [each.content.split(b"|")[10] for each in service.links["live"].kept] == [b"P"] * 2


def test_an_ecg_with_no_patient_id_is_held_and_reaches_the_ehr_once_assigned(stepped):
    service = stepped()
    service.send(ecg(1, patient_id=""))
    assert [row["ecg"] for row in service.status()["held"]] == [1]
    service.command("assign", 1, "--patient-id", "P7", "--reason", "asked the ward")
    assert (service.story, service.status()["held"]) == ([("P7", "P")], [])


@pytest.mark.parametrize(
    ("after", "said"),
    [
        ({"outbound": [TEST]}, ["1 queued message(s) go to 127.0.0.1:2576"]),
        (
            {"outbound": [TEST], "mode": "shadow"},
            ["from live to shadow", "1 queued message(s) wait until the site is live"],
        ),
        ({"outbound": [EHR]}, ["changes from T to P", "1 unsent message(s) were made for processing ID T"]),
        ({"outbound": [MOVED]}, ["changes from T to P", "1 message(s) are held for ehr@127.0.0.1-2576"]),
    ],
)
def test_check_says_what_a_change_does_to_the_queue(stepped, tmp_path, after, said):
    service = stepped([TEST])
    service.links["ehr"].mood = "down"
    service.send(ecg(1))
    site = load_site(write_site(tmp_path, inbound=[{"kind": "folder", "path": "in"}], **after))
    text = " ".join(words for _, words in cutover.effects(service.state, site))
    assert [words for words in said if words not in text] == []


def test_the_status_shows_the_mode_that_runs_and_the_one_that_is_set(stepped):
    service = stepped(mode="shadow")
    assert "Mode: shadow" in service.command("status").output
    service.config.write_text(service.config.read_text().replace('"shadow"', '"live"'))
    text = service.command("status").output
    assert ("Mode: shadow" in text, "the settings say live mode" in text) == (True, True)
