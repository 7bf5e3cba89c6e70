import httpx2
import pytest

from jpeak.service.inbound import api
from jpeak.service.results import retention
from tests.service.harness import LOOPBACK, make_ecg


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(api, "MAX_WAIT_S", 0)


def call(service, method, path, headers=None, **options):
    token = (service.site.state_dir / "http-token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}"} | (headers or {})
    url = f"http://{LOOPBACK}:{service.port}{path}"
    return httpx2.request(method, url, headers=headers, timeout=120, trust_env=False, verify=False, **options)


def test_every_route_with_patient_data_needs_the_token(rig):
    service = rig({"kind": "http"}).listen()
    service.add_result(1)
    for method, path in (("POST", "/v1/ecgs"), ("GET", "/v1/ecgs/1"), ("GET", "/v1/results/R1")):
        for given in (b"", b"Bearer wrong", "Bearer ü".encode()):
            assert call(service, method, path, {"Authorization": given}).status_code == 401
    assert call(service, "GET", "/v1/results/R1").status_code == 200
    assert len(service.inputs()) == 1


def test_the_made_token_lasts_and_a_sites_own_replaces_it(rig, tmp_path):
    rig({"kind": "http"}).listen()
    made = (tmp_path / "state" / "http-token").read_text()
    (tmp_path / "token").write_text("a-token-of-the-sites-own\n")
    service = rig({"kind": "http", "token_file": "token"}).listen()
    assert call(service, "GET", "/v1/ecgs/1").status_code == 401
    assert call(service, "GET", "/v1/ecgs/1", {"Authorization": "Bearer a-token-of-the-sites-own"}).status_code == 404
    rig({"kind": "http"}).listen()
    assert (tmp_path / "state" / "http-token").read_text() == made


def test_an_ecg_that_is_not_analysed_in_time_is_accepted_with_a_place_to_ask(rig):
    service = rig({"kind": "http"}).listen()
    response = call(service, "POST", "/v1/ecgs", content=b"an ECG")
    assert (response.status_code, response.headers["Location"]) == (202, "/v1/ecgs/1")
    assert call(service, "GET", "/v1/ecgs/1").status_code == 202
    assert service.inputs() == [b"an ECG"]


def test_what_is_refused_is_not_stored(rig):
    service = rig({"kind": "http", "max_size_mb": 0.001}).listen()
    assert call(service, "POST", "/v1/ecgs", content=bytes(2000)).status_code == 413
    assert call(service, "POST", "/v1/ecgs", content=iter([bytes(1000)] * 2)).status_code == 413
    assert call(service, "POST", "/v1/ecgs", files={"file": b"x"}).status_code == 415
    assert call(service, "POST", "/v1/ecgs?format=docx", content=b"x").status_code == 422
    service.break_database()
    assert call(service, "POST", "/v1/ecgs", content=b"x").status_code == 507
    assert service.inputs() == []


def test_a_resend_of_a_result_past_its_retention_says_so(rig):
    service = rig({"kind": "http"}, [{"kind": "folder", "path": "out", "verdicts": ["negative"]}]).listen()
    service.add_result(1)
    assert retention.expire(service.state, 0, float("inf"), now=1e11) == 1
    assert service.add_result(1) == "duplicate"
    response = call(service, "GET", "/v1/ecgs/2")
    assert response.status_code == 410
    assert "result R1" in response.json()["detail"]
    assert call(service, "GET", "/v1/ecgs/1").status_code == 410


def test_any_id_of_a_result_gives_its_present_version_and_a_held_ecg_its_reason(rig):
    service = rig({"kind": "http"}).listen()
    service.add_result(1)
    service.add_result(2, ecg=make_ecg(1, family_name="Other"), documents={"json": b'"amended"'})
    service.add_result(3, ecg=make_ecg(3, patient_id="XXXX"))
    control_id = call(service, "GET", "/v1/ecgs/2").headers["X-Result-Id"]
    assert control_id != "R1"
    for path in ("/v1/ecgs/1", "/v1/results/R1", f"/v1/results/{control_id}"):
        assert call(service, "GET", path).json() == "amended"
    held = call(service, "GET", "/v1/ecgs/3")
    assert (held.status_code, held.json()["detail"]) == (422, "its patient ID is the placeholder XXXX")
