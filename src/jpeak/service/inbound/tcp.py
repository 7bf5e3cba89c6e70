"""The listening socket of the MLLP and DICOM links: a thread for each connection, behind the link's limits."""

import socket
import threading
import time
from collections.abc import Callable

from jpeak.errors import JpeakError
from jpeak.service.config.settings import Listening
from jpeak.service.inbound.intake import Intake
from jpeak.service.runtime.faults import Loop, describe, log
from jpeak.service.runtime.tcp import hang_up

BACKLOG = 128
ACCEPT_POLL_S = 0.2
HANDSHAKE_TIMEOUT_S = 20.0


def bind(link: Listening) -> socket.socket:
    """A listening socket. Raises JpeakError, naming the setting."""
    try:
        family = socket.AF_INET6 if ":" in link.host else socket.AF_INET
        both = link.host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server((link.host, link.port), family=family, backlog=BACKLOG, dualstack_ipv6=both)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise JpeakError(
            f"inbound {link.name} cannot listen on {link.address}: {cause}; change host or port"
        ) from error


class TcpListener:
    """Calls `serve(connection, peer)` for each connection, and closes the connection whatever happens."""

    def __init__(
        self, link: Listening, intake: Intake, stopping: threading.Event, serve: Callable[[socket.socket, str], None]
    ) -> None:
        self._link, self._intake, self._stopping, self._serve = link, intake, stopping, serve
        self._socket = bind(link)
        self._socket.settimeout(ACCEPT_POLL_S)
        self._open: dict[socket.socket, threading.Thread] = {}
        self.loop = Loop(f"inbound {link.name}", self._accept, stopping)

    def close(self, deadline: float) -> None:
        """Take no more input, but let an ECG that is being stored get its acknowledgement."""
        self._socket.close()
        connections = dict(self._open)
        for connection in connections:
            hang_up(connection, socket.SHUT_RD)
        for connection, thread in connections.items():
            if thread.is_alive():
                thread.join(max(deadline - time.monotonic(), 0))
            hang_up(connection)

    def _accept(self) -> None:
        try:
            connection, (peer, *_) = self._socket.accept()
        except (TimeoutError, ConnectionError):
            return
        if self._stopping.is_set() or not self._intake.admit(peer):
            connection.close()
            return
        try:
            threading.Thread(target=self._handle, args=(connection, peer), daemon=True).start()
        except RuntimeError:  # out of threads
            self._intake.leave()
            connection.close()
            raise

    def _handle(self, connection: socket.socket, peer: str) -> None:
        try:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            if (tls := self._intake.tls) is not None:
                # Here and not in the accepting thread, where one silent client would shut out all the others.
                connection.settimeout(min(self._link.idle_timeout_s, HANDSHAKE_TIMEOUT_S))
                try:
                    connection = tls.wrap_socket(connection, server_side=True)
                except OSError as error:
                    self._intake.refuse("tls", peer, getattr(error, "reason", None) or "no handshake")
                    return
            connection.settimeout(self._link.idle_timeout_s)
            self._open[connection] = threading.current_thread()
            self._serve(connection, peer)
        except OSError as error:
            log.debug("inbound %s: the connection from %s ended: %s", self._link.name, peer, describe(error))
        except Exception as error:
            log.error("inbound %s: the connection from %s failed: %s", self._link.name, peer, describe(error))
        finally:
            self._open.pop(connection, None)
            connection.close()
            self._intake.leave()
