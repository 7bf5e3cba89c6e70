"""One service with every kind of link, each given only its essential keys, driven by peers that others wrote."""

import base64
import json
import shutil
import stat
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import httpx2
import pytest
from fhir.resources.R4B.bundle import Bundle
from hl7.client import MLLPClient
from prometheus_client.parser import text_string_to_metric_families

from jpeak import read
from samples.writers import write_dicom, write_hl7v2, write_muse, write_philips
from tests.service.harness import LOOPBACK, Service, eventually, free_port, jpeak, make_ecg, to_toml
from tests.service.peers import FhirServer, Pacs, PythonHl7Ehr, send_hl7


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    ports = {kind: free_port() for kind in ("dicom", "mllp", "http")}
    with PythonHl7Ehr() as ehr, Pacs() as pacs, FhirServer() as fhir:
        inbound = [
            {"kind": "dicom", "port": ports["dicom"], "ae_title": "JPEAK"},
            {"kind": "mllp", "port": ports["mllp"]},
            {"kind": "folder", "path": "in"},
            {"kind": "http", "port": ports["http"]},
        ]
        outbound = [
            {"kind": "mllp", "host": LOOPBACK, "port": ehr.port},
            pacs.settings | {"verdicts": ["negative"]},
            fhir.settings,
            {"kind": "folder", "path": "out"},
        ]
        config = folder / "site.toml"
        config.write_text(to_toml({"state_dir": "state", "inbound": inbound, "outbound": outbound}))
        with Service(config) as service:
            token = (folder / "state" / "http-token").read_text().strip()
            with httpx2.Client(
                base_url=f"http://{LOOPBACK}:{ports['http']}",
                headers={"Authorization": f"Bearer {token}"},
                timeout=120,
                trust_env=False,
            ) as http:
                yield SimpleNamespace(
                    folder=folder, ports=ports, ehr=ehr, pacs=pacs, fhir=fhir, service=service, http=http
                )
            assert service.terminate() == 0
            assert service.log.endswith("stopped\n")
            assert "Traceback" not in service.log
            assert not any(
                secret in service.log for secret in ("Secretname", "Sample", "SERIAL", "1971-02", "19710203", token)
            )


def tool(name, *arguments):
    # pynetdicom installs programs of the same names as dcmtk's.
    path = shutil.which(name, path="/usr/bin:/usr/local/bin:/opt/homebrew/bin")
    if path is None:
        pytest.skip(f"{name} (dcmtk or dicom3tools) is not installed")
    return subprocess.run([path, *map(str, arguments)], capture_output=True, text=True, errors="replace", check=False)


def post(site, data, **options):
    """The final answer to a POST, however busy the machine is."""
    response = site.http.post("/v1/ecgs", content=data, **options)
    while response.status_code == 202:
        site.service.settled()
        response = site.http.get(response.headers["Location"], **options)
    return response


def test_check_passes_beside_the_running_service(site):
    result = jpeak("check", "--config", site.service.config)
    assert result.exit_code == 0, result.output
    assert result.output.count("ok     outbound") == 4


def test_dcmtk_echoes_and_stores_and_another_transfer_syntax_is_a_resend(site, tmp_path):
    address = (LOOPBACK, site.ports["dicom"])
    assert tool("echoscu", "-aec", "JPEAK", *address).returncode == 0
    assert "Called AE Title Not Recognized" in tool("echoscu", "-aec", "OTHER", *address).stderr
    (tmp_path / "ecg.dcm").write_bytes(write_dicom(make_ecg(1)))
    before = site.service.settled()["counts"]["duplicates"]
    for conversion, proposal in (("+te", "-xe"), ("+ti", "-xi"), ("+tb", "-xb"), ("+td", "-xd")):
        assert tool("dcmconv", conversion, tmp_path / "ecg.dcm", tmp_path / "sent.dcm").returncode == 0
        assert tool("storescu", "-R", proposal, "-aec", "JPEAK", *address, tmp_path / "sent.dcm").returncode == 0
    assert site.service.settled()["counts"]["duplicates"] == before + 3
    (oru,) = site.ehr.about("P1")
    assert oru["OBR.F2"] == "O1"
    assert oru["OBR.F25"] == "P"


def test_python_hl7_sends_and_receives_and_a_new_control_id_is_a_resend(site):
    message = write_hl7v2(make_ecg(2))
    control_id = message.split(b"|")[9]
    with MLLPClient(LOOPBACK, site.ports["mllp"]) as client:
        assert b"MSA|AA|" + control_id in client.send_message(message)
        assert b"MSA|AA|AGAIN" in client.send_message(message.replace(b"|" + control_id + b"|", b"|AGAIN|", 1))
    site.service.settled()
    (oru,) = site.ehr.about("P2")
    (pdf,) = [base64.b64decode(str(row[5][0][4])) for row in oru.segments("OBX") if str(row[2]) == "ED"]
    stem = site.folder / "out" / oru["MSH.F10"]
    assert stem.with_suffix(".pdf").read_bytes() == pdf
    assert json.loads(stem.with_suffix(".json").read_bytes())["verdict"] == "positive"
    assert site.http.get(f"/v1/results/{oru['MSH.F10']}?format=pdf").content == pdf


def test_mllp_send_takes_an_unframed_file_with_line_feeds(site, tmp_path):
    (tmp_path / "ecg.hl7").write_bytes(write_hl7v2(make_ecg(3)).replace(b"\r", b"\n"))
    command = [Path(sys.executable).with_name("mllp_send"), "--loose", "-p", str(site.ports["mllp"])]
    sent = subprocess.run([*command, "-f", tmp_path / "ecg.hl7", LOOPBACK], capture_output=True, check=True)
    assert b"MSA|AA" in sent.stdout
    assert eventually(lambda: site.ehr.about("P3"))


def test_the_hot_folder_takes_muse_and_philips_exports(site):
    (site.folder / "in" / "Secretname.xml").write_bytes(write_muse(make_ecg(4)))
    (site.folder / "in" / "b.xml").write_bytes(write_philips(make_ecg(5)))
    assert eventually(lambda: site.ehr.about("P4") and site.ehr.about("P5"))
    assert eventually(lambda: not list((site.folder / "in").iterdir()))


def test_the_pacs_gets_valid_objects_in_the_ecgs_study_and_only_its_verdicts(site, tmp_path):
    negative = write_dicom(make_ecg(6, shape="none"))
    assert [post(site, data).json()["verdict"] for data in (negative, write_dicom(make_ecg(7)))] == [
        "negative",
        "positive",
    ]
    site.service.settled()
    assert not [dataset for dataset in site.pacs.datasets if dataset.PatientID == "P7"]
    pdf, report = [dataset for dataset in site.pacs.datasets if dataset.PatientID == "P6"]
    assert pdf.StudyInstanceUID == report.StudyInstanceUID == read(negative).order.study_uid
    for dataset in (pdf, report):
        dataset.save_as(tmp_path / "got.dcm", enforce_file_format=True)
        checked = tool("dciodvfy", tmp_path / "got.dcm")
        assert not [line for line in (checked.stdout + checked.stderr).splitlines() if line.startswith("Error")]
    assert "UNVERIFIED" in tool("dsrdump", tmp_path / "got.dcm").stdout


def test_the_fhir_server_gets_a_valid_transaction(site):
    result_id = post(site, write_dicom(make_ecg(8))).headers["X-Result-Id"]
    site.service.settled()
    ((path, headers, body),) = [request for request in site.fhir.requests if result_id.encode() in request[2]]
    assert (path, headers["Content-Type"]) == ("/fhir", "application/fhir+json")
    assert Bundle.model_validate_json(body).type == "transaction"


def test_http_gives_json_or_the_pdf_and_a_resend_gets_the_first_result(site):
    data = write_dicom(make_ecg(9))
    first = post(site, data)
    again = post(site, data, headers={"Accept": "application/pdf"})
    assert first.json()["source"]["patient_id"] == "P9"
    assert again.content.startswith(b"%PDF")
    assert again.headers["X-Result-Id"] == first.headers["X-Result-Id"]
    site.service.settled()
    assert len(site.ehr.about("P9")) == 1
    events = [event["event"] for event in site.service.status(first.headers["Location"].split("/")[-1])["audit"]]
    assert events[:2] == ["received", "analysed"]
    assert {"viewed", "delivered"} <= set(events)


def test_an_unreadable_ecg_is_quarantined_and_one_with_no_patient_id_is_held_with_the_reason(site):
    assert send_hl7(site.ports["mllp"], b"MSH|^~\\&|||||||ORU^R01|7|P|2.5\rPID|1||X||Secretname\r")[1] == "AA"
    nameless = post(site, write_dicom(make_ecg(10, patient_id="")))
    assert nameless.status_code == 422
    assert "no patient ID" in nameless.json()["detail"]
    no_waveform, no_id = (site.service.settled()[name][-1] for name in ("quarantined", "held"))
    assert "no waveform" in no_waveform["reason"]
    assert Path(no_waveform["file"]).read_bytes().startswith(b"MSH")
    assert no_id["reason"] in jpeak("status", "--config", site.service.config).output


def test_corrected_patient_data_makes_a_new_result_and_is_flagged(site):
    first, second = (post(site, write_dicom(make_ecg(11, patient_id=name))) for name in ("WRONG", "RIGHT"))
    (flag,) = [row for row in site.service.settled()["corrections"] if row["patient_id"] == "RIGHT"]
    assert flag["result_id"] == second.headers["X-Result-Id"] != first.headers["X-Result-Id"]
    assert first.headers["X-Result-Id"] in flag["reason"]
    assert flag["reason"].endswith("another patient ID")
    assert [oru["OBX.F11"] for oru in site.ehr.about("WRONG")] in ([], ["P", "W"])
    assert len(site.ehr.about("RIGHT")) == 1


def test_a_result_names_a_change_from_a_prior_that_arrived_just_before(site):
    with MLLPClient(LOOPBACK, site.ports["mllp"]) as client:
        client.send_message(write_hl7v2(make_ecg(12, patient_id="SERIAL", day=1, jp_uv=150)))
        later = post(site, write_hl7v2(make_ecg(13, patient_id="SERIAL", day=20, jp_uv=320))).json()
    assert "jp_change" in later["observations"]
    assert later["prior"]["acquired_at"].startswith("2025-03-01")
    assert later["prior"]["jp_change_uv"]["II"] == pytest.approx(170, abs=25)


def test_a_dead_lead_puts_the_ecg_on_the_manual_review_list_until_it_is_dismissed(site):
    ecg = make_ecg(14, shape="none")
    uv = ecg.uv.copy()
    uv[10] = 0
    assert post(site, write_dicom(replace(ecg, uv=uv))).json()["verdict"] == "manual_review"
    entry = site.service.status()["manual_review"][-1]
    assert (entry["patient_id"], entry["reason"]) == ("P14", "flat_lead")
    assert jpeak("retry", "--dismiss", "review", entry["ecg"], "--config", site.service.config).exit_code == 0
    assert entry not in site.service.status()["manual_review"]


def test_each_real_file_is_delivered_to_its_patient_or_quarantined_for_a_stated_cause(site, test_data):
    files = [
        path for path in (test_data / "vendor-files").rglob("*") if path.suffix.lower() in (".dcm", ".xml", ".scp")
    ]
    answers = [post(site, path.read_bytes()) for path in sorted(files)]
    assert site.service.settled()["parked"] == []
    assert any(answer.is_success for answer in answers)
    for answer in answers:
        if answer.is_success:
            orus = site.ehr.about(answer.json()["source"]["patient_id"])
            assert [oru["MSH.F10"] for oru in orus].count(answer.headers["X-Result-Id"]) == 1
        else:
            assert answer.status_code == 422
            assert not any(words in answer.json()["detail"] for words in ("internal error", "worker"))


def test_health_metrics_and_the_api_description_need_no_token_and_hold_no_patient_data(site):
    post(site, write_dicom(make_ecg(15)))
    site.service.settled()
    get = lambda path: site.http.get(path, headers={"Authorization": ""})  # noqa: E731
    assert get("/health").json() == {"status": "ok", "problems": []}
    assert "HTTPBearer" in get("/openapi.json").json()["paths"]["/v1/ecgs"]["post"]["security"][0]
    text = get("/metrics").text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert values["jpeak_deliveries_total", "mllp", "delivered"] == len(site.ehr.messages)
    assert values["jpeak_queued", "mllp"] == 0
    assert "P15" not in text
    assert "Secretname" not in text + jpeak("status", "--audit", "--config", site.service.config).output


def test_the_state_is_for_its_owner_alone(site):
    post(site, write_dicom(make_ecg(16)))
    state = site.folder / "state"
    assert not [path for path in (state, *state.rglob("*")) if path.stat().st_mode & (stat.S_IRWXG | stat.S_IRWXO)]


def test_a_second_service_on_the_same_state_is_refused(site):
    command = [sys.executable, "-m", "jpeak", "serve", "--config", site.service.config]
    second = subprocess.run(command, capture_output=True, text=True, check=False, timeout=120)
    assert second.returncode == 1
    assert "already running" in second.stderr
    assert site.service.status()["running"]


def test_workers_use_one_blas_thread(site):
    assert {worker.environ()["OPENBLAS_NUM_THREADS"] for worker in site.service.workers} == {"1"}
