"""How the readers of a labels.csv agree with each other, and each of them with jpeak."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from jpeak.stats.estimates import Proportion, proportion
from jpeak.stats.kappa import Kappa, cohens_kappa
from jpeak.stats.page import NOTHING, Table, percent
from jpeak.tables.label_cells import J_WAVE_LABELS, UNSURE
from jpeak.validate.labels import Label, Reading
from jpeak.validate.scoring import CLEAR_LABELS, NOT_READ, Case

_AS_LABELS = {"manual_review": "borderline"}  # the other verdicts are spelt as labels


@dataclass(frozen=True)
class Concordance:
    same: Proportion
    kappa: Kappa | None


@dataclass(frozen=True)
class ReaderPair:
    """On what both labelled. A lead's label is a J wave of either shape, or none."""

    readers: tuple[str, str]
    ecgs: Concordance
    leads: Concordance


@dataclass(frozen=True)
class ReaderScore:
    """jpeak, with the first criteria set, against one reader."""

    blind: Proportion  # of their ECGs, those read without seeing jpeak's result
    ecgs: Concordance
    sensitivity: Proportion
    specificity: Proportion


@dataclass(frozen=True)
class Readers:
    pairs: tuple[ReaderPair, ...]
    against_jpeak: Mapping[str, ReaderScore]


def reader_names(labels: Iterable[Label]) -> list[str]:
    return list(dict.fromkeys(reading.reader for label in labels for reading in label.readings))


def score_readers(cases: Sequence[Case]) -> Readers | None:
    """None for labels that name no reader."""
    by_reader = {
        name: {label.record: one for label, _ in cases for one in label.readings if one.reader == name}
        for name in reader_names(label for label, _ in cases)
    }
    if not by_reader:
        return None
    verdicts = {label.record: result.verdict if result else NOT_READ for label, result in cases}
    return Readers(
        tuple(_pair(names, *map(by_reader.__getitem__, names)) for names in combinations(by_reader, 2)),
        {name: _against_jpeak(readings, verdicts) for name, readings in by_reader.items()},
    )


def reader_tables(readers: Readers) -> list[Table]:
    between = Table(
        "Agreement between readers",
        ("readers", "per", "same label", "kappa"),
        [
            (" and ".join(pair.readers), unit, percent(found.same), found.kappa or NOTHING)
            for pair in readers.pairs
            for unit, found in (("ECG", pair.ecgs), ("lead", pair.leads))
            if found.same.total
        ],
        "Cohen's kappa with its 95% interval, on what both labelled. Per lead the intervals are too narrow.",
    )
    each = Table(
        "jpeak against each reader",
        ("reader", "read blind", "sensitivity", "specificity", "kappa"),
        [
            (name, blind, percent(one.sensitivity), percent(one.specificity), one.ecgs.kappa or NOTHING)
            for name, one in readers.against_jpeak.items()
            for blind in [f"{one.blind.count}/{one.blind.total}"]
        ],
        "The other tables use the label of most readers; without a majority an ECG is borderline, and a lead is ?.",
    )
    return [table for table in (between, each) if table.rows]


def _pair(names: tuple[str, str], first: Mapping[str, Reading], second: Mapping[str, Reading]) -> ReaderPair:
    both = [(first[record], second[record]) for record in first if record in second]
    marks = [(one.leads[lead], other.leads[lead]) for one, other in both for lead in one.leads if lead in other.leads]
    return ReaderPair(
        names,
        _concordance((one.call, other.call) for one, other in both if one.call and other.call),
        _concordance((_presence(one), _presence(other)) for one, other in marks if UNSURE not in (one, other)),
    )


def _against_jpeak(readings: Mapping[str, Reading], verdicts: Mapping[str, str]) -> ReaderScore:
    calls = [
        (one.call, _AS_LABELS.get(verdicts[record], verdicts[record])) for record, one in readings.items() if one.call
    ]
    return ReaderScore(
        proportion(one.blind for one in readings.values()),
        _concordance(calls),
        *(proportion(verdict == call for call, verdict in calls if call == label) for label in CLEAR_LABELS),
    )


def _presence(mark: str) -> str:
    return "J" if mark in J_WAVE_LABELS else mark


def _concordance(calls: Iterable[tuple[str, str]]) -> Concordance:
    counts = Counter(calls)
    return Concordance(proportion(one == other for one, other in counts.elements()), cohens_kappa(counts))
