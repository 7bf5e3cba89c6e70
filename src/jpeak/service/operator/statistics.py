"""`jpeak stats`: how often each finding and alert comes at this site, and what each destination would get."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, get_args

from jpeak.result import PatternGrade, Priority, Verdict
from jpeak.service.config.settings import Outbound, Site
from jpeak.service.records.environment import Mode
from jpeak.service.state.database import State
from jpeak.service.state.queries import statistics as stored
from jpeak.service.state.queries.statistics import Choice, Group, Wait

SCHEMA_VERSION = 1  # of the JSON
SHOWN = 20  # carts or locations for people; the JSON has them all
NOT_STATED = "(not stated)"
_RATES = ("positive", "distinct", "urgent", "high", "manual_review")  # shown for each cart and location


@dataclass(frozen=True)
class Section:
    """A table for people. `bars` has a number to plot for each row."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    bars: Sequence[float] = ()
    note: str = ""


def report(state: State, site: Site, choice: Choice) -> dict[str, Any]:
    """All the statistics, as JSON values."""
    with state.snapshot():
        groups, days = stored.groups(state, choice), stored.days(state, choice)
        patients, alerted = stored.patients(state, choice)
        deliveries, signatures = stored.delivery_waits(state, choice), stored.signature_waits(state, choice)
    total, per_day = _total(groups), [day.ecgs for day in days]
    return {
        "schema_version": SCHEMA_VERSION,
        "mode": site.mode,
        "ecgs": total,
        "patients": patients,
        "patients_with_alert": alerted,
        "by_mode": {mode.value: _total(each for each in groups if each.mode == mode) for mode in Mode},
        "ecgs_a_day": {"mean": round(total / len(days), 1), "median": median(per_day), "most": max(per_day)}
        if days
        else None,
        "days": [vars(day) for day in days],
        **_findings(groups),
        "priority_reasons": _counted(groups, lambda each: each.codes.priority_reasons),
        "alerts": _counted(groups, lambda each: [_novelty(each)] if each.priority else [], ("new", "repeated")),
        "manual_review_causes": _counted(groups, lambda each: each.codes.reasons * (each.verdict == "manual_review")),
        "exclusion_causes": _counted(groups, lambda each: each.codes.reasons * (each.verdict == "excluded")),
        "cautions": _counted(groups, lambda each: each.codes.cautions),
        "carts": _split(groups, lambda each: each.cart),
        "locations": _split(groups, lambda each: each.location),
        "destinations": {link.name: _passed(link, groups, len(days)) for link in site.outbound},
        "time_to_delivery": [_wait(wait) | {"destination": wait.destination} for wait in deliveries],
        "time_to_signature": list(map(_wait, signatures)),
    }


def headline(values: Mapping[str, Any]) -> dict[str, str]:
    days, daily = values["days"], values["ecgs_a_day"]
    modes = ", ".join(f"{count:,} {mode}" for mode, count in values["by_mode"].items() if count)
    return {
        "ECGs": f"{values['ecgs']:,} ({modes})",
        "Patients": f"{values['patients']:,} ({values['patients_with_alert']:,} with an alert)",
        "Recorded": f"{days[0]['day']} to {days[-1]['day']}, on {len(days):,} day(s)",
        "ECGs a day": f"mean {daily['mean']:,g}, median {daily['median']:,g}, at most {daily['most']:,}",
    }


def sections(values: Mapping[str, Any]) -> Iterator[Section]:
    passed = values["destinations"]
    rows: list[Sequence[str]]
    yield Section(
        "What each destination's filters would pass",
        ("Destination", "Results", "Per 1,000", "A day"),
        [(name, *_cells(each), f"{each['a_day']:,.1f}") for name, each in passed.items()],
        [each["per_1000"] for each in passed.values()],
        "By the present settings, in any mode. Later versions of a result are not counted.",
    )
    for key, title, what, note in (
        ("verdicts", "Verdicts", "Verdict", ""),
        ("grades", "Grades of the pattern", "Grade", ""),
        ("priorities", "Priorities", "Priority", ""),
        (
            "alerts",
            "New and repeated alerts",
            "Alert",
            "A repeated alert is one that the patient's last ECG raised too.",
        ),
        ("priority_reasons", "Reasons for a priority", "Reason", "An ECG can have several."),
        ("manual_review_causes", "Manual reviews by cause", "Cause", "An ECG can have several."),
        ("exclusion_causes", "Exclusions by cause", "Cause", ""),
        ("cautions", "Cautions", "Caution", ""),
    ):
        rows = [(name, *_cells(each)) for name, each in values[key].items()]
        yield Section(
            title, (what, "ECGs", "Per 1,000"), rows, [each["per_1000"] for each in values[key].values()], note
        )
    for key, what in (("carts", "Cart"), ("locations", "Location")):
        largest = list(values[key].items())[:SHOWN]
        rows = [(name, f"{each['ecgs']:,}", *_rates(each)) for name, each in largest]
        note = f"The {SHOWN} largest of {len(values[key]):,}; --json has them all." * (len(values[key]) > SHOWN)
        yield Section(f"Per 1,000, by {what.lower()}", (what, "ECGs", *_RATES), rows, note=note)
    times = ("Results", "Median", "95th percentile", "Longest")
    rows = [(f"{each['destination']}, {_level(each)}", *_times(each)) for each in values["time_to_delivery"]]
    yield Section("Time from arrival to delivery", ("Destination and priority", *times), rows)
    rows = [(_level(each), *_times(each)) for each in values["time_to_signature"]]
    yield Section("Time from arrival to signature", ("Priority", *times), rows)


def report_lines(values: Mapping[str, Any]) -> Iterator[str]:
    if not values["ecgs"]:
        yield 'No ECG to count. Load an archive with `jpeak backfill`, or run the service with mode = "shadow".'
        return
    yield from (f"{label}: {text}" for label, text in headline(values).items())
    for section in sections(values):
        if section.rows:
            yield from ("", section.title)
            table = [section.header, *section.rows]
            widths = [max(map(len, column)) for column in zip(*table, strict=True)]
            for first, *rest in table:
                yield "  ".join(["", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
            yield from [f"  {section.note}"] * bool(section.note)


def duration(seconds: float) -> str:
    for unit, length_s in (("d", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:,.0f} {unit}"
    return f"{seconds:.1f} s"


def _total(groups: Iterable[Group]) -> int:
    return sum(each.count for each in groups)


def _rate(count: int, total: int) -> dict[str, float]:
    return {"count": count, "per_1000": round(1000 * count / total, 1) if total else 0.0}


def _counted(
    groups: Sequence[Group], names_of: Callable[[Group], Iterable[str | None]], always: Sequence[str] = ()
) -> dict[str, dict[str, float]]:
    """The names in `always` in their order, or else those that occur, the commonest first."""
    counts: Counter[str] = Counter()
    for group in groups:
        counts.update(dict.fromkeys(filter(None, names_of(group)), group.count))
    total = _total(groups)
    return {name: _rate(counts[name], total) for name in always or sorted(counts, key=lambda one: (-counts[one], one))}


def _novelty(group: Group) -> str:
    return "repeated" if group.priority_new is False else "new"


def _findings(groups: Sequence[Group]) -> dict[str, Any]:
    return {
        "verdicts": _counted(groups, lambda each: [each.verdict], get_args(Verdict)),
        "grades": _counted(groups, lambda each: [each.pattern_grade], get_args(PatternGrade)),
        "priorities": _counted(groups, lambda each: [each.priority], get_args(Priority)),
    }


def _split(groups: Sequence[Group], name_of: Callable[[Group], str]) -> dict[str, Any]:
    """The largest first."""
    parts = defaultdict(list)
    for group in groups:
        parts[name_of(group) or NOT_STATED].append(group)
    ordered = sorted(parts.items(), key=lambda part: (-_total(part[1]), part[0]))
    return {name: {"ecgs": _total(part), **_findings(part)} for name, part in ordered}


def _passed(link: Outbound, groups: Sequence[Group], days: int) -> dict[str, float]:
    count = _total(
        each
        for each in groups
        if link.wants(each.verdict, each.priority, each.codes.cautions, each.pattern_grade, each.priority_new)
    )
    return _rate(count, _total(groups)) | {"a_day": round(count / days, 2) if days else 0.0}


def _wait(wait: Wait) -> dict[str, Any]:
    times = {name: round(getattr(wait, name), 2) for name in ("median_s", "p95_s", "longest_s")}
    return {"priority": wait.priority, "count": wait.count, **times}


def _cells(rate: Mapping[str, float]) -> tuple[str, str]:
    return f"{rate['count']:,}", f"{rate['per_1000']:,.1f}"


def _rates(part: Mapping[str, Any]) -> list[str]:
    rates = part["verdicts"] | part["grades"] | part["priorities"]
    return [f"{rates[name]['per_1000']:,.1f}" for name in _RATES]


def _level(wait: Mapping[str, Any]) -> str:
    return str(wait["priority"] or "no priority")


def _times(wait: Mapping[str, Any]) -> list[str]:
    return [f"{wait['count']:,}", *(duration(wait[name]) for name in ("median_s", "p95_s", "longest_s"))]
