"""The decision form: the draft that it starts from, the draft that it posts, and what signing that would do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, get_args

from jpeak.decision import Decision
from jpeak.model import J_LEADS
from jpeak.result import Priority, Shape, StType, Verdict
from jpeak.review import words
from jpeak.review.desk import Case
from jpeak.review.draft import Draft, DraftError, decide, draft_of
from jpeak.review.web import Visit


@dataclass(frozen=True)
class Outlook:
    """What the form says of a draft. The page's script gets it again after each change."""

    button: str
    is_change: bool = False  # of jpeak's result, or of a signed one
    needs_preview: bool = False
    problem: str = ""
    summary: str = ""
    set_aside: Sequence[str] = ()  # the names of the fields that the verdict leaves out of the report


def untouched(visit: Visit, case: Case) -> Draft:
    result = case.result
    if decision := case.decision:
        draft = draft_of(decision, result, case.version)
        # A reader of a study edits their own row. A correction is a new report, with its signer's own words.
        return draft if visit.host.study else replace(draft, comment="")
    # The reader must choose a verdict after a manual review, in a blind reading, and when signed findings changed.
    must_choose = result.verdict == "manual_review" or case.signed_findings
    return Draft(case.version, None if must_choose else result.verdict, result.st_type)


def posted(visit: Visit) -> Draft:
    """A lead counts as changed if it differs from jpeak's mark on the posted page, which may be out of date."""
    form: Mapping[str, Any] = visit.form
    shapes = {name: words.one_of(form.get(f"lead-{name}"), Shape) for name in J_LEADS}
    return Draft(
        form.get("version", ""),
        words.one_of(form.get("verdict"), Verdict),
        words.one_of(form.get("st_type"), StType),
        {name: shape for name, shape in shapes.items() if shape and shape != form.get(f"own-{name}")},
        tuple(name.removeprefix("reason-") for name, value in form.items() if value == "dismiss" and "reason-" in name),
        form["raised"] if form.get("raised") in get_args(Priority) else None,
        words.typed(form.get("comment", "")),
    )


def decision_of(visit: Visit, case: Case, draft: Draft) -> Decision:
    """Raises DraftError."""
    now = datetime.now(UTC).astimezone(visit.host.zone).replace(microsecond=0)
    return decide(draft, case.result, visit.user.person, now)


def outlook(visit: Visit, case: Case, draft: Draft) -> Outlook:
    study, result = visit.host.study, case.result
    verb = "save" if study else "sign"
    try:
        decision = decision_of(visit, case, draft)
    except DraftError as error:
        return Outlook(f"{verb.capitalize()} and go on", problem=str(error) if draft.verdict else "")
    marks = ", ".join(f"{name} {shape}" for name, shape in decision.leads.items())
    said = [f"Your leads: {marks}."] * bool(marks)
    if visit.host.blind:  # there is no report to show, and no result to differ from
        return Outlook("Save the change" if case.decision else "Save and go on", summary=" ".join(said))
    signed, leads = decision.applied_to(result), decision.set_aside(result)
    lapsed = [code for code in result.priority_reasons if code not in (*signed.priority_reasons, *decision.dismissed)]
    if leads:
        said.append("No leads are named." if signed.verdict == "positive" else f"Set aside: {', '.join(leads)}.")
    if signed.priority != result.priority and not study:
        said.append(f"Priority: {signed.priority or 'none'}.")
    is_change = decision.changes(result) or bool(case.decisions)
    is_urgent = signed.priority == "urgent"
    if case.decisions:
        button = "Preview the change" if study else "Preview the correction"
    else:
        button = f"Preview and {verb}" if is_change or is_urgent else f"Confirm and {verb}"
    set_aside = [*(f"lead-{name}" for name in leads), *(f"reason-{code}" for code in lapsed)]
    return Outlook(button, is_change, is_change or is_urgent, "", " ".join(said), set_aside)
