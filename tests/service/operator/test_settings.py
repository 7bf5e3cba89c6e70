import re
import shutil
import socket
import subprocess
from importlib.resources import files
from pathlib import Path

import pytest

from jpeak.errors import ConfigError
from jpeak.service.config import settings
from jpeak.service.config.site import load_site
from tests.service.harness import LOOPBACK, free_port, jpeak, write_site
from tests.service.peers import Ehr

MINIMAL = """state_dir = "state"

[[inbound]]
kind = "dicom"
port = 11112
ae_title = "JPEAK"

[[outbound]]
kind = "mllp"
host = "127.0.0.1"
port = 2576
"""


def load(folder, text, encoding="utf-8"):
    (folder / "site.toml").write_text(text, encoding=encoding)
    return load_site(folder / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_minimal_file_has_safe_defaults(tmp_path, encoding):
    site = load(tmp_path, MINIMAL, encoding)
    assert site.state_dir == tmp_path.resolve() / "state"
    assert site.inbound[0].address == "127.0.0.1:11112"
    assert site.outbound[0].max_retry_s == 15
    assert len(site.outbound[0].verdicts) == 4


@pytest.mark.parametrize(
    ("old", "new", "explanation"),
    [
        ("port = 2576", "prot = 2576", "[[outbound]] number 1 (mllp): prot is not a known key; did you mean port?"),
        ("port = 2576", "", "port is missing; add a line such as port = 2575"),
        ("2576", '"2576"', "port must be a whole number, with no quotes"),
        ("2576", "70000", "port must be less than or equal to 65535"),
        ('"127.0.0.1"', '"ehr:2576"', "host must be a host name or an IP address alone"),
        ('"dicom"', '"DICOM"', '[[inbound]] number 1: kind must be one of "dicom", "mllp", "folder", "http"'),
        ('kind = "mllp"', "", "[[outbound]] number 1: kind must be one of"),
        ("[[inbound]]", "[inbound]", "write [[inbound]], with double brackets"),
        ('"JPEAK"', '"A_TITLE_THAT_IS_TOO_LONG"', "ae_title must be 1 to 16 ASCII characters"),
        ("2576", '2576\nverdicts = ["abnormal"]', "verdicts must be one of positive, negative, excluded"),
        ("2576", "2576\nverdicts = []", "verdicts must not be empty"),
        ("2576", "2576\nretention_days = 3", "it belongs at the top of the file"),
        ("2576", '2576\nprofile = "none.toml"', "none.toml is not a file that can be read"),
        ("2576", '2576\ntls = {ca = "x"}', "tls.ca is not a known key; the keys are ca_file, cert_file"),
        ("11112", '11112\nallow = ["muse.example.org"]', "allow must be an IP address or a network"),
        ("11112", "11112\ntls = {}", "tls.cert_file is missing"),
        ("11112", "11112\ntls = true", "tls must be a table"),
        ('"state"', '"state"\nworkers = 2', "workers is not a known key; it belongs under [analysis]"),
        ('"state"', '"state"\n[analysis]\nworkers = 0', "[analysis]: workers must be greater than or equal to 1"),
        ('"state"', '"state"\nretention_days = nan', "retention_days must be greater"),
        ('state_dir = "state"', "", "state_dir is missing"),
        ('"state"', "state", "not valid TOML"),
        ("2576", '2576\n[[inbound]]\nkind = "http"\nport = 11112', "two [[inbound]] tables use port 11112"),
        ("2576", '2576\n[[inbound]]\nkind = "mllp"\nport = 2576', "results would come back as ECGs"),
        ("2576", '2576\n[[inbound]]\nkind = "folder"\npath = "."', "it needs a folder of its own"),
        ("2576", '2576\n[[inbound]]\nkind = "mllp"\nport = 1\ncharset = "klingon"', "charset: unknown character set"),
        ("2576", '2576\n[[outbound]]\nkind = "fhir"\nurl = "ehr/fhir"', "url must be the base address"),
        ("2576", '2576\n[[outbound]]\nkind = "fhir"\nurl = "http://e"\ntls = true', "url must start with https://"),
        ("2576", '2576\n[[outbound]]\nkind = "folder"\npath = "o"\nformats = ["doc"]', "formats: unknown format 'doc'"),
        ("2576", '2576\n[[outbound]]\nkind = "folder"\npath = "o"\nname = "mllp"', "give each its own name"),
        (MINIMAL[MINIMAL.index("[[outbound]]") :], "", "results would reach no one"),
    ],
)
def test_a_wrong_setting_is_named_with_its_fix(tmp_path, old, new, explanation):
    with pytest.raises(ConfigError, match=re.escape(explanation)):
        load(tmp_path, MINIMAL.replace(old, new))


@pytest.mark.parametrize("command", ["check", "serve", "status", "retry"])
def test_a_missing_file_is_a_wrong_call(tmp_path, command):
    result = jpeak(command, "--config", tmp_path / "site.toml")
    assert result.exit_code == 2
    assert "jpeak init" in result.output


def test_init_then_check_works_and_makes_no_state_and_sends_nothing(tmp_path):
    assert jpeak("init", tmp_path / "site").exit_code == 0
    config = tmp_path / "site" / "site.toml"
    ehr = Ehr()
    edited = config.read_text().replace("11112", str(free_port())).replace("2576", str(ehr.port))
    config.write_text(edited)
    down = jpeak("check", "--config", config)
    assert down.exit_code == 1
    assert f"FAILED outbound mllp {LOOPBACK}:{ehr.port}: cannot connect: connection refused" in down.output
    with ehr:
        assert jpeak("check", "--config", config).exit_code == 0
    assert "not running" in jpeak("status", "--config", config).output
    assert not ehr.received
    assert not (tmp_path / "site" / "state").exists()
    assert "kept" in jpeak("init", tmp_path / "site").output
    assert config.read_text() == edited


def test_check_reports_a_taken_port_and_a_wrong_template(tmp_path):
    with socket.create_server((LOOPBACK, 0)) as taken:
        links = [{"kind": "http", "port": taken.getsockname()[1]}]
        assert (
            "already in use; change host or port"
            in jpeak("check", "--config", write_site(tmp_path, inbound=links)).output
        )
    wrong = jpeak("check", "--config", write_site(tmp_path, inbound=links, analysis={"criteria": "mine"}))
    assert wrong.exit_code == 2
    assert "mine" in wrong.output


def test_check_has_the_message_of_each_hl7_profile_validated(tmp_path, monkeypatch):
    (tmp_path / "oru.toml").write_text('[message]\nversion = "2.3"\n')
    outbound = [{"kind": "folder", "path": "out", "profile": "oru.toml"}]
    config = write_site(tmp_path, inbound=[{"kind": "folder", "path": "in"}], outbound=outbound)
    assert jpeak("check", "--config", config).exit_code == 0
    monkeypatch.setattr("jpeak.export.check.build_oru", lambda *_, **__: b"MSH|^~\\&|||||||ORU^R01|1|P|2.3\r")
    wrong = jpeak("check", "--config", config)
    assert wrong.exit_code == 2
    assert "the profile of outbound folder: not a valid HL7 v2.3 message" in wrong.output


def test_every_commented_line_of_the_template_is_a_valid_setting(tmp_path):
    jpeak("init", tmp_path)
    for name in ("server.pem", "server.key", "hospital-ca.pem", "smart.key"):
        (tmp_path / name).touch()
    template = files("jpeak_templates").joinpath("site.toml").read_text()
    site = load(tmp_path, re.sub(r"(?m)^# (\[|\w+ = )", r"\1", template))
    assert len(site.inbound) == len(site.outbound) == 4


def test_the_guide_names_every_setting():
    guide = "".join((Path(__file__).parents[3] / "docs" / name).read_text() for name in ("deployment.md", "review.md"))
    tables = [each for each in vars(settings).values() if isinstance(each, type) and issubclass(each, settings.Table)]
    keys = {key for table in tables for key in table.model_fields}
    assert not {key for key in keys if not re.search(rf"`\[*(tls\.)?{key}\]*`", guide)}


@pytest.mark.skipif(shutil.which("systemd-analyze") is None, reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    folder = tmp_path / "100% site"
    jpeak("init", folder)
    assert '100%% site/site.toml"' in (folder / "jpeak.service").read_text()
    unit = shutil.copy(folder / "jpeak.service", tmp_path)
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True, check=False)
    assert "jpeak.service" not in verified.stderr
