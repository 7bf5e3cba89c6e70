"""The probe of surface.py for the life of a result: amended, signed, withdrawn and assigned, with the commands."""

import json
from dataclasses import replace

import hl7
import pydicom

import jpeak
from samples.writers import write_hl7v2
from tests.commands import wait_for
from tests.released.browsing import listed_ecgs, submit, visitor
from tests.released.calls import SAMPLES, free_ports, key_paths, run, running
from tests.released.service_surface import CONFIG, audit, metrics, serving, status

PASSWORD = "a long test password"
SETTINGS = """
state_dir = "state"
min_free_mb = 1
analysis = {{ workers = 1, statements = "statements.toml" }}
inbound = [{{ kind = "http", port = {0} }}]
outbound = [
    {{ kind = "mllp", name = "ehr", host = "127.0.0.1", port = {1}, profile = "oru.toml" }},
    {{ kind = "folder", path = "results", formats = ["dicom-sr", "fhir", "json", "hl7"] }},
]
review = {{ port = {2}, sample_percent = 100 }}
"""


def result_life(folder):
    def command(line, **options):
        return run(folder, f"{line} {CONFIG}", **options)

    http_port, ehr_port, page_port = ports = free_ports(3)
    (folder / "site" / "running.toml").write_text(SETTINGS.format(*ports))
    command("user add reader --role physician --role operator --family-name R --given-name A --id 4711", typed="x" * 12)
    command("user password reader", typed=PASSWORD)
    yield f"user list names the account: {'reader' in command('user list')}"
    listen = f"listen --host 127.0.0.1 --port {ehr_port} --out heard"
    with (
        running(folder, listen, until=str(ehr_port)),
        serving(folder, http_port) as client,
        visitor(page_port) as page,
    ):
        for step in steps(command, client, page):
            yield from (f"{step}: {fact}" for fact in next_version(folder))
        command("pause ehr --reason trial")
        yield from (f"{link['name']} paused: {link['paused']}" for link in status(folder)["outbound"])
        command("resume ehr")
        yield from key_paths("find", json.loads(command("find RIGHT --json --reason trial")))
        command("find NOBODY", status=1)
        yield f"a placeholder ID: {send(client, 'UNKNOWN', 'no-pattern.xml').status_code}"
        yield from key_paths("status", status(folder))
        yield from key_paths("status ECG", status(folder, 1))
        wait_for(lambda: not any(link["queued"] for link in status(folder)["outbound"]))
        yield from metrics(client)
        command("backup saved")
    yield f"listen saved messages: {any((folder / 'heard').iterdir())}"
    for name in ("held", "conflict", "comparison"):
        command(f"retry --dismiss {name} --all")
    command("user remove reader")
    yield from audit(folder)
    command("restore saved")
    yield f"a restore brings back the account: {'reader' in command('user list')}"


def send(client, patient_id, sample="notch-inferior.dcm", **patient):
    ecg = jpeak.read(SAMPLES / sample)
    ecg = replace(ecg, patient=replace(ecg.patient, id=patient_id, **patient))
    return client.post("/v1/ecgs", content=write_hl7v2(ecg))


def steps(command, client, page):
    """Each step makes one version of a result."""
    result_id = send(client, "WRONG").headers["x-result-id"]
    yield "arrived"
    send(client, "WRONG", given_name="Corrected")
    yield "renamed"
    (link,) = listed_ecgs(submit(page, page.get("/"), password=PASSWORD, login="reader"))
    submit(page, page.get(link), verdict="positive")
    yield "signed"
    submit(page, page.get(link), verdict="negative", comment="Overruled.")
    yield "signed again"
    send(client, "WRONG", given_name="Again")
    yield "renamed after signing"
    command(f"withdraw {result_id} --reason trial")
    yield "withdrawn"
    patient = "--patient-id RIGHT --issuer NORTH --family-name F --given-name G --birth-date 1990-01-01 --sex M"
    command(f"assign {result_id} {patient} --reason trial")
    yield "assigned"
    (found,) = json.loads(command("find RIGHT --json"))
    command(f"reprocess {found['result_id']} --reason trial")
    yield "reprocessed"
    command(f"resend {found['result_id']} --destination ehr --reason trial")


def next_version(folder):
    """Waits for a version in the results folder, says how each format marks it, and takes it away."""
    results = folder / "site" / "results"
    suffixes = (".hl7", ".json", ".fhir.json")
    (first,) = wait_for(lambda: list(results.glob("[!.]*.hl7")))
    wait_for(lambda: not any(link["queued"] for link in status(folder)["outbound"]))
    oru, result, bundle = (first.with_suffix(suffix).read_bytes() for suffix in suffixes)
    message, result = hl7.parse(oru.decode()), json.loads(result)
    order, flag = message.segment("OBR"), message.segment("OBX")
    yield f"OBR-25 {order[25]}, OBX-11 {flag[11]}, flag [{str(flag[5]).split('^')[0]}]"
    yield f"MSH-10 is the filler number: {str(message.segment('MSH')[10]) == str(order[3]).split('^')[0]}"
    if len(flag) > 16:
        yield f"OBX-16 is {flag[16]}"
    yield f"JSON status {result['status']}, verdict {result['verdict']}"
    yield from (f"JSON key {key}" for key in result)
    yield from key_paths("JSON decision", result.get("decision"))
    resources = [entry["resource"] for entry in json.loads(bundle)["entry"]]
    yield from (f"FHIR {one['status']}" for one in resources if one["resourceType"] == "DiagnosticReport")
    for path in sorted(results.glob("[!.]*.dcm")):
        dataset = pydicom.dcmread(path)
        yield f"DICOM {dataset.SOPClassUID}, series {dataset.SeriesNumber}, {dataset.get('VerificationFlag')}"
    for path in results.iterdir():
        path.unlink()
