"""A physician's decision on one ECG. It stands beside the `Result`, and never changes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

from jpeak.result import Shape, StType, Verdict


@dataclass(frozen=True)
class Physician:
    """Who signed. `id` is the identifier by which the EHR knows them."""

    id: str
    family_name: str
    given_name: str = ""


@dataclass(frozen=True)
class Decision:
    """What the physician signed, whether or not it agrees with jpeak."""

    physician: Physician
    time: datetime  # with a zone
    verdict: Verdict
    st_type: StType | None = None  # None unless positive
    leads: Mapping[str, Shape] = field(default_factory=dict)  # the overruled leads; "none" says that one does not count
    comment: str = ""
