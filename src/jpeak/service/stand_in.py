"""`jpeak listen`: an MLLP receiver that stands in for the EHR. It acknowledges and shows every message."""

import re
import socket
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from jpeak.errors import JpeakError, ReadError
from jpeak.files import safe_stem, write_atomically
from jpeak.service.config.common import MB
from jpeak.service.inbound.ack import UNKNOWN_HEADER, Mode, build_ack
from jpeak.wire import hl7, mllp

MAX_MESSAGE_BYTES = 32 * MB
_BASE64 = re.compile(r"([A-Za-z0-9+/]{40})[A-Za-z0-9+/=]{160,}")

Show = Callable[[Iterable[str]], None]


def listen(host: str, port: int, folder: Path | None, show: Show) -> None:
    """Run until interrupted. Each message is also written to `folder`, if one is given."""
    try:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise JpeakError(f"cannot make {folder}: {error.strerror}") from error
    try:
        server = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise JpeakError(f"cannot listen on {host}:{port}: {str(error.strerror).partition(' (while')[0]}") from error
    one_at_a_time = threading.Lock()

    def talk(connection: socket.socket) -> None:
        framer = mllp.Framer(MAX_MESSAGE_BYTES)
        with connection, suppress(OSError):
            while chunk := connection.recv(2**18):
                for frame in framer.feed(chunk):
                    with one_at_a_time:
                        reply = _take(frame, folder, show)
                    connection.sendall(mllp.frame(reply))

    with server:
        show([f"Listening for HL7 over MLLP on {host}:{server.getsockname()[1]}. Ctrl-C stops it.", ""])
        while True:
            threading.Thread(target=talk, args=(server.accept()[0],), daemon=True).start()


def _take(frame: mllp.Frame, folder: Path | None, show: Show) -> bytes:
    """Show and store one message, and return its ACK."""
    header = UNKNOWN_HEADER
    try:
        if frame.fault:
            raise ReadError(f"the MLLP frame is {frame.fault.replace('_', ' ')}")
        message = hl7.parse(frame.data)
        header = message.header
        if folder:
            write_atomically(folder / f"{safe_stem(header.get(10))}.hl7", frame.data)
    except (ReadError, OSError) as error:
        show([f"Answered AR: {error}", ""])
        return build_ack(header, "AR", str(error))
    code = Mode.of(header).first_code("stored") or "AA"
    show([*_lines(message), f"Answered {code} to {header.get(10)}", ""])
    return build_ack(header, code)


def _lines(message: hl7.Message) -> Iterator[str]:
    for segment in message.segments:
        yield _BASE64.sub(lambda found: f"{found[1]}... ({len(found[0]):,} characters)", segment.line)
