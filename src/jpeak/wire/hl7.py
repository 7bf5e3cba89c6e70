r"""HL7 v2 as bytes: reading any sender's messages, and writing our own.

Reading is flat and lazy. No grammar is applied, so no segment is dropped, and a field is only split or
unescaped when it is asked for. Fields, components and repetitions count from 1, as in the standard, and what a
message does not have reads as empty text. Errors never quote a message, since it holds patient data.

The codec is ours because hl7apy 1.3.5 changes or loses data:

- It writes a carriage return in a value unescaped, so a patient's name can start a new segment.
- It turns the escape \.br\ into \E\.br\E\, even when a message is only parsed and written again.
- By default it silently drops segments that its grammar does not expect, such as DG1 and Z segments in an ORU.
- In strict mode it refuses a value as long as an embedded PDF.

It also parses one of our ORUs over a hundred times more slowly. It does know the standard's grammar, so
export/check.py uses it to check the structure of a sample message from each site profile.
"""

import codecs
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from jpeak.errors import ConfigError, ReadError

UTF_8 = "UNICODE UTF-8"
# HL7 table 0211, with the Python codec of each name.
CHARSETS = {
    "ASCII": "ascii",
    **{f"8859/{part}": f"iso8859-{part}" for part in (*range(1, 10), 15)},
    UTF_8: "utf-8",
    "GB 18030-2000": "gb18030",
    "BIG-5": "big5",
    "KS X 1001": "euc_kr",
    "ISO IR14": "shift_jis",
    "ISO IR87": "iso2022_jp",
    "ISO IR159": "iso2022_jp_2",
}
MAX_SEGMENTS = 200_000  # 12 leads in one-second rows with their attributes fill this in about an hour
MAX_MESSAGES = 20_000  # five hours of one-second waveform messages
MAX_BREAKS = 1_000_000  # line ends in a file, or escapes in a value; 32 MB of wrapped Base64 has under half as many
MAX_FIELDS = 200  # no segment of the standard has half as many
MAX_HEADER_BYTES = 16_384  # a full MSH is under 2 kB

# Names that senders write in MSH-18 in place of the table's. Without a byte-order mark, "UNICODE" can only be UTF-8.
_INFORMAL_CHARSET = re.compile(r"UTF-?8|ISO[-_ ]?8859[-_]\d\d?|(WINDOWS-|CP)125\d|GBK|GB-?(2312|18030)|BIG5|EUC-KR")
_PADDING = b"\x00\x0b\x1a\x1c\t\r\n "  # MLLP framing, blank lines and the DOS end-of-file mark
_MARK = rb"[!-/:-@\[-`{-~]"
# A batch header may end after its encoding characters; MSH has more fields.
_START = re.compile(
    rb"(?:MSH|(?P<batch>FHS|BHS))(?P<field>%s)%s{2,5}(?:(?P=field)|(?(batch)[\r\n]|(?!)))" % (_MARK, _MARK)
)
_UNDECODABLE = (UnicodeError, RuntimeError)  # Python's ISO 2022 codec raises the second on some shift sequences
_WIDE_CODECS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")

Component = str | Sequence[str]  # text, or its subcomponents
Field = str | Sequence[Component]  # text, or its components


@dataclass(frozen=True)
class Repeated:
    """The repetitions of a field that is being written."""

    values: Sequence[Field]


NULL = Repeated(())  # written as "", which tells the receiver to delete its value. An empty field leaves that alone.


@dataclass(frozen=True)
class Delimiters:
    """MSH-1 and MSH-2. A sender may leave out the last two, which are then empty."""

    field: str = "|"
    component: str = "^"
    repetition: str = "~"
    escape: str = "\\"
    subcomponent: str = "&"

    @cached_property
    def by_letter(self) -> dict[str, str]:
        return {"F": self.field, "S": self.component, "R": self.repetition, "E": self.escape, "T": self.subcomponent}


STANDARD = Delimiters()


@dataclass(frozen=True)
class Segment:
    """One segment, as it was sent."""

    line: str = field(repr=False)
    delimiters: Delimiters = STANDARD
    codec: str = "utf-8"  # of the bytes in hexadecimal escapes

    @property
    def name(self) -> str:
        return self.line[:3]

    @cached_property
    def _fields(self) -> list[str]:
        fields = self.line.split(self.delimiters.field, MAX_FIELDS)
        if self.name == "MSH":
            fields.insert(1, self.delimiters.field)  # MSH-1 is the separator itself
        return fields

    def raw(self, number: int) -> str:
        """A field with its delimiters and escapes left in: the quick way to a row of samples."""
        return self._fields[number] if number < len(self._fields) else ""

    def get(self, number: int, component: int = 1, subcomponent: int = 1, *, repetition: int = 1) -> str:
        """One value, unescaped. The explicit null, two double quotes, reads as empty."""
        value = _nth(self.raw(number), self.delimiters.repetition, repetition)
        value = _nth(value, self.delimiters.component, component)
        return self.plain(_nth(value, self.delimiters.subcomponent, subcomponent))

    def repetitions(self, number: int) -> int:
        """How many repetitions a field has; 0 when it is empty."""
        value = self.raw(number)
        return value.count(self.delimiters.repetition) + 1 if value else 0

    def text(self, number: int) -> str:
        """A text field (ST, TX or FT) as a whole, with one line for each repetition."""
        return self.plain(self.raw(number).replace(self.delimiters.repetition, "\n"))

    def plain(self, value: str) -> str:
        """A value that was cut out of `raw`, unescaped."""
        return "" if value == '""' else unescape(value, self.delimiters, self.codec)


@dataclass(frozen=True)
class Message:
    """One message: MSH and the segments after it. `warnings` say where the character set had to be assumed."""

    segments: tuple[Segment, ...]
    warnings: tuple[str, ...] = ()

    @property
    def header(self) -> Segment:
        return self.segments[0]

    @property
    def delimiters(self) -> Delimiters:
        return self.header.delimiters

    def all(self, name: str) -> list[Segment]:
        return [segment for segment in self.segments if segment.name == name]

    def first(self, name: str) -> Segment | None:
        return next((segment for segment in self.segments if segment.name == name), None)


def looks_like_hl7(data: bytes) -> bool:
    """Whether the bytes, or just the first of them, open a message or a batch."""
    return _START.match(_unwrapped(data[:MAX_HEADER_BYTES])[0]) is not None


def split_messages(data: bytes) -> Iterator[bytes]:
    """Each message of a file, for `parse`: one, several, or a batch, with or without MLLP framing."""
    data, mark = _unwrapped(data)
    opening = _START.match(data)
    if opening is None:
        raise ReadError("not HL7 v2: it does not start with an MSH segment")
    _check_lines(data)
    lines = b"\r" + data.translate(bytes.maketrans(b"\n\x0b\x1c", b"\r\r\r"))
    bounds = re.finditer(rb"\r(MSH|FHS|BHS|BTS|FTS)(?=%s|\r|\Z)" % re.escape(opening["field"]), lines)
    start = None
    for count, bound in enumerate(bounds):
        if count >= MAX_MESSAGES:
            raise ReadError(f"the HL7 file has more than {MAX_MESSAGES:,} messages and batch segments")
        if start is not None:
            yield mark + data[start : bound.start()].rstrip(_PADDING) + b"\r"
        start = bound.start() if bound[1] == b"MSH" else None
    if start is not None:
        yield mark + data[start:] + b"\r"


def parse(data: bytes, fallback_charset: str | None = None) -> Message:
    """Read one message, with or without MLLP framing. Raises ReadError for anything else.

    `fallback_charset` (see `codec_of`) is for a sender that leaves MSH-18 empty or breaks its word. Without it
    such text is read as UTF-8 if it can be, and otherwise as windows-1252 with a warning.
    """
    data, mark = _unwrapped(data)
    delimiters = _delimiters(data)
    _check_lines(data)
    # Decoding comes first: in GB 18030 and Big5 the second byte of a character can equal a delimiter.
    text, codec, warnings = _decode(data, UTF_8 if mark else _declared(data, delimiters), fallback_charset)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    # A line that does not open with a segment's name is a line break inside a value, as in wrapped Base64.
    opening = rf"\n[ \t]{{0,8}}(?=[A-Z][A-Z0-9]{{2}}(?:{re.escape(delimiters.field)}|\n|\Z))"
    lines = re.split(opening, text, maxsplit=MAX_SEGMENTS)
    if len(lines) > MAX_SEGMENTS:
        raise ReadError(f"the HL7 message has more than {MAX_SEGMENTS:,} segments")
    if any(line.startswith("MSH") for line in lines[1:]) or "\x0bMSH" in text:
        raise ReadError("several HL7 messages where one was expected")
    # Blanks at the end of a line are padding, but for text, which may go on in the next row.
    lines = [line.rstrip("\n" if line.startswith(("OBX", "NTE")) else "\n ") for line in lines]
    return Message(tuple(Segment(line, delimiters, codec) for line in lines), warnings)


def parse_header(data: bytes, fallback_charset: str | None = None) -> Segment:
    """MSH alone, whatever follows it: enough to answer a message that cannot be read."""
    head, mark = _unwrapped(data[:MAX_HEADER_BYTES])
    return parse(mark + _first_line(head), fallback_charset).header


def codec_of(charset: str) -> str:
    """The Python codec for a name of table 0211 or a common name such as windows-1251. Raises ConfigError."""
    name = charset.strip().upper()
    if name in CHARSETS:
        return CHARSETS[name]
    if name.startswith("UNICODE"):
        return "utf-8"
    if _INFORMAL_CHARSET.fullmatch(name):
        with suppress(LookupError):
            return codecs.lookup(name).name
    raise ConfigError(f"unknown character set {charset!r}; use one of {', '.join(CHARSETS)} or windows-125x")


def unescape(value: str, delimiters: Delimiters = STANDARD, codec: str = "utf-8") -> str:
    """Undo the escapes of one value in a single pass. A malformed or unknown escape stays as text."""
    if not delimiters.escape or delimiters.escape not in value:
        return value
    if value.count(delimiters.escape) > 2 * MAX_BREAKS:
        raise ReadError(f"an HL7 value has more than {MAX_BREAKS:,} escapes")

    def meaning(match: re.Match[str]) -> str:
        code = match[1]
        if code[0] == "X":
            octets = bytes.fromhex(code[1:])
            try:
                return octets.decode(codec)
            except _UNDECODABLE:
                return octets.decode("latin-1")
        if code.startswith((".br", ".sp", ".ce")):
            return "\n"
        return delimiters.by_letter.get(code, "")  # highlighting and indents have no place in plain text

    mark = re.escape(delimiters.escape)
    known = r"[FSRETHN]|X(?:[0-9A-Fa-f]{2})++|\.(?:br|ce|fi|nf|(?:sp|sk|in|ti) ?[+-]?\d{0,3})"
    return re.sub(f"{mark}({known}){mark}", meaning, value)


def escape(text: str, delimiters: Delimiters = STANDARD) -> str:
    """Text as one value. Control characters become hexadecimal escapes, so none can end a segment or a frame."""
    if text == '""':  # would tell the receiver to delete what it holds
        return f'{delimiters.escape}X22{delimiters.escape}"'
    return text.translate(_escapes(delimiters))


def write_segment(name: str, fields: Mapping[int, Field | Repeated]) -> str:
    """A segment with the standard delimiters, from its fields by number. MSH-1 and MSH-2 are filled in."""
    first = 3 if name == "MSH" else 1
    values = [_write_field(fields.get(number, "")) for number in range(first, max(fields, default=0) + 1)]
    return "|".join(["MSH|^~\\&" if name == "MSH" else name, *values]).rstrip("|")


def encode(segments: Iterable[str], charset: str = UTF_8) -> bytes:
    """Written segments as a message without framing. Raises ConfigError if the character set cannot hold them."""
    try:
        return "".join(f"{segment}\r" for segment in segments).encode(codec_of(charset))
    except UnicodeEncodeError:
        raise ConfigError(f"the message holds text that the character set {charset} does not have") from None


def _write_field(value: Field | Repeated) -> str:
    if value is NULL:
        return '""'
    if isinstance(value, Repeated):
        return "~".join(map(_write_field, value.values))
    if isinstance(value, str):
        return escape(value)
    parts = (escape(part) if isinstance(part, str) else "&".join(map(escape, part)).rstrip("&") for part in value)
    return "^".join(parts).rstrip("^")


@lru_cache(maxsize=16)
def _escapes(delimiters: Delimiters) -> dict[int, str]:
    codes = {control: f"X{control:02X}" for control in (*range(0x20), 0x7F)}
    codes |= {ord(character): letter for letter, character in delimiters.by_letter.items() if character}
    return {point: f"{delimiters.escape}{code}{delimiters.escape}" for point, code in codes.items()}


def _nth(value: str, separator: str, number: int) -> str:
    parts = value.split(separator, number) if separator else [value]
    return parts[number - 1] if number <= len(parts) else ""


def _unwrapped(data: bytes) -> tuple[bytes, bytes]:
    """The bytes without framing or padding, and a UTF-8 byte-order mark if they are known to be Unicode."""
    if b"\x00" in data[:4]:  # UTF-16 or UTF-32
        for codec in _WIDE_CODECS:
            if data.startswith(tuple(opening.encode(codec) for opening in ("\ufeff", "MS", "FH", "BH", "\x0bM"))):
                data = codecs.BOM_UTF8 + data.decode(codec, "replace").lstrip("\ufeff").encode()
                break
    data = data.strip(_PADDING)
    if data.startswith(codecs.BOM_UTF8):
        return data[len(codecs.BOM_UTF8) :].lstrip(_PADDING), codecs.BOM_UTF8
    return data, b""


def _check_lines(data: bytes) -> None:
    if len(data) > MAX_BREAKS and max(map(data.count, (b"\r", b"\n", b"\x0b", b"\x1c"))) > MAX_BREAKS:
        raise ReadError(f"the HL7 data has more than {MAX_BREAKS:,} lines")


def _first_line(data: bytes) -> bytes:
    return data[:MAX_HEADER_BYTES].partition(b"\r")[0].partition(b"\n")[0]


def _delimiters(data: bytes) -> Delimiters:
    opening = _START.match(data)
    if opening is None or not data.startswith(b"MSH"):
        raise ReadError("not an HL7 v2 message: it does not start with an MSH segment")
    separator = opening["field"].decode()
    others = opening[0][4:].decode().partition(separator)[0]
    if len(others) < 2 or len(set(others)) < len(others):
        raise ReadError("MSH-2 does not name distinct delimiters")
    return Delimiters(separator, others[0], others[1], others[2:3], others[3:4])


def _declared(data: bytes, delimiters: Delimiters) -> str:
    """The character set that MSH-18 names, or empty."""
    line = _first_line(data)
    fields = line.decode("latin-1").upper().split(delimiters.field)[17:]
    if not line.isascii() or b"\x1b" in line:  # a double-byte character may have shifted the fields
        fields = [value for value in fields if value.split(delimiters.repetition)[-1] in CHARSETS] or fields
    names = [name.strip() for name in "".join(fields[:1]).split(delimiters.repetition)]
    # Japanese messages name a single-byte set first, then the sets that their ISO 2022 escapes switch to.
    return next((name for name in ("ISO IR159", "ISO IR87") if name in names), names[0])


def _decode(data: bytes, declared: str, fallback: str | None) -> tuple[str, str, tuple[str, ...]]:
    """The text, its codec, and a warning if that is not the codec that sender or site named."""
    named = [codec_of(fallback)] if fallback else []
    if declared not in ("", "ASCII"):
        with suppress(ConfigError):
            named.insert(0, codec_of(declared))
    expected = named[0] if named else "utf-8"
    for codec in (*named, "utf-8", "cp1252"):
        with suppress(*_UNDECODABLE):
            text = data.decode(codec)
            break
    else:
        codec, text = "latin-1", data.decode("latin-1")
    if codec == expected:
        return text, codec, ()
    return text, codec, (f"MSH-18 does not give the character set of this text; it was read as {codec}",)
