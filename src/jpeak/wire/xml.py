"""XML as hospitals send it: any encoding, any namespace or none, and no DTD ever read."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

from jpeak.errors import ReadError
from jpeak.wire.input import Input
from jpeak.wire.text import wide_encoding

if TYPE_CHECKING:
    from lxml.etree import _Element

Element: TypeAlias = "_Element"

MAX_TAGS = 400_000  # the largest vendor file seen has under 20,000; each costs about 150 bytes parsed
MAX_ATTRIBUTES = 400_000

_QUOTED = r""" "[^"]*+" | '[^']*+' """
_COMMENT = r"<!--.*?-->"
_SUBSET = rf"""\[ (?: {_COMMENT} | {_QUOTED} | (?!<!--)[^\]"'] )*+ \] \s*+"""
_DOCTYPE = rf"""<!DOCTYPE (?: [^>\["']++ | {_QUOTED} )*+ (?: {_SUBSET} )? >"""
# Everything before the root element. The parser never sees it, so it cannot load a DTD or learn an entity.
_PROLOG = re.compile(rf"(?: [\s\ufeff]++ | <\?.*?\?> | {_COMMENT} | {_DOCTYPE} )*+", re.VERBOSE | re.DOTALL)
_ROOT = re.compile(r"<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)")
_ENCODING = re.compile(r"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]+)""")


def root_name(file: Input) -> str | None:
    """The local name of the root element, found without parsing. None if the file is not XML."""
    match = _ROOT.match(file.head, _prolog_end(file.head))
    return match[1] if match else None


def parse(file: Input) -> Element:
    """The root element."""
    body = _body(file)
    if len(body) > 2 * MAX_TAGS and (body.count(b"<") > MAX_TAGS or body.count(b"=") > MAX_ATTRIBUTES):
        raise ReadError(f"the XML is over the limit of {MAX_TAGS:,} tags or {MAX_ATTRIBUTES:,} attributes")
    return _parse(body)


def find_all(parent: "Element | None", path: str) -> Iterator[Element]:
    """The elements at a path of local names, such as `a/b`, whatever their namespace."""
    if parent is None:
        return
    name, _, rest = path.partition("/")
    for child in parent.iterchildren("{*}" + name):
        if rest:
            yield from find_all(child, rest)
        else:
            yield child


def find(parent: "Element | None", *paths: str) -> "Element | None":
    """The first element at the first of the paths that has one."""
    return next((element for path in paths for element in find_all(parent, path)), None)


def text(parent: "Element | None", *paths: str) -> str:
    """The first text that is not blank at any of the paths. `a/@b` is attribute `b` of `a`; `.` is `parent`."""
    for path in paths:
        where, _, attribute = path.partition("@")
        where = where.rstrip("/.")
        for element in find_all(parent, where) if where else [parent]:
            if element is not None and (
                value := ((element.get(attribute) if attribute else element.text) or "").strip()
            ):
                return value
    return ""


def children(parent: "Element | None") -> dict[str, str]:
    """The text of each child by local name: quicker than `text` where many are wanted."""
    return {} if parent is None else {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in parent}


def records(parent: Element, name: str, fields: tuple[str, ...]) -> Iterator[dict[str, str]]:
    """As `children` for each element of one name, but only these fields: one search, however many others there are."""
    record: dict[str, str] | None = None
    for element in parent.iter(*("{*}" + tag for tag in (name, *fields))):
        tag = element.tag.rpartition("}")[2]
        if tag == name:
            if record is not None:
                yield record
            record = {}
        elif record is not None:
            record.setdefault(tag, (element.text or "").strip())
    if record is not None:
        yield record


def _body(file: Input) -> bytes:
    """The document in UTF-8. Blank lines stand in for its prolog, so that errors give the line of the file."""
    start = _prolog_end(file.head)
    if _ROOT.match(file.head, start) and file.data.isascii() and not wide_encoding(file.data):
        # Most files need no decoding, which would copy them three times.
        return (b"\n" * file.data.count(b"\n", 0, start) + memoryview(file.data)[start:]).rstrip(b"\0\x1a")
    declared = _ENCODING.match(file.head)
    document = file.text(declared[1] if declared else "")
    start = _prolog_end(document)
    return ("\n" * document.count("\n", 0, start) + document[start:]).encode()


def _prolog_end(document: str) -> int:
    match = _PROLOG.match(document)
    return match.end() if match else 0


def _parse(body: bytes, *, recover: bool = False) -> Element:
    from lxml import etree

    parser: Any = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_blank_text=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
        recover=recover,
    )
    try:
        root: Element = etree.fromstring(body, parser)
    except etree.XMLSyntaxError:
        faults = [fault for fault in parser.error_log.filter_from_errors() if fault.domain_name != "NAMESPACE"]
        if faults or recover:
            # libxml2's own message can quote the document, and so a patient's name.
            raise ReadError(_describe(faults[0], body) if faults else "the XML is malformed") from None
        root = _parse(body, recover=True)  # only undeclared prefixes, as when xmlns attributes are stripped
        for element in root.iter():
            if not element.tag.startswith("{"):
                element.tag = element.tag.rpartition(":")[2]
    return root


def _describe(fault: Any, body: bytes) -> str:
    if "ENTITY" in fault.type_name:
        return f"the XML has an entity or a bare & in line {fault.line}; entities are never expanded"
    if "depth" in fault.message:
        return "the XML is nested deeper than the limit of 256 elements"
    if "LIMIT" in fault.type_name or re.search("huge|too long|too big", fault.message, re.IGNORECASE):
        return "the XML holds a value over the limit of 10 MB"
    root = _ROOT.search(body[:4096].decode("utf-8", "replace"))
    if root and not re.search(rf"[/:]{re.escape(root[1])}\s*>".encode(), body[-4096:]):
        return "the file is cut off: the XML ends before its root element is closed"
    kind = fault.type_name.removeprefix("ERR_").replace("_", " ").lower()
    return f"the XML is malformed in line {fault.line}: {kind}"
