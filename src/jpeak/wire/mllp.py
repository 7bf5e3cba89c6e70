"""MLLP framing: HL7 messages in a TCP stream, each between a start byte and an end pair."""

from dataclasses import dataclass
from typing import Literal

START = b"\x0b"
END = b"\x1c\r"
HEAD_BYTES = 16_384  # kept of a faulty frame, so that its MSH can still be answered
_FILLER = b"\x00\t\r\n "  # what senders put between frames as line ends or to keep a connection alive

Fault = Literal["too_large", "cut_off", "unframed"]


@dataclass(frozen=True)
class Frame:
    """A whole message, or with a `fault` only the head of one. Unframed bytes are not kept."""

    data: bytes
    fault: Fault | None = None


def frame(message: bytes) -> bytes:
    """A message ready for the stream."""
    if START in message or END[:1] in message:
        raise ValueError("a message with a raw MLLP control byte cannot be framed")
    return START + message + END


class Framer:
    """Finds the frames in a stream. The result does not depend on how the stream is cut into chunks.

    A lone 0x1C is data. A start byte inside a frame means that the sender gave that frame up and began again.
    Between chunks at most `max_bytes` are held, or the head of a frame that is too large.
    """

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._body = bytearray()
        self._inside = False
        self._too_large = False
        self._stray = False
        self._held = b""  # a last 0x1C, until the next byte shows whether it ends the frame

    def feed(self, chunk: bytes) -> list[Frame]:
        """The frames and faults that this chunk completes."""
        frames: list[Frame] = []
        pieces = (self._held + chunk).split(START)
        self._held = b""
        for number, piece in enumerate(pieces, 1):
            if number > 1:
                frames += self.close()
                self._inside = True
            if self._inside:
                body, end, piece = piece.partition(END)
                if not end and number == len(pieces) and body.endswith(END[:1]):
                    body, self._held = body[:-1], END[:1]
                self._append(body)
                if end:
                    frames.append(self._take("too_large" if self._too_large else None))
            if piece.strip(_FILLER) and not self._stray:
                self._stray = True
                frames.append(Frame(b"", "unframed"))
        return frames

    def close(self) -> list[Frame]:
        """The frame that the end of the stream cuts off, if any."""
        self._append(self._held)
        self._held, self._stray = b"", False
        return [self._take("cut_off")] if self._inside else []

    def _append(self, data: bytes) -> None:
        self._body += data
        self._too_large |= len(self._body) > self._max_bytes
        if self._too_large:
            del self._body[HEAD_BYTES:]

    def _take(self, fault: Fault | None) -> Frame:
        taken = Frame(bytes(self._body[:HEAD_BYTES] if fault else self._body), fault)
        self._body = bytearray()
        self._inside = self._too_large = False
        return taken
