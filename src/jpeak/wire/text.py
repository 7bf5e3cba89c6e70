"""Text from bytes, whichever way a cart, an editor or a spreadsheet saved it."""

import codecs
import re

from jpeak.errors import ReadError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PADDING = "\ufeff\0\x1a"  # repeated marks, block fill and the DOS end-of-file byte
_UTF8_LETTER = re.compile(rb"[\xc3-\xc5\xd0\xd1][\x80-\xbf]|[\xe1-\xed][\x80-\xbf]{2}")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
_NOT_EIGHT_BIT = re.compile(r"utf|ascii")


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 where a byte-order mark or the zero bytes of the first letters show it."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0:16:2], data[1:16:2]
    if odd and not any(odd) and all(even):
        return "utf-16-le"
    if even and not any(even) and all(odd):
        return "utf-16-be"
    return None


def decode(data: bytes, declared: str = "") -> tuple[str, bool]:
    """The text, and whether its code page had to be assumed.

    The bytes outrank the declaration: editors re-encode a file and leave its declaration alone,
    and text in a legacy code page is almost never valid UTF-8 by chance.
    """
    if wide := wide_encoding(data):
        # A file cut inside a character is left for the format's parser to report.
        return data.decode(wide, "replace").strip(_PADDING), False
    try:
        return data.decode("utf-8").strip(_PADDING), False
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
    page = _code_page(declared)
    if page is None and _UTF8_LETTER.search(data):  # UTF-8 into which a legacy program has put some of its own bytes
        return data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES).strip(_PADDING), True
    try:
        return data.decode(page or "cp1252").strip(_PADDING), page is None
    except UnicodeDecodeError:
        if page not in (None, "cp1252"):
            raise ReadError(f"the text is not valid {page}, which the file declares") from None
        return data.decode("latin-1").strip(_PADDING), page is None


def _code_page(declared: str) -> str | None:
    try:
        name = codecs.lookup(declared).name
        b"a".decode(name)  # refuses codecs that are not text encodings
    except (LookupError, ValueError):
        return None
    if _NOT_EIGHT_BIT.match(name):
        return None
    return "cp1252" if name == "iso8859-1" else name  # Windows programs declare the one and write the other
