"""HL7 acknowledgements: which ones a sender asked for, and their text."""

import re
import secrets
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from jpeak.wire import hl7

Outcome = Literal["stored", "not_stored", "refused"]

# In original mode AR says "not the message's fault, send it again" and AE says "do not". CE and CR say the same.
_ORIGINAL = {"stored": "AA", "not_stored": "AR", "refused": "AE"}
_COMMIT = {"stored": "CA", "not_stored": "CE", "refused": "CR"}
_INTERNAL_ERROR = ("207", "Application internal error", "HL70357")
UNKNOWN_HEADER = hl7.Segment("MSH|^~\\&||||||||||2.5.1")  # stands in when a frame is not HL7


@dataclass(frozen=True)
class Mode:
    """MSH-15 and MSH-16: always (AL), never (NE), on error (ER) or on success (SU)."""

    commit: str
    application: str
    ends_at_commit: bool = False

    @classmethod
    def of(cls, header: hl7.Segment, *, single: bool = False) -> "Mode":
        """With `single`, a message that gets a commit ACK when it is stored gets no application ACK after it."""
        commit, application = (header.get(number).strip().upper() for number in (15, 16))
        if not {commit, application} & {"AL", "NE", "ER", "SU"}:
            return cls("NE", "AL")  # original mode, which the standard defines as just that
        return cls(commit or "NE", application or "NE", single and _wanted(commit or "NE", True))

    def first_code(self, outcome: Outcome) -> str | None:
        """The answer that is due as soon as the message has been stored or turned away."""
        if _wanted(self.commit, outcome == "stored"):
            return _COMMIT[outcome]
        if outcome == "stored" and self.follows_up:
            return None
        return _ORIGINAL[outcome] if _wanted(self.application, outcome == "stored") else None

    @property
    def follows_up(self) -> bool:
        """Whether the sender may expect a second answer, on how the analysis went."""
        return self.application != "NE" and self != Mode("NE", "AL") and not self.ends_at_commit

    def last_code(self, analysed: bool) -> str | None:
        return ("AA" if analysed else "AE") if _wanted(self.application, analysed) else None


def build_ack(header: hl7.Segment, code: str, text: str = "") -> bytes:
    """An ACK in the sender's own version, delimiters and character set, so that echoed fields stay as they were."""
    marks = header.delimiters
    version = tuple(int(part) for part in re.findall(r"\d{1,3}", header.get(12))) or (2, 5, 1)
    trigger = hl7.escape(header.get(9, 2), marks)
    # MSH-9 gained the trigger event in v2.2 and the structure in v2.3.1.
    parts = ["ACK", trigger, "ACK"][: 1 + bool(trigger) * ((version >= (2, 2)) + (version >= (2, 3, 1)))]
    now = datetime.now().astimezone().strftime("%Y%m%d%H%M%S%z")
    msh = ["MSH", header.raw(2), header.raw(5) or "JPEAK", header.raw(6), header.raw(3), header.raw(4), now, ""]
    msh += [
        marks.component.join(parts),
        secrets.token_hex(10).upper(),
        header.raw(11) or "P",
        header.raw(12) or "2.5.1",
    ]
    segments = [[*msh, *[""] * 5, header.raw(18)], ["MSA", code, header.raw(10), hl7.escape(text[:80], marks)]]
    if text and version >= (2, 5):
        segments.append(
            ["ERR", "", "", marks.component.join(_INTERNAL_ERROR), "E", "", "", "", hl7.escape(text, marks)]
        )
    lines = "".join(marks.field.join(segment).rstrip(marks.field) + "\r" for segment in segments)
    return re.sub("[\n\x0b\x1c]", " ", lines).encode(header.codec, "replace")


def _wanted(condition: str, success: bool) -> bool:
    return condition not in ("NE", "ER" if success else "SU")
