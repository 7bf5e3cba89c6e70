"""Which sentences a result gets, and in what order.

The interpretation is for the ward: the priority, what was seen and where, and what to do. The rest are details.
"""

from collections.abc import Iterator

from jpeak.decision import RAISED, Decision
from jpeak.findings.codes import SGARBOSSA_SIGNS
from jpeak.findings.priority import LEVELS
from jpeak.findings.record import Findings
from jpeak.statements.template import Statements

Key = tuple[str, str]  # a table of the template, and a code in it

FIRST_CAUTION = "st_elevation"  # stated before the verdict, so that no reader can take one for the other
MAX_SENTENCES = 7  # what a ward reads; only sentences that must be said may go beyond it
# These change neither the verdict nor what to do. They are said while there is room, the first ones first.
WHILE_THERE_IS_ROOM: tuple[Key, ...] = (
    *(
        ("note", code)
        for code in ("prior_same_alert", "prior_differs", "prior_unchanged", "prior_negative", "prior_not_comparable")
    ),
    *(("caution", code) for code in ("irregular_rhythm", "low_bandwidth", "flat_lead", "clipped_lead", "noise")),
    *(("caution", code) for code in ("median_only", "no_cart_median", "ectopic_beats", "coarse_resolution")),
    *(("note", code) for code in ("qrs_without_j", "analysed_part", "st_type_borderline")),
)
NEVER_INCIDENTAL = (FIRST_CAUTION, "brugada_type_1", "infarct_signs", "osborn_like")
LONG_QTC_MS = 460.0  # by either formula; the usual limit in women, and the higher of the two sexes'
WIDE_QRS_MS = 120.0  # a reader who sees this duration beside a verdict needs to know why it was not excluded
WHOLE_RECORDING_SLACK_S = 0.05  # resampling may drop a last sample, which is not worth a sentence


def chosen(result: Findings, statements: Statements) -> tuple[list[Key], list[Key]]:
    """The sentences of the interpretation, in the order of reading, and the details."""
    keys = [*_headline(result), *_description(result), *_qualifiers(result), ("note", "unconfirmed")]
    rest = [("observation", code) for code in result.observations if ("observation", code) not in keys]
    if result.shanghai_ecg_points:
        rest.append(("note", "shanghai_points"))
    # A site's own sentences may lack the placeholders for these two, and then each gets a sentence to itself.
    templates = " ".join(statements.tables[kind][code] for kind, code in keys)
    if result.pattern_grade and "{grade}" in templates:
        rest.insert(0, ("note", result.pattern_grade))
    elif result.pattern_grade:
        keys.insert(keys.index(("verdict", "positive")) + 1, ("note", result.pattern_grade))
    if result.st_type and result.st_type_borderline and "{st_borderline}" not in templates:
        keys.insert(keys.index(("st_type", result.st_type)) + 1, ("note", "st_type_borderline"))
    optional = [key for key in WHILE_THERE_IS_ROOM if key in keys]
    moved = optional[max(0, MAX_SENTENCES - len(keys) + len(optional)) :]
    return [key for key in keys if key not in moved], moved + rest


def signed(own: Findings, decision: Decision, statements: Statements) -> list[Key]:
    """An overruled result is never called incidental: jpeak judged the priority of its own findings alone."""
    result, overruled = decision.applied_to(own), decision.overrules(own)
    keys = []
    for kind, code in chosen(result, statements)[0]:
        if kind == "verdict" and (code == "manual_review" or (code == "positive" and not result.territories)):
            keys.append(("signed_verdict", code))
        elif code != "unconfirmed" and not (decision.changes(own) and code == "incidental"):
            keys.append((kind, code))
    own_words = {
        "overruled_leads": decision.leads,
        "dismissed": decision.dismissed,
        "comment": decision.comment.strip(),
    }
    keys += [("signed", code) for code, given in own_words.items() if given]
    return [*keys, ("signed", "overruled" if overruled else "confirmed"), ("signed", "signature")]


def _headline(result: Findings) -> Iterator[Key]:
    is_raised = RAISED in result.priority_reasons
    if result.priority == "urgent" and is_raised:
        yield "priority", "urgent_raised"
    elif result.priority == "urgent":
        by_sgarbossa = not set(SGARBOSSA_SIGNS).isdisjoint(result.priority_reasons)
        yield "priority", "urgent_child" if "child" in result.cautions else "urgent_broad" if by_sgarbossa else "urgent"
    if FIRST_CAUTION in result.cautions:
        yield "caution", FIRST_CAUTION
    if result.priority == "high" and is_raised:
        yield "priority", "high_raised"
    elif result.priority == "high" or not set(LEVELS["high"]).isdisjoint(result.priority_reasons):
        yield "priority", "high"
    yield "verdict", result.verdict
    yield from (("reason", code) for code in result.reasons)
    if result.borderline:
        yield "note", "borderline"


def _description(result: Findings) -> Iterator[Key]:
    if result.verdict in ("positive", "negative") and _is_wide_by_its_j_wave(result):
        yield "note", "qrs_without_j"
    if result.morphology_type:
        yield "morphology", result.morphology_type
    if result.st_type:
        yield "st_type", result.st_type
    if result.prior:
        yield _comparison(result, result.prior.verdict)
    if "arrest_indication" in result.observations and "indication" not in result.priority_reasons:
        yield "observation", "arrest_indication"


def _comparison(result: Findings, earlier: str) -> Key:
    if "jp_change" in result.observations:
        return "observation", "jp_change"
    if result.priority_new is False:
        return "note", "prior_same_alert"
    verdicts = {result.verdict, earlier}
    if not verdicts <= {"positive", "negative"} or (result.prior and result.prior.changed_leads):
        return "note", "prior_not_comparable"
    return "note", "prior_differs" if len(
        verdicts
    ) > 1 else "prior_unchanged" if earlier == "positive" else "prior_negative"


def _qualifiers(result: Findings) -> Iterator[Key]:
    """The cautions, with the one line on what to do after those that bear on the heart."""
    cautions = [code for code in result.cautions if code != FIRST_CAUTION]
    yield from (("caution", code) for code in cautions if code in NEVER_INCIDENTAL)
    if advice := _advice(result):
        yield "note", advice
    yield from (("caution", code) for code in cautions if code not in NEVER_INCIDENTAL)
    part = result.source.analysed_s
    if part and part[1] - part[0] < result.source.duration_s - WHOLE_RECORDING_SLACK_S:
        yield "note", "analysed_part"


def _advice(result: Findings) -> str | None:
    """The sentences for `urgent` and for `osborn_like` say what to do themselves."""
    is_positive = result.verdict == "positive"
    if is_positive and "infarct_signs" in result.cautions:
        return "scar"
    if result.priority == "urgent" or "osborn_like" in result.cautions:
        return None
    if result.priority == "high":
        return "refer"
    if not is_positive:
        return None
    qtc_ms = max(result.measurements.qtc_bazett_ms or 0, result.measurements.qtc_fridericia_ms or 0)
    doubted = "lead_reversal" in result.cautions or not set(result.pattern_leads).isdisjoint(
        result.affected_leads.get("noise", ())
    )
    if doubted and "high_jp" in result.observations:  # its alert was withheld, which does not make it incidental
        return "in_context"
    has_more = not set(NEVER_INCIDENTAL).isdisjoint(result.cautions) or "arrest_indication" in result.observations
    return "in_context" if has_more or qtc_ms >= LONG_QTC_MS or "jp_change" in result.observations else "incidental"


def _is_wide_by_its_j_wave(result: Findings) -> bool:
    whole_ms, without_ms = result.measurements.qrs_ms, result.measurements.qrs_without_j_ms
    return whole_ms is not None and without_ms is not None and without_ms < WIDE_QRS_MS <= whole_ms
