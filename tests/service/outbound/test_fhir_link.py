import json
import socket
import threading
import time
from contextlib import closing, suppress
from email.utils import formatdate
from types import SimpleNamespace

import httpx2
import pytest

from jpeak.service.config.settings import FhirOut
from jpeak.service.outbound.fhir import FhirLink
from jpeak.service.outbound.http_answers import retry_after_s
from jpeak.service.outbound.link import UnansweredError
from jpeak.service.outbound.retry_policy import MAX_RETRY_AFTER_S, RetryPolicy
from jpeak.service.records.rows import Delivery
from tests.service.charts.hospital import Hospital
from tests.service.charts.stepped import EHR, Stepped
from tests.service.harness import LOOPBACK, jpeak
from tests.service.outbound.test_delivery import concluded, started
from tests.service.peers import STORED, FhirServer

WRITABLE = [
    {"type": name, "interaction": [{"code": "update"}]} for name in ("DiagnosticReport", "Observation", "Device")
]


def test_fhir_retries_what_can_pass_with_a_fresh_token_and_parks_what_cannot(rig, tmp_path):
    (tmp_path / "token").write_text("old")
    outcome = {"resourceType": "OperationOutcome", "issue": [{"severity": "error", "diagnostics": "no such patient"}]}
    failed_entry = {"resourceType": "Bundle", "entry": [{"response": {"status": "400 Bad Request"}}]}
    answers = [
        (401, {}),
        (302, {}),
        (200, "<html>Sign in"),
        (503, {}),
        (200, STORED),
        (422, outcome),
        (200, failed_entry),
    ]

    def answer(_):
        (tmp_path / "token").write_text("new")
        return answers.pop(0)

    with FhirServer(answer) as server:
        service = started(rig, server, 3, token_file="token")
        assert concluded(service) == ["delivered", "parked", "parked"]
    assert [headers["Authorization"] for _, headers, _ in server.requests[:2]] == ["Bearer old", "Bearer new"]
    assert len({body for *_, body in server.requests[:5]}) == 1
    assert service.status()["parked"][0]["reason"] == "HTTP 422: no such patient"


@pytest.mark.parametrize(
    "answer",
    [(202, ""), (200, ""), (200, {}), (200, {"resourceType": "Bundle", "type": "searchset"}), (200, {"ok": True})],
)
def test_only_a_transaction_response_confirms_a_bundle(rig, answer):
    answers = [answer, (200, STORED)]
    with FhirServer(lambda _: answers.pop(0)) as server:
        assert concluded(started(rig, server)) == ["delivered"]
    assert len(server.requests) == 2


def test_403_for_everything_parks_nothing_and_501_parks(rig):
    answers = [(403, {})] * 9 + [(200, STORED), (501, {})]
    with FhirServer(lambda _: answers.pop(0)) as server:
        service = started(rig, server, 2)
        assert sorted(concluded(service)) == ["delivered", "parked"]
    assert service.status()["parked"][0]["reason"] == "HTTP 501"


def test_403_for_one_bundle_parks_it_and_stops_no_other(rig):
    with FhirServer(lambda body: (403, {}) if b"|R1|" in body else (200, STORED)) as server:
        assert concluded(started(rig, server, 3)) == ["parked", "delivered", "delivered"]


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nX-Slow: ", b"HTTP/1.1 200 OK\r\n\r\n{"], ids=["head", "body"])
def test_an_answer_that_trickles_in_has_a_deadline(start):
    def trickle():
        with suppress(OSError), server.accept()[0] as line:
            line.sendall(start)
            while True:
                time.sleep(0.01)
                line.sendall(b" ")

    with socket.create_server((LOOPBACK, 0)) as server:
        threading.Thread(target=trickle, daemon=True).start()
        link = FhirLink(FhirOut(kind="fhir", url=f"http://{LOOPBACK}:{server.getsockname()[1]}", timeout_s=0.5))
        with pytest.raises(UnansweredError, match="timed out"):
            link.send(Delivery(1, 1, "R1", "fhir", 0, 0, b"{}"))


def test_later_versions_and_the_withdrawal_go_to_the_ids_that_the_server_gave(tmp_path):
    resources = {}

    def answer(body):
        entries = []
        for entry in json.loads(body)["entry"]:
            place, resource = entry["request"]["url"], entry["resource"]
            assert place == f"{resource['resourceType']}/{resource['id']}"
            if place not in resources and resource["resourceType"] != "Device":
                place = f"{resource['resourceType']}/{len(resources)}"
            resources[place] = resource
            entries.append({"response": {"status": "200", "location": f"http://{LOOPBACK}/fhir/{place}/_history/1"}})
        return 200, STORED | {"entry": entries}

    with FhirServer(answer) as server, closing(Stepped(tmp_path, [EHR])) as service:
        service.links["fhir"] = FhirLink(FhirOut(**server.settings))
        service.restart([server.settings | {"name": "fhir"}])
        export = Hospital().export
        service.send(export(1, "A"))
        filed = set(resources)
        service.send(export(1, "A", family_name="Other"))
        assert {each["reference"] for each in resources["DiagnosticReport/0"]["result"]} <= filed
        service.restart()
        service.command("withdraw", 1, "--reason", "why")
    assert set(resources) == filed
    assert {each.get("status") for each in resources.values()} == {"entered-in-error", None}


@pytest.mark.parametrize("status", [429, 503])
def test_retry_after_holds_the_whole_queue_beyond_max_retry_s(rig, status):
    times = []

    def answer(_):
        times.append(time.monotonic())
        return (status, {}, {"Retry-After": "1"}) if len(times) == 1 else (200, STORED)

    with FhirServer(answer) as server:
        assert concluded(started(rig, server, 2)) == ["delivered"] * 2
    assert times[1] - times[0] >= 1


def test_retry_after_can_be_a_date_or_nonsense_and_is_capped():
    def pause_s(text):
        return retry_after_s(httpx2.Response(503, headers={"Retry-After": text}))

    assert 60 < pause_s(formatdate(time.time() + 120, usegmt=True)) <= 120
    assert [pause_s(text) for text in ("soon", "-5", "nan", formatdate(0, usegmt=True))] == [0] * 4
    policy = RetryPolicy(FhirOut(kind="fhir", url="http://127.0.0.1/fhir"))
    error = UnansweredError("HTTP 503", retry_after_s=pause_s("9" * 400))
    assert policy.failed(SimpleNamespace(id=1, failures=0), error, 0).queue_pause_s == MAX_RETRY_AFTER_S


@pytest.mark.parametrize(
    ("version", "interaction", "resources", "fault"),
    [
        ("4.0.1", "transaction", WRITABLE, None),
        ("3.0.2", "transaction", WRITABLE, "FHIR R4 (its version is 3.0.2)"),
        ("5.0.0", "transaction", WRITABLE, "FHIR R4"),
        ("4.0.1", "batch", WRITABLE, "transactions"),
        ("4.0.1", "transaction", [{"type": "Observation", "interaction": [{"code": "read"}]}], "PUT of a new Obs"),
        ("4.0.1", "transaction", [WRITABLE[2] | {"updateCreate": False}], "PUT of a new Device"),
    ],
)
def test_check_reads_what_the_server_can_do(rig, version, interaction, resources, fault):
    with FhirServer() as server:
        rest = [{"mode": "server", "interaction": [{"code": interaction}], "resource": resources}]
        server.pages["/fhir/metadata"] |= {"fhirVersion": version, "rest": rest}
        checked = jpeak("check", "--config", rig(None, [server.settings]).config)
    assert checked.exit_code == bool(fault)
    assert (f"does not support {fault}" in checked.output) == bool(fault)
    assert not server.requests


def test_check_warns_of_reports_that_are_tied_to_no_patient(rig, tmp_path):
    (tmp_path / "oru.toml").write_text('[fhir]\npatient_system = "urn:oid:2.999.1"\n')
    with FhirServer() as server:
        for profile, warned in (({}, True), ({"profile": "oru.toml"}, False)):
            checked = jpeak("check", "--config", rig(None, [server.settings | profile]).config)
            assert (checked.exit_code, "fhir.patient_system" in checked.output) == (0, warned)
