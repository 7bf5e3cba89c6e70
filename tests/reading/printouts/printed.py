"""Printouts of an `Ecg` as vector PDFs, in the manner of MUSE or of a printer driver."""

import zlib
from dataclasses import dataclass

import numpy as np

from jpeak.model import LEADS

POINTS_PER_MM = 72 / 25.4
LATIN = b"<</Type/Font/Subtype/Type1/BaseFont/Times-Roman/Encoding/WinAnsiEncoding>>"
BIG5 = (
    b"<</Type/Font/Subtype/Type0/BaseFont/MingLiU/Encoding/ETen-B5-H/DescendantFonts[<</Type/Font/Subtype/CIDFontType2"
    b"/BaseFont/MingLiU/CIDSystemInfo<</Registry(Adobe)/Ordering(CNS1)/Supplement 0>>/W[13648 13742 500]"
    b"/FontDescriptor<</Type/FontDescriptor/FontName/MingLiU/Flags 6/Ascent 800/Descent -200"
    b"/FontBBox[0 -200 1000 800]>>>>]>>"
)
# The matrix and the paper of a landscape sheet that is turned by each quarter.
_TURNED = (("1 0 0 1 0 0", 842, 595), ("0 1 -1 0 595 0", 595, 842), ("-1 0 0 -1 842 595", 842, 595))
_TURNED += (("0 -1 1 0 0 842", 595, 842),)

ENGLISH = (
    ((5, 200, "Invented, Ada"), (60, 200, "ID:T-0301"), (100, 200, "23-APR-2025 09:05:00")),
    ((5, 194, "14-MAR-1989 (36 yr)"), (50, 194, "Vent. rate"), (90, 194, "66"), (98, 194, "BPM")),
    ((5, 190, "Female"), (50, 190, "PR interval"), (89, 190, "158"), (99, 190, "ms")),
    ((50, 186, "QRS duration"), (90, 186, "94"), (99, 186, "ms")),
    ((50, 182, "QT/QTc"), (83, 182, "392/411"), (99, 182, "ms")),
    ((50, 178, "P-R-T axes"), (80, 178, "57"), (87, 178, "-12"), (99, 178, "56")),
    ((115, 194, "Normal sinus rhythm"), (115, 190, "When compared with ECG of 02-JAN-2020 10:00,")),
    ((30, 172, "Test ind:Syncope"), (230, 8, "EID:77   CID: 3")),
)
CHINESE = (
    ((5, 200, "虛構, 美"), (60, 200, "病歷號:T-0301"), (100, 200, "23-四月-2025 09:05:00")),
    ((5, 194, "14-三月-1989 (36 歲)"), (50, 194, "心跳次數"), (90, 194, "66"), (98, 194, "BPM")),
    ((5, 190, "女性"), (50, 190, "PR 間期"), (88, 190, "158"), (99, 190, "毫秒")),
    ((50, 186, "QRS 期間"), (90, 186, "94"), (99, 186, "毫秒")),
    ((50, 182, "QT/QTc"), (82, 182, "392/411"), (99, 182, "毫秒")),
    ((50, 178, "P-R-T 軸"), (80, 178, "57"), (87, 178, "-12"), (99, 178, "56")),
    ((115, 194, "正常竇性心律"),),
)
FRENCH = (
    ((5, 204, "Inventée, Ada"), (5, 200, "N° patient : T-0301"), (5, 196, "23.04.2025"), (5, 192, "9:05:00")),
    ((40, 196, "Féminin"), (40, 192, "36 ans")),
    ((40, 186, "Fréq. cardiaque"), (80, 186, "66/min"), (40, 182, "Intervalle PR"), (78, 182, "158ms")),
    ((40, 178, "Durée QRS"), (80, 178, "94ms"), (40, 174, "QT/QTc"), (72, 174, "392/411ms")),
    ((40, 170, "Axes P-R-T"), (72, 170, "57/-12/56°"), (100, 186, "Interprétation:"), (100, 182, "Rythme sinusal")),
)


@dataclass(frozen=True)
class Style:
    columns: int = 4
    strips: tuple[str, ...] = ("II",)
    pages: tuple[tuple[str, ...], ...] = (LEADS,)
    seconds: float = 10.0
    speed: float = 25.0
    gain: float = 10.0
    footer: str = "{speed:g}mm/s   {gain:g}mm/mV   150Hz   12SL"
    header: tuple = ENGLISH
    names: tuple[tuple[str, str], ...] = ()  # a lead, and the label that it gets in place of its name
    pulses: tuple[float, ...] | None = None  # their heights in mV, from the bottom row up; else one for each row
    pulse_s: float = 0.2
    dpi: float | None = None  # points go on this grid, and those along a straight run are left out
    every: int = 1  # sample
    path_points: int = 10_000  # a longer line is split
    zoom: float = 1.0
    turns: int = 1
    in_form: bool = False


def write_printout(ecg, **options):
    style = Style(**options)
    matrix, width, height = _TURNED[style.turns]
    unit = style.zoom * POINTS_PER_MM
    place = f"{matrix} cm {unit:.6f} 0 0 {unit:.6f} 0 0 cm 0.15 w\n".encode()
    drawings = [_drawing(ecg, leads, style) for leads in style.pages]
    font = BIG5 if style.header is CHINESE else LATIN
    if style.in_form:
        return pdf([place + b"/X0 Do"], forms=drawings, font=font, size=(width, height))
    return pdf([place + drawing for drawing in drawings], font=font, size=(width, height))


def _drawing(ecg, leads, style):
    count = round(style.seconds * ecg.sampling_hz)
    per_column, width = len(leads) // style.columns, count // style.columns
    rows = per_column + len(style.strips)
    zeros = np.linspace(150, 28, rows).round()
    gap = 12 * (style.columns > 1 and not style.dpi)
    cells = [(name, at % per_column, at // per_column * width, width - gap) for at, name in enumerate(leads)]
    cells += [(name, per_column + at, 0, count) for at, name in enumerate(style.strips)]
    parts = []
    for zero, height in zip(zeros[::-1], style.pulses if style.pulses is not None else [1] * rows, strict=False):
        top, right = zero + height * style.gain, 3 + style.pulse_s * style.speed
        parts.append(_line([2, 3, 3, right, right, right + 1], [zero, zero, top, top, zero, zero], style))
    for name, row, start, length in cells:
        at = np.arange(start, start + length, style.every)
        x = 16 + at * style.speed / ecg.sampling_hz
        uv = ecg.lead(name if name in LEADS else "V6")[at]
        parts.append(_text(x[0] + 1, zeros[row] - 5, dict(style.names).get(name, name), style))
        parts.append(_line(x, zeros[row] + uv * style.gain / 1000, style))
    footer = (5, 8, style.footer.format(speed=style.speed, gain=style.gain))
    parts += [_text(*text, style) for line in (*style.header, (footer,)) for text in line]
    return b"\n".join(parts)


def _line(x, y, style):
    points = np.column_stack([x, y]).astype(float)
    if style.dpi:
        dots = (points * style.dpi / 25.4).round()
        dots = dots[np.r_[True, np.diff(dots, axis=0).any(axis=1)]]
        steps = np.diff(dots, axis=0)
        bends = steps[1:, 0] * steps[:-1, 1] != steps[1:, 1] * steps[:-1, 0]
        points = dots[np.r_[True, bends, True]] * 25.4 / style.dpi
    pairs = [f"{x:.4f} {y:.4f}" for x, y in points.tolist()]
    runs = (pairs[at : at + style.path_points] for at in range(0, len(pairs) - 1, style.path_points - 1))
    return "\n".join(f"{run[0]} m " + " l\n".join(run[1:]) + " l S" for run in runs).encode()


def _text(x, y, text, style):
    letters = text.encode("big5" if style.header is CHINESE else "cp1252")
    return f"BT /F 3.2 Tf {x:.2f} {y:.2f} Td <{letters.hex()}> Tj ET".encode()


def stream(data, entries=b"", packed=0):
    """`packed` is how many times the data has been compressed already."""
    data, filters = (data, packed) if packed else (zlib.compress(data, 1), 1)
    return b"<<%s/Filter[%s]/Length %d>>\nstream\n%s\nendstream" % (entries, b"/FlateDecode" * filters, len(data), data)


def pdf(contents, forms=(), font=LATIN, size=(842, 595), packed=0, more=b""):
    """A page for each content stream. All pages and forms can draw the forms, as /X0, /X1 and so on."""
    first_page = 4 + len(forms)
    kids = b" ".join(b"%d 0 R" % (first_page + 2 * at) for at in range(len(contents)))
    named = b"".join(b"/X%d %d 0 R" % (at, 4 + at) for at in range(len(forms)))
    objects = [
        b"<</Type/Catalog/Pages 2 0 R>>",
        b"<</Type/Pages/Count %d/Kids[%s]>>" % (len(contents), kids),
        b"<</Font<</F %s>>/XObject<<%s>>%s>>" % (font, named, more),
        *(stream(form, b"/Subtype/Form/BBox[0 0 300 300]/Resources 3 0 R") for form in forms),
    ]
    for content in contents:
        page = b"<</Type/Page/Parent 2 0 R/MediaBox[0 0 %d %d]/Resources 3 0 R/Contents %d 0 R>>"
        objects += [page % (*size, len(objects) + 2), stream(content, packed=packed)]
    data, offsets = bytearray(b"%PDF-1.4\n"), []
    for number, body in enumerate(objects, start=1):
        offsets.append(b"%010d 00000 n \n" % len(data))
        data += b"%d 0 obj\n%s\nendobj\n" % (number, body)
    table = b"xref\n0 %d\n0000000000 65535 f \n%s" % (len(objects) + 1, b"".join(offsets))
    return (
        bytes(data)
        + table
        + b"trailer<</Size %d/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % (len(objects) + 1, len(data))
    )
