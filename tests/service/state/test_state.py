import itertools
import sqlite3
import time
from contextlib import closing
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest

from jpeak.model import Acquisition, Ecg, Order, Patient
from jpeak.service.operator import actions, status
from jpeak.service.results import retention, stored
from jpeak.service.state import access, database, inputs, schema
from jpeak.service.state.schema import StateError
from jpeak.service.state.tables import ecgs, results
from tests.service.harness import eventually, jpeak, make_ecg
from tests.service.peers import Ehr

DAY_S = 86_400
KEYS = itertools.count(1000)


def at(ecg, time):
    return replace(ecg, acquisition=Acquisition(time))


class TestResends:
    def test_another_envelope_unit_or_fewer_details_is_a_resend(self, rig):
        service = rig()
        ecg = make_ecg(1)
        counts = np.round(ecg.uv / 1.25)
        first = replace(ecg, uv=counts * 1.25)
        assert service.add_result(1, ecg=first) == "result"
        for again in (
            replace(first, uv=counts * float(np.float32(0.00125)) * 1000),
            replace(first, order=Order()),
            at(first, first.acquisition.time.replace(tzinfo=UTC)),
        ):
            assert service.add_result(2, ecg=again) == "duplicate"
        assert len(service.deliveries()) == 3  # the three files of one result

    @pytest.mark.parametrize(
        ("change", "named"),
        [
            ({"family_name": "SAMPLE"}, "family name"),
            ({"birth_date": date(1972, 2, 3)}, "birth date"),
            ({"issuer": "B", "sex": "F"}, "issuer, sex"),
            ({"day": 15}, "recording time"),
        ],
    )
    def test_changed_details_amend_the_result_and_raise_no_flag(self, rig, change, named):
        service = rig()
        copies = [make_ecg(1), make_ecg(1, **change), make_ecg(1, **change)]
        outcomes = [service.add_result(key, ecg=ecg) for key, ecg in enumerate(copies, 1)]
        assert outcomes == ["result", "amendment", "duplicate"]
        assert service.status()["corrections"] == []
        story = service.status(2)
        assert [(each["result_id"], each["status"]) for each in story["versions"]] == [
            ("R1", "preliminary"),
            ("R1", "amended"),
        ]
        assert story["audit"][1]["detail"].endswith(f"same waveform as ECG 1, with another {named}")

    def test_flat_recordings_of_two_patients_are_not_one_ecg(self, rig):
        service = rig()
        flat = [replace(make_ecg(number), uv=np.zeros((12, 5000))) for number in (1, 2)]
        assert [service.add_result(key, ecg=ecg) for key, ecg in enumerate(flat)] == ["result", "result"]


class TestPriors:
    @staticmethod
    def prior_jp(service, ecg):
        """What the ECG would be compared with. It is withdrawn again, so that it is no later ECG's prior."""
        key = next(KEYS)
        service.add_result(key, ecg=replace(ecg, uv=make_ecg(key).uv))
        result = results.get(service.state, f"R{key}")
        if result is None:
            return None
        actions.withdraw(service.state, service.site, result.id, "a test")
        prior = stored.prior_of(service.state, result.prior_id)
        return prior and prior.jp_uv["II"]

    def test_the_prior_is_the_last_comparable_one_recorded_before_whatever_the_order_of_arrival(self, rig):
        service = rig()
        for day, verdict in ((20, "positive"), (10, "negative"), (5, "positive"), (12, "manual_review")):
            service.add_result(day, verdict, ecg=make_ecg(day, patient_id="A", day=day), jp_uv=day)
        found = [self.prior_jp(service, make_ecg(1, patient_id="A", day=day)) for day in (4, 5, 6, 15, 25)]
        assert found == [None, None, 5, 10, 20]

    def test_the_id_and_the_issuer_must_both_match_and_a_placeholder_is_nobody(self, rig):
        service = rig()
        service.add_result(1, ecg=make_ecg(1, patient_id="A", issuer="NORTH", day=1))
        service.add_result(2, ecg=make_ecg(2, patient_id="Unknown", day=1))
        others = (("A", "NORTH"), ("A", "SOUTH"), ("A", ""), ("B", "NORTH"), ("Unknown", ""))
        found = [self.prior_jp(service, make_ecg(3, patient_id=name, issuer=issuer)) for name, issuer in others]
        assert found == [200, None, None, None, None]

    def test_times_with_zones_without_them_and_missing(self, rig):
        service = rig()
        noon = datetime(2025, 3, 10, 12, tzinfo=UTC)
        for key, when in enumerate((noon, None, datetime.min), 1):
            service.add_result(key, ecg=at(make_ecg(key, patient_id="A"), when), jp_uv=key)
        times = (noon.replace(hour=13, tzinfo=timezone(timedelta(hours=2))), datetime(2025, 3, 12), None)
        assert [self.prior_jp(service, at(make_ecg(9, patient_id="A"), when)) for when in times] == [3, 1, None]

    def test_a_correction_moves_the_ecg_to_the_right_patient_and_is_not_its_own_prior(self, rig):
        service = rig()
        service.add_result(1, ecg=make_ecg(1, patient_id="WRONG", day=1))
        service.add_result(2, ecg=make_ecg(1, patient_id="RIGHT", day=1))
        assert [self.prior_jp(service, make_ecg(2, patient_id=name)) for name in ("WRONG", "RIGHT")] == [None, 200]
        assert service.add_result(3, ecg=make_ecg(1, patient_id="RIGHT", day=2)) == "amendment"
        assert results.get(service.state, "R2").prior_id is None


def test_retention_removes_only_what_is_delivered_and_resolved(rig):
    service = rig(None, [Ehr().settings])
    for key, verdict in enumerate(("positive", "positive", "positive", "manual_review"), 1):
        service.add_result(key, verdict)
    service.add_result(5, ecg=make_ecg(1, patient_id="RIGHT"))
    service.state.rows("UPDATE deliveries SET state = 'delivered' WHERE ecg_id NOT IN (2, 3)")
    service.state.rows("UPDATE deliveries SET state = 'parked' WHERE ecg_id = 3")
    inputs.quarantine(service.state, inputs.receive(service.state, b"bad", "test", "test"), "unreadable")
    inputs.receive(service.state, b"waiting", "test", "test")

    def left_after(days):
        retention.expire(service.state, 30, 3650, time.time() + days * DAY_S)
        assert len(list(service.state.inputs.iterdir())) == len(service.inputs())
        return [row["id"] for row in service.state.rows("SELECT id FROM ecgs")]

    assert left_after(29) == [1, 2, 3, 4, 5, 6, 7]
    assert left_after(31) == [2, 3, 4, 5, 6, 7]
    assert not service.state.rows("SELECT 1 FROM documents WHERE ecg_id = 1")
    assert service.status(1)["audit"][-1]["event"] == "deleted"
    assert service.add_result(5, ecg=make_ecg(1, patient_id="RIGHT")) == "duplicate"
    for what in ("parked", "review", "correction", "quarantined"):
        assert jpeak("retry", "--config", service.config, "--dismiss", what, "--all").output == "Dismissed 1.\n"
    assert left_after(4000) == [2, 7]
    assert not service.state.rows("SELECT 1 FROM priors")
    assert [row["ecg_id"] for row in service.state.rows("SELECT ecg_id FROM fingerprints")] == [2]


def test_a_start_takes_in_an_input_that_the_database_does_not_know(rig):
    state = rig().state
    inputs.receive(state, b"whole", "test", "test", charset="8859/5")
    state.rows("DELETE FROM ecgs")  # as after a kill between the file and the commit
    (state.inputs / ".cut-off.part").write_bytes(b"ha")
    service = rig()
    assert service.inputs() == [b"whole"]
    assert ecgs.unfiled(service.state, 1)[0].charset == "8859/5"
    assert len(list(state.inputs.iterdir())) == 1


def test_a_folder_with_other_files_keeps_its_permissions(tmp_path):
    (tmp_path / "someone-elses").touch()
    tmp_path.chmod(0o755)
    with access.own(tmp_path):
        modes = [path.stat().st_mode & 0o777 for path in (tmp_path, tmp_path / "ecgs", tmp_path / "state.db")]
    assert modes == [0o755, 0o700, 0o600]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["99"], 1, "no ECG 99"),
        (["--destination", "nowhere"], 2, "the destinations are folder"),
        (["--dismiss", "review"], 2, "needs ECG numbers"),
        (["--to", "folder"], 2, "needs --destination"),
    ],
)
def test_retry_refuses_a_wrong_call(rig, arguments, status, words):
    result = jpeak("retry", "--config", rig().config, *arguments)
    assert result.exit_code == status
    assert words in result.output


class TestVersions:
    @staticmethod
    def restore_version_1(folder):
        (folder / "state").mkdir()
        with closing(sqlite3.connect(folder / "state" / "state.db")) as connection:
            connection.executescript(Path(__file__).with_name("state_v1.sql").read_text())

    def test_a_state_of_version_1_opens_and_carries_on(self, rig, tmp_path):
        """state_v1.sql is what the first release wrote. Never edit it, nor the ECG below."""
        self.restore_version_1(tmp_path)
        with Ehr() as ehr:
            service = rig(None, [ehr.settings | {"name": "ehr"}]).deliver()
            assert eventually(lambda: ehr.received)[0].control_id == "R1"
        status = service.status()
        lists = ("parked", "manual_review", "corrections", "quarantined")
        assert [[row["ecg"] for row in status[name]] for name in lists] == [[2], [2], [3], [5]]
        assert status["counts"]["waiting"] == 1
        assert service.add_result(8, ecg=frozen_ecg(1)) == "duplicate"
        later = at(frozen_ecg(9), datetime(2026, 1, 1))
        assert service.add_result(9, ecg=later) == "result"
        assert stored.prior_of(service.state, results.get(service.state, "R9").prior_id).jp_uv == {"II": 200.0}

    def test_later_steps_are_applied_in_order_and_a_failed_one_changes_nothing(self, tmp_path, monkeypatch):
        self.restore_version_1(tmp_path)
        released, script = schema.VERSION, schema.script
        later = {f"steps/{released + 1}.sql": "ALTER TABLE ecgs ADD COLUMN added TEXT;"}
        monkeypatch.setattr(schema, "script", lambda name: later.get(name) or script(name))
        monkeypatch.setattr(schema, "VERSION", released + 2)
        later[f"steps/{released + 2}.sql"] = "not SQL;"
        with pytest.raises(StateError, match="syntax error"):
            database.State(tmp_path / "state")
        later[f"steps/{released + 2}.sql"] = "UPDATE ecgs SET added = 'yes';"
        with pytest.raises(StateError, match="restart the service"):
            database.State(tmp_path / "state", may_migrate=False)
        with database.State(tmp_path / "state") as state:
            assert state.value("PRAGMA user_version") == released + 2
            assert state.value("SELECT added FROM ecgs") == "yes"

    def test_a_newer_state_is_refused_untouched(self, tmp_path):
        with closing(sqlite3.connect(tmp_path / "state.db")) as connection:
            connection.execute(f"PRAGMA user_version = {schema.VERSION + 1}")
        before = (tmp_path / "state.db").read_bytes()
        with pytest.raises(StateError, match="from a newer jpeak"), access.own(tmp_path):
            pass
        assert (tmp_path / "state.db").read_bytes() == before

    def test_a_damaged_database_is_refused_in_one_line(self, tmp_path):
        (tmp_path / "state.db").write_bytes(b"not a database, " * 100)
        with pytest.raises(StateError, match="cannot be used: file is not a database"):
            database.State(tmp_path)


def frozen_ecg(step, family_name="Sample"):
    return Ecg(
        np.arange(12 * 500).reshape(12, 500) % 97 * 2.5 * step,
        500.0,
        Patient("FROZEN", "NORTH", family_name, "Frozen", birth_date=date(1971, 2, 3), sex="F"),
        Order(placer_number="O1"),
        Acquisition(datetime(2025, 3, 14, 9, 30)),
    )


def test_the_status_is_of_one_moment(rig, monkeypatch):
    service = rig()
    counts = status.counts
    monkeypatch.setattr(status, "counts", lambda state: service.add_result(1) and counts(state))
    values = service.status()
    assert values["counts"]["analysed"] == values["outbound"][0]["queued"] == 0
