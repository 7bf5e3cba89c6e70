"""An OpenID Connect provider on loopback, as strict as a real one about the client, the redirect URI and PKCE."""

import base64
import hashlib
import json
import secrets
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import RSAKey

CLIENT, SECRET = "urn:jpeak", "the+client:secret/%41="


class Provider:
    """It logs in whoever `claims` describes. `user_info` is what it tells only on request."""

    def __init__(self, redirect_uri):
        self.redirect_uri = redirect_uri
        self.key = self.signing_key = RSAKey.generate_key(2048, {"kid": "1"})
        self.claims, self.user_info, self._codes = {}, {}, {}
        provider = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url = urlsplit(self.path)
                body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                content = provider._answer(url.path, dict(parse_qsl(url.query or body)), self.headers["Authorization"])
                self.send_response(400 if content is None else 200)
                self.send_header("Content-Type", "text/html" if isinstance(content, str) else "application/json")
                self.end_headers()
                self.wfile.write(
                    (content if isinstance(content, str) else json.dumps(content or {"error": "no"})).encode()
                )

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        # By name, so that a browser takes it for another site than the page.
        self.issuer = f"http://localhost:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, path, asked, authorization):
        if path == "/.well-known/openid-configuration":
            names = {
                "authorization_endpoint": "login",
                "token_endpoint": "token",
                "jwks_uri": "keys",
                "userinfo_endpoint": "me",
            }
            return {"issuer": self.issuer} | {key: f"{self.issuer}/{name}" for key, name in names.items()}
        if path == "/keys":
            return {"keys": [self.key.as_dict(private=False)]}
        if path == "/me" and authorization == "Bearer access" and self.user_info is not None:
            return {"sub": "subject-1"} | self.user_info
        if asked.get("redirect_uri") != self.redirect_uri:
            return None
        if path == "/login" and (asked["client_id"], asked["code_challenge_method"]) == (CLIENT, "S256"):
            self._codes[code := secrets.token_hex()] = asked
            return f'<a href="{self.redirect_uri}?{urlencode({"code": code, "state": asked["state"]})}">Continue</a>'
        return self._token(asked, authorization) if path == "/token" else None

    def _token(self, asked, authorization):
        login = self._codes.pop(asked["code"], None)
        challenge = base64.urlsafe_b64encode(hashlib.sha256(asked["code_verifier"].encode()).digest()).rstrip(b"=")
        is_client = [*map(unquote_plus, base64.b64decode(authorization[6:]).decode().split(":"))] == [CLIENT, SECRET]
        if not (login and is_client and challenge.decode() == login["code_challenge"]):
            return None
        now = int(time.time())
        claims = {
            "iss": self.issuer,
            "sub": "subject-1",
            "aud": CLIENT,
            "iat": now,
            "exp": now + 60,
            "nonce": login["nonce"],
        }
        id_token = jwt.encode({"alg": "RS256", "kid": self.signing_key.kid}, claims | self.claims, self.signing_key)
        return {"access_token": "access", "token_type": "Bearer", "id_token": id_token}
