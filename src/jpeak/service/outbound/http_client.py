"""An HTTP client whose every request ends in time. httpx limits each read alone, which a trickle never exceeds."""

import socket
import ssl
import threading
from typing import Any

import httpx2

from jpeak.service.outbound.link import CONNECT_TIMEOUT_S
from jpeak.service.runtime.tcp import hang_up


class Client:
    def __init__(self, tls: ssl.SSLContext, timeout_s: float, accept: str) -> None:
        connect_s = min(timeout_s, CONNECT_TIMEOUT_S)
        self._deadline_s = connect_s + timeout_s
        self._sockets: list[socket.socket] = []
        self._client = httpx2.Client(
            verify=tls,
            timeout=httpx2.Timeout(timeout_s, connect=connect_s),
            headers={"Accept": accept},
            trust_env=False,  # patient data must not follow a proxy variable that was set for something else
        )

    def request(self, method: str, url: str, **options: Any) -> httpx2.Response:
        """Raises httpx's errors, and TimeoutError at the deadline."""
        expired = threading.Event()

        def expire() -> None:
            expired.set()
            self.hang_up()

        timer = threading.Timer(self._deadline_s, expire)
        timer.daemon = True
        timer.start()
        try:
            response = self._client.request(method, url, extensions={"trace": self._note_socket}, **options)
        except httpx2.HTTPError:
            if not expired.is_set():
                raise
        finally:
            timer.cancel()
        if expired.is_set():  # a body that ends with its connection looks whole when it is cut
            raise TimeoutError
        return response

    def hang_up(self) -> None:
        """End a request that is under way, from another thread."""
        for connection in self._sockets:
            hang_up(connection)

    def _note_socket(self, event: str, details: dict[str, Any]) -> None:
        if event.endswith(("connect_tcp.complete", "start_tls.complete")):
            still_open = [each for each in self._sockets if each.fileno() >= 0]
            self._sockets = [*still_open, details["return_value"].get_extra_info("socket")]
