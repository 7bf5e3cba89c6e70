"""The sentences of a result. Every output takes them from here, so no two outputs can disagree."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from string import Formatter
from typing import Annotated, Literal

from jpeak.decision import Decision
from jpeak.findings.pattern import observed_leads
from jpeak.findings.record import Findings
from jpeak.model import LEADS
from jpeak.templates import Rule, overlay, packaged, read_checked

# How a version stands to the one before it: `amended` replaces an unsigned result, and `corrected` a signed one.
Revision = Literal["amended", "corrected", "withdrawn"]

FIRST_CAUTION = "st_elevation"  # stated before the verdict, so that no reader can take one for the other
WIDE_QRS_MS = 120.0  # a reader who sees this duration beside a verdict needs to know why it was not excluded
WHOLE_RECORDING_SLACK_S = 0.05  # resampling may drop a last sample, which is not worth a sentence

_RESULT_PLACEHOLDERS = (
    *("leads", "territories", "jp_mv", "qrs_ms", "t_r_ratio", "shanghai_points", "criteria", "findings"),
    *("prior_date", "prior_verdict", "changes", "start_s", "end_s", "duration_s"),
)
_SIGNED_PLACEHOLDERS = ("physician", "signed_at", "own_result", "overruled_leads", "comment")


@dataclass(frozen=True)
class Statement:
    """One sentence. `kind` is its table in the template: verdict, reason, caution, observation and so on."""

    code: str
    text: str
    kind: str


@dataclass(frozen=True)
class Statements:
    """A checked statements template: sentences by kind and code."""

    tables: Mapping[str, Mapping[str, str]]

    def word(self, key: str, **values: str) -> str:
        return self.tables["words"][key].format_map(values)

    def listed(self, items: Sequence[str]) -> str:
        """Items as prose: "II, III and aVF"."""
        return f"{', '.join(items[:-1])} {self.word('and')} {items[-1]}" if len(items) > 1 else "".join(items)

    def leads(self, names: Iterable[str]) -> str:
        ordered = sorted(set(names), key=LEADS.index)
        if not ordered:
            return self.word("unnamed_leads")
        return self.word("many_leads" if len(ordered) > 1 else "one_lead", names=self.listed(ordered))


def load_statements(path: Path | None = None) -> Statements:
    """The packaged sentences, with a site's laid over them. A wrong key or placeholder is a ConfigError."""
    if path is None:
        return _packaged()
    tables = packaged("statements.toml")
    schema = {
        kind: {code: Annotated[str, Rule(partial(_sentence, kind, code))] for code in table}
        for kind, table in tables.items()
    }
    return Statements(overlay(tables, read_checked(path, schema)))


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
    statements = statements or _packaged()
    values = {}
    if decision is None:
        codes = list(_codes(result))
    else:
        values = _signed_values(result, decision, statements)
        codes = list(_signed_codes(result, decision))
        result = decision.applied_to(result)
    if revision == "withdrawn":
        codes = [("revision", revision)]
    elif revision:
        codes.insert((FIRST_CAUTION in result.cautions) + (result.priority == "urgent"), ("revision", revision))
    values |= _values(result, statements)
    sentences = []
    for kind, code in codes:
        leads = statements.leads(_leads_meant(result, kind, code))
        sentences.append(Statement(code, statements.tables[kind][code].format(leads=leads, **values), kind))
    return tuple(sentences)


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
    return (statements or _packaged()).tables["lead"][code].format(slope_percent=round(percent or 0))


@cache
def _packaged() -> Statements:
    return Statements(packaged("statements.toml"))


def _sentence(kind: str, code: str, text: str) -> str:
    if not text.strip():
        raise ValueError("must be text in quotes, and not empty")
    allowed: tuple[str, ...] = () if kind in ("lead", "words", "finding") else _RESULT_PLACEHOLDERS
    if kind == "words" and code in ("one_lead", "many_leads"):
        allowed = ("names",)
    if code == "slur_counts":
        allowed = ("slope_percent",)
    if kind == "signed":
        allowed += _SIGNED_PLACEHOLDERS
    sentence = " ".join(text.split())  # a long sentence may be written over several lines
    try:
        parts = list(Formatter().parse(sentence))
    except ValueError as error:
        raise ValueError("has an unmatched brace; write a literal one as {{ or }}") from error
    for _, name, spec, conversion in parts:
        if name is not None and (name not in allowed or spec or conversion):
            written = name + (f"!{conversion}" if conversion else "") + (f":{spec}" if spec else "")
            known = ", ".join(f"{{{known}}}" for known in allowed) or "none"
            raise ValueError(f"has the unknown placeholder {{{written}}}; it can take {known}")
    return sentence


def _codes(result: Findings) -> Iterator[tuple[str, str]]:
    if FIRST_CAUTION in result.cautions:
        yield "caution", FIRST_CAUTION
    if result.priority == "urgent":
        yield "priority", "urgent"
    yield "verdict", result.verdict
    if result.priority == "high":
        yield "priority", "high"
    yield from (("reason", code) for code in result.reasons)
    if result.borderline:
        yield "note", "borderline"
    if result.verdict in ("positive", "negative") and _is_wide_by_its_j_wave(result):
        yield "note", "qrs_without_j"
    if result.morphology_type:
        yield "morphology", result.morphology_type
    if result.st_type:
        yield "st_type", result.st_type
    if result.st_type_borderline:
        yield "note", "st_type_borderline"
    if result.verdict == "positive":
        if "infarct_signs" in result.cautions:
            yield "note", "scar" if result.priority else "incidental_or_scar"
        elif not result.priority:
            yield "note", "incidental"
    yield from (("caution", code) for code in result.cautions if code != FIRST_CAUTION)
    yield from (("observation", code) for code in result.observations)
    if result.shanghai_ecg_points:
        yield "note", "shanghai_points"
    if result.prior and "jp_change" not in result.observations:
        if result.prior.changed_leads:
            yield "observation", "jp_change"
        else:
            yield "note", "prior_unchanged" if result.prior.jp_change_uv else "prior_not_comparable"
    part = result.source.analysed_s
    if part and part[1] - part[0] < result.source.duration_s - WHOLE_RECORDING_SLACK_S:
        yield "note", "analysed_part"
    yield "note", "unconfirmed"


def _is_wide_by_its_j_wave(result: Findings) -> bool:
    whole_ms, without_ms = result.measurements.qrs_ms, result.measurements.qrs_without_j_ms
    return whole_ms is not None and without_ms is not None and without_ms < WIDE_QRS_MS <= whole_ms


def _signed_codes(own: Findings, decision: Decision) -> Iterator[tuple[str, str]]:
    """An overruled result is never called incidental: jpeak judged the priority of its own findings alone."""
    signed, overruled = decision.applied_to(own), decision.overrules(own)
    for kind, code in _codes(signed):
        if kind == "verdict" and (code == "manual_review" or (code == "positive" and not signed.territories)):
            yield "signed_verdict", code
        elif overruled and code == "incidental_or_scar":
            yield kind, "scar"
        elif code != "unconfirmed" and not (overruled and code == "incidental"):
            yield kind, code
    if decision.leads:
        yield "signed", "overruled_leads"
    if decision.comment.strip():
        yield "signed", "comment"
    yield "signed", "overruled" if overruled else "confirmed"
    yield "signed", "signature"


def _signed_values(own: Findings, decision: Decision, statements: Statements) -> dict[str, str]:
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
        "comment": " ".join(decision.comment.split()).removesuffix("."),  # the sentence brings its own
    }


def _leads_meant(result: Findings, kind: str, code: str) -> Iterable[str]:
    code = FIRST_CAUTION if code == "urgent" else code
    if code in result.affected_leads or kind in ("reason", "caution"):
        return result.affected_leads.get(code, ())
    if code == "jp_change" and result.prior:
        return result.prior.changed_leads
    return observed_leads(result).get(code, result.pattern_leads)


def _values(result: Findings, statements: Statements) -> dict[str, str]:
    unknown = statements.word("unknown")

    def number(value: float | None, digits: int) -> str:
        return unknown if value is None else f"{value:.{digits}f}"

    def short(value: float | None) -> str:
        return number(value, 1).removesuffix(".0")

    jp_mv = [jp_uv / 1000 for name in result.pattern_leads if (jp_uv := result.leads[name].jp_uv) is not None]
    start_s, end_s = result.source.analysed_s or (None, None)
    findings = [statements.tables["finding"][code] for code in result.priority_reasons]
    prior = result.prior
    changes = [f"{name} {prior.jp_change_uv[name] / 1000:+.2f} mV" for name in prior.changed_leads] if prior else []
    return {
        "territories": statements.listed([statements.word(name) for name in result.territories]) or unknown,
        "jp_mv": number(max(jp_mv, default=None), 2),
        "qrs_ms": number(result.measurements.qrs_without_j_ms or result.measurements.qrs_ms, 0),
        "findings": statements.listed(findings) or unknown,
        "t_r_ratio": number(result.t_r_ratio, 2),
        "shanghai_points": short(result.shanghai_ecg_points),
        "criteria": result.criteria,
        "prior_date": f"{prior.acquired_at:%Y-%m-%d}" if prior and prior.acquired_at else statements.word("undated"),
        "prior_verdict": statements.word(prior.verdict) if prior else unknown,
        "changes": ", ".join(changes) or unknown,
        "start_s": short(start_s),
        "end_s": short(end_s),
        "duration_s": short(result.source.duration_s),
    }
