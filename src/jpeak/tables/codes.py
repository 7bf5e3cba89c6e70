"""Values that the user declares as codes, such as 999 for a missing age, and numbers that look like such codes."""

import re
import statistics
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from jpeak.tables.csv_files import Row, fold
from jpeak.wire.csv_dialect import parse_number

MIN_OTHER_ROWS = 10  # fewer show no range for a code to lie outside
MIN_REPEATS = 5  # a real extreme is seldom repeated exactly
MIN_GAP_FRACTION = 0.1  # of the range of the other values, between them and a repeated code
MIN_GAP_STEPS = 2  # of the usual step between values: 9 after 1 to 8 is the next value
MIN_SPIKE = 5  # how many times as often as any neighbour a code within the range occurs
NEIGHBOURS = 10  # distinct values on each side
_USUAL_CODE = re.compile(r"-[1-9]|[789]|-?(9+[5-9]|88+|77+|666+|555+|9+\.9+)")
_NINES = re.compile(r"-?9[9.]+")


@dataclass(frozen=True)
class Codes:
    """Pairs of a column and a value. No column means every column, and no value means that there is no code."""

    pairs: tuple[tuple[str, str], ...] = ()

    @classmethod
    def parse(cls, given: Iterable[str]) -> "Codes":
        """From texts like `999`, `-9,-8` and `age=999`."""
        split = (text.rpartition("=") for text in given)
        return cls(tuple((fold(name), as_code(one)) for name, _, values in split for one in values.split(",")))

    def of(self, column: str) -> set[str]:
        return {value for name, value in self.pairs if name in ("", column)}

    @property
    def columns(self) -> list[str]:
        return [name for name, _ in self.pairs if name]

    def __bool__(self) -> bool:
        return bool(self.pairs)

    def __str__(self) -> str:
        return ", ".join(value + f" in {name}" * bool(name) for name, value in self.pairs if value)


@lru_cache(maxsize=4096)
def as_code(text: str) -> str:
    """One spelling for 999, 999.0 and 999,0, and for a word in any case."""
    number = parse_number(text.strip())
    return text.strip().casefold() if number is None else f"{number:z.15g}"


def blanked(rows: Sequence[Row], missing: Codes, columns: Collection[str]) -> tuple[list[Row], Counter[str]]:
    """The rows with NA for each code in these columns, and the number of such cells in each column."""
    codes = {column: found for column in columns if (found := missing.of(column) - {""})}
    changed, counts = [], Counter[str]()
    for row in rows:
        hits = [column for column in codes if as_code(row.text(column)) in codes[column]]
        counts.update(hits)
        changed.append(replace(row, cells={**row.cells, **dict.fromkeys(hits, "NA")}) if hits else row)
    return changed, counts


def is_usual_code(value: float) -> bool:
    return bool(_USUAL_CODE.fullmatch(f"{value:.15g}"))


def suspected_codes(values: Iterable[float | None], *, may_end_at_a_limit: bool = False) -> list[float]:
    """The numbers that look like codes for a missing value, and do not fit in with the column's others.

    Follow-up times `may_end_at_a_limit`, such as 8 years for all who have no event.
    """
    counts = Counter(value for value in values if value is not None)
    usual = sorted({*filter(is_usual_code, counts), *(() if may_end_at_a_limit else _stranded(counts))})
    others = sorted(counts.keys() - usual)
    if not usual or len(others) < 2 or sum(counts[value] for value in others) < MIN_OTHER_ROWS:
        return []
    negatives = [value for value in usual if value < 0]
    runs_through_zero = len(negatives) > 1 and -1 in counts and 0 in counts
    found = set(negatives if others[0] >= 0 and not runs_through_zero else ())
    span, step = others[-1] - others[0], statistics.median(high - low for low, high in pairwise(others))
    above, below = [one for one in usual if one > others[-1]], [one for one in usual if one < min(0, others[0])]
    for edge, outside in ((others[-1], above), (others[0], below[::-1])):
        for value in outside:
            gap = abs(value - edge)
            is_repeated_apart = counts[value] >= MIN_REPEATS and gap > MIN_GAP_FRACTION * span
            is_far = gap > span and (abs(value) > 10 or not may_end_at_a_limit)
            if gap > MIN_GAP_STEPS * step and (is_far or (is_repeated_apart and not may_end_at_a_limit)):
                found.add(value)
            else:
                edge = value
    return sorted(found.union(value for value in usual if _is_spike(value, counts)))


def _stranded(counts: Counter[float]) -> list[float]:
    """A repeated highest or lowest value, of whatever digits, that is further from the rest than their range."""
    if len(counts) <= 2 * NEIGHBOURS:
        return []
    lowest, low, *_, high, highest = sorted(counts)
    gaps = {lowest: low - lowest, highest: highest - high}
    return [value for value, gap in gaps.items() if gap > high - low and counts[value] >= MIN_REPEATS]


def _is_spike(value: float, counts: Counter[float]) -> bool:
    if not _NINES.fullmatch(f"{value:.15g}") or len(counts) <= 2 * NEIGHBOURS:
        return False
    ordered = sorted(counts)
    place = ordered.index(value)
    near = ordered[max(0, place - NEIGHBOURS) : place + NEIGHBOURS + 1]
    return counts[value] > MIN_SPIKE * max(counts[other] for other in near if other != value)
