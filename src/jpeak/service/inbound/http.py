"""The server of the HTTP link and the review page: uvicorn in a thread, behind the other listeners' limits."""

import asyncio
import socket
import threading
import time
from collections.abc import Callable

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from jpeak.service.config.security import http_token
from jpeak.service.config.settings import HttpIn, Listening
from jpeak.service.inbound.api import make_api
from jpeak.service.inbound.intake import Intake
from jpeak.service.inbound.tcp import bind
from jpeak.service.runtime.faults import Loop

GRACE_S = 2


class AsgiListener:
    def __init__(self, link: Listening, intake: Intake, stopping: threading.Event, app: ASGIApp) -> None:
        config = uvicorn.Config(
            app,
            http=_guarded_protocol(link, intake),
            ws="none",
            loop="asyncio",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,  # the allow-list goes by the real peer
            server_header=False,
            timeout_graceful_shutdown=GRACE_S,
        )
        config.load()
        config.ssl = intake.tls
        if config.ssl:  # uvicorn keeps one context, so each handshake is handed on to the latest
            config.ssl.sni_callback = lambda connection, *_: setattr(connection, "context", intake.tls)
        self._server = uvicorn.Server(config)
        self._socket = bind(link)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # connections inherit it
        self.loop = Loop(f"inbound {link.name}", lambda: self._server.run([self._socket]), stopping)

    def close(self, deadline: float) -> None:
        self._server.should_exit = True
        if self.loop.is_alive():
            self.loop.join(max(deadline - time.monotonic(), 0))
        else:
            self._socket.close()


class HttpListener(AsgiListener):
    def __init__(
        self, link: HttpIn, intake: Intake, stopping: threading.Event, find_problems: Callable[[], list[str]]
    ) -> None:
        api = make_api(link, intake, http_token(link, intake.site.state_dir), stopping, find_problems)
        super().__init__(link, intake, stopping, api)


def _guarded_protocol(link: Listening, intake: Intake) -> type[H11Protocol]:
    class Guarded(H11Protocol):
        """uvicorn alone has no allow-list, and waits for ever on a client that stops in mid-request."""

        _idle: asyncio.TimerHandle | None = None  # set while the connection is admitted

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            if self.client is not None and intake.admit(self.client[0]):
                self._idle = self.loop.call_later(link.idle_timeout_s, transport.abort)
            else:
                transport.abort()

        def data_received(self, data: bytes) -> None:
            if self._idle is not None:
                self._idle.cancel()
                self._idle = self.loop.call_later(link.idle_timeout_s, self.transport.abort)
                super().data_received(data)

        def connection_lost(self, exc: Exception | None) -> None:
            if self._idle is not None:
                self._idle.cancel()
                self._idle = None
                intake.leave()
            super().connection_lost(exc)

    return Guarded
