"""TLS with client certificates on every link that crosses the network."""

import shutil
import ssl
import subprocess

import httpx2
import pytest

from tests.service.harness import LOOPBACK, eventually, free_port, jpeak, write_site
from tests.service.inbound.test_dicom_in import store
from tests.service.inbound.test_mllp_in import message
from tests.service.outbound.test_delivery import concluded, dicom_objects
from tests.service.peers import Ehr, FhirServer, Pacs, connect, send_hl7


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """Self-signed certificates, each its own authority."""
    if shutil.which("openssl") is None:
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("keys")
    for name in ("server", "client", "stranger"):
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
        command += f" -addext subjectAltName=IP:{LOOPBACK} -keyout {name}.key -out {name}.pem"
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


def identity(keys, name):
    return {"cert_file": keys / f"{name}.pem", "key_file": keys / f"{name}.key"}


def context(keys, name, trusted, protocol=ssl.PROTOCOL_TLS_CLIENT):
    made = ssl.SSLContext(protocol)
    made.load_verify_locations(keys / f"{trusted}.pem")
    made.verify_mode = ssl.CERT_REQUIRED
    if name:
        made.load_cert_chain(*identity(keys, name).values())
    return made


def gets_through(kind, port, tls):
    try:
        if kind == "http":
            url = f"http{'s' * bool(tls)}://{LOOPBACK}:{port}/health"
            return httpx2.get(url, verify=tls or False, trust_env=False, timeout=120).is_success
        return store(port, tls=tls) == 0 if kind == "dicom" else send_hl7(port, message(), tls)[1] == "AA"
    except (OSError, httpx2.TransportError):
        return False


@pytest.mark.parametrize("kind", ["mllp", "dicom", "http"])
def test_a_listener_takes_only_clients_with_a_trusted_certificate(rig, keys, kind):
    service = rig({"kind": kind, "tls": identity(keys, "server") | {"client_ca_file": keys / "client.pem"}}).listen()
    clients = [None, *(context(keys, name, "server") for name in (None, "stranger", "client"))]
    with connect(service.port):  # one that never starts its handshake must not keep the others out
        assert [gets_through(kind, service.port, tls) for tls in clients] == [False, False, False, True]


def test_client_certificates_are_optional(rig, keys):
    service = rig({"tls": identity(keys, "server")}).listen()
    assert gets_through("mllp", service.port, context(keys, None, "server"))


@pytest.mark.parametrize("peer", [Ehr, Pacs, FhirServer])
def test_a_destination_is_verified_and_is_shown_our_certificate(rig, keys, peer):
    with peer(tls=context(keys, "server", "client", ssl.PROTOCOL_TLS_SERVER)) as server:
        service = rig(None, [server.settings | {"tls": identity(keys, "client") | {"ca_file": keys / "stranger.pem"}}])
        service.add_result(1, documents=dicom_objects())
        service.deliver()
        assert "tls" in eventually(lambda: service.status()["outbound"][0]["error"]).lower()
        service = rig(None, [server.settings | {"tls": identity(keys, "client") | {"ca_file": keys / "server.pem"}}])
        assert jpeak("check", "--config", service.config).exit_code == 0
        assert set(concluded(service.deliver())) == {"delivered"}


def test_a_key_that_does_not_fit_is_a_wrong_setting(tmp_path, keys):
    tls = {"cert_file": keys / "server.pem", "key_file": keys / "client.key"}
    result = jpeak(
        "check", "--config", write_site(tmp_path, inbound=[{"kind": "http", "port": free_port(), "tls": tls}])
    )
    assert result.exit_code == 2
    assert "tls.key_file" in result.output
