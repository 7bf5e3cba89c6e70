"""How state_v1.tar.xz was made: run in a checkout of release 0.1.0 (8f3b183), with the archive's path as argument.

The PDF is a stub, to keep the archive small. Everything else is what that release's `jpeak serve` wrote.
"""

import os
import sys
import tarfile
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from jpeak.service.state import database, retention
from samples.writers import write_dicom, write_hl7v2, write_muse
from tests.service.harness import Service, eventually, free_port, make_ecg, write_site
from tests.service.peers import Ehr, FhirServer, Pacs, ack, send_hl7

STUB_PDF = "import jpeak.report.pdf\njpeak.report.pdf.render_pdf = lambda *_, **__: b'%PDF-1.4'\n"


def short(ecg, seconds=2.5):
    return replace(ecg, uv=ecg.uv[:, : round(seconds * ecg.sampling_hz)])


def main(archive, folder):
    (folder / "sitecustomize.py").write_text(STUB_PDF)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    port = free_port()
    ehr = Ehr(lambda oru: [ack(oru.control_id, "AE" if oru.patient_id == "PARKED" else "AA")])
    with ehr, Pacs() as pacs, FhirServer() as fhir:
        inbound = [{"kind": "mllp", "port": port}, {"kind": "folder", "path": "in", "settle_s": 0.05}]
        outbound = [peer.settings | {"name": name} for name, peer in (("ehr", ehr), ("pacs", pacs), ("fhir", fhir))]
        config = write_site(folder, inbound=inbound, outbound=outbound, analysis={"workers": 1})
        with Service(config, environment) as service:

            def send(data):
                (folder / "in" / "ecg").write_bytes(data)
                eventually(lambda: not list((folder / "in").iterdir()))

            send(write_hl7v2(short(make_ecg(1, patient_id="EXPIRED"))))
            service.settled()
            with database.visit(folder / "state") as state:
                retention.expire(state, 30, 3650, time.time() + 31 * 86_400)
            send(write_muse(short(make_ecg(2, patient_id="SERIAL", day=1))))
            send(write_dicom(short(make_ecg(3, patient_id="SERIAL", day=2))))
            send(write_hl7v2(short(make_ecg(4, patient_id="WRONG"))))
            send(write_hl7v2(short(make_ecg(4, patient_id="RIGHT"))))
            send(write_hl7v2(short(make_ecg(6, patient_id="PARKED"))))
            send(write_hl7v2(short(make_ecg(7, patient_id="REVIEW"), 1.2)))
            send_hl7(port, b"MSH|^~\\&|||||||ORU^R01|8|P|2.5\rPID|1||QUARANTINED\r")
            service.settled()
            ehr.down()
            send(write_hl7v2(short(make_ecg(9, patient_id="QUEUED"))))
            eventually(lambda: [each["queued"] for each in service.status()["outbound"]] == [1, 0, 0])
            eventually(lambda: service.status()["outbound"][0]["error"])
            service.terminate()
    with tarfile.open(archive, "w:xz") as packed:
        packed.add(folder / "state", "state")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
