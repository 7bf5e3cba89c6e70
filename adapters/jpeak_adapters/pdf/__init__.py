"""Vector PDF printouts, such as those of GE MUSE and CardioSoft, whose traces are lines through the samples.

printout.py               the steps below, page by page
limits.py, document.py    refuse what is too large; list each page's lines and text
shapes.py, scale.py       find the traces, their leads and the calibration pulse; settle the scale
strip.py                  turn the traces into samples on one clock
identity.py, findings.py  read the printed patient and time; the cart's measurements, statements and filters
"""

from jpeak.model import Ecg
from jpeak.wire.input import Input
from jpeak_adapters._parts.embedded import is_pdf


def recognises(file: Input) -> bool:
    return is_pdf(file.data)


def read(file: Input) -> Ecg:
    from jpeak_adapters.pdf.printout import read_printout  # the PDF libraries take 0.3 s to import

    return read_printout(file)
