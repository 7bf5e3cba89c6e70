"""What the user asks of a study."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from jpeak.cohort.subjects import Index
from jpeak.errors import ConfigError
from jpeak.model import DAYS_PER_YEAR
from jpeak.result import CAUTIONS, EXCLUSION_REASONS, REVIEW_REASONS
from jpeak.tables.codes import Codes
from jpeak.tables.csv_files import fold
from jpeak.tables.keyed import LeadingZeros

YEARS_PER_UNIT = {"years": 1.0, "months": 1 / 12, "weeks": 7 / DAYS_PER_YEAR, "days": 1 / DAYS_PER_YEAR}
EXCLUDABLE = tuple(dict.fromkeys((*CAUTIONS, *EXCLUSION_REASONS, *REVIEW_REASONS)))


@dataclass(frozen=True)
class Request:
    """Names are folded. A column that is None is found by its usual names, and an empty name says there is none."""

    per_ecg: bool = False
    index: Index = "first"
    exclude: tuple[str, ...] = ()
    by: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # each variable, and where to cut a number
    missing: Codes = field(default_factory=Codes)
    leading_zeros: LeadingZeros = None
    id_column: str | None = None
    time_column: str | None = None
    time_unit: str | None = None
    end_date_column: str | None = None
    entry_column: str | None = None
    ecg_date_column: str | None = None
    skip_early_ends: bool = False
    event_columns: tuple[str, ...] = ()
    event_values: Codes = field(default_factory=Codes)
    competing_values: Codes = field(default_factory=Codes)
    censoring: Literal["blank", "none"] | None = None
    covariates: tuple[str, ...] | None = None
    categorical: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for option, value, choices in (
            ("--index", self.index, get_args(Index)),
            ("--leading-zeros", self.leading_zeros or "ignore", ("ignore", "significant")),
            ("--time-unit", self.time_unit or "years", tuple(YEARS_PER_UNIT)),
            ("--censoring", self.censoring or "none", ("blank", "none")),
            *(("--exclude", code, EXCLUDABLE) for code in self.exclude),
        ):
            if value not in choices:
                raise ConfigError(f"{option} must be one of {', '.join(choices)}; not {value!r}")
        if self.end_date_column and (self.time_column or self.time_unit):
            raise ConfigError("--end-date-column gives the time in years; leave out --time-column and --time-unit")

    @property
    def variables(self) -> tuple[str, ...]:
        """The columns that are named as covariates or groups, of whichever table."""
        return tuple(dict.fromkeys((*(self.covariates or ()), *self.categorical, *self.by)))


def groupings(given: Iterable[str]) -> dict[str, tuple[float, ...]]:
    """From texts like `sex`, `sex,site` and `age:40,60`."""
    found: dict[str, tuple[float, ...]] = {}
    for text in given:
        name, colon, cuts = text.partition(":")
        try:
            limits = tuple(sorted({float(cut) for cut in cuts.split(",")})) if colon else ()
        except ValueError:
            limits = (math.nan,)
        if not all(map(math.isfinite, limits)):
            raise ConfigError(f"--by {text}: after the colon, give the numbers to cut at, as in age:40,60")
        found |= {fold(one): limits for one in name.split(",") if one.strip()}
    return found
