"""SMART Backend Services: a JWT signed with the site's key is exchanged for a short-lived access token."""

import re
import secrets
import time
from collections.abc import Callable

import httpx2
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from joserfc import jwt
from joserfc.jwk import ECKey, RSAKey

from jpeak.errors import ConfigError
from jpeak.service.config.outbound import Smart
from jpeak.service.outbound.http_answers import Json, body_of, retry_after_s
from jpeak.service.outbound.link import UnreachableError, network_fault

ASSERTION_TYPE = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
ASSERTION_LIFE_S = 240  # SMART allows five minutes, and our clock may be ahead of the server's
DEFAULT_TOKEN_LIFE_S = 300  # SMART's advice, for a server that states none
TOKEN_USE_FRACTION = 0.8  # of its life, so that none expires on its way
MIN_RSA_BITS = 2048  # RFC 7518, section 3.3


class SigningKey:
    """The site's private key. Raises ConfigError unless it suits RS384 or ES384, the two that SMART names."""

    def __init__(self, settings: Smart) -> None:
        try:
            pem = settings.key_file.read_bytes()
            private = load_pem_private_key(pem, None)
        except (OSError, ValueError, TypeError, UnsupportedAlgorithm):
            raise ConfigError(f"smart.key_file {settings.key_file} must be an unencrypted PEM private key") from None
        self._key: RSAKey | ECKey
        if isinstance(private, rsa.RSAPrivateKey) and private.key_size >= MIN_RSA_BITS:
            self._key, algorithm = RSAKey.import_key(pem), "RS384"
        elif isinstance(private, ec.EllipticCurvePrivateKey) and isinstance(private.curve, ec.SECP384R1):
            self._key, algorithm = ECKey.import_key(pem), "ES384"
        else:
            raise ConfigError(
                f"smart.key_file {settings.key_file} must be RSA of {MIN_RSA_BITS} bits or more, or P-384"
            )
        self._names = {"alg": algorithm, "kid": settings.key_id or self._key.thumbprint()}
        self._settings = settings

    def public_jwk(self) -> Json:
        return {**self._key.as_dict(private=False), **self._names, "use": "sig"}

    def assertion(self, token_url: str) -> str:
        """A new one for each request: a server refuses a `jti` that it has seen."""
        client, now = self._settings.client_id, int(time.time())
        header = self._names | {"typ": "JWT"} | ({"jku": self._settings.jwks_url} if self._settings.jwks_url else {})
        claims = {"iss": client, "sub": client, "aud": token_url, "iat": now, "exp": now + ASSERTION_LIFE_S}
        return jwt.encode(header, claims | {"jti": secrets.token_hex(16)}, self._key, algorithms=[header["alg"]])


class SmartSession:
    """Keeps an access token. Every failure is an UnreachableError, since no result has been sent yet."""

    def __init__(self, settings: Smart, base_url: str, request: Callable[..., httpx2.Response]) -> None:
        self._settings, self._base_url, self._request = settings, base_url, request
        self._key = SigningKey(settings)
        self._token, self._renew_at = "", 0.0

    def token(self) -> str:
        if not self._token or time.monotonic() >= self._renew_at:
            try:
                self._sign_in()
            except (httpx2.HTTPError, httpx2.InvalidURL, OSError) as error:
                raise UnreachableError(f"cannot sign in: {network_fault(error)}") from error
        return self._token

    def forget(self) -> None:
        self._token = ""

    def _sign_in(self) -> None:
        url, started = self._token_url(), time.monotonic()
        form = {
            "grant_type": "client_credentials",
            "scope": self._settings.scope,
            "client_assertion_type": ASSERTION_TYPE,
            "client_assertion": self._key.assertion(url),
        }
        response = self._request("POST", url, data=form, headers={"Accept": "application/json"})
        body = body_of(response)
        token = body.get("access_token")
        if not response.is_success or not isinstance(token, str) or not re.fullmatch(r"[!-~]+", token):
            raise UnreachableError(
                f"cannot sign in: HTTP {response.status_code} and no token; check the client ID, key and scope",
                " ".join(str(body[key]) for key in ("error", "error_description") if key in body),
                retry_after_s=retry_after_s(response),
            )
        stated = str(body.get("expires_in"))
        life_s = float(stated) if stated.isdecimal() else DEFAULT_TOKEN_LIFE_S
        self._token, self._renew_at = token, started + life_s * TOKEN_USE_FRACTION

    def _token_url(self) -> str:
        url: object = self._settings.token_url
        if not url:
            address = f"{self._base_url}/.well-known/smart-configuration"
            url = body_of(self._request("GET", address, headers={"Accept": "application/json"})).get("token_endpoint")
        if not isinstance(url, str):
            raise UnreachableError("cannot sign in: no token_endpoint in its SMART configuration; set smart.token_url")
        if self._base_url.lower().startswith("https:") and not url.lower().startswith("https:"):
            raise UnreachableError("cannot sign in: the token address must start with https://, as url does")
        return url
