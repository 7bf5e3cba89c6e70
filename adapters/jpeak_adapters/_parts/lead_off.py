"""What a file says of electrodes that were off, and what that means for the strip."""

import re
from collections.abc import Iterable

import numpy as np

from jpeak.model import LEADS, ROW, Signal
from jpeak.wire import xml
from jpeak.wire.input import Input
from jpeak_adapters._parts.leads import lead_of

MAX_NOTE_CHARS = 500  # longer text is a report or a file, not a flag

_OFF = r"(?:off|fail(?:ure|ed)?|disconn(?:ect(?:ed)?)?|detached)"
_OFF_WORD = re.compile(rf"{_OFF}(?![a-z])")
_FLAG = re.compile(rf"(?:is_?)?(?:(?:lead|electrode)s?_?{_OFF}|disconnected)", re.IGNORECASE)
_NAME = r"(?:i{1,3}|av[rlf]|v[1-6]|ra|la|ll|rl)"
_NOTE = re.compile(rf"\b(?:(?:lead|electrode)s? ?(?:{_NAME} |and |is |are |was )*|{_NAME} ){_OFF}\b")
_DENIED = re.compile(
    r"\b(?:no|not|none|false|without|never|n a|detect(?:ion|or)|alarm off|threshold|enabled|disabled)\b|\b0 *$"
)
# An implanted device has leads too, and a comparison speaks of an earlier ECG.
_OTHER_LEADS = re.compile(
    r"\b(?:pace\w*|pacing|ppm|a?icd|crt|defib\w*|atrial|ventricular|[rl]v|nyha|class|reason|indication|previous|prior"
    r"|compared|history|resp\w*|spo2)\b"
)
_ELECTRODES = {"ra": ("I", "II"), "la": ("I", "III"), "ll": ("II", "III")}
_YES = ("true", "yes", "y", "on", "1")


def is_yes(text: str) -> bool:
    return text.strip().casefold() in _YES


def marked_off(channel: xml.Element) -> bool:
    """Whether a lead's element has a true attribute or child with a name such as LeadOff."""
    flags = [(str(name), str(value)) for name, value in channel.items()]
    flags += [(child.tag.rpartition("}")[2], xml.text(child, ".", "@V", "value")) for child in channel]
    return any(_FLAG.fullmatch(name) and is_yes(value) for name, value in flags)


def may_say_off(text: str) -> bool:
    """A quick first look, which most text fails."""
    return len(text) <= MAX_NOTE_CHARS and bool(_OFF_WORD.search(text.casefold()))


def leads_said_off(notes: Iterable[str], leads: Iterable[str] = LEADS) -> list[str]:
    """The leads in notes such as `Lead off: V2` or `MDC_EVT_LEAD_OFF`. A note that names none means `leads`."""
    off: list[str] = []
    for note in notes:
        words = " ".join(re.findall(r"[^\W_]+", note.casefold())) if may_say_off(note) else ""
        if _NOTE.search(words) and not _DENIED.search(words) and not _OTHER_LEADS.search(words):
            named = [name for word in words.split() for name in _ELECTRODES.get(word, (lead_of(word),)) if name]
            # A label with nothing after it is an empty field.
            off += named or ([] if note.rstrip(' \t\r,;"').endswith((":", "=")) else leads)
    return off


def without_leads_off(uv: Signal, leads: Iterable[str | None], file: Input) -> Signal:
    """Report the leads that the file marks as off, and give the strip without those that it can spare.

    A chest electrode serves one lead, which is then missing. A limb electrode serves all twelve.
    """
    marked = {name.lstrip("-") for name in leads if name}
    if not (off := tuple(name for name in LEADS if name in marked)):
        return uv
    spared = uv.size > 0 and all(name.startswith("V") for name in off)
    message = f"lead {off[0]} is" if len(off) == 1 else f"leads {', '.join(off)} are"
    file.warn(f"{message} marked as off", None if spared else "invalid_signal", off)
    if spared:
        uv = uv.copy()
        uv[[ROW[name] for name in off]] = np.nan
    return uv
