"""All that a study reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jpeak.cohort.account import Coding, Ignored, Step
from jpeak.cohort.estimates.agreement import Agreement, Repeats
from jpeak.cohort.estimates.characteristics import Characteristic, GroupPrevalence
from jpeak.cohort.estimates.prevalence import Prevalence
from jpeak.cohort.estimates.standardised import Standardised
from jpeak.cohort.inputs.follow_up import FollowUp
from jpeak.cohort.inputs.metadata import MetadataUse
from jpeak.cohort.inputs.request import Request
from jpeak.cohort.inputs.results import Screening

if TYPE_CHECKING:  # prevalence needs no pandas
    from jpeak.cohort.estimates.hazards import GroupRatio, HazardRatio
    from jpeak.cohort.estimates.incidence import Incidence
    from jpeak.cohort.linked import Linked


@dataclass(frozen=True)
class Outcomes:
    linked_patients: int
    patients_without_follow_up: int
    unlinked_rows: int
    time_column: str
    time_unit: str | None
    time_scale: str  # what the time counts from
    event_columns: tuple[str, ...]
    covariates: tuple[str, ...]
    ignored_columns: tuple[str, ...]
    coding: tuple[Coding, ...]
    hazard_ratios: Sequence["HazardRatio"]
    hazard_ratios_by_group: Sequence["GroupRatio"]
    cumulative_incidence: Sequence["Incidence"]


@dataclass(frozen=True)
class Figures:
    """All that is reported for one criteria set."""

    ecgs: int
    patients: int  # with a positive or negative verdict: the denominator
    excluded_by_code: Mapping[str, int]
    left_out: Mapping[str, int]
    without_patient_id: int
    ids_with_both_sexes: int
    flow: tuple[Step, ...]
    prevalence: Prevalence
    standardised_prevalence: tuple[Standardised, ...]
    repeats: Repeats | None
    # With a follow-up table, these two are of the patients who have a follow-up time.
    table_one: tuple[Characteristic, ...]
    prevalence_by_group: tuple[GroupPrevalence, ...]
    outcomes: Outcomes | None


@dataclass(frozen=True)
class Report:
    """The mappings are by criteria set."""

    name: str  # of the screening table
    request: Request
    screening: Screening
    follow_up: FollowUp | None
    figures: Mapping[str, Figures]
    linked: Mapping[str, "Linked"]
    agreement: tuple[Agreement, ...]
    metadata: MetadataUse | None
    ignored: tuple[Ignored, ...]
    warnings: tuple[str, ...]

    @property
    def outcomes(self) -> dict[str, Outcomes]:
        return {name: one.outcomes for name, one in self.figures.items() if one.outcomes}
