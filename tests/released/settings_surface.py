"""The probes of surface.py for templates and settings: their keys, codes and defaults."""

import json
import tomllib
from functools import reduce
from importlib.resources import files

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from jpeak.service.config.site import load_site  # internal, but no command prints a setting's default
from tests.released.calls import key_paths, run

CODE_TABLES = ("verdict", "morphology", "st_type", "reason", "priority", "finding", "caution", "observation")
REQUIRED_KEYS = """
state_dir = "state"
inbound = [
    { kind = "dicom", port = 1 }, { kind = "mllp", port = 2 }, { kind = "http", port = 3 },
    { kind = "folder", path = "in" },
]
outbound = [
    { kind = "dicom", host = "pacs", port = 4, ae_title = "PACS" },
    { kind = "mllp", host = "ehr", port = 5 },
    { kind = "fhir", url = "https://ehr.example.org/fhir", smart = { client_id = "jpeak", key_file = "smart.key" } },
    { kind = "folder", path = "out" },
]
review = { port = 6, oidc = { issuer = "https://login.example.org", client_id = "jpeak", physician_groups = ["a"] } }
"""
LISTENER = "name max_size_mb host max_connections idle_timeout_s"
KEYS_WITH_DEFAULTS = {
    "site": "retention_days history_days analysis.criteria analysis.median analysis.detector analysis.mains "
    "analysis.timeout_s review.host review.max_connections review.idle_timeout_s review.sample_percent "
    "review.session_idle_s review.session_longest_s review.oidc.scopes review.oidc.id_claim review.oidc.groups_claim",
    "inbound dicom": f"{LISTENER} ae_title other_objects",
    "inbound mllp": f"{LISTENER} single_ack",
    "inbound http": LISTENER,
    "inbound folder": "name max_size_mb pattern settle_s incomplete_s",
    "outbound dicom": "name max_retry_s timeout_s calling_ae_title formats",
    "outbound mllp": "name max_retry_s timeout_s busy_tries",
    "outbound fhir": "name max_retry_s timeout_s smart.scope",
    "outbound folder": "name max_retry_s formats",
}


def templates(_):
    def packaged(name):
        return tomllib.loads((files("jpeak_templates") / name).read_text(encoding="utf-8"))

    statements = packaged("statements.toml")
    yield from (f"code {table}.{code}" for table in CODE_TABLES for code in statements[table])
    yield from (f"report.toml {key} = {value!r}" for key, value in packaged("report.toml").items())
    for name in ("oru.toml", "criteria.toml"):
        for table, values in packaged(name).items():
            yield from (f"{name} {table}.{key} = {value!r}" for key, value in values.items())


def defaults(folder):
    site = load_site(smallest_site(folder))
    tables = {f"{side} {link.kind}": link for side in ("inbound", "outbound") for link in getattr(site, side)}
    for name, table in (tables | {"site": site}).items():
        for key in KEYS_WITH_DEFAULTS[name].split():
            yield f"{name}: {key} = {json.dumps(reduce(getattr, key.split('.'), table))}"


def smart_keys(folder):
    keys = json.loads(run(folder, "jwks --config", smallest_site(folder)))
    yield from key_paths("jwks", keys)
    yield f"a P-384 key signs by {keys['keys'][0]['alg']}"


def smallest_site(folder):
    key = ec.generate_private_key(ec.SECP384R1())
    (folder / "smart.key").write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    (folder / "site.toml").write_text(REQUIRED_KEYS)
    return folder / "site.toml"
