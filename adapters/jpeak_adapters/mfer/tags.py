"""The tag, length and value encoding of MFER (ISO 22077-1)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

from jpeak.errors import ReadError
from jpeak.wire.text import decode

MAX_TAGS = 50_000  # a cart writes about 30; half an hour in one-second frames takes 2,000 and more
MAX_CHANNELS = 64

_INDEFINITE = 0x80
_CUT_OFF = "the file is cut off: an MFER value runs past its end"
_ENCODINGS = {"JISX0208": "iso2022_jp", "RFC1468": "iso2022_jp", "SHIFTJIS": "cp932", "UNICODE": "utf-8"}


class Tag(IntEnum):
    BLANK = 0x00
    BYTE_ORDER = 0x01
    VERSION = 0x02
    ENCODING = 0x03
    BLOCK = 0x04
    CHANNELS = 0x05
    SEQUENCES = 0x06
    POINTER = 0x07
    WAVEFORM_CLASS = 0x08
    LEAD = 0x09
    SAMPLE_TYPE = 0x0A
    SAMPLING = 0x0B
    RESOLUTION = 0x0C
    OFFSET = 0x0D
    COMPRESSION = 0x0E
    FILTER = 0x11
    MISSING_VALUE = 0x12
    COMMENT = 0x16
    DEVICE = 0x17
    SAMPLES = 0x1E
    CHANNEL = 0x3F
    PREAMBLE = 0x40
    END = 0x80
    NAME = 0x81
    PATIENT_ID = 0x82
    AGE = 0x83
    SEX = 0x84
    TIME = 0x85


@dataclass(frozen=True)
class Value:
    """A tag's bytes, with the byte order and text encoding in force where it stood."""

    data: bytes = b""
    order: Literal["big", "little"] = "big"
    encoding: str = ""

    def integer(self, start: int = 0, size: int = 4, *, signed: bool = False) -> int:
        return int.from_bytes(self.data[start : start + size], self.order, signed=signed)

    def scaled(self) -> float:
        """The number after a unit byte: a signed power of ten, then a mantissa."""
        return float(f"{self.integer(2)}e{self.integer(1, 1, signed=True)}")

    def text(self) -> str:
        data = self.data[:1024]
        name = _ENCODINGS.get("".join(filter(str.isalnum, self.encoding.upper())), self.encoding)
        if name.upper().replace("-", "").startswith("UTF16"):
            big = name.upper().endswith("BE") or (not name.upper().endswith("LE") and self.order == "big")
            return data.decode("utf-16-be" if big else "utf-16-le", "replace").strip("\ufeff\0 ")
        if b"\x1b" in data:  # 7-bit Japanese, which would pass for UTF-8
            return data.decode("iso2022_jp_ext", "replace").strip("\0 ")
        return decode(data.rstrip(b"\0"), name)[0].strip()


@dataclass
class Definitions:
    """The values in force, for the whole file and for each channel. A channel's own override the file's."""

    shared: dict[int, Value] = field(default_factory=dict)
    channels: dict[int, dict[int, Value]] = field(default_factory=dict)
    filters: list[Value] = field(default_factory=list)  # the one tag that repeats

    def get(self, tag: Tag, channel: int | None = None) -> Value:
        own = {} if channel is None else self.channels.get(channel, {})
        return own.get(tag) or self.shared.get(tag) or Value()


def frames(data: bytes, defined: Definitions) -> Iterator[Value]:
    """Each run of samples. `defined` is brought up to date before each, and to the end of the file after the last."""
    order: Literal["big", "little"] = "big"
    encoding = ""
    for channel, tag, content in tags(data):
        value = Value(content, order, encoding)
        if tag == Tag.SAMPLES:
            yield value
            defined.shared.pop(Tag.POINTER, None)
        elif tag == Tag.BYTE_ORDER:
            order = "little" if any(content) else "big"
        elif tag == Tag.ENCODING:
            encoding = content[:32].replace(b"\0", b"").decode("ascii", "replace").strip()
        elif tag == Tag.FILTER:
            defined.filters.append(value)
        else:
            values = defined.shared if channel is None else defined.channels.setdefault(channel, {})
            if tag == Tag.PATIENT_ID and values.get(tag, value).text() != value.text():
                raise ReadError("the file holds more than one patient ID")
            values[tag] = value
            if not content:  # an empty value restores the default
                del values[tag]


def tags(data: bytes) -> Iterator[tuple[int | None, int, bytes]]:
    """The channel that each tag belongs to, if any, the tag and its value."""
    at = 0
    channel, channel_end = None, 0
    end = len(data.rstrip(b"\0\x1a\r\n"))  # padding may follow the last value
    for _ in range(MAX_TAGS):
        if at >= end or data[at] == Tag.END:
            return
        if at >= channel_end:
            channel = None
        tag = data[at]
        opens = tag == Tag.CHANNEL
        length, start = _length(data, at + 1 + opens)
        if opens:
            if (channel := data[at + 1]) >= MAX_CHANNELS:
                raise ReadError(f"the file is over the limit of {MAX_CHANNELS} channels")
            at, channel_end = start, len(data) if length is None else start + length
        elif length is None:
            raise ReadError("an MFER value of indefinite length is not supported")
        else:
            at = start + length
            if tag != Tag.BLANK:
                yield channel, tag, data[start:at]
            elif not length and channel_end == len(data):  # closes definitions of indefinite length
                channel_end = at
    raise ReadError(f"the file is over the limit of {MAX_TAGS:,} MFER tags")


def _length(data: bytes, at: int) -> tuple[int | None, int]:
    """A length, which is always big endian, and where the value starts."""
    if at >= len(data):
        raise ReadError(_CUT_OFF)
    first = data[at]
    if first == _INDEFINITE:
        return None, at + 1
    start = at + 1 + max(first - _INDEFINITE, 0)
    length = first if first < _INDEFINITE else int.from_bytes(data[at + 1 : start])
    if start + length > len(data):
        raise ReadError(_CUT_OFF)
    return length, start
