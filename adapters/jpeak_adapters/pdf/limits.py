"""Refuse a PDF that would take too much memory or time, before PDFium parses it.

PDFium has no limits of its own and cannot be interrupted. pypdf has, so it unpacks the streams first.
"""

import io
import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from logging.handlers import BufferingHandler
from typing import Any

from pypdf import PdfReader, apply_configuration
from pypdf.errors import LimitReachedError
from pypdf.generic import DictionaryObject, StreamObject

from jpeak.errors import ReadError

MAX_PAGES = 20  # a printout has one to four
MAX_STREAM_BYTES = 16 * 2**20  # unpacked; the largest streams are embedded Chinese and Japanese fonts
MAX_UNPACKED_BYTES = 64 * 2**20  # of all streams but pictures, which are never unpacked
MAX_NESTING = 32  # of forms, saved graphics states and the page tree; printouts need under ten
MAX_OBJECTS = 100_000  # dictionaries, arrays and their entries that the pages refer to
# What all pages draw, with a form counted each time that it is drawn. Twelve leads of 10 s are 60,000 points in 1 MB.
MAX_POINTS = 400_000
MAX_TEXT_BYTES = 200_000  # a page has 2,000 letters, and as many again where the grid is a font
MAX_DRAWING_BYTES = 8 * 2**20
MAX_INLINE_PICTURE_BYTES = 100_000  # PDFium unpacks these to find their end, and they can grow a thousandfold

_LIMITS = {
    "bytes": (MAX_DRAWING_BYTES, f"{MAX_DRAWING_BYTES // 2**20} MiB of drawing commands"),
    "points": (MAX_POINTS, f"{MAX_POINTS:,} path points"),
    "text": (MAX_TEXT_BYTES, f"{MAX_TEXT_BYTES:,} bytes of text"),
    "inline": (MAX_INLINE_PICTURE_BYTES, f"{MAX_INLINE_PICTURE_BYTES:,} bytes of inline pictures, as a scan is"),
}
_STREAM_SIZE = f"{MAX_STREAM_BYTES // 2**20} MiB for one unpacked stream"
_NESTING = f"{MAX_NESTING} levels of nesting"
_INLINE_PICTURE = re.compile(rb"BI\s*/.*?(?:\sEI(?!\S)|\Z)", re.DOTALL)
_STRING = re.compile(rb"\((?:[^\\)]++|\\.)*+\)?|<[0-9A-Fa-f\s]*+>?", re.DOTALL)
_SAVE_OR_RESTORE = re.compile(rb"[qQ](?<![^\s\]>][qQ])(?![A-Za-z])")
_DRAWN_FORM = re.compile(rb"(/[^\s/\[\]<>()]++)\s*+Do\b")
_DEEPLY_NESTED = re.compile(rb"(?:\[\s*+|<<\s*+/\w++\s*+){%d}" % (MAX_NESTING + 1))
_BLANKS = bytes.maketrans(b"\0\t\n\f\r", b"     ")
_POINTS_OF = {b" m ": 1, b" l ": 1, b" c ": 3, b" v ": 3, b" y ": 3, b" re ": 5}
_NOT_DRAWN = ("/Parent", "/Metadata", "/PieceInfo")


def check_limits(data: bytes) -> None:
    kinds = ("zlib", "lzw", "run_length", "brotli", "ascii85")
    sizes: dict[str, Any] = {f"{kind}_maximum_output_length": MAX_STREAM_BYTES for kind in kinds}
    try:
        with _kept_warnings() as warnings, apply_configuration(page_tree_maximum_depth=MAX_NESTING, **sizes):
            _check_pages(PdfReader(io.BytesIO(data)))
            # pypdf gives up on an object that it cannot parse, with only a warning. PDFium might go on into it.
            if any(re.search("Recursion|PdfReadError|LimitReached", record.getMessage()) for record in warnings):
                raise _unparsed(data)
    except ReadError:
        raise
    except LimitReachedError as error:
        raise _over(_cause(str(error))) from None
    except RecursionError:
        raise _over(_NESTING) from None
    except Exception:  # pypdf raises every kind of built-in error on a damaged file
        raise _unparsed(data) from None


def damaged(data: bytes) -> str:
    return "the PDF is damaged" if b"%%EOF" in data[-1024:] else "the file is cut off: a PDF that ends early"


def _unparsed(data: bytes) -> ReadError:
    return _over(_NESTING) if _DEEPLY_NESTED.search(data) else ReadError(damaged(data))


def _cause(message: str) -> str:
    """Which of our limits a message of pypdf is about."""
    if re.search("depth|nest|recurs", message, re.IGNORECASE):
        return _NESTING
    if "page" in message.lower():
        return f"{MAX_PAGES} pages"
    return f"{MAX_OBJECTS:,} objects" if re.search("element|count", message, re.IGNORECASE) else _STREAM_SIZE


def _over(limit: str) -> ReadError:
    return ReadError(f"the PDF is over the limit of {limit}")


@contextmanager
def _kept_warnings() -> Iterator[list[logging.LogRecord]]:
    """pypdf's warnings can quote the file, and so name the patient. They are collected, not logged."""
    logger, handler = logging.getLogger("pypdf"), BufferingHandler(MAX_OBJECTS)
    propagates, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagates


def _check_pages(reader: PdfReader) -> None:
    if reader.is_encrypted and not reader.decrypt(""):
        raise ReadError("the PDF is protected by a password")
    if len(reader.pages) > MAX_PAGES:
        raise _over(f"{MAX_PAGES} pages")
    _unpack([page.get(key) for page in reader.pages for key in ("/Contents", "/Resources")])
    total: Counter[str] = Counter()
    for page in reader.pages:
        contents = _resolved(page.get("/Contents"))
        streams = map(_resolved, contents if isinstance(contents, list) else [contents])
        parts = [stream.get_data() for stream in streams if isinstance(stream, StreamObject)]
        _add(total, Counter(bytes=sum(map(len, parts))))
        _add(total, _drawn(b" ".join(parts), _resolved(page.get("/Resources")), {}, 0))


def _resolved(value: Any) -> Any:
    return value.get_object() if hasattr(value, "get_object") else value


def _unpack(level: list[Any]) -> None:
    """Unpack every stream that these objects lead to, but for pictures."""
    seen: set[int] = set()
    count = unpacked = 0
    while level:
        if (count := count + len(level)) > MAX_OBJECTS:
            raise _over(f"{MAX_OBJECTS:,} objects")
        found = {id(value): value for value in map(_resolved, level) if isinstance(value, dict | list)}
        values, level = [value for key, value in found.items() if key not in seen], []
        seen.update(found)
        for value in values:
            if isinstance(value, StreamObject) and _resolved(value.get("/Subtype")) != "/Image":
                if (size := len(value.get_data())) > MAX_STREAM_BYTES:
                    raise _over(_STREAM_SIZE)
                if (unpacked := unpacked + size) > MAX_UNPACKED_BYTES:
                    raise _over(f"{MAX_UNPACKED_BYTES // 2**20} MiB of unpacked streams")
            if isinstance(value, dict):
                level += [entry for key, entry in value.items() if key not in _NOT_DRAWN]
            else:
                level += [entry for entry in value if not isinstance(entry, int | float)]


def _drawn(content: bytes, resources: Any, known: dict[int, Counter[str]], depth: int) -> Counter[str]:
    """How much a content stream draws, with its forms. `known` has the forms that were counted before."""
    if depth > MAX_NESTING:
        raise _over(_NESTING)
    without_pictures = _INLINE_PICTURE.sub(b" ", content)
    commands = _STRING.sub(b"", without_pictures).translate(_BLANKS) + b" "
    total: Counter[str] = Counter()
    points = sum(commands.count(operator) * count for operator, count in _POINTS_OF.items())
    text = len(without_pictures) - len(commands)
    _add(total, Counter(points=points, text=text, inline=len(content) - len(without_pictures)))
    steps = (1 if match[0] == b"q" else -1 for match in _SAVE_OR_RESTORE.finditer(commands))
    if any(level > MAX_NESTING for level in accumulate(steps, lambda level, step: max(0, level + step), initial=0)):
        raise _over(_NESTING)
    forms = _resolved(resources.get("/XObject")) if isinstance(resources, DictionaryObject) else None
    for name, times in Counter(match[1] for match in _DRAWN_FORM.finditer(commands)).items():
        form = _resolved(forms.get(name.decode("latin-1"))) if isinstance(forms, DictionaryObject) else None
        if isinstance(form, StreamObject) and _resolved(form.get("/Subtype")) != "/Image":
            if id(form) not in known:
                own = _drawn(form.get_data(), _resolved(form.get("/Resources", resources)), known, depth + 1)
                known[id(form)] = own + Counter(bytes=len(form.get_data()))
            _add(total, Counter({kind: times * size for kind, size in known[id(form)].items()}))
        _add(total, Counter(points=times))  # each costs PDFium an object, as a point does
    return total


def _add(total: Counter[str], more: Counter[str]) -> None:
    total.update(more)
    for kind, (limit, words) in _LIMITS.items():
        if total[kind] > limit:
            raise _over(words)
