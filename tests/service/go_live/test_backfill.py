"""`jpeak backfill` and `jpeak stats`. The archive is analysed for real, in worker processes."""

import json
import subprocess
import sys
import zipfile
from dataclasses import replace
from datetime import UTC, datetime
from io import BytesIO

import pytest
from pydicom import dcmread

from jpeak.decision import Decision, Physician
from jpeak.model import Acquisition, Order, Patient
from jpeak.reading import read
from jpeak.service.records.arrivals import Merge
from jpeak.service.records.envelope import Envelope
from jpeak.service.results import changes, merges
from jpeak.service.state import access
from jpeak.service.state.tables import results
from samples.writers import write_dicom, write_hl7v2, write_muse
from tests.service.charts.stepped import EHR
from tests.service.harness import eventually, jpeak, make_ecg, write_site


def archive(folder, **files):
    (path := folder / "archive").mkdir(exist_ok=True)
    for name, content in files.items():
        (path / name).write_bytes(content if isinstance(content, bytes) else write_dicom(content))
    return path


def stats(config, *options):
    return json.loads(jpeak("stats", "--json", "--config", config, *options).output)


def test_an_archive_in_any_order_becomes_history_once_and_nothing_is_sent(stepped, tmp_path):
    service = stepped(stub_analysis=False, inbound=[{"name": "his", "kind": "mllp", "port": 2575, "issuer": "NORTH"}])
    first, second, third = (make_ecg(day, patient_id="A", day=day, jp_uv=450.0) for day in (1, 2, 3))
    folder = archive(
        tmp_path, a=third, b=first, copy=write_muse(first), batch=write_hl7v2(second) + write_hl7v2(make_ecg(9))
    )
    archive(tmp_path, nobody=make_ecg(5, patient_id="000000"), blank=make_ecg(6, patient_id=""), junk=b"no ECG")
    done = service.command("backfill", folder, "--jobs", 1)
    assert "Loaded 4 ECG(s) as history; 1 known already, 2 refused and 1 unreadable" in done.output
    assert (done.exit_code, "nobody: refused: its patient ID is the placeholder" in done.output) == (1, True)
    rows = sorted(results.of_patient(service.state, "A"), key=lambda row: row.acquired_at)
    assert [row.prior_id for row in rows] == [None, rows[0].id, rows[1].id]
    assert [(row.priority, row.priority_new) for row in rows] == [("high", True), ("high", False), ("high", False)]
    assert set(service.status()["counts"].values()) == {0}
    assert b"Secretname" not in "".join(map(str, map(tuple, service.state.rows("SELECT * FROM versions")))).encode()

    with zipfile.ZipFile(tmp_path / "again.zip", "w") as packed:
        packed.write(folder / "a", "a")
    again = service.command("backfill", folder, tmp_path / "again.zip", "--jobs", 1).output
    assert ("Loaded 0 ECG(s) as history; 1 known" in again, "had finished 4 file(s)" in again) == (True, True)
    service.send(write_dicom(first))
    assert "made by backfill" in service.command("resend", rows[2].id, "--destination", "ehr", "--reason", "x").output
    assert (service.orus, stats(service.config)["ecgs"]) == ([], 4)
    service.send(write_dicom(make_ecg(4, patient_id="A", day=4)))
    assert (len(service.orus), results.of_patient(service.state, "A")[-1].prior_id) == (1, rows[2].id)


def test_it_follows_merges_trusts_no_recording_under_two_patients_and_changes_no_live_result(stepped, tmp_path):
    service = stepped()
    service.send(write_dicom(make_ecg(1)))
    with service.state.transaction():
        merges.apply(service.state, 0, Merge(Patient("OLD"), Patient("NEW"), retires=True))
    twice = {name: make_ecg(2, patient_id=name) for name in ("A1", "B1")}
    folder = archive(tmp_path, live=make_ecg(1, patient_id="OTHER"), old=make_ecg(3, patient_id="OLD"), **twice)
    said = service.command("backfill", folder, "--jobs", 1).output
    assert ("which the service has used" in said, "so neither is used" in said) == (True, True)
    standing = service.state.rows("SELECT patient_id FROM results WHERE status != 'withdrawn'")
    assert (sorted(name for (name,) in standing), service.story) == (["NEW", "P1"], [("P1", "P")])
    assert service.status()["counts"]["waiting"] == 0


def test_a_killed_backfill_resumes_and_keeps_no_service_out(tmp_path):
    config = write_site(tmp_path, mode="shadow", inbound=[{"kind": "folder", "path": "in"}])
    folder = archive(
        tmp_path, **{str(n): make_ecg(n, patient_id=f"P{n % 20}", day=1 + n // 20, jp_uv=450.0) for n in range(120)}
    )
    command = [sys.executable, "-m", "jpeak", "backfill", folder, "--config", config, "--jobs", "1"]
    with subprocess.Popen(command) as running:
        try:
            eventually(lambda: (tmp_path / "state" / "state.db-wal").exists() and stats(config)["ecgs"])
            assert not access.is_served(tmp_path / "state")
        finally:
            running.kill()
    before = stats(config)["ecgs"]
    assert f"Loaded {120 - before} ECG(s) as history; 0 known" in jpeak("backfill", folder, "--config", config).output
    with access.own(tmp_path / "state") as state:
        assert tuple(state.row("SELECT count(*), count(prior_id) FROM results")) == (120, 100)


@pytest.mark.parametrize(
    ("path", "settings", "words"),
    [
        ("missing", {}, "no such file or folder"),
        ("empty", {}, "no files in"),
        ("archive", {"min_free_mb": 1e12}, "the disk is full"),
        ("archive", {"inbound": [{"kind": "folder", "path": name, "issuer": name} for name in "AB"]}, "--issuer"),
    ],
)
def test_a_backfill_that_cannot_work_says_why(tmp_path, path, settings, words):
    config = write_site(tmp_path, mode="shadow", **{"inbound": [{"kind": "folder", "path": "in"}]} | settings)
    archive(tmp_path, one=b"?")
    (tmp_path / "empty").mkdir()
    done = jpeak("backfill", tmp_path / path, "--config", config, "--jobs", 1)
    assert (bool(done.exit_code), words in done.output) == (True, True)


def test_the_statistics_split_by_day_cart_and_location_and_time_the_deliveries_and_signatures(stepped):
    service = stepped([EHR, EHR | {"name": "quiet", "port": 2600, "verdicts": ["manual_review"]}])
    assert "No ECG to count" in service.command("stats").output
    for number, verdict in enumerate(("positive", "positive", "negative", "manual_review", "negative"), 1):
        service.verdict, taken = verdict, datetime(2025, 3, 1 + number // 3)
        where = Acquisition(taken, "Maker", "Old" if number == 4 else "New", "North")
        service.send(write_dicom(replace(make_ecg(number), acquisition=where)))
    service.command("withdraw", 5, "--reason", "test")
    (row,) = results.of_patient(service.state, "P1")
    changes.sign(service.state, row.id, 1, Decision(Physician("1", "Reader"), datetime.now(UTC), "positive"))
    with service.state.transaction():
        service.state.write("UPDATE results SET priority = NULL, received_at = received_at - 1000 * ecg_id")
    values = stats(service.config)
    assert [(day["day"], day["ecgs"]) for day in values["days"]] == [("2025-03-01", 2), ("2025-03-02", 2)]
    assert values["verdicts"]["positive"] == {"count": 2, "per_1000": 500.0}
    assert values["manual_review_causes"] == {"noise": {"count": 1, "per_1000": 250.0}}
    assert values["carts"]["Maker Old"]["verdicts"]["manual_review"]["per_1000"] == 1000
    assert {name: each["ecgs"] for name, each in values["locations"].items()} == {"North": 4}
    assert {name: each["count"] for name, each in values["destinations"].items()} == {"ehr": 4, "quiet": 1}
    waits = [*values["time_to_delivery"], *values["time_to_signature"]]
    rounded = [(each["count"], round(each["median_s"], -3), round(each["p95_s"], -3)) for each in waits]
    assert rounded == [(4, 2000, 4000), (1, 4000, 4000), (1, 1000, 1000)]
    choices = (("--since", "2025-03-02"), ("--until", "2025-03-01"), ("--mode", "live"), ("--mode", "shadow"))
    assert [stats(service.config, *choice)["ecgs"] for choice in choices] == [2, 2, 4, 0]
    assert "ehr, no priority" in service.command("stats").output


def test_a_cart_and_its_location_are_named_as_the_file_names_them():
    ecg = replace(make_ecg(1), acquisition=Acquisition(datetime(2025, 3, 1), "GE", "MAC55", "North"))
    dataset, file = dcmread(BytesIO(write_dicom(ecg))), BytesIO()
    dataset.StationName, dataset.InstitutionalDepartmentName = "7", "ICU"
    dataset.save_as(file)
    named = b"<TestDemographics><CartNumber>7</CartNumber><LocationName>ICU</LocationName>"
    for data in (file.getvalue(), write_muse(ecg).replace(b"<TestDemographics>", named)):
        envelope = Envelope.of(read(data))
        assert (envelope.cart, envelope.location) == ("GE MAC55 7", "ICU")
    assert replace(envelope, order=Order(echo={"PV1-3": "4W^12^A"})).location == "4W"
