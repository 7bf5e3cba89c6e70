"""The values that fill the placeholders of the sentences."""

from collections.abc import Iterable, Sequence

from jpeak.decision import INDETERMINATE, Decision
from jpeak.findings.parts import Comparison
from jpeak.findings.pattern import observed_leads
from jpeak.findings.priority import LEVELS, alerting_leads
from jpeak.findings.record import Findings
from jpeak.model import LEADS
from jpeak.statements.template import Statements


def leads_meant(result: Findings, kind: str, code: str) -> Iterable[str]:
    """The leads that one sentence or phrase is about."""
    if kind == "priority" and code != "high":
        code = "st_elevation"
    if code in result.affected_leads or kind in ("reason", "caution"):
        return result.affected_leads.get(code, ())
    if code == "jp_change" and result.prior:
        return result.prior.changed_leads
    if code == "distinct":
        return [name for name in result.pattern_leads if result.leads[name].distinct]
    if kind == "finding":
        return alerting_leads(result).get(code, ())
    return observed_leads(result).get(code, result.pattern_leads)


def findings_of(result: Findings, priority: str, statements: Statements) -> str:
    """The reasons for one level of priority, as prose."""
    codes = [code for code in result.priority_reasons if code in LEVELS["high" if priority == "high" else "urgent"]]
    return _phrases(result, codes, statements)


def _phrases(result: Findings, codes: Sequence[str], statements: Statements) -> str:
    phrases = [
        statements.tables["finding"][code].format(leads=statements.leads(leads_meant(result, "finding", code)))
        for code in codes
    ]
    if any("{leads}" in statements.tables["finding"][code] for code in codes[:-1]):
        return "; ".join(phrases)  # commas would run one phrase's leads into the next phrase
    return statements.listed(phrases) or statements.word("unknown")


def result_values(result: Findings, statements: Statements) -> dict[str, str]:
    unknown = statements.word("unknown")

    def number(value: float | None, digits: int) -> str:
        return unknown if value is None else f"{value:.{digits}f}"

    def short(value: float | None) -> str:
        return number(value, 1).removesuffix(".0")

    jp_mv = [jp_uv / 1000 for name in result.pattern_leads if (jp_uv := result.leads[name].jp_uv) is not None]
    start_s, end_s = result.source.analysed_s or (None, None)
    signs = [
        statements.word(code, leads=statements.leads(result.affected_leads[code]))
        for code in ("q_waves", "inverted_t")
        if code in result.affected_leads
    ]
    prior = result.prior
    changes = [f"{name} {prior.jp_change_uv[name] / 1000:+.2f} mV" for name in prior.changed_leads] if prior else []
    return {
        "territories": statements.listed([statements.word(name) for name in result.territories]) or unknown,
        "jp_mv": number(max(jp_mv, default=None), 2),
        "qrs_ms": number(result.measurements.qrs_without_j_ms or result.measurements.qrs_ms, 0),
        "grade": statements.word(result.pattern_grade) if result.pattern_grade else "",
        "st_borderline": statements.word("st_borderline") if result.st_type_borderline else "",
        "infarct_signs": statements.listed(signs) or statements.word("infarct_signs"),
        "t_r_ratio": number(result.t_r_ratio, 2),
        "shanghai_points": short(result.shanghai_ecg_points),
        "criteria": result.criteria,
        "prior_date": f"{prior.acquired_at:%Y-%m-%d}" if prior and prior.acquired_at else statements.word("undated"),
        "prior_verdict": _prior_verdict(prior, statements) if prior else unknown,
        "changes": ", ".join(changes) or unknown,
        "start_s": short(start_s),
        "end_s": short(end_s),
        "duration_s": short(result.source.duration_s),
    }


def _prior_verdict(prior: Comparison, statements: Statements) -> str:
    if not prior.signed:
        return statements.word(prior.verdict)
    verdict = statements.word(INDETERMINATE if prior.verdict == "manual_review" else prior.verdict)
    return f"{verdict} {statements.word('as_signed')}"


def signed_values(own: Findings, decision: Decision, statements: Statements) -> dict[str, str]:
    own_result = [statements.word(own.verdict)]
    if own.pattern_leads:
        own_result.append(statements.leads(own.pattern_leads))
    if own.st_type:
        own_result.append(statements.word(own.st_type))
    overruled = sorted(decision.leads, key=LEADS.index)
    return {
        "physician": decision.physician.name or decision.physician.id,
        "signed_at": f"{decision.time:%Y-%m-%d %H:%M %z}".rstrip(),
        "own_result": "; ".join(own_result),
        "overruled_leads": ", ".join(f"{name} {statements.word(decision.leads[name])}" for name in overruled),
        "dismissed": _phrases(own, decision.dismissed, statements),
        "comment": " ".join(decision.comment.split()).removesuffix("."),  # the sentence brings its own
    }
