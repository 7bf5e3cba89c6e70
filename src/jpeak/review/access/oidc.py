"""The hospital's sign-on: OpenID Connect's authorization code flow with PKCE, through Authlib."""

import base64
import ssl
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote_plus

import httpx2

from jpeak.decision import Physician
from jpeak.errors import JpeakError
from jpeak.review.desk import RefusedError, Role, User

TIMEOUT_S = 10.0
LONGEST_LOGIN_S = 600.0  # at the provider
MOST_UNDER_WAY = 1000  # logins; anyone can start one, so their memory is bounded


@dataclass(frozen=True)
class Provider:
    issuer: str
    client_id: str
    client_secret: str | None = field(repr=False)
    redirect_uri: str
    scopes: str
    id_claim: str
    groups_claim: str  # with dots for one inside another
    groups: Mapping[Role, frozenset[str]]
    trust: ssl.SSLContext

    @property
    def metadata_url(self) -> str:
        return f"{self.issuer.rstrip('/')}/.well-known/openid-configuration"

    def probe(self) -> None:
        """Raises JpeakError unless the provider answers, as the issuer that its tokens must name."""
        try:
            answer = httpx2.get(self.metadata_url, verify=self.trust, timeout=TIMEOUT_S).raise_for_status()
            issuer = str(answer.json()["issuer"])
        except (httpx2.HTTPError, LookupError, TypeError, ValueError) as error:
            cause = str(error).partition("\n")[0] or type(error).__name__
            raise JpeakError(f"{self.metadata_url} does not describe a provider: {cause}") from error
        if issuer.rstrip("/") != self.issuer.rstrip("/"):
            raise JpeakError(f"the provider calls itself {issuer}; write that as the issuer")


class SignOn:
    """Its methods run on the server's event loop, so they need no lock."""

    def __init__(self, provider: Provider) -> None:
        from authlib.integrations.starlette_client import OAuth  # slow to load, and only a sign-on needs it

        self._provider = provider
        self._under_way: dict[str, tuple[float, dict[str, str], str]] = {}
        self._client = OAuth().register(
            "hospital",
            client_id=provider.client_id,
            client_secret=provider.client_secret,
            server_metadata_url=provider.metadata_url,
            client_kwargs={
                "scope": provider.scopes,
                "code_challenge_method": "S256",
                "timeout": TIMEOUT_S,
                "verify": provider.trust,
                "token_endpoint_auth_method": _basic_authentication if provider.client_secret else "none",
            },
        )

    async def start(self, browser: str, then: str) -> str:
        """The provider's login page, for the browser that holds the secret `browser`."""
        self._client.server_metadata.pop("_loaded_at", None)  # read it again: the address of the keys may change too
        try:
            request = await self._client.create_authorization_url(self._provider.redirect_uri)
        except Exception as error:  # Authlib, its HTTP client and its JOSE library have no common base
            raise RefusedError(f"The hospital's sign-on cannot be reached ({type(error).__name__}).") from error
        self._under_way[browser] = time.monotonic(), request, then
        if len(self._under_way) > MOST_UNDER_WAY:
            del self._under_way[next(iter(self._under_way))]
        return str(request["url"])

    async def finish(self, browser: str, answer: Mapping[str, str]) -> tuple[User, str]:
        """The user that the provider's `answer` names, and the page that they had asked for."""
        started_s, request, then = self._under_way.pop(browser, (0.0, {}, ""))
        if not request or request["state"] != answer.get("state") or time.monotonic() - started_s > LONGEST_LOGIN_S:
            raise RefusedError("This sign-on was not started here, or took too long. Try again.")
        if "code" not in answer:
            raise RefusedError("The hospital's sign-on did not let you in.")
        try:
            claims = await self._claims(answer["code"], request)
        except Exception as error:
            raise RefusedError(f"The sign-on's answer could not be verified ({type(error).__name__}).") from error
        return self._user(claims), then

    async def _claims(self, code: str, request: Mapping[str, str]) -> dict[str, Any]:
        provider = self._provider
        token = await self._client.fetch_access_token(
            provider.redirect_uri, code=code, code_verifier=request["code_verifier"]
        )
        await self._client.fetch_jwk_set(force=True)  # at each login, so that a withdrawn key stops working at once
        issuers = [provider.issuer.rstrip("/") + end for end in ("", "/")]
        expected = {
            "iss": {"essential": True, "values": issuers},
            "aud": {"essential": True, "value": provider.client_id},
        }
        claims = dict(await self._client.parse_id_token(token, request["nonce"], expected) or {})
        subject = claims["sub"]
        is_needed = any(_claim(claims, name) is None for name in (provider.groups_claim, provider.id_claim))
        if (is_needed or not claims.get("family_name")) and "userinfo_endpoint" in self._client.server_metadata:
            more = await self._user_info(token, is_needed)
            if more.get("sub") == subject:
                return {**more, **{name: value for name, value in claims.items() if value not in (None, "")}}
        return claims

    async def _user_info(self, token: Any, is_needed: bool) -> Mapping[str, Any]:
        """If only the name is wanted, a provider that refuses keeps no one out."""
        try:
            return dict(await self._client.userinfo(token=token))
        except httpx2.HTTPStatusError:
            if is_needed:
                raise
            return {}

    def _user(self, claims: Mapping[str, Any]) -> User:
        provider = self._provider
        identifier, groups = _claim(claims, provider.id_claim), _claim(claims, provider.groups_claim)
        if identifier in (None, ""):
            raise RefusedError(f"The hospital's sign-on did not send the claim {provider.id_claim}.")
        held = set(map(str, groups)) if isinstance(groups, list) else {str(groups or "")}
        roles = frozenset(role for role, names in provider.groups.items() if names & held)
        if not roles:
            raise RefusedError("Your account is in none of the groups that may use this page.")
        family, given = claims.get("family_name"), claims.get("given_name")
        names = (family, given or "") if family else (claims.get("name") or identifier, "")
        return User(str(identifier), Physician(str(identifier), *map(str, names)), roles)


def _basic_authentication(client: Any, _: str, uri: str, headers: Any, body: Any) -> tuple[str, Any, Any]:
    """RFC 6749, section 2.3.1, has both parts form-encoded first. Authlib sends them as they are."""
    pair = f"{quote_plus(client.client_id)}:{quote_plus(client.client_secret)}"
    headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
    return uri, headers, body


def _claim(claims: Mapping[str, Any], name: str) -> Any:
    if name in claims:  # a claim's own name may be a URL, with dots
        return claims[name]
    outer, _, inner = name.partition(".")
    return _claim(claims[outer], inner) if isinstance(claims.get(outer), Mapping) else None
