"""`jpeak listen`, as the deployment guide uses it."""

import socket
import subprocess
import sys
from pathlib import Path

from tests.service.harness import LOOPBACK, Service, eventually, free_port, jpeak
from tests.service.peers import send_hl7, store_dicom

SAMPLE = Path(__file__).parents[3] / "samples" / "ecgs" / "notch-inferior.dcm"


def test_the_guide_reaches_a_first_oru_on_one_machine(tmp_path):
    dicom, ehr, printed, config = free_port(), free_port(), tmp_path / "printed", tmp_path / "site.toml"
    jpeak("init", tmp_path)
    config.write_text(config.read_text().replace("11112", str(dicom)).replace("2576", str(ehr)))
    command = [sys.executable, "-m", "jpeak", "listen", "--port", str(ehr), "--out", tmp_path / "got"]
    with printed.open("w") as output, subprocess.Popen(command, stdout=output) as listener:
        try:
            eventually(lambda: "Listening" in printed.read_text())
            assert jpeak("check", "--config", config).exit_code == 0
            with Service(config) as service:
                assert store_dicom(dicom, SAMPLE.read_bytes()) == 0
                assert service.settled()["outbound"][0]["delivered"] == 1
            assert send_hl7(ehr, b"not HL7")[1] == "AR"
            assert send_hl7(ehr, b"MSH|^~\\&|||||||ADT^A08|../C1|P|2.5|||AL|NE\rNTE|\x1b[2J")[1:3] == ["CA", "../C1"]
        finally:
            listener.terminate()
    text = printed.read_text()
    assert "|positive^" in text
    assert "\x1b" not in text
    assert len(text) < 20_000 < max(path.stat().st_size for path in (tmp_path / "got").iterdir())  # without the PDF
    assert len(list((tmp_path / "got").iterdir())) == 2


def test_a_port_that_is_taken_is_named():
    with socket.create_server((LOOPBACK, 0)) as taken:
        result = jpeak("listen", "--port", taken.getsockname()[1])
    assert result.exit_code == 1
    assert "already in use" in result.output
