"""Small PDFs that unpack or draw past a limit, each with the words of its refusal."""

import zlib

from jpeak_adapters.pdf import limits
from tests.reading.printouts.printed import pdf


def blanks(megabytes):
    packer = zlib.compressobj(1)
    return b"".join([*(packer.compress(b" " * 2**20) for _ in range(megabytes)), packer.flush()])


def nested_forms(depth, times=1):
    return pdf([b"/X0 Do"], forms=[*(b"/X%d Do " % at * times for at in range(1, depth)), b"0 0 m 1 1 l S"])


def line(points):
    return b"0 0 m " + b"1 1 l " * (points - 1) + b"S"


def with_font_map(packed):
    """The stream is the last object of the file, where `pdf` puts the content of the last page."""
    font = b"<</Type/Font/Subtype/Type1/BaseFont/Times-Roman/ToUnicode 5 0 R>>"
    return pdf([packed], font=font, packed=1).replace(b"/Contents 5 0 R", b"/Nothings 5 0 R")


OVERSIZED_PDFS = {
    "pdf pages": (lambda: pdf([b""] * (limits.MAX_PAGES + 1)), "20 pages"),
    "pdf stream": (lambda: pdf([blanks(100)], packed=1), "16 MiB for one unpacked stream"),
    "pdf stream packed twice": (lambda: pdf([zlib.compress(blanks(100))], packed=2), "16 MiB for one unpacked stream"),
    "pdf font map": (lambda: with_font_map(blanks(100)), "16 MiB for one unpacked stream"),
    "pdf streams": (lambda: pdf([blanks(15)] * 5, packed=1), "64 MiB of unpacked streams"),
    "pdf commands": (lambda: pdf([blanks(5)] * 2, packed=1), "8 MiB of drawing commands"),
    "pdf points": (lambda: pdf([line(limits.MAX_POINTS + 1)]), "400,000 path points"),
    "pdf forms that multiply": (lambda: nested_forms(10, times=10), "400,000 path points|8 MiB of drawing"),
    "pdf nested forms": (lambda: nested_forms(limits.MAX_NESTING + 1), "32 levels of nesting"),
    "pdf form in itself": (lambda: pdf([b"/X0 Do"], forms=[b"/X0 Do"]), "32 levels of nesting"),
    "pdf nested states": (lambda: pdf([b"q " * 10**6]), "32 levels of nesting"),
    "pdf nested arrays": (lambda: pdf([b""], more=b"/A" + b"[" * 10**4 + b"]" * 10**4), "32 levels of nesting"),
    "pdf text": (lambda: pdf([b"BT /F 1 Tf (%s) Tj ET" % (b"ab" * 10**6)]), "200,000 bytes of text"),
    "pdf phrases": (lambda: pdf([b"BT /F 1 Tf 2 TL " + b"(a)' " * 2001 + b"ET"]), "2,000 pieces of text"),
    "pdf traces": (
        lambda: pdf([b"0 0 m %s S " % b"".join(b"%d %d l " % (9 * at, at % 2) for at in range(30)) * 101]),
        "100 traces",
    ),
    "pdf inline picture": (lambda: pdf([b"BI /W 1 /H 1 /F /Fl ID %s EI" % blanks(30)]), "inline pictures"),
}
