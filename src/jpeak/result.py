"""What the analysis says about one ECG. Every output is a function of one `Result` and its `Ecg`.

Its fields, parts and codes are defined in `jpeak.findings`, and can be imported from here.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from datetime import datetime
from typing import Any

from jpeak.findings.codes import (
    CAUTIONS,
    EXCLUSION_REASONS,
    HIGH_PRIORITY_FINDINGS,
    INJURY_SIGNS,
    LEAD_REJECTIONS,
    OBSERVATIONS,
    REVIEW_REASONS,
    MorphologyType,
    PatternGrade,
    Priority,
    Shape,
    SlurForm,
    StType,
    Verdict,
)
from jpeak.findings.parts import (
    Amplitudes,
    Beat,
    Bite,
    Comparison,
    Evidence,
    LeadFinding,
    Loop,
    Method,
    Prior,
    Provenance,
)
from jpeak.findings.record import Findings
from jpeak.statements import interpretation

__all__ = [
    "CAUTIONS",
    "EXCLUSION_REASONS",
    "HIGH_PRIORITY_FINDINGS",
    "INJURY_SIGNS",
    "LEAD_REJECTIONS",
    "OBSERVATIONS",
    "REVIEW_REASONS",
    "SCHEMA_VERSION",
    "Amplitudes",
    "Beat",
    "Bite",
    "Comparison",
    "Evidence",
    "LeadFinding",
    "Loop",
    "Method",
    "MorphologyType",
    "PatternGrade",
    "Prior",
    "Priority",
    "Provenance",
    "Result",
    "Shape",
    "SlurForm",
    "StType",
    "Verdict",
]

SCHEMA_VERSION = 1


@dataclass(frozen=True, eq=False)
class Result(Findings):
    """The findings on one ECG, which can also be given as sentences or as JSON."""

    def __repr__(self) -> str:
        """The verdict, the main measurements, the sentences and the J waves. It names no patient."""
        return "\n  ".join(_summary(self))

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON values, with the sentences of the packaged statements template.

        Returns
        -------
        dict
            A new copy, with the keys of the JSON result.

        Examples
        --------
        >>> import jpeak
        >>> values = jpeak.analyze(jpeak.read("samples/ecgs/notch-inferior.dcm")).to_dict()
        >>> values["status"], values["territories"]
        ('unconfirmed', ['inferior'])
        """
        values = {item.name: _plain(getattr(self, item.name)) for item in fields(self) if item.name != "evidence"}
        sentences = [statement.text for statement in interpretation(self)]
        return {"schema_version": SCHEMA_VERSION, "status": "unconfirmed", **values, "statements": sentences}


def _summary(result: Result) -> Iterator[str]:
    marks = ", borderline" * result.borderline + (f", {result.priority} priority" if result.priority else "")
    yield f"Result: {result.verdict}{marks} ({result.criteria} criteria)"
    of = result.measurements
    shown = {"Rate {} bpm": of.hr_bpm, "PR {} ms": of.pr_ms, "QRS {} ms": of.qrs_ms, "QT {} ms": of.qt_ms}
    if measured := [text.format(f"{value:.0f}") for text, value in shown.items() if value is not None]:
        yield " | ".join(measured)
    yield from (statement.text for statement in interpretation(result))
    for name in result.pattern_leads:
        lead = result.leads[name]
        yield f"  {name:<4} {lead.shape:<6}" + ("" if lead.jp_uv is None else f" Jp {lead.jp_uv / 1000:.2f} mV")


def _plain(value: object) -> object:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, datetime):
        return value.isoformat()
    if is_dataclass(value):
        value = vars(value)
    assert isinstance(value, Mapping)
    return {key: _plain(item) for key, item in value.items()}
