"""Scores of results against labels. Pure functions: no file is read and nothing is analysed here."""

import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import get_args

from jpeak.model import J_LEADS
from jpeak.result import MorphologyType, Result, Verdict
from jpeak.stats.estimates import Proportion, Spread, proportion, spread, trimmed_spread
from jpeak.tables.label_cells import J_WAVE_LABELS, NO_J_WAVE, UNSURE
from jpeak.validate.labels import AXES, PATTERN_LABELS, REFERENCES, Label

# The result is None for an ECG that could not be read. That counts as an error, and as not measured.
Case = tuple[Label, Result | None]

NOT_READ = "not_read"
OUTCOMES = (*get_args(Verdict), NOT_READ)
CLEAR_LABELS = ("positive", "negative")
LEAD_CALLS = ("notch", "slur", "none", NOT_READ)
HEART_RATE_TOLERANCE_BPM = 2.0
QRS_ESTIMATORS = ("qrs_ms", "qrs_std12_ms")


@dataclass(frozen=True)
class PatternScore:
    """Per ECG. Any verdict other than the label is an error; borderline labels are left out."""

    sensitivity: Proportion
    specificity: Proportion
    confusion: Mapping[str, Mapping[str, int]]  # label, then verdict
    borderline_left_out: int
    unlabelled: int
    flagged_in_borderline: Proportion  # results marked `borderline`, among ECGs labelled so
    flagged_in_clear: Proportion


@dataclass(frozen=True)
class LeadScore:
    """Per lead: N, S and J against -, in borderline ECGs too. A lead is called when it qualifies."""

    sensitivity: Proportion
    specificity: Proportion
    confusion: Mapping[str, Mapping[str, int]]  # label, then call
    unsure_left_out: int


@dataclass(frozen=True)
class MeasurementScore:
    """Ours minus the reference, without the 8% furthest from the mean."""

    error: Spread
    measured: Proportion


@dataclass(frozen=True)
class QrsScore:
    """One estimator's QRS duration in one group of ECGs."""

    duration_ms: Spread
    error_ms: Mapping[str, MeasurementScore]  # by `measured_by`


@dataclass(frozen=True)
class BiteScore:
    present: Proportion
    median_amplitude_uv: float | None


@dataclass(frozen=True)
class ConditionScore:
    ecgs: int
    verdicts: Mapping[str, int]
    reasons: Mapping[str, int]
    cautions: Mapping[str, int]


@dataclass(frozen=True)
class Disagreement:
    """An ECG whose verdict, or one of whose leads, differs from its label."""

    record: str
    label: str | None
    verdict: str
    wrong_verdict: bool
    missed_leads: tuple[str, ...]
    false_leads: tuple[str, ...]


@dataclass(frozen=True)
class Scores:
    """Every score of one criteria set on one corpus."""

    ecgs: int
    pattern: PatternScore
    leads: LeadScore
    by_lead: Mapping[str, LeadScore]
    measurements: Mapping[str, Mapping[str, MeasurementScore]]  # `measured_by`, then measurement
    heart_rate_within_2_bpm: Proportion
    qrs_by_label: Mapping[str, Mapping[str, QrsScore]]  # estimator, then pattern label
    bites: Mapping[str, BiteScore]  # by our morphology type, and `negative` for our negative verdicts
    conditions: Mapping[str, ConditionScore]  # by tag, and `(all)`
    disagreements: tuple[Disagreement, ...]


def score(cases: Iterable[Case]) -> Scores:
    """Score pairs of a label and its ECG's result."""
    every = list(cases)
    tags = sorted({tag for label, _ in every for tag in label.conditions})
    return Scores(
        ecgs=len(every),
        pattern=score_pattern(every),
        leads=score_leads(every),
        by_lead={lead: score_leads(every, (lead,)) for lead in J_LEADS},
        measurements={
            source: {name: found for name in REFERENCES if (found := score_measurement(group, name)).measured.total}
            for source, group in by_reference(every).items()
        },
        heart_rate_within_2_bpm=proportion(
            ours is not None and abs(ours - theirs) <= HEART_RATE_TOLERANCE_BPM
            for ours, theirs in paired(every, "hr_bpm")
        ),
        qrs_by_label={
            name: {label: _score_qrs(_labelled(every, label), name) for label in CLEAR_LABELS}
            for name in QRS_ESTIMATORS
        },
        bites=_score_bites([result for _, result in every if result]),
        conditions={"(all)": _score_condition(every)}
        | {tag: _score_condition([case for case in every if tag in case[0].conditions]) for tag in tags},
        disagreements=tuple(filter(None, (disagreement(*case) for case in every))),
    )


def score_pattern(cases: Sequence[Case]) -> PatternScore:
    counts = Counter((label.pattern, _outcome(result)) for label, result in cases)
    confusion = {label: {outcome: counts[label, outcome] for outcome in OUTCOMES} for label in PATTERN_LABELS}
    sensitivity, specificity = (
        Proportion(confusion[name][name], sum(confusion[name].values())) for name in CLEAR_LABELS
    )
    return PatternScore(
        sensitivity,
        specificity,
        confusion,
        borderline_left_out=sum(confusion["borderline"].values()),
        unlabelled=sum(label.pattern is None for label, _ in cases),
        flagged_in_borderline=proportion(result.borderline for _, result in _labelled(cases, "borderline") if result),
        flagged_in_clear=proportion(result.borderline for _, result in _labelled(cases, *CLEAR_LABELS) if result),
    )


def score_leads(cases: Sequence[Case], leads: Sequence[str] = J_LEADS) -> LeadScore:
    pairs = [
        (label.leads[lead], _call(result, lead)) for label, result in cases for lead in leads if lead in label.leads
    ]
    counts = Counter(pairs)
    return LeadScore(
        sensitivity=proportion(call in ("notch", "slur") for mark, call in pairs if mark in J_WAVE_LABELS),
        specificity=proportion(call == "none" for mark, call in pairs if mark == NO_J_WAVE),
        confusion={
            mark: {call: counts[mark, call] for call in LEAD_CALLS} for mark in (*J_WAVE_LABELS, NO_J_WAVE, UNSURE)
        },
        unsure_left_out=sum(mark == UNSURE for mark, _ in pairs),
    )


def score_measurement(cases: Sequence[Case], name: str) -> MeasurementScore:
    pairs = paired(cases, name)
    errors = [ours - theirs for ours, theirs in pairs if ours is not None]
    return MeasurementScore(trimmed_spread(errors), Proportion(len(errors), len(pairs)))


def paired(cases: Sequence[Case], name: str) -> list[tuple[float | None, float]]:
    """Our value and the reference, for each ECG that has one. Our axis is turned to within 180° of theirs."""
    pairs = []
    for label, result in cases:
        theirs = label.reference.get("qrs_ms" if name in QRS_ESTIMATORS else name)
        ours = _measured(result, name)
        if theirs is not None:
            if ours is not None and name in AXES:
                ours = theirs + (ours - theirs + 180) % 360 - 180
            pairs.append((ours, theirs))
    return pairs


def by_reference(cases: Sequence[Case]) -> dict[str, list[Case]]:
    """The ECGs that have reference measurements, by who or what made them."""
    sources = sorted({label.measured_by for label, _ in cases if label.reference})
    return {source: [case for case in cases if case[0].measured_by == source] for source in sources}


def disagreement(label: Label, result: Result | None) -> Disagreement | None:
    """How a result differs from its label, if it does. ECGs that were not read are listed elsewhere."""
    if result is None:
        return None
    wrong = label.pattern in CLEAR_LABELS and result.verdict != label.pattern
    called = {lead: _call(result, lead) != "none" for lead in label.leads}
    missed = tuple(lead for lead, mark in label.leads.items() if mark in J_WAVE_LABELS and not called[lead])
    false = tuple(lead for lead, mark in label.leads.items() if mark == NO_J_WAVE and called[lead])
    if not (wrong or missed or false):
        return None
    return Disagreement(label.record, label.pattern, result.verdict, wrong, missed, false)


def _labelled(cases: Sequence[Case], *patterns: str) -> list[Case]:
    return [case for case in cases if case[0].pattern in patterns]


def _outcome(result: Result | None) -> str:
    return result.verdict if result else NOT_READ


def _call(result: Result | None, lead: str) -> str:
    if result is None:
        return NOT_READ
    finding = result.leads.get(lead)
    return finding.shape if finding and finding.qualifies else "none"


def _measured(result: Result | None, name: str) -> float | None:
    value = getattr(result.measurements, name) if result else None
    return None if value is None else float(value)


def _score_qrs(cases: Sequence[Case], name: str) -> QrsScore:
    durations_ms = [value for _, result in cases if (value := _measured(result, name)) is not None]
    errors = {source: score_measurement(group, name) for source, group in by_reference(cases).items()}
    return QrsScore(spread(durations_ms), errors)


def _score_bites(results: Sequence[Result]) -> dict[str, BiteScore]:
    groups = {kind: [one for one in results if one.morphology_type == kind] for kind in get_args(MorphologyType)}
    groups["negative"] = [one for one in results if one.verdict == "negative"]
    scores = {}
    for name, group in groups.items():
        amplitudes_uv = [one.bite.amplitude_uv for one in group if one.bite]
        median_uv = statistics.median(amplitudes_uv) if amplitudes_uv else None
        scores[name] = BiteScore(Proportion(len(amplitudes_uv), len(group)), median_uv)
    return scores


def _score_condition(cases: Sequence[Case]) -> ConditionScore:
    results = [result for _, result in cases if result]
    verdicts = Counter(_outcome(result) for _, result in cases)
    return ConditionScore(
        ecgs=len(cases),
        verdicts={outcome: verdicts[outcome] for outcome in OUTCOMES},
        reasons=dict(Counter(code for result in results for code in result.reasons).most_common()),
        cautions=dict(Counter(code for result in results for code in result.cautions).most_common()),
    )
