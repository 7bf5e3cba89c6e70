"""What an adapter is given, and the limits that every adapter keeps."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from jpeak.errors import ReadError
from jpeak.model import LEADS, Ecg, InputFlag, lead_name
from jpeak.wire.text import decode, wide_encoding

# A cart writes 10 s in under 2 MB. The limits keep one bad file from taking a worker's memory.
MAX_FILE_BYTES = 32 * 2**20  # also the most that a compressed file may expand to
MAX_SAMPLES_PER_LEAD = 600_000  # ten minutes at 1000 Hz
MAX_DURATION_S = 1800.0
MAX_HL7_MESSAGES = 2000  # in one file: half an hour of one-second messages
MAX_NAME_CHARS = 1000  # of a name or an identifier; HL7 allows 250 and DICOM 64
MAX_REASONS = 1000  # texts and codes of one order; a visit with 50 coded diagnoses has 250
MAX_REASON_CHARS = 10_240  # of each: the length of a DICOM long text
HEAD_BYTES = 2**16  # room for an inline DTD, or for a long title above a table


@dataclass(frozen=True, eq=False)
class Input:
    """One file to read.

    `path` is None for bytes. `sampling_hz`, `unit` and `leads` are the caller's, for formats that may not
    state their own. `read_embedded` reads a file that this one carries, in any supported format.
    """

    data: bytes = field(repr=False)
    read_embedded: Callable[[bytes], Ecg] = field(repr=False)
    path: Path | None = None
    sampling_hz: float | None = None
    unit: str | None = None
    warnings: list[str] = field(default_factory=list)
    flags: dict[InputFlag, tuple[str, ...]] = field(default_factory=dict)
    leads: tuple[str, ...] | None = None
    companions: dict[str, bytes] = field(default_factory=dict, repr=False)

    @cached_property
    def head(self) -> str:
        """The start of the file as text, for recognising it. Letters outside ASCII may be wrong."""
        start = self.data[:HEAD_BYTES]
        return start.decode(wide_encoding(start) or "utf-8", "replace").lstrip("\ufeff")

    def text(self, declared_encoding: str = "") -> str:
        """The whole file as text."""
        text, assumed = decode(self.data, declared_encoding)
        if assumed:
            self.warn("the file names no code page; text that is not UTF-8 was read as windows-1252")
        return text

    def read_companion(self, name: str) -> bytes:
        """A file in the same folder that holds part of the record. The ECG's hash then covers it too."""
        if name not in self.companions:
            own_name = companion_name(name)
            if self.path is None or not own_name or not (path := self.path.parent / own_name).is_file():
                raise ReadError(
                    "the signal file that the header names is missing"
                    if self.path and own_name == name
                    else "the header names a signal file outside its own folder"
                )
            if path.stat().st_size + sum(map(len, self.companions.values())) > MAX_FILE_BYTES:
                raise ReadError(f"the signal file is too large: over the limit of {MAX_FILE_BYTES // 2**20} MiB")
            self.companions[name] = path.read_bytes()
        return self.companions[name]

    def warn(self, message: str, flag: InputFlag | None = None, leads: tuple[str, ...] = ()) -> None:
        """Add a line to `Ecg.warnings`. It is logged, so it must not hold a name or a birth date.

        A finding that bears on the result needs a `flag`, which every output then shows as a reason or a caution.
        """
        self.warnings.append(message)
        if flag:
            self.flags[flag] = tuple(dict.fromkeys(self.flags.get(flag, ()) + leads))


def companion_name(name: str) -> str:
    """The file to look for beside a header, which may have been moved out of the folder that it names.

    Empty for a path that climbs out of the header's folder.
    """
    *folders, own_name = re.split(r"[/\\:\0]", name)
    return "" if ".." in folders else own_name


def column_names(leads: str | Iterable[str] | None) -> tuple[str, ...] | None:
    """The caller's names for a table's columns, from a list, from text with commas, or from the word `standard`."""
    if leads is None:
        return None
    if isinstance(leads, str):
        if leads.strip().casefold() == "standard":
            return LEADS
        leads = leads.split("," if "," in leads else None)
    if not isinstance(leads, Iterable):
        raise ReadError(f"leads must be a list of names, not {type(leads).__name__}")
    names = tuple(lead_name(str(name)) or str(name).strip() for name in leads)
    if not any(names):
        raise ReadError("leads names no column")
    if twice := [name for name in LEADS if names.count(name) > 1]:
        raise ReadError(f"lead {twice[0]} is given twice")
    return names


def check_length(samples_per_lead: int) -> None:
    """Refuse a recording past the limit. Call it before making room for the samples."""
    if samples_per_lead > MAX_SAMPLES_PER_LEAD:
        raise ReadError(f"the recording is too long: over the limit of {MAX_SAMPLES_PER_LEAD:,} samples a lead")
