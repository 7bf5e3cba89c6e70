"""`jpeak stats`, as the plots and tables of the statistics page."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

from jpeak.review.operations import Figures, Period, Row, Table
from jpeak.service.config.settings import Site
from jpeak.service.operator import statistics
from jpeak.service.state.database import State
from jpeak.service.state.queries.statistics import Choice

MAX_PERIODS = 120  # narrower columns cannot be told apart


def figures(state: State, site: Site, choice: Choice) -> Figures | None:
    values = statistics.report(state, site, choice)
    if not values["ecgs"]:
        return None
    tables = [_table(section) for section in statistics.sections(values) if section.rows]
    return Figures(statistics.headline(values), *_periods(values["days"]), tables)


def _table(section: statistics.Section) -> Table:
    longest = max(section.bars, default=0) or 1
    bars: Sequence[float | None] = [bar / longest for bar in section.bars] or [None] * len(section.rows)
    rows = [Row(cells, bar=bar) for cells, bar in zip(section.rows, bars, strict=True)]
    return Table(section.title, section.header, rows, section.note)


def _periods(days: Sequence[Mapping[str, Any]]) -> tuple[str, list[Period]]:
    """Days, months or years, whichever fit. An empty one is kept, so that a gap in the feed shows."""
    first, last = (date.fromisoformat(days[at]["day"]) for at in (0, -1))
    months = range(12 * first.year + first.month - 1, 12 * last.year + last.month)
    if (span := (last - first).days + 1) <= MAX_PERIODS:
        unit, labels = "day", [(first + timedelta(later)).isoformat() for later in range(span)]
    elif len(months) <= MAX_PERIODS:
        unit, labels = "month", [f"{month // 12:04}-{month % 12 + 1:02}" for month in months]
    elif last.year - first.year < MAX_PERIODS:
        unit, labels = "year", [f"{year:04}" for year in range(first.year, last.year + 1)]
    else:  # a cart's clock was wrong by a century
        unit, labels = "year", sorted({day["day"][:4] for day in days})
    sums: Counter[tuple[str, str]] = Counter()
    for day in days:
        sums.update({(day["day"][: len(labels[0])], key): day[key] for key in ("ecgs", "alerts")})
    return unit, [Period(label, sums[label, "ecgs"], sums[label, "alerts"]) for label in labels]
