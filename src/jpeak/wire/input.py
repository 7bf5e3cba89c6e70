"""What an adapter is given, and the limits that every adapter keeps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from jpeak.errors import ReadError
from jpeak.model import Ecg, InputFlag
from jpeak.wire.text import decode, wide_encoding

# A cart writes 10 s in under 2 MB. The limits keep one bad file from taking a worker's memory.
MAX_FILE_BYTES = 32 * 2**20  # also the most that a compressed file may expand to
MAX_SAMPLES_PER_LEAD = 600_000  # ten minutes at 1000 Hz
MAX_DURATION_S = 1800.0
MAX_HL7_MESSAGES = 2000  # in one file: half an hour of one-second messages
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

    def warn(self, message: str, flag: InputFlag | None = None, leads: tuple[str, ...] = ()) -> None:
        """Add a line to `Ecg.warnings`. It is logged, so it must not hold a name or a birth date.

        A finding that bears on the result needs a `flag`, which every output then shows as a reason or a caution.
        """
        self.warnings.append(message)
        if flag:
            self.flags[flag] = tuple(dict.fromkeys(self.flags.get(flag, ()) + leads))


def check_length(samples_per_lead: int) -> None:
    """Refuse a recording past the limit. Call it before making room for the samples."""
    if samples_per_lead > MAX_SAMPLES_PER_LEAD:
        raise ReadError(f"the recording is too long: over the limit of {MAX_SAMPLES_PER_LEAD:,} samples a lead")
