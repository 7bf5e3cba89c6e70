"""What the writers share."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from lxml import etree

from jpeak.model import INDEPENDENT_LEADS, ROW, Ecg, Signal

MISSING = -32768
LEAD_NUMBERS = {
    **{name: number for number, name in enumerate(INDEPENDENT_LEADS, start=1)},
    **{name: number for number, name in enumerate(("III", "aVR", "aVL", "aVF"), start=61)},
}


def counts(uv: Signal, leads: Sequence[str], missing: int = MISSING) -> np.ndarray:
    """The rows of these leads in whole microvolts."""
    rows = np.rint(uv[[ROW[name] for name in leads]])
    if np.abs(np.nan_to_num(rows)).max(initial=0) > 32766:
        raise ValueError("the signal does not fit 16 bits at 1 uV a count")
    return np.nan_to_num(rows, nan=missing).astype(np.int64)


def waveforms(ecg: Ecg) -> dict[str, tuple[Signal, float]]:
    """The samples and rate of the `rhythm` strip and the `median` beat, where the ECG has them."""
    found = {"rhythm": (ecg.uv, ecg.sampling_hz)} if ecg.uv.size else {}
    if ecg.cart.median:
        found["median"] = (ecg.cart.median.uv, ecg.cart.median.sampling_hz)
    return found


def show(value: object) -> str:
    return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def when(moment: date | None, pattern: str) -> str:
    return moment.strftime(pattern) if moment else ""


def joined(row: np.ndarray, separator: str) -> str:
    return separator.join(map(str, row.tolist()))


def sex_word(ecg: Ecg) -> str:
    return {"M": "Male", "F": "Female", None: "Unknown"}[ecg.patient.sex]


def add(parent: etree._Element, path: str, text: object = None, /, **attributes: object) -> etree._Element:
    """New elements along a path such as `a/b`, in the parent's namespace. Returns the last."""
    namespace = etree.QName(parent).namespace
    for name in path.split("/"):
        parent = etree.SubElement(parent, etree.QName(namespace, name))
    parent.text = show(text) or None
    parent.attrib.update({name: show(value) for name, value in attributes.items()})
    return parent


def fill(parent: etree._Element, **children: object) -> etree._Element:
    """One child for each value that is known."""
    for name, value in children.items():
        if show(value):
            add(parent, name, value)
    return parent


def document(root: etree._Element, encoding: str = "UTF-8", doctype: str | None = None) -> bytes:
    return etree.tostring(root, encoding=encoding, xml_declaration=True, pretty_print=True, doctype=doctype)
