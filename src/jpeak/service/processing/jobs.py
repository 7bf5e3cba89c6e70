"""The questions that the service asks a worker, beside `Build`.

A `Job` is answered by `Examined`, `Batch` or `Notice`, and the service files it. That can add versions of results. For
each, a `Build` is answered by `Rendered`. Any answer can be `Failed`.
"""

from dataclasses import dataclass
from pathlib import Path

from jpeak.service.records.arrivals import Lookalike
from jpeak.service.records.envelope import Assignment
from jpeak.service.results.identity import IdRules


@dataclass(frozen=True)
class Job:
    path: Path
    charset: str | None
    rules: IdRules
    expects_one_ecg: bool = False
    assignment: Assignment | None = None
    takes_printouts: bool = False


@dataclass(frozen=True)
class Compare:
    """Asks which recording an input is a copy of. The answer is its number, or None."""

    job: Job
    lookalikes: tuple[Lookalike, ...]


@dataclass(frozen=True)
class Describe:
    """Asks for the `Described` of an input that has a result already."""

    path: Path
    charset: str | None
    patient_id: str
