"""How state_v2.tar.xz was made: run in a checkout of release 0.2.0 (f80df3e), with the archive's path as argument.

It holds a state and a backup of it. The PDF is a stub, to keep the archive small. Everything else is what that
release's `jpeak serve` and `jpeak backup` wrote.
"""

import os
import sys
import tarfile
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from click.testing import CliRunner
from jpeak.service.charts import changes, results

from jpeak.cli import main as command_line
from jpeak.decision import Decision, Physician
from jpeak.service.state import database, retention
from samples.writers import write_hl7v2
from tests.service.harness import Service, eventually, free_port, jpeak, make_ecg, write_site
from tests.service.peers import Ehr, FhirServer, Pacs, ack, send_hl7

STUB_PDF = "import jpeak.report.pdf\njpeak.report.pdf.render_pdf = lambda *_, **__: b'%PDF-1.4 of 0.2.0'\n"
CONFIRMED = Decision(Physician("101", "Reader", "First"), datetime(2025, 6, 1, tzinfo=UTC), "positive", "ascending")
OVERRULED = replace(CONFIRMED, verdict="negative", st_type=None, leads={"II": "none"}, comment="Baseline artefact")


def main(archive, folder):
    def send(number, patient_id, seconds=4.0, **details):
        ecg = make_ecg(number, patient_id=patient_id, **details)
        assert send_hl7(port, write_hl7v2(replace(ecg, uv=ecg.uv[:, : round(seconds * ecg.sampling_hz)])))[1] == "AA"
        eventually(lambda: not service.status()["counts"]["waiting"])

    def sign(patient_id, decision):
        with database.visit(folder / "state") as state:
            (row,) = results.find(state, patient_id)
            changes.sign(state, row["id"], row["version"], decision)
        eventually(lambda: not service.status()["counts"]["waiting"])

    def run(*arguments):
        assert jpeak(*arguments, "--config", config).exit_code == 0

    (folder / "sitecustomize.py").write_text(STUB_PDF)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    port = free_port()
    ehr = Ehr(lambda oru: [ack(oru.control_id, "AE" if oru.patient_id == "PARKED" else "AA")])
    with ehr, Pacs() as pacs, FhirServer() as fhir:
        outbound = [peer.settings | {"name": name} for name, peer in (("ehr", ehr), ("pacs", pacs), ("fhir", fhir))]
        links = {"inbound": [{"name": "his", "kind": "mllp", "port": port}], "outbound": outbound}
        config = write_site(folder, **links, analysis={"workers": 1})
        for login, role in (("first", "physician"), ("operator", "operator")):
            arguments = ["user", "add", login, "--role", role, "--family-name", "Reader", "--config", str(config)]
            assert CliRunner().invoke(command_line, arguments, input="a long test password\n").exit_code == 0
        with Service(config, environment) as service:
            send(1, "EXPIRED", day=1)
            sign("EXPIRED", CONFIRMED)
            service.settled()
            with database.visit(folder / "state") as state:
                retention.expire(state, 30, 3650, time.time() + 31 * 86_400)
            send(2, "SERIAL", day=1, jp_uv=400)
            send(3, "SERIAL", day=2)
            for number, patient_id in enumerate(("SIGNED", "OVERRULED", "REWRITTEN"), 4):
                send(number, patient_id)
                sign(patient_id, CONFIRMED)
            sign("OVERRULED", OVERRULED)
            send(7, "PARKED")
            send(8, "REVIEW", 1.2)
            send(9, "000000")
            send(10, "RETIRED")
            send_hl7(port, b"MSH|^~\\&|||||||ADT^A40|11|P|2.5\rPID|1||SURVIVOR\rMRG|RETIRED\r")
            service.settled()
            service.terminate()
            (folder / "strict.toml").write_text('name = "strict"\nmin_jp_uv = 500\n')
            write_site(folder, **links, analysis={"workers": 1, "criteria": "strict.toml"})
            service.start()
            send(6, "REWRITTEN", family_name="Jones")  # that release sends other findings over the signature
            service.settled()
            service.terminate()
            write_site(folder, **links, analysis={"workers": 1})
            service.start()
            run("pause", "ehr", "--reason", "an upgrade")
            send(13, "QUEUED")
            eventually(lambda: [each["queued"] for each in service.status()["outbound"]] == [1, 0, 0])
            run("backup", folder / "backup")
            service.terminate()
    (folder / "state" / "reserve").unlink()
    with tarfile.open(archive, "w:xz") as packed:
        for name in ("state", "backup"):
            packed.add(folder / name, name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
