"""Everything that is known about an ECG before a criteria set is applied."""

from dataclasses import dataclass, field

from jpeak.analysis.checks.checked import Checked
from jpeak.analysis.checks.quality import LeadFaults
from jpeak.analysis.measure.median_beat import MeasuredMedian
from jpeak.analysis.signals import Signals
from jpeak.model import Measurements
from jpeak.result import Bite, Loop, Provenance


@dataclass(frozen=True, eq=False)
class Examination:
    """One ECG, measured and checked. `beat` is None when there is no beat to measure."""

    source: Provenance
    signals: Signals
    checked: Checked
    beat: MeasuredMedian | None = None
    measurements: Measurements = field(default_factory=Measurements)
    faults: LeadFaults = field(default_factory=LeadFaults)
    bite: Bite | None = None
    loop: Loop | None = None
    order_reasons: tuple[str, ...] = ()
