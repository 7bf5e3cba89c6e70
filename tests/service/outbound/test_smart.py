"""SMART Backend Services against a server that checks each rule, and the signature with PyJWT."""

import json
import time
from urllib.parse import parse_qsl

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from jpeak.service.config.outbound import Smart
from jpeak.service.outbound.link import UnreachableError
from jpeak.service.outbound.smart import SmartSession
from tests.service.harness import LOOPBACK, eventually, jpeak, write_site
from tests.service.outbound.test_delivery import QUICK, concluded
from tests.service.peers import STORED, FhirServer

SMART = {"client_id": "jpeak-1", "key_file": "smart.key"}


def write_key(folder, kind="ES384"):
    curves = {"ES384": ec.SECP384R1(), "ES256": ec.SECP256R1()}
    key = ec.generate_private_key(curves[kind]) if kind in curves else rsa.generate_private_key(65537, int(kind[3:]))
    (folder / "smart.key").write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))


class SmartServer(FhirServer):
    def __init__(self, expires_in=300):
        super().__init__(self._answer)
        self.token_url = self.settings["url"].replace("/fhir", "/token")
        self.pages["/fhir/.well-known/smart-configuration"] = {"token_endpoint": self.token_url}
        self.keys, self.assertions, self.valid, self._expires_in = {}, [], set(), expires_in

    def register(self, config):
        printed = jpeak("jwks", "--config", config).output
        assert not any("d" in key for key in json.loads(printed)["keys"])
        self.keys = {key.key_id: key for key in jwt.PyJWKSet.from_json(printed).keys}

    def _answer(self, body):
        path, headers, _ = self.requests[-1]
        if path == "/fhir":
            return (200, STORED) if headers["Authorization"] in self.valid else (401, {})
        form = dict(parse_qsl(body.decode()))
        assertion = form.pop("client_assertion")
        header = jwt.get_unverified_header(assertion)
        if header["kid"] not in self.keys:
            return 400, {"error": "invalid_client"}
        claims = jwt.decode(assertion, self.keys[header["kid"]].key, ["RS384", "ES384"], audience=self.token_url)
        self.assertions.append((header, claims, form))
        self.valid.add(f"Bearer T{len(self.assertions)}")
        return 200, {"access_token": f"T{len(self.assertions)}", "token_type": "bearer", "expires_in": self._expires_in}


def deliver(rig, server, results, **smart):
    service = rig(None, [server.settings | QUICK | {"smart": SMART | smart}])
    server.register(service.config)
    for key in range(1, results + 1):
        service.add_result(key)
    assert concluded(service.deliver()) == ["delivered"] * results
    return service


@pytest.mark.parametrize(("kind", "algorithm"), [("RSA2048", "RS384"), ("ES384", "ES384")])
def test_one_assertion_that_follows_the_rules_serves_many_results(rig, tmp_path, kind, algorithm):
    write_key(tmp_path, kind)
    with SmartServer() as server:
        deliver(rig, server, 3, key_id="K1", jwks_url="https://example.org/jwks", scope="system/*.write")
    ((header, claims, form),) = server.assertions
    assert header == {"alg": algorithm, "kid": "K1", "typ": "JWT", "jku": "https://example.org/jwks"}
    assert claims["iss"] == claims["sub"] == "jpeak-1"
    assert claims["exp"] <= time.time() + 300
    assert form == {
        "grant_type": "client_credentials",
        "scope": "system/*.write",
        "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
    }


def test_an_expired_token_is_renewed_with_a_new_jti(rig, tmp_path):
    write_key(tmp_path)
    with SmartServer(expires_in=0) as server:
        server.pages.popitem()
        deliver(rig, server, 3, token_url=server.token_url)
    assert len({claims["jti"] for _, claims, _ in server.assertions}) == 3


def test_a_revoked_token_is_replaced_and_a_refused_sign_in_keeps_the_queue(rig, tmp_path):
    write_key(tmp_path)
    with SmartServer() as server:
        service = deliver(rig, server, 1)
        server.keys, server.valid = {}, set()
        service.add_result(2)
        eventually(lambda: "invalid_client" in str(service.status()["outbound"][0]["error"]))
        assert jpeak("check", "--config", service.config).exit_code == 1
        server.register(service.config)
        assert concluded(service) == ["delivered"] * 2
        assert "signed in by SMART" in jpeak("check", "--config", service.config).output


def test_no_assertion_goes_out_in_plain_text_for_a_server_with_tls(tmp_path):
    write_key(tmp_path)
    settings = Smart.model_validate(SMART | {"token_url": f"http://{LOOPBACK}/token"}, context={"folder": tmp_path})
    with pytest.raises(UnreachableError, match="must start with https://"):
        SmartSession(settings, f"https://{LOOPBACK}/fhir", pytest.fail).token()


@pytest.mark.parametrize(
    ("kind", "settings", "explanation"),
    [
        ("ES256", {"smart": SMART}, "or P-384"),
        ("RSA1024", {"smart": SMART}, "2048 bits or more"),
        ("ES384", {"smart": SMART | {"key_file": "site.toml"}}, "unencrypted PEM private key"),
        ("ES384", {"smart": {"key_file": "smart.key"}}, "smart.client_id is missing"),
        ("ES384", {"smart": SMART | {"scopes": "x"}}, "did you mean scope?"),
        ("ES384", {"smart": SMART, "token_file": "smart.key"}, "not both"),
    ],
)
def test_a_wrong_key_or_setting_is_explained(tmp_path, kind, settings, explanation):
    write_key(tmp_path, kind)
    outbound = [{"kind": "fhir", "url": f"http://{LOOPBACK}/fhir"} | settings]
    config = write_site(tmp_path, inbound=[{"kind": "folder", "path": "in"}], outbound=outbound)
    checked = jpeak("check", "--config", config)
    assert checked.exit_code == 2
    assert explanation in checked.output
