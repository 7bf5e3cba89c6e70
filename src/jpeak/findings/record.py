"""All that the analysis found in one ECG. `Result` adds the sentences to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from jpeak.findings.codes import MorphologyType, PatternGrade, Priority, StType, Verdict
from jpeak.findings.parts import Amplitudes, Beat, Bite, Comparison, Evidence, LeadFinding, Method, Provenance
from jpeak.frozen import Frozen
from jpeak.model import J_LEADS, TERRITORY_LEADS, Measurements, Territory
from jpeak.version import __version__


@dataclass(frozen=True, eq=False)
class Findings(Frozen):
    """The verdict on one ECG, with the measurements and evidence behind it.

    `territories`, `st_type`, `morphology_type` and `pattern_grade` are set only for a positive verdict.
    """

    verdict: Verdict
    criteria: str
    source: Provenance
    borderline: bool = False
    reasons: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    affected_leads: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by reason or caution
    territories: tuple[Territory, ...] = ()
    st_type: StType | None = None
    morphology_type: MorphologyType | None = None
    measurements: Measurements = field(default_factory=Measurements)
    leads: Mapping[str, LeadFinding] = field(default_factory=lambda: dict.fromkeys(J_LEADS, LeadFinding()))
    bite: Bite | None = None
    observations: tuple[str, ...] = ()
    t_r_ratio: float | None = None  # the lower of leads II and V5
    shanghai_ecg_points: float | None = None
    beats: tuple[Beat, ...] = ()
    prior: Comparison | None = None
    method: Method = field(default=Method())
    software_version: str = __version__
    evidence: Evidence = field(default=Evidence(), repr=False)
    priority: Priority | None = None  # None is no reassurance
    st_type_borderline: bool = False
    priority_reasons: tuple[str, ...] = ()  # from INJURY_SIGNS and HIGH_PRIORITY_FINDINGS
    pattern_grade: PatternGrade | None = None
    priority_new: bool | None = None  # False if the earlier ECG raised the same alert; None without a priority
    amplitudes: Mapping[str, Amplitudes] = field(default_factory=dict)  # by lead; empty without a beat to measure

    @property
    def pattern_leads(self) -> tuple[str, ...]:
        """The qualifying leads of the positive territories."""
        names = (name for territory in self.territories for name in TERRITORY_LEADS[territory])
        return tuple(name for name in names if name in self.leads and self.leads[name].qualifies)


AnyFindings = TypeVar("AnyFindings", bound=Findings)
