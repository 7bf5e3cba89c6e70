"""A state and a backup that release 0.2.0 wrote; make_state_v2.py says what they hold. Never make them again."""

import base64
import sqlite3
import tarfile
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

from jpeak.decision import Decision, Physician
from jpeak.review.access.passwords import PasswordCheck
from jpeak.review.desk import Query
from jpeak.service.page.desk import ServiceDesk
from jpeak.service.state import schema
from jpeak.service.state.tables import results
from jpeak.service.state.tables.accounts import StoredAccounts
from samples.writers import write_hl7v2
from tests.review.cases import decide, text_of
from tests.review.hospital import logged_in
from tests.service.charts.hospital import findings_of, with_fields
from tests.service.charts.stepped import EHR, FHIR, PACS, Stepped
from tests.service.harness import Service, free_port, jpeak, make_ecg, status_of, write_site
from tests.service.peers import Received

INBOUND = [{"name": "his", "kind": "mllp", "port": 2575}]
OLD_PDF = b"%PDF-1.4 of 0.2.0"


class Old:
    """The unpacked archive, with the ORUs and the last input of each patient."""

    def __init__(self, folder, name="state_v2.tar.xz"):
        with tarfile.open(Path(__file__).with_name(name)) as packed:
            packed.extractall(folder, filter="data")
        self.orus, self.inputs = {}, {}
        with closing(sqlite3.connect(folder / "state" / "state.db")) as db:
            for number, content in db.execute(
                "SELECT ecg_id, content FROM documents WHERE name LIKE '%hl7' ORDER BY rowid"
            ):
                oru = Received(content, 0, 0)
                self.orus.setdefault(oru.patient_id, []).append(oru)
                (file,) = db.execute("SELECT file FROM ecgs WHERE id = ?", (number,)).fetchone()
                self.inputs[oru.patient_id] = (folder / "state" / "ecgs" / file).read_bytes()
            addresses = dict(db.execute("SELECT destination, address FROM deliveries"))
        ehr, pacs = (int(addresses[name].rpartition(":")[2]) for name in ("ehr", "pacs"))
        # Never connected to: `Stepped` has lists in the place of links.
        self.outbound = [EHR | {"port": ehr}, PACS | {"port": pacs}, FHIR | {"url": addresses["fhir"]}]


def stated(oru, like=None):
    """The findings that have a value, in the rows that the older message `like` has."""
    codes = {code for code, _ in findings_of(like or oru)}
    return [(code, value) for code, value in findings_of(oru) if value and code in codes]


def page(service, patient_id):
    return ServiceDesk(service.state).case(results.find(service.state, patient_id)[-1].id, None)


@pytest.fixture
def old(tmp_path):
    return Old(tmp_path)


@pytest.fixture
def start(tmp_path):
    """Starts this release on the old state, under criteria that would call every ECG in it negative."""
    started = []

    def start(old):
        started.append(service := Stepped(tmp_path, old.outbound, stub_analysis=False))
        service.restart_with_criteria(500)
        service.command("resume", "ehr")
        return service

    yield start
    started[0].close()


@pytest.mark.parametrize("from_backup", [False, True])
def test_it_opens_whole(old, start, tmp_path, from_backup):
    config = write_site(tmp_path, inbound=INBOUND, outbound=old.outbound)
    if from_backup:
        (tmp_path / "state").rename(tmp_path / "lost")
        assert jpeak("restore", tmp_path / "backup", "--config", config).exit_code == 0
    status = status_of(config)
    assert [[row["ecg"] for row in status[name]] for name in ("parked", "held", "manual_review")] == [[7], [9], [8, 12]]
    assert [(each["queued"], each["paused"]) for each in status["outbound"]] == [(1, True), (0, False), (0, False)]

    service = start(old)
    service.command("retry")
    assert [oru.data for oru in service.orus] == [old.orus["QUEUED"][0].data, old.orus["PARKED"][0].data]
    account = PasswordCheck(StoredAccounts(service.state)).verify("first", "a long test password", "test")
    assert account.user.roles == {"physician"}
    assert [each.verdict for each in page(service, "OVERRULED").decisions] == ["positive", "negative"]
    assert page(service, "OVERRULED").decision.comment == "Baseline artefact"
    assert results.find(service.state, "EXPIRED")[0].signed_verdict == "positive"
    assert len(results.find(service.state, "SURVIVOR")) == 1
    assert {each["answer"] for each in service.status(4)["deliveries"]} == {"AA", "status 0000", "HTTP 200"}
    signed = ServiceDesk(service.state).pairs(None)
    assert ("positive", "ascending", "negative", None) in {tuple(vars(pair).values())[:4] for pair in signed}


@pytest.mark.parametrize(
    ("archive", "patient_id"),
    [*(("state_v2.tar.xz", name) for name in ("SERIAL", "SIGNED", "OVERRULED")), ("state_v1.tar.xz", "RIGHT")],
)
def test_a_resend_a_name_correction_and_the_page_give_what_the_release_said(start, tmp_path, archive, patient_id):
    service = start(old := Old(tmp_path, archive))
    said = old.orus[patient_id][-1]
    service.command("resend", said.field("OBR", 3), "--reason", "why")
    service.send(with_fields(old.inputs[patient_id], PID_5="Corrected"))
    resent, corrected = (oru for oru in service.orus if oru.patient_id == patient_id)
    assert stated(resent, said) == stated(corrected, said) == stated(said)
    assert corrected.field("PID", 5) == "Corrected"
    assert base64.b64encode(page(service, patient_id).first_pdf) in resent.data
    case = page(service, patient_id)
    assert (case.result.verdict, case.has_evidence, case.result.evidence.median_uv) == ("positive", False, None)


def test_findings_that_it_sent_over_a_signature_give_way_to_the_signed_ones(old, start):
    service = start(old)
    _, signed, rewritten = old.orus["REWRITTEN"]
    assert stated(rewritten) != stated(signed)
    service.command("resend", signed.field("OBR", 3), "--reason", "why")
    assert stated(service.orus[-1], signed) == stated(signed)
    assert base64.b64encode(OLD_PDF) not in service.orus[-1].data
    case = page(service, "REWRITTEN")
    assert (case.result.verdict, case.signed_findings.verdict) == ("negative", "positive")
    assert case.key in [entry.key for entry in ServiceDesk(service.state).entries(Query(), None, 0, 9) if entry.changed]


def test_an_expired_result_is_still_a_prior_and_keeps_its_signed_verdict_when_its_ecg_comes_again(old, start):
    service = start(old)
    service.age(31)
    service.restart_with_criteria(100)
    service.send(with_fields(old.inputs["SIGNED"], PID_5="Corrected"))
    assert stated(service.orus[-1], said := old.orus["SIGNED"][-1]) == stated(said)
    service.send(with_fields(old.inputs["OVERRULED"], PID_3="EXPIRED"))
    assert page(service, "EXPIRED").result.prior.jp_change_uv
    case = page(service, "EXPIRED")
    moments = ServiceDesk(service.state).timeline(case, None)
    assert [moment.load_median for moment in moments if moment.key == case.prior.key] == [None]


def test_a_result_that_it_had_cut_to_a_summary_can_be_amended_and_signed_by_every_route(tmp_path, old):
    with closing(sqlite3.connect(tmp_path / "state" / "state.db")) as db, db:
        db.execute("DELETE FROM documents WHERE ecg_id = 4")  # as its retention does
    service = Stepped(tmp_path, old.outbound, stub_analysis=False, stub_pdf=False)
    try:
        service.restart_with_criteria(500)
        service.command("resume", "ehr")
        service.send(with_fields(old.inputs["SIGNED"], PID_5="Corrected"))
        case = page(service, "SIGNED")
        assert case.result.source.warnings == (schema.SUMMARY_ONLY,)
        decision = Decision(Physician("7", "Reader"), datetime(2025, 6, 2, tzinfo=UTC), "positive")
        ServiceDesk(service.state).sign(case, replace(decision, comment="Again"), None)
        service.settle()
        assert [(oru.field("OBX", 5), oru.field("OBX", 11)) for oru in service.orus[-2:]] == [("positive", "C")] * 2
        assert [row["ecg"] for row in service.status()["parked"]] == [7]
    finally:
        service.close()


def test_the_page_says_that_the_evidence_was_not_stored_and_links_to_the_pdf_that_has_it(old, tmp_path):
    port, key = free_port(), old.orus["SERIAL"][-1].field("OBR", 3)
    links = {"inbound": [{"kind": "mllp", "port": free_port()}], "outbound": [{"kind": "folder", "path": "out"}]}
    with Service(write_site(tmp_path, **links, review={"port": port}, analysis={"workers": 1})):
        client, _ = logged_in(f"http://127.0.0.1:{port}", "first")
        shown = client.get(f"/ecg/{key}")
        assert "did not store its median beats" in text_of(shown)
        assert client.get(f"/ecg/{key}/report.pdf?first").content == OLD_PDF
        for path in ("report.pdf", "overlays", "traces?view=prior", "traces?view=stacked"):
            assert client.get(f"/ecg/{key}/{path}").status_code == 200
        assert "Signed for ID SERIAL" in text_of(decide(client, shown))


@pytest.mark.parametrize("archive", ["state_v1.tar.xz", "state_v2.tar.xz"])
def test_looking_changes_nothing_and_says_what_serve_will_do(tmp_path, archive):
    def files():
        return {path: path.read_bytes() for path in (tmp_path / "state").rglob("*") if path.is_file()}

    Old(tmp_path, archive)
    links = {"inbound": [{"kind": "mllp", "port": free_port()}], "outbound": [{"kind": "folder", "path": "out"}]}
    config, before = write_site(tmp_path, **links, review={"port": free_port()}), files()
    said = {
        name: jpeak(name, *more, "--config", config).output
        for name, *more in (["check"], ["status"], ["find", "SERIAL"])
    }
    assert all("`jpeak serve` will upgrade it to version 3" in output for output in said.values())
    assert said["find"].count("patient SERIAL") == 2
    assert status_of(config, 2)["patient_id"] == "SERIAL"
    assert jpeak("user", "list", "--config", config).exit_code == 0
    assert files() == before


@pytest.mark.parametrize(("made_for", "sent"), [("T", []), ("P", ["NAMED", "EXPIRED"])])
def test_what_a_test_site_held_or_let_expire_stays_out_of_production(old, tmp_path, made_for, sent):
    with closing(sqlite3.connect(tmp_path / "state" / "state.db")) as db, db:
        for rowid, content in db.execute("SELECT rowid, content FROM documents WHERE name LIKE '%hl7'").fetchall():
            db.execute(
                "UPDATE documents SET content = ? WHERE rowid = ?", (with_fields(content, MSH_11=made_for), rowid)
            )
    with closing(Stepped(tmp_path, [EHR | {"name": "live", "port": 2601}])) as service:
        (held,) = service.status()["held"]
        assert service.command("assign", held["ecg"], "--patient-id", "NAMED", "--reason", "test").exit_code == 0
        ecg = make_ecg(1, patient_id="EXPIRED", day=1, family_name="Renamed")
        service.send(write_hl7v2(replace(ecg, uv=ecg.uv[:, : round(4 * ecg.sampling_hz)])))
        assert results.find(service.state, "EXPIRED")[0].status == "amended"
        assert [Received(each.content, 0, 0).patient_id for each in service.links["live"].kept] == sent
