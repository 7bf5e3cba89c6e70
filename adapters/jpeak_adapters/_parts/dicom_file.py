"""From the bytes of a DICOM file to a pydicom data set, within the limits, and from its elements to values."""

import io
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

from jpeak.errors import ReadError
from jpeak.wire.input import MAX_FILE_BYTES
from jpeak.wire.text import decode

if TYPE_CHECKING:
    from pydicom import Dataset

MAX_ELEMENTS = 100_000  # a cart that annotates every beat writes about 2,000
MAX_ITEMS = 10_000  # of all sequences; that cart writes about 250
MAX_NESTING = 32  # sequences within sequences; a waveform needs 3

_PREAMBLE_BYTES = 128
_UNDEFINED = 0xFFFFFFFF
_ITEM_GROUP, _ITEM = 0xFFFE, 0xE000
_LONG_VRS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
_VRS = _LONG_VRS | frozenset(b"AE AS AT CS DA DS DT FD FL IS LO LT PN SH SL SS ST TM UI UL US".split())
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_CUT_OFF = "the file is cut off: a DICOM element runs past its end"
_DELIMITERS = {ord(letter) for letter in "^=\\\r\n\t\f"}  # each ends an ISO 2022 escape


@dataclass(frozen=True)
class Item:
    """A data set or a sequence item.

    Values are taken raw, because pydicom reports a malformed one in a warning that quotes it.
    """

    dataset: "Dataset"
    little_endian: bool
    character_sets: tuple[str, ...] = ()

    @cached_property
    def _elements(self) -> dict[int, Any]:
        return {int(tag): element for tag, element in self.dataset.items()}  # pydicom's own look-up is slow

    def raw(self, keyword: str) -> bytes:
        element = self._elements.get(_tag(keyword))
        return element.value if element is not None and isinstance(element.value, bytes) else b""

    def vr(self, keyword: str) -> str | None:
        element = self._elements.get(_tag(keyword))
        return None if element is None else element.VR

    def text(self, keyword: str) -> str:
        value = self.raw(keyword)
        if self.character_sets and (not value.isascii() or b"\x1b" in value):
            from pydicom.charset import decode_bytes

            return decode_bytes(value, self.character_sets, _DELIMITERS).strip("\0 ")
        return (value.decode() if value.isascii() else decode(value)[0]).strip("\0 ")

    def integer(self, keyword: str) -> int:
        return int.from_bytes(self.raw(keyword)[:8], "little" if self.little_endian else "big")

    def items(self, keyword: str) -> list["Item"]:
        element = self.dataset.get(_tag(keyword)) if _tag(keyword) in self._elements else None
        if element is None or element.VR != "SQ":
            return []
        return [Item(item, self.little_endian, self.character_sets) for item in element.value]


def looks_like_dicom(data: bytes) -> bool:
    """A preamble, or without one a first element from the meta or the identifying group."""
    if b"DICM" in (data[_PREAMBLE_BYTES : _PREAMBLE_BYTES + 4], data[:4]):
        return True
    if data[:2] in (b"\2\0", b"\0\x08"):
        return data[4:6] in _VRS
    return data[:2] == b"\x08\0" and (data[4:6] in _VRS or data[5:8] == b"\0\0\0")


def open_dataset(data: bytes) -> Item:
    from pydicom.charset import convert_encodings
    from pydicom.filereader import read_dataset

    body = _body(data)
    # The first element shows the encoding more reliably than the transfer syntax, which may be absent or wrong.
    explicit, little_endian = body[4:6] in _VRS, body[0] >= body[1]
    body = body[: _walk(body, explicit, "<" if little_endian else ">")]
    dataset = read_dataset(io.BytesIO(body), not explicit, little_endian)
    names = dataset.get("SpecificCharacterSet")
    stated: Sequence[str] = convert_encodings(names) if names and names != "ISO_IR 6" else ()
    return Item(dataset, little_endian, tuple(stated))


@cache
def _tag(keyword: str) -> int:
    from pydicom.datadict import keyword_dict

    return keyword_dict[keyword]


def _body(data: bytes) -> bytes:
    """The data set after the preamble and the file meta group, inflated if need be."""
    at = next((start + 4 for start in (_PREAMBLE_BYTES, 0) if data[start : start + 4] == b"DICM"), 0)
    syntax = b""
    for _ in range(MAX_ELEMENTS):
        if data[at : at + 2] != b"\2\0":
            break
        _, element, _, length, at = _header(data, at, True, "<")
        if element == 0x0010:
            syntax = data[at : at + length].rstrip(b"\0 ")
        at += length
    body = _inflate(data[at:]) if syntax == _DEFLATED else data[at:]
    if len(body) < 8:
        raise ReadError(_CUT_OFF)
    return body


def _inflate(packed: bytes) -> bytes:
    inflater = zlib.decompressobj(-zlib.MAX_WBITS)
    try:
        body = inflater.decompress(packed, MAX_FILE_BYTES + 1)
    except zlib.error:
        raise ReadError("the deflated DICOM data is damaged") from None
    if len(body) > MAX_FILE_BYTES:
        raise ReadError(f"the file is too large: it inflates past the limit of {MAX_FILE_BYTES // 2**20} MiB")
    if not inflater.eof:
        raise ReadError("the file is cut off: the deflated DICOM data ends early")
    return body


def _header(data: bytes, at: int, explicit: bool, order: str) -> tuple[int, int, bytes, int, int]:
    """Group, element, VR, length, and where the value starts."""
    try:
        group, element, vr, short = struct.unpack_from(order + "HH2sH", data, at)
        if not explicit or group == _ITEM_GROUP or vr not in _VRS:
            return group, element, b"", struct.unpack_from(order + "L", data, at + 4)[0], at + 8
        if vr in _LONG_VRS:
            return group, element, vr, struct.unpack_from(order + "L", data, at + 8)[0], at + 12
    except struct.error:
        raise ReadError(_CUT_OFF) from None
    return group, element, vr, short, at + 8


def _walk(body: bytes, explicit: bool, order: str) -> int:
    """Where the data set ends, before any padding. pydicom has no limits and reads a cut-off file in silence."""
    item_tag = struct.pack(order + "HH", _ITEM_GROUP, _ITEM)
    ends: list[int] = []  # of the open sequences and items
    at = items = 0
    for _ in range(MAX_ELEMENTS):
        while ends and ends[-1] <= at:
            ends.pop()
        if not ends and at and not body[at : at + 8].strip(b"\0\r\n"):
            return at
        group, element, vr, length, at = _header(body, at, explicit, order)
        if (items := items + ((group, element) == (_ITEM_GROUP, _ITEM))) > MAX_ITEMS:
            break
        if group == _ITEM_GROUP and element != _ITEM:
            if ends and ends[-1] == _UNDEFINED:
                ends.pop()
        elif (group, element) == (0x7FE0, 0x0010):
            raise ReadError("no waveform: the DICOM file holds an image")
        elif length != _UNDEFINED and at + length > len(body):
            raise ReadError(_CUT_OFF)
        elif (
            length == _UNDEFINED
            or group == _ITEM_GROUP
            or vr == b"SQ"
            or (
                vr in (b"", b"UN")
                and (group, element) != (0x5400, 0x1010)
                and body.startswith(item_tag, at, at + length)
            )
        ):
            ends.append(length if length == _UNDEFINED else at + length)
            if len(ends) > 2 * MAX_NESTING:
                raise ReadError(f"the DICOM sequences are nested deeper than the limit of {MAX_NESTING}")
        else:
            at += length
    raise ReadError(f"the DICOM file is over the limit of {MAX_ELEMENTS:,} elements or {MAX_ITEMS:,} sequence items")
