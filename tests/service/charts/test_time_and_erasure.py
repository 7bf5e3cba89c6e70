"""What a restore keeps, a clock that jumps, and names after retention."""

import shutil
import time
from unittest.mock import patch

import pytest
from click.testing import CliRunner

from jpeak.cli import main
from jpeak.review.access.passwords import PasswordCheck
from jpeak.service.results import retention
from jpeak.service.state import inputs
from jpeak.service.state.tables.accounts import StoredAccounts
from tests.service.charts.hospital import Charts, message
from tests.service.charts.stepped import DAY_S
from tests.service.charts.test_evidence import charts, held, run
from tests.service.harness import jpeak

PASSWORD = "a long test password"


def back_up(service):
    assert service.command("backup", service.folder / "backup").exit_code == 0


def restore(service):
    service.stop()
    done = jpeak("restore", service.folder / "backup", "--config", service.config)
    assert done.exit_code == 0, done.output
    service.restart()
    service.settle()
    return done.output


def files_with(service, text):
    return [path.name for path in service.site.state_dir.rglob("*") if path.is_file() and text in path.read_bytes()]


class TestRestore:
    def test_inputs_are_replayed_as_they_arrived_whatever_the_clock_said(self, stepped, export):
        service = stepped()
        back_up(service)
        service.send(export(1, "A", "muse"), export(2, "A") + export(2, "C"))
        with patch.object(inputs.time, "time_ns", lambda: 10**18):
            service.send(export(1, "B", "muse"))
        sent = len(service.orus)
        for _ in range(2):  # the second time, with an input that arrived after a restore
            restore(service)
            assert (sorted(charts(service)), len(service.orus)) == (["B", "C"], sent)
            service.send(export(1, "B", "muse"))

    @pytest.mark.parametrize("backed_up_first", [False, True])
    def test_operators_corrections_are_done_again_in_their_turn_and_nothing_is_sent_twice(
        self, stepped, export, backed_up_first
    ):
        service, first = stepped(), export(4, "E", "muse")
        if backed_up_first:
            back_up(service)
        service.send(export(1, "A"), export(2, "000000"), export(3, "D"), first, export(4, "F", "muse"), first)
        service.send(message("ADT^A40", "PID|1||H", "MRG|G"), export(5, "G"))
        if not backed_up_first:
            back_up(service)
        run(service, "assign", 1, "--patient-id", "B", "--family-name", "Other")
        run(service, "assign", 2, "--patient-id", "C")
        run(service, "withdraw", 3)
        run(service, "accept", 6)
        run(service, "unmerge", "G")
        service.send(export(1, "B"), export(1, "Z"))
        sent = len(service.orus)
        assert restore(service).count("It will also do this again") == 5
        assert (sorted(charts(service)), len(service.orus)) == (["C", "E", "G", "Z"], sent)
        assert service.status()["held"] == service.status()["quarantined"] == []
        assert service.command("reconcile").exit_code == 0
        service.send(export(2, "C"), export(2, "Y"))
        ehr = Charts(lambda patient_id: patient_id)
        for oru in service.orus:
            ehr.take(oru)
        assert (sorted(entry.patient_id for entry in ehr.standing()), held(service)) == (["E", "G", "Y", "Z"], [])

    def test_an_action_that_no_longer_fits_is_listed(self, stepped, export):
        service = stepped()
        back_up(service)
        service.send(export(1, "A"))
        run(service, "assign", 1, "--patient-id", "B")
        next(service.state.inputs.glob("*.ecg")).unlink()
        restore(service)
        assert "not done again: assign" in service.status()["quarantined"][0]["reason"]

    def test_an_account_that_was_removed_or_changed_cannot_log_in(self, stepped):
        def user(*arguments):
            done = CliRunner().invoke(
                main, ["user", *arguments, "--config", str(service.config)], input=f"{PASSWORD}\n"
            )
            assert done.exit_code == 0, done.output

        def can_log_in(login):
            return bool(PasswordCheck(StoredAccounts(service.state)).verify(login, PASSWORD, "127.0.0.1"))

        service, logins = stepped(), ("gone", "changed", "same")
        for login in logins:
            user("add", login, "--role", "operator", "--family-name", "Sample")
        back_up(service)
        user("remove", "gone")
        user("password", "changed")
        service.age(31)
        assert restore(service).count("is locked") == 2
        assert list(map(can_log_in, logins)) == [False, False, True]
        user("password", "changed")
        service.restart()
        assert can_log_in("changed")


class TestClock:
    @pytest.mark.parametrize(("days", "trusted"), [(6.9, True), (7.1, False), (-400, True)])
    def test_the_largest_step(self, stepped, days, trusted):
        state, now = stepped().state, time.time()
        assert retention.trusts_clock(state, now)
        assert retention.trusts_clock(state, now + days * DAY_S) == trusted

    @pytest.mark.parametrize("confirmed", [False, True])
    def test_a_jump_is_shown_until_it_is_put_right_or_confirmed(self, stepped, export, confirmed):
        def alarms():
            return bool(service.status()["clock"]), service.metrics.registry.get_sample_value("jpeak_clock_in_doubt")

        service, now = stepped(), time.time()
        ahead = now + 11 * 365 * DAY_S
        assert retention.trusts_clock(service.state, now)
        with patch.object(time, "time", lambda: ahead):
            service.send(export(1, "A"))
            assert [retention.trusts_clock(service.state, ahead) for _ in range(2)] == [False, False]
            assert alarms() == (True, 1)
            if confirmed:
                assert "goes on" in service.command("confirm-clock").output
        assert retention.trusts_clock(service.state, ahead if confirmed else now)
        assert alarms() == (False, 0)
        service.age(31)
        assert bool(files_with(service, b"Secretname")) == confirmed


class TestErasure:
    def test_no_file_of_the_state_has_a_name_after_retention(self, stepped, export):
        service = stepped()
        service.send(export(1, "A"), export(2, "B"), message("ADT^A40", "PID|1||C||Secretname", "MRG|B"))
        back_up(service)
        run(service, "assign", 1, "--patient-id", "D", "--family-name", "Secretname")
        restore(service)
        shutil.copytree(service.folder / "backup", service.site.state_dir / "state.db.restoring-killed")
        service.age(6.9)
        assert any("replaced" in name for name in files_with(service, b"Secretname"))
        service.age(7.1)
        assert not list(service.site.state_dir.glob("state.db.*"))
        service.send(export(3, "E"))
        service.age(31)
        assert files_with(service, b"Secretname") == []

    @pytest.mark.parametrize(
        ("kind", "segment"),
        [("ADT^A08", "PV1|1|I"), ("ADT^A40", "MRG|B"), ("ADT^A40", "PV1|1"), ("ORM^O01", "ORC|CA|O1")],
    )
    def test_a_message_with_no_ecg_loses_its_names_at_once(self, stepped, kind, segment):
        service = stepped()
        service.send(message(kind, "PID|1||A||Secretname||||||Secretstreet", "NK1|1|Secretkin", segment))
        assert files_with(service, b"Secret") == []
        assert len(files_with(service, b"PID|||A")) == 1
