"""Certificates, hot folders and SIGHUP, as `check`, /health and /metrics show them."""

import ipaddress
import signal
import ssl
import threading
from datetime import UTC, datetime, timedelta

import httpx2
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from jpeak.service.config.certificates import validities
from jpeak.service.config.reloading import reloaded
from jpeak.service.config.site import load_site
from jpeak.service.inbound import folder as hot_folder
from jpeak.service.inbound.intake import Intake
from samples.writers import write_hl7v2
from tests.service.harness import LOOPBACK, PATIENCE_S, Service, eventually, free_port, jpeak, make_ecg, write_site
from tests.service.peers import Ehr, FhirServer, send_hl7

OUT = [{"kind": "folder", "path": "out"}]


def certify(path, days, from_days=-10):
    """Write a self-signed certificate with its key, and return when it ends."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC).replace(microsecond=0)
    name = x509.Name.from_rfc4514_string(f"CN={path.stem}")
    start, end = now + timedelta(days=from_days), now + timedelta(days=days)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(LOOPBACK))])
    builder = x509.CertificateBuilder().subject_name(name).issuer_name(name).public_key(key.public_key())
    builder = builder.serial_number(x509.random_serial_number()).not_valid_before(start).not_valid_after(end)
    certificate = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    path.write_bytes(certificate.public_bytes(Encoding.PEM) + private)
    return end


def get(port, route, tls=None):
    url = f"http{'s' * bool(tls)}://{LOOPBACK}:{port}{route}"
    return httpx2.get(url, verify=tls or False, trust_env=False, timeout=PATIENCE_S)


def metric(port, name, tls=None):
    return float(
        next(line for line in get(port, "/metrics", tls).text.splitlines() if line.startswith(name)).split()[1]
    )


@pytest.mark.parametrize(
    ("dates", "status", "words"),
    [((-1,), 1, "expired on"), ((9, 1), 1, "is not valid before"), ((29,), 0, "expires on"), ((31,), 0, "is valid")],
)
def test_check_reads_a_certificates_dates(tmp_path, dates, status, words):
    certify(tmp_path / "ours.pem", *dates)
    inbound = [{"kind": "http", "port": free_port(), "tls": {"cert_file": "ours.pem"}}]
    checked = jpeak("check", "--config", write_site(tmp_path, inbound=inbound))
    assert checked.exit_code == status
    assert f"inbound http: tls.cert_file {words}" in checked.output


def test_an_old_authority_in_a_bundle_is_no_fault_while_another_is_valid(tmp_path):
    certify(tmp_path / "old.pem", -1)
    certify(tmp_path / "ours.pem", 90)
    (tmp_path / "both.pem").write_text((tmp_path / "old.pem").read_text() + (tmp_path / "ours.pem").read_text())
    for authorities, status in (("old.pem", 1), ("both.pem", 0)):
        inbound = [
            {"kind": "http", "port": free_port(), "tls": {"cert_file": "ours.pem", "client_ca_file": authorities}}
        ]
        assert jpeak("check", "--config", write_site(tmp_path, inbound=inbound)).exit_code == status


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("C:\\MUSE\\export", 2, "not a Windows path"),
        ("\\\\muse\\export", 2, "not a Windows path"),
        ("share/export", 1, "share does not exist"),
        ("site.toml", 1, "not a directory"),
        ("export", 0, "will be made"),
    ],
)
def test_check_finds_a_hot_folder_that_nothing_could_reach(tmp_path, path, status, words):
    checked = jpeak("check", "--config", write_site(tmp_path, inbound=[{"kind": "folder", "path": path}], outbound=OUT))
    assert checked.exit_code == status
    assert words in checked.output


def test_a_scan_that_never_returns_is_noticed(rig, monkeypatch):
    service = rig({"kind": "folder", "path": "in"})
    link = service.site.inbound[0]
    watcher = hot_folder.HotFolder(link, Intake(service.site, link, service.state, service.metrics), threading.Event())
    assert not watcher.is_stuck
    monkeypatch.setattr(hot_folder, "STUCK_S", 0)
    assert watcher.is_stuck


def test_health_fails_while_a_hot_folder_is_away_or_a_certificate_has_expired(tmp_path):
    port = free_port()
    certify(tmp_path / "ours.pem", -1)
    inbound = [
        {"kind": "http", "port": port},
        {"kind": "folder", "path": "share/in"},
        {"kind": "mllp", "port": free_port(), "tls": {"cert_file": "ours.pem"}},
    ]
    with (
        FhirServer() as fhir,
        Service(write_site(tmp_path, inbound=inbound, outbound=[fhir.settings], analysis={"workers": 1})) as service,
    ):
        assert "tied to no Patient" in service.log
        folder, certificate = get(port, "/health").json()["problems"]
        assert ("folder cannot be read" in folder, "expired on" in certificate) == (True, True)
        (tmp_path / "share").mkdir()
        certify(tmp_path / "ours.pem", 90)
        service.process.send_signal(signal.SIGHUP)
        eventually(lambda: get(port, "/health").status_code == 200)
        (tmp_path / "share" / "in").rmdir()
        eventually(lambda: get(port, "/health").status_code == 503)
        assert metric(port, "jpeak_healthy") == 0
        eventually(lambda: metric(port, 'jpeak_link_failing{link="folder"'))
        (tmp_path / "share" / "in").mkdir()
        eventually(lambda: metric(port, "jpeak_healthy"))


def test_sighup_takes_new_certificates_and_templates_and_keeps_the_old_if_one_is_wrong(tmp_path):
    def trusting(name):
        return ssl.create_default_context(cafile=tmp_path / name)

    def reload(word):
        before = service.log.count(word)
        for process in (*service.workers, service.process):  # as a terminal that closes does
            process.send_signal(signal.SIGHUP)
        eventually(lambda: service.log.count(word) > before)

    def application_of(number, tls):
        assert send_hl7(mllp, write_hl7v2(make_ecg(number)), tls)[1] == "AA"
        return eventually(lambda: ehr.received[number - 1 :])[0].field("MSH", 3)

    mllp, http, profile = free_port(), free_port(), tmp_path / "oru.toml"
    first_end, second_end = certify(tmp_path / "first.pem", 10), certify(tmp_path / "second.pem", 90)
    (tmp_path / "live.pem").symlink_to("first.pem")  # as certbot keeps them
    profile.write_text('[message]\nsending_application = "OLD"\n')
    theirs = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    theirs.load_cert_chain(tmp_path / "first.pem")
    with Ehr(tls=theirs) as ehr:
        tls = {"tls": {"cert_file": "live.pem"}}
        settings = {
            "inbound": [{"kind": "mllp", "port": mllp} | tls, {"kind": "http", "port": http} | tls],
            "outbound": [ehr.settings | {"profile": "oru.toml", "tls": {"ca_file": "live.pem"}}],
            "analysis": {"workers": 1},
        }
        with Service(write_site(tmp_path, **settings)) as service:
            (tmp_path / "live.pem").unlink()
            (tmp_path / "live.pem").symlink_to("second.pem")
            profile.write_text("[message]\nsending_aplication = 1\n")
            reload("not reloaded")
            assert application_of(1, trusting("first.pem")) == "OLD"
            assert metric(http, "jpeak_reload_failed", trusting("first.pem")) == 1
            assert metric(http, "jpeak_certificate_expiry", trusting("first.pem")) == first_end.timestamp()

            service.settled()
            theirs.load_cert_chain(tmp_path / "second.pem")
            profile.write_text('[message]\nsending_application = "NEW"\n')
            reload("INFO reloaded")
            assert application_of(2, trusting("second.pem")) == "NEW"
            assert metric(http, "jpeak_certificate_expiry", trusting("second.pem")) == second_end.timestamp()
            assert "need a restart" not in service.log

            write_site(tmp_path, **settings, retention_days=5)
            reload("need a restart")
            assert service.terminate() == 0


def test_the_review_pages_certificate_is_watched_and_reloaded_too(tmp_path):
    def site(name):
        review = {"port": 8443, "tls": {"cert_file": name}}
        return load_site(write_site(tmp_path, inbound=[{"kind": "folder", "path": "in"}], outbound=OUT, review=review))

    certify(tmp_path / "old.pem", 1)
    end = certify(tmp_path / "new.pem", 90)
    assert [(each.link, each.end) for each in validities(reloaded(site("old.pem"), site("new.pem")))] == [
        ("[review]", end)
    ]
