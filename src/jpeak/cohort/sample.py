"""The patients of an analysis, and their variables, whichever table these come from."""

import statistics
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import cast

from jpeak.cohort.inputs.covariates import MAX_LEVELS, Column, ecg_name, read_column
from jpeak.cohort.inputs.request import Request
from jpeak.cohort.inputs.results import MEASUREMENTS
from jpeak.cohort.subjects import Subject
from jpeak.errors import ConfigError
from jpeak.tables.codes import blanked
from jpeak.tables.csv_files import Row


@dataclass(frozen=True)
class Groups:
    levels: Sequence[str]  # in order
    of_patients: Sequence[str | None]

    def placed(self, places: Sequence[int], count: int) -> "Groups":
        """The same groups among `count` patients, of whom these are the ones at `places`."""
        known = dict(zip(places, self.of_patients, strict=True))
        return Groups(self.levels, [known.get(place) for place in range(count)])


@dataclass(frozen=True)
class Sample:
    """Each sequence has an item for each patient."""

    ecgs: Sequence[Subject]  # these give the age, the sex and the measurements
    patterns: Sequence[Subject]  # these give the pattern, and differ only under `--index ever`
    ecg_columns: Sequence[str]  # of the ECGs' `values`
    request: Request
    from_follow_up: Mapping[str, Column] = field(default_factory=dict)

    def column(self, name: str) -> Column:
        if name in self.from_follow_up:
            return self.from_follow_up[name]
        if (name := ecg_name(name)) in ("age_years", "sex"):
            return [getattr(ecg, name) for ecg in self.ecgs]
        place = self.ecg_columns.index(name)
        values = [ecg.values[place] for ecg in self.ecgs]
        if (name in MEASUREMENTS and name not in self.request.categorical) or not any(values):
            return cast(Column, [None if value == "" else value for value in values])
        texts = ("" if value is None else str(value) for value in values)
        rows = [Row(f"the ECG {ecg.ecg_id}", {name: text}, "") for ecg, text in zip(self.ecgs, texts, strict=True)]
        return read_column(blanked(rows, self.request.missing, [name])[0], name, self.request, required=True) or []

    def groups(self, name: str) -> Groups:
        """The categories of a variable in --by. A number with many values is cut where asked, or at its median."""
        values, cuts = self.column(name), self.request.by[name]
        if self.ecgs and all(value is None for value in values):
            raise ConfigError(f"--by {name}: it is blank for every patient; --metadata can give it")
        numbers = [value for value in values if isinstance(value, float)]
        if not numbers:
            if cuts and self.ecgs:
                raise ConfigError(f"--by {name} holds categories, which cannot be cut at a number")
            texts = cast(Sequence[str | None], values)
            return Groups(sorted(set(filter(None, texts)), key=_numbers_first), texts)
        if cuts or len(set(numbers)) > MAX_LEVELS:
            cuts = cuts or (max(statistics.median_high(numbers), sorted(set(numbers))[1]),)
            between = (f"{low:g} to under {high:g}" for low, high in pairwise(cuts))
            levels = [f"under {cuts[0]:g}", *between, f"{cuts[-1]:g} and over"]
        else:
            levels, cuts = [f"{value:g}" for value in sorted(set(numbers))], tuple(sorted(set(numbers))[1:])
        of_patients = [levels[bisect_right(cuts, value)] if isinstance(value, float) else None for value in values]
        present = set(of_patients)
        return Groups([level for level in levels if level in present], of_patients)

    def only(self, places: Sequence[int]) -> "Sample":
        return Sample(
            [self.ecgs[place] for place in places],
            [self.patterns[place] for place in places],
            self.ecg_columns,
            self.request,
            {name: cast(Column, [column[place] for place in places]) for name, column in self.from_follow_up.items()},
        )


def _numbers_first(level: str) -> tuple[int, str]:
    return len(level) if level.isdecimal() else 100, level
