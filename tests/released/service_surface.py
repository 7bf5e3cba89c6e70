"""The probe of surface.py for the service: its settings, commands, routes, metrics and status."""

import json
from contextlib import contextmanager
from dataclasses import replace

import httpx2

import jpeak
from jpeak.model import Patient
from samples.writers import write_hl7v2
from tests.commands import wait_for
from tests.released.calls import PATIENCE_S, SAMPLES, free_ports, key_paths, run, running

CONFIG = "--config site/running.toml"
SETTINGS = """
state_dir = "state"
min_free_mb = 1
analysis = {{ workers = 1, statements = "statements.toml", layout = "report.toml" }}
inbound = [{{ kind = "http", port = {port} }}]
outbound = [
    {{ kind = "folder", name = "ehr", path = "results", profile = "oru.toml" }},
    {{ kind = "folder", name = "ascii", path = "ascii", profile = "ascii.toml", formats = ["hl7"] }},
]
"""


def service(folder):
    run(folder, "init new")
    yield from (f"init writes {path.name}" for path in (folder / "new").iterdir())
    site = folder / "site"
    (site / "any.pem").touch()
    (site / "token").write_text("t" * 32)
    for name in ("site.toml", "every-key.toml"):
        values = json.loads(run(folder, "status --json", env={"JPEAK_CONFIG": f"site/{name}"}))
        yield from (f"{name}: {link['name']} is {link['kind']}" for link in values["inbound"] + values["outbound"])

    (site / "ascii.toml").write_text(
        'message.character_set = "ASCII"'
    )  # parks the result for an ID that it cannot hold
    (port,) = free_ports(1)
    (site / "running.toml").write_text(SETTINGS.format(port=port))
    run(folder, f"check {CONFIG}")
    with serving(folder, port) as client:
        yield from routes(client)
        wait_for(lambda: not any(link["queued"] for link in status(folder)["outbound"]))
        yield from metrics(client)
    yield from {f"the folder gets ID{path.suffix}" for path in (site / "results").iterdir()}
    yield from key_paths("status", status(folder))
    yield from key_paths("status ECG", status(folder, 1))
    for call in ("", "--all --rebuild", "--destination ascii --to ehr", "--dismiss parked --all"):
        run(folder, f"retry {call} {CONFIG}")
    for name in ("quarantined", "review", "correction"):
        run(folder, f"retry --dismiss {name} --all {CONFIG}")
    yield from audit(folder)


def routes(client):
    def fact(call, answer):
        return f"{call}: {answer.status_code} {answer.headers['content-type'].split(';')[0]}"

    ecg = jpeak.read(SAMPLES / "notch-inferior.dcm")
    first = client.post("/v1/ecgs", content=write_hl7v2(ecg))
    yield fact("POST /v1/ecgs", first)
    yield from (f"POST /v1/ecgs gives {key}" for key in first.json())
    yield f"Location: {first.headers['location']}"
    by_id = f"/v1/results/{first.headers['x-result-id']}"
    yield fact("GET /v1/results/ID", client.get(by_id))
    yield fact("Accept: application/pdf", client.get(by_id, headers={"Accept": "application/pdf"}))
    for route in ("/v1/ecgs/1", "/v1/ecgs/1?format=pdf", "/v1/ecgs/99"):
        yield fact(f"GET {route}", client.get(route))
    for route in ("/v1/ecgs/1", "/health", "/metrics", "/openapi.json"):
        yield fact(f"GET {route} with no token", httpx2.get(client.base_url.join(route), trust_env=False))
    yield from key_paths("health", client.get("/health").json())
    yield fact("a form", client.post("/v1/ecgs", files={"ecg": b"?"}))
    yield fact("no ECG", client.post("/v1/ecgs", content=b"?"))
    corrected, flat = replace(ecg, patient=Patient(id="RIGHT")), replace(ecg, uv=0 * ecg.uv, patient=Patient(id="Ж"))
    yield fact("a correction", client.post("/v1/ecgs?format=pdf", content=write_hl7v2(corrected)))
    yield "a flat ECG is " + client.post("/v1/ecgs", content=write_hl7v2(flat)).json()["verdict"]


@contextmanager
def serving(folder, port):
    with running(folder, f"serve {CONFIG}", until="ready") as (process, _):
        token = {"Authorization": "Bearer " + (folder / "site" / "state" / "http-token").read_text().strip()}
        url = f"http://127.0.0.1:{port}"
        with httpx2.Client(base_url=url, headers=token, timeout=PATIENCE_S, trust_env=False) as client:
            yield client
        process.terminate()
        assert process.wait(PATIENCE_S) == 0


def status(folder, ecg=""):
    return json.loads(run(folder, f"status {ecg} --json {CONFIG}"))


def metrics(client):
    for line in client.get("/metrics").text.splitlines():
        if line.startswith(("# TYPE jpeak", "jpeak")) and "_created" not in line:
            name, _, labels = line.partition("{")
            names = [label.split("=")[0] for label in labels.split(",") if label]
            yield line if line[0] == "#" else f"{name.split()[0]} by {names}"


def audit(folder):
    for event in map(json.loads, run(folder, f"status --audit {CONFIG}").splitlines()):
        yield from key_paths("audit", event)
        yield f"audit event {event['event']}"
