"""What one version of a result says: jpeak's findings, the physician's decision on them, or nothing any more."""

from dataclasses import replace

from jpeak.export.oru_rows import FLAG, INTERPRETATION, VERDICTS, Row, result_rows
from jpeak.export.stamp import Stamp
from jpeak.result import Provenance, Result
from jpeak.statements import Statements, interpretation

BLANK = Result("manual_review", "", Provenance("", None, None, None, 0.0, None, ()))  # stands in for a withdrawn one


def sentences(result: Result, stamp: Stamp, statements: Statements | None) -> tuple[str, ...]:
    found = interpretation(result, statements, decision=stamp.decision, revision=stamp.revision)
    return tuple(statement.text for statement in found)


def as_signed(result: Result, stamp: Stamp) -> Result:
    return stamp.decision.applied_to(result) if stamp.decision else result


def version_rows(result: Result, stamp: Stamp, statements: Statements | None) -> tuple[Row, ...]:
    """A withdrawal keeps the rows and drops their values, so that it cannot trigger an EHR rule again."""
    rows = result_rows(as_signed(result, stamp), statements)
    if decision := stamp.decision:
        rows = tuple(replace(row, codes=(VERDICTS[decision.code],)) if row.key == FLAG else row for row in rows)
    if stamp.status == "withdrawn":
        rows = tuple(Row(row.key, row.name, unit=row.unit) for row in rows)
    if stamp.status == "preliminary":
        return rows
    lines = sentences(result, stamp, statements)
    return tuple(replace(row, lines=lines) if row.key == INTERPRETATION else row for row in rows)
