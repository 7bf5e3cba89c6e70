"""Each further format reaches the EHR under its patient's ID, from a hot folder and inside an HL7 message."""

import gzip

from samples import writers
from tests.service.harness import LOOPBACK, Service, eventually, free_port, make_ecg, to_toml
from tests.service.peers import PythonHl7Ehr, send_hl7

FILES = {
    "a.mwf": writers.write_mfer,
    "b.xml": writers.write_schiller,
    "c.xml": writers.write_sapphire,
    "d.json": writers.write_fhir,
    "e.xml.gz": lambda ecg: gzip.compress(writers.write_muse(ecg)),
}


def test_mfer_schiller_sapphire_fhir_and_gzip(tmp_path):
    port = free_port()
    (tmp_path / "in").mkdir()
    for number, (name, write) in enumerate(FILES.items()):
        (tmp_path / "in" / name).write_bytes(write(make_ecg(number)))
    with PythonHl7Ehr() as ehr:
        inbound = [{"kind": "folder", "path": "in"}, {"kind": "mllp", "port": port}]
        outbound = [{"kind": "mllp", "host": LOOPBACK, "port": ehr.port}]
        (tmp_path / "site.toml").write_text(to_toml({"state_dir": "state", "inbound": inbound, "outbound": outbound}))
        with Service(tmp_path / "site.toml"):
            send_hl7(port, writers.write_hl7v2_embedded(make_ecg(5), writers.write_mfer(make_ecg(5))))
            assert eventually(lambda: all(ehr.about(f"P{number}") for number in range(6)))
        assert {str(ehr.about(f"P{number}")[0]["OBX.F5"]) for number in range(6)} == {"positive"}
