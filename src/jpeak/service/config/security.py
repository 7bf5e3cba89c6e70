"""TLS contexts and bearer tokens, from the files that the settings name."""

import re
import secrets
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jpeak.errors import ConfigError
from jpeak.files import write_atomically
from jpeak.service.config.settings import ClientTls, HttpIn, ServerTls

TOKEN_FILE = "http-token"
MIN_TOKEN_CHARACTERS = 16  # our own token must be too long to guess


def server_context(tls: ServerTls) -> ssl.SSLContext:
    """TLS 1.2 or later. Client certificates are checked against `client_ca_file` alone, never the system's list."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    _load_identity(context, tls.cert_file, tls.key_file)
    if tls.client_ca_file:
        with _naming(f"tls.client_ca_file {tls.client_ca_file} must hold PEM certificates"):
            context.load_verify_locations(tls.client_ca_file)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


def client_context(tls: ClientTls) -> ssl.SSLContext:
    """TLS 1.2 or later. The server's certificate and name are always checked."""
    with _naming(f"tls.ca_file {tls.ca_file} must hold PEM certificates"):
        context = ssl.create_default_context(cafile=tls.ca_file)
    if tls.cert_file:
        _load_identity(context, tls.cert_file, tls.key_file)
    return context


def read_token(path: Path, min_characters: int = 1) -> str:
    with _naming(f"token_file {path} cannot be read"):
        token = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    if not re.fullmatch(r"[!-~]+", token) or len(token) < min_characters:
        length = f"at least {min_characters} " if min_characters > 1 else ""
        raise ConfigError(f"token_file {path} must hold one token of {length}ASCII characters, with no spaces")
    return token


def http_token(link: HttpIn, state_dir: Path) -> str:
    """The site's token, or else one that is made at the first start and kept in the state folder."""
    path = link.token_file or state_dir / TOKEN_FILE
    if not link.token_file and not path.exists():
        write_atomically(path, f"{secrets.token_urlsafe(32)}\n".encode(), durable=True, mode=0o600)
    return read_token(path, MIN_TOKEN_CHARACTERS)


def _load_identity(context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    with _naming(f"tls.cert_file {cert_file} and tls.key_file must be a PEM certificate and its unencrypted key"):
        context.load_cert_chain(cert_file, key_file, password="")  # with no password, OpenSSL would prompt for one


@contextmanager
def _naming(rule: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ConfigError(f"{rule} ({getattr(error, 'reason', None) or error.strerror})") from error
