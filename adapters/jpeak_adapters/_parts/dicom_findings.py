"""What a DICOM waveform says of itself: channel status, electrode placement, pacing and the cart's measurements."""

import re

from jpeak.model import LEADS, Cart, MedianBeat
from jpeak.wire.input import Input
from jpeak_adapters._parts.dicom_file import Item
from jpeak_adapters._parts.fields import cart_findings, measurement, measurement_name, number, says_ventricular_pacing
from jpeak_adapters._parts.leads import NONSTANDARD_LEADS, warn_nonstandard

# Channel Status (PS3.3 C.10.9). UNZEROED is harmless, since the baseline is removed.
_NO_SIGNAL = ("DISCONNECTED", "INVALID")
_NOT_A_MEASUREMENT = ("TEST DATA", "UNCALIBRATED")
EASI_CHANNELS = frozenset({"2:131", "2:132", "2:133", "2:134"})
# CID 3263, and its older SCP-ECG form: Mason-Likar, an electrode pad, other positions, and derived 12 leads.
_NONSTANDARD_PLACEMENTS = frozenset(
    {f"10:{code}" for code in (*range(11266, 11273), 11283, 11284, 11285)} | {f"5.4.5-33-1-{n}" for n in range(2, 7)}
)
# CID 3335, 3415 and 3555.
_VENTRICULAR_PACING = frozenset(
    {"10:5120", "10:5376", "10:5632", "10:5888", "10:6656", "10:6912", "10:8720", "10:10240", "344994008", "371910005"}
)
_ATRIAL_PACING = frozenset({"10:4352", "10:4608", "10:4864", "10:6400", "10:10176", "69158002"})
_ANY_PACING = frozenset({"10:4096", "10:6144", "10:10304", "18590009"})  # the chamber is not stated
_DENIAL = re.compile(r"no|none|absent|false|not .*", re.IGNORECASE)
_RATES = ("hr_bpm", "rr_ms")  # the same in every lead


def code_of(item: Item, keyword: str) -> str:
    return next((code.text("CodeValue") or code.text("CodeMeaning") for code in item.items(keyword)), "")


def check_status(channel: Item, lead: str, file: Input) -> bool:
    """Report what a channel's status says. True if its samples are to count as missing."""
    if not (stated := channel.text("ChannelStatus").upper().replace("_", " ")):
        return False
    statuses = {status.strip() for status in stated.split("\\")}
    leads = tuple(name for name in LEADS if name == lead.lstrip("-"))
    if "QUESTIONABLE" in statuses:
        file.warn(f"lead {lead} is marked QUESTIONABLE", "questionable_data", leads)
    worst = next((status for status in _NOT_A_MEASUREMENT + _NO_SIGNAL if status in statuses), None)
    # A chest electrode serves one lead, which the analysis can do without. A limb electrode serves all twelve.
    missing = worst in _NO_SIGNAL and lead.startswith("V")
    if worst:
        file.warn(f"lead {lead} is marked {worst}", None if missing else "invalid_signal", leads)
    return missing


def check_placement(top: Item, multiplexes: list[Item], file: Input) -> None:
    values = [code for item in top.items("AcquisitionContextSequence") for code in item.items("ConceptCodeSequence")]
    texts = [item.text("TextValue") for item in top.items("AcquisitionContextSequence")]
    texts += [code.text("CodeMeaning") for code in values]
    codes = {code.text("CodeValue") for code in values}
    for multiplex in multiplexes:
        texts.append(multiplex.text("MultiplexGroupLabel"))
        for channel in multiplex.items("ChannelDefinitionSequence"):
            texts.append(channel.text("ChannelDerivationDescription"))
            texts += [code.text("CodeMeaning") for code in channel.items("ChannelSourceModifiersSequence")]
            codes.add(code_of(channel, "ChannelSourceSequence"))
    if codes & (_NONSTANDARD_PLACEMENTS | EASI_CHANNELS) or NONSTANDARD_LEADS.search("\n".join(texts)):
        warn_nonstandard(file)


def read_cart(top: Item, median: MedianBeat | None) -> Cart:
    values: dict[str, float | None] = {}
    statements = []
    notes = top.items("WaveformAnnotationSequence")
    for note in notes:
        statements += note.text("UnformattedTextValue").splitlines()
        value = number(note.text("NumericValue"))
        if value is None or not (name := _measured(note)):
            continue
        if name in _RATES or not any(note.raw("ReferencedWaveformChannels")[2:4]):  # a channel marks one lead's value
            values.setdefault(name, measurement(name, value, code_of(note, "MeasurementUnitsCodeSequence")))
    return cart_findings(median, values, statements, paced=_is_paced(notes + top.items("AcquisitionContextSequence")))


def _measured(note: Item) -> str | None:
    for concept in note.items("ConceptNameCodeSequence"):
        meanings = (code.text("CodeMeaning") for code in (concept, *concept.items("ModifierCodeSequence")))
        return measurement_name(concept.text("CodeValue"), " ".join(meanings))
    return None


def _is_paced(notes: list[Item]) -> bool:
    codes = set()
    for note in notes:
        answers = note.items("ConceptCodeSequence")
        if number(note.text("NumericValue")) == 0 or any(_DENIAL.fullmatch(one.text("CodeMeaning")) for one in answers):
            continue
        for concept in note.items("ConceptNameCodeSequence") + answers:
            if says_ventricular_pacing(concept.text("CodeMeaning")):
                return True
            codes.add(concept.text("CodeValue"))
    return bool(codes & _VENTRICULAR_PACING or (codes & _ANY_PACING and not codes & _ATRIAL_PACING))
