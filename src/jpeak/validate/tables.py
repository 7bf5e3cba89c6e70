"""Validation scores as tables for people. A table with no labels behind it is left out."""

from collections.abc import Iterator, Mapping

from jpeak.stats.estimates import TRIMMED_PERCENT
from jpeak.stats.page import NOTHING, Table, number, percent
from jpeak.validate.scoring import HEART_RATE_TOLERANCE_BPM, LEAD_CALLS, OUTCOMES, MeasurementScore, Scores

_INTERVAL_NOTE = "In brackets: 95% Wilson intervals."


def score_tables(scores: Mapping[str, Scores], not_read: Mapping[str, str], labelled_by: str | None) -> list[Table]:
    """The first criteria set in full, and each further one by its pattern scores."""
    first_name, first = next(iter(scores.items()))
    origin = labelled_by or "not stated"
    tables = [_headline(scores, origin)]
    for name, one in scores.items():
        tables += _pattern(name, one, origin)
    tables += [*_measurements(first), _qrs(first, origin), *_findings(first_name, first)]
    tables.append(Table("Not read", ("record", "cause"), list(not_read.items()), "These count as errors."))
    return [table for table in tables if table.rows]


def _headline(scores: Mapping[str, Scores], origin: str) -> Table:
    rows = [
        (unit, name, percent(part.sensitivity), percent(part.specificity), origin)
        for unit in ("ECG", "lead")
        for name, one in scores.items()
        for part in [one.pattern if unit == "ECG" else one.leads]
        if part.sensitivity.total or part.specificity.total
    ]
    first = next(iter(scores.values()))
    note = (
        f"{_INTERVAL_NOTE} Per lead they are too narrow, as one ECG's leads are not independent. "
        "Any verdict other than the label is an error. "
        f"Left out, which flatters the figures: {first.pattern.borderline_left_out} borderline ECGs "
        f"(their leads count) and {first.leads.unsure_left_out} leads labelled ?. "
        f"{first.pattern.unlabelled} ECGs have no pattern label."
    )
    return Table("Pattern", ("per", "criteria", "sensitivity", "specificity", "labels"), rows, note)


def _pattern(name: str, scores: Scores, origin: str) -> Iterator[Table]:
    about = f"({name}; labels: {origin})"
    pattern = scores.pattern
    yield Table(f"Verdict by label {about}", ("label", *OUTCOMES), _confusion(pattern.confusion))
    yield Table(f"Lead call by label {about}", ("label", *LEAD_CALLS), _confusion(scores.leads.confusion))
    yield Table(
        f"Each lead {about}",
        ("lead", "sensitivity", "specificity", "? left out"),
        [
            (lead, percent(one.sensitivity), percent(one.specificity), one.unsure_left_out)
            for lead, one in scores.by_lead.items()
            if one.sensitivity.total or one.specificity.total
        ],
    )
    flagged = {"borderline": pattern.flagged_in_borderline, "positive or negative": pattern.flagged_in_clear}
    yield Table(
        f"Results flagged borderline {about}",
        ("label", "flagged"),
        [(label, percent(proportion)) for label, proportion in flagged.items() if proportion.total],
    )
    yield Table(
        f"Wrong verdicts {about}",
        ("label", "verdict", "ECGs", "first records"),
        [
            (label, verdict, len(records), " ".join(records[:6]))
            for label in pattern.confusion
            for verdict in OUTCOMES
            for records in [
                [d.record for d in scores.disagreements if d.wrong_verdict and (d.label, d.verdict) == (label, verdict)]
            ]
            if records
        ],
    )


def _qrs(scores: Scores, origin: str) -> Table:
    return Table(
        f"QRS duration by label, ms (labels: {origin})",
        ("estimator", "label", "ECGs", "mean", "SD", "error against the reference: mean / SD (ECGs)"),
        [
            (
                estimator,
                label,
                one.duration_ms.count,
                number(one.duration_ms.mean),
                number(one.duration_ms.sd),
                "; ".join(f"{source} {_error(error)}" for source, error in one.error_ms.items()) or NOTHING,
            )
            for estimator, groups in scores.qrs_by_label.items()
            for label, one in groups.items()
            if one.duration_ms.count
        ],
    )


def _confusion(counts: Mapping[str, Mapping[str, int]]) -> list[tuple[object, ...]]:
    return [(label, *row.values()) for label, row in counts.items() if any(row.values())]


def _error(score: MeasurementScore) -> str:
    return f"{number(score.error.mean, '+.1f')} / {number(score.error.sd)} ({score.measured.count})"


def _measurements(scores: Scores) -> Iterator[Table]:
    yield Table(
        "Measurements: jpeak minus the reference",
        ("measured by", "measurement", "mean", "SD", "measured"),
        [
            (source, name, number(one.error.mean, "+.1f"), number(one.error.sd), percent(one.measured))
            for source, group in scores.measurements.items()
            for name, one in group.items()
        ],
        f"Mean and SD are without the {TRIMMED_PERCENT}% furthest from the mean.",
    )
    close = scores.heart_rate_within_2_bpm
    rows = [(percent(close),)] if close.total else []
    yield Table("Heart rate", (f"within {HEART_RATE_TOLERANCE_BPM:g} bpm of the reference",), rows)


def _findings(name: str, scores: Scores) -> Iterator[Table]:
    yield Table(
        f"End-QRS bites by jpeak's own finding ({name})",
        ("finding", "with a bite", "median amplitude, uV"),
        [
            (group if group == "negative" else f"type {group}", percent(one.present), number(one.median_amplitude_uv))
            for group, one in scores.bites.items()
            if one.present.total
        ],
    )
    yield Table(
        f"Verdicts by condition ({name})",
        ("condition", "ECGs", *OUTCOMES),
        [(tag, one.ecgs, *one.verdicts.values()) for tag, one in scores.conditions.items()],
    )
    yield Table(
        f"Reasons and cautions by condition ({name})",
        ("condition", "kind", "ECGs with each code"),
        [
            (f"{tag} ({one.ecgs})", kind, ", ".join(f"{code} {count}" for code, count in codes.items()))
            for tag, one in scores.conditions.items()
            for kind, codes in (("reasons", one.reasons), ("cautions", one.cautions))
            if codes
        ],
    )
