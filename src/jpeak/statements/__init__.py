"""The sentences of a result. Every output takes them from here, so no two outputs can disagree."""

from dataclasses import dataclass
from typing import Literal

from jpeak.decision import Decision
from jpeak.findings.record import Findings
from jpeak.statements.choice import FIRST_CAUTION, Key, chosen, signed
from jpeak.statements.template import Statements, load_statements
from jpeak.statements.values import findings_of, leads_meant, result_values, signed_values

__all__ = [
    "FIRST_CAUTION",
    "Revision",
    "Statement",
    "Statements",
    "details",
    "interpretation",
    "lead_sentence",
    "load_statements",
]

# How a version stands to the one before it: `amended` replaces an unsigned result, and `corrected` a signed one.
Revision = Literal["amended", "corrected", "withdrawn"]


@dataclass(frozen=True)
class Statement:
    """One sentence. `kind` is its table in the template: verdict, reason, caution, observation and so on."""

    code: str
    text: str
    kind: str


def interpretation(
    result: Findings,
    statements: Statements | None = None,
    *,
    decision: Decision | None = None,
    revision: Revision | None = None,
) -> tuple[Statement, ...]:
    """The sentences of jpeak's own `result`, in the order of reading, or of the physician's `decision` on it.

    The last one says that it is unconfirmed, or who signed it. A withdrawn result says only that it is withdrawn.
    """
    statements = statements or load_statements()
    if revision == "withdrawn":
        return _worded([("revision", revision)], result, statements)
    if decision is None:
        keys, values = chosen(result, statements)[0], {}
    else:
        keys, values = signed(result, decision, statements), signed_values(result, decision, statements)
        result = decision.applied_to(result)
    if revision:
        keys.insert((FIRST_CAUTION in result.cautions) + (result.priority == "urgent"), ("revision", revision))
    return _worded(keys, result, statements, values)


def details(result: Findings, statements: Statements | None = None) -> tuple[Statement, ...]:
    """The sentences that the interpretation leaves to the evidence page."""
    statements = statements or load_statements()
    return _worded(chosen(result, statements)[1], result, statements)


def lead_sentence(result: Findings, name: str, statements: Statements | None = None) -> str:
    """Why one lead counts or does not."""
    finding = result.leads.get(name)
    percent = None if finding is None or finding.slur_slope_fraction is None else 100 * finding.slur_slope_fraction
    if finding is None:
        code = "not_measured"
    elif not finding.qualifies:
        code = finding.rejection or "not_measured"
    elif name in result.pattern_leads:
        code = "second_look" if finding.second_look else "counts" if percent is None else "slur_counts"
    else:
        code = "alone" if result.verdict in ("positive", "negative") else "no_verdict"
    return (statements or load_statements()).tables["lead"][code].format(slope_percent=round(percent or 0))


def _worded(
    keys: list[Key], result: Findings, statements: Statements, more: dict[str, str] | None = None
) -> tuple[Statement, ...]:
    values = result_values(result, statements) | (more or {})
    sentences = []
    for kind, code in keys:
        template = statements.tables[kind][code]
        findings = (
            findings_of(result, code if kind == "priority" else result.priority or "", statements)
            if "{findings}" in template
            else ""
        )
        text = template.format(leads=statements.leads(leads_meant(result, kind, code)), findings=findings, **values)
        # The wordings of `urgent` are one statement to those who set it in type.
        sentences.append(
            Statement(code.partition("_")[0] if kind == "priority" else code, " ".join(text.split()), kind)
        )
    return tuple(sentences)
