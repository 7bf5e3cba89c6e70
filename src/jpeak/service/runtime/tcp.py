"""What the inbound and the outbound sockets share."""

import socket
from contextlib import suppress


def hang_up(connection: socket.socket, how: int = socket.SHUT_RDWR) -> None:
    """Wake any thread that is blocked on the connection."""
    with suppress(OSError):
        socket.socket.shutdown(connection, how)  # a TLS socket's own method would carry on in plain text
