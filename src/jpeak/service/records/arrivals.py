"""What a worker finds an input to be."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from jpeak.analysis.same_patient import Demographics
from jpeak.model import Patient
from jpeak.result import Result
from jpeak.service.records.envelope import Envelope

PRINTOUT_MARK = ", printout"  # ends the grid of a copy that was read from a PDF


def is_printout(grid: str | None) -> bool:
    return (grid or "").endswith(PRINTOUT_MARK)


@dataclass(frozen=True)
class Fingerprint:
    """Digests of the samples, the patient ID and each stated detail, by the detail's name.

    The last two are keyed by the samples, so they reveal nothing once the ECG itself has been deleted.
    """

    waveform: str
    patient: str
    details: Mapping[str, str]
    content: str | None  # of the input's bytes
    grid: str  # sampling rate, length and amplitude step
    sketch: bytes  # the block means of each lead, which outlast a change of grid


@dataclass(frozen=True)
class Evidence:
    """What shows whether an input is newer than another. Only the times of one source can be compared."""

    content: str | None = None  # a digest of its bytes
    source: str = ""
    stated_at: float | None = None  # when its source made it
    is_recording_time: bool = False  # some sources put that in every copy, so it dates none
    is_message: bool = False


@dataclass(frozen=True)
class Analysed:
    """One analysis in the two parts that are stored. See state/packing.py."""

    result: Result  # with its median beats, and without the strip
    strip: bytes | None = field(default=None, repr=False)
    packed: bytes | None = field(default=None, repr=False)  # history is stored as this, and `result` has no medians


@dataclass(frozen=True)
class Described:
    fingerprint: Fingerprint
    envelope: Envelope
    person: Demographics


@dataclass(frozen=True)
class Examined(Described):
    """An ECG. The analysis, the filler number and the study are used only if it makes a new result."""

    analysed: Analysed
    result_id: str
    study_uid: str = ""
    hold: str | None = None  # why its patient ID cannot be trusted
    retracted: bool = False
    assigned: bool = False
    evidence: Evidence = field(default_factory=Evidence)
    stated_id: str = ""  # the key that its source gave it, before any assignment
    is_request: bool = False  # it is retracted only by a request to cancel its order


@dataclass(frozen=True)
class Batch:
    """An HL7 file that is not one ECG, in parts."""

    parts: tuple[bytes, ...]
    is_whole: bool  # false if its writer may have stopped in the middle of the last message


@dataclass(frozen=True)
class Merge:
    old: Patient
    new: Patient
    retires: bool  # whether the old ID means the new one from now on
    is_of_key: bool = True  # false for IDs of another type than the chart's key
    is_alike: bool = True  # the two IDs do not differ in type or authority


@dataclass(frozen=True)
class Retraction:
    envelope: Envelope
    is_request: bool = False
    is_refusal: bool = False  # of such a request


@dataclass(frozen=True)
class Notice:
    """An HL7 message with no ECG that could be read."""

    kind: str  # MSH-9
    evidence: Evidence
    merges: tuple[Merge, ...] = ()
    unlinks: tuple[tuple[Patient, Patient], ...] = ()
    retractions: tuple[Retraction, ...] = ()
    fault: str | None = None  # of a retraction's damaged waveform, or of a merge that pairs no IDs
    is_whole: bool = True
    # The message with only the fields that are read, with and without PID-5. Empty if it must be kept whole.
    named: bytes = field(default=b"", repr=False)
    nameless: bytes = field(default=b"", repr=False)

    @property
    def makes_claims(self) -> bool:
        return bool(self.merges or self.unlinks or self.retractions)


@dataclass(frozen=True)
class Lookalike:
    """An earlier copy that may be the same recording at another resolution."""

    recording: int
    path: Path | None  # None past retention
    charset: str | None
    same_patient_and_time: bool  # this decides when the samples cannot be compared one by one


@dataclass(frozen=True)
class Failed:
    cause: str  # a fixed word, safe to log
    reason: str  # for the operator; it may quote the input
