"""What the checks found, by the codes of a result."""

from dataclasses import dataclass, field

from jpeak.findings.leads import Flags


@dataclass(frozen=True)
class Checked:
    """What some of the checks found. `|` joins two."""

    reviews: Flags = field(default_factory=dict)
    cautions: Flags = field(default_factory=dict)
    exclusions: Flags = field(default_factory=dict)
    alerts: Flags = field(default_factory=dict)  # reasons for a priority
    details: Flags = field(default_factory=dict)  # the parts of a caution, such as the Q waves of `infarct_signs`

    def __or__(self, other: "Checked") -> "Checked":
        return Checked(
            self.reviews | other.reviews,
            self.cautions | other.cautions,
            self.exclusions | other.exclusions,
            self.alerts | other.alerts,
            self.details | other.details,
        )
