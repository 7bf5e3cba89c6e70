"""A result as a few lines for the terminal."""

import textwrap
from collections.abc import Iterator

import click

from jpeak.model import Ecg, Measurements
from jpeak.report import labels
from jpeak.result import Result
from jpeak.statements import FIRST_CAUTION, Statements, details, interpretation, lead_sentence

_INDENT = "  "


def summary(name: str, ecg: Ecg, result: Result, statements: Statements | None = None, width: int | None = None) -> str:
    """The summary of one input, wrapped if a `width` is given. `click.echo` drops its styling outside a terminal."""

    def paragraph(text: str, mark: str = "") -> str:
        if width is None:
            return _INDENT + mark + one_line(text)
        indent = _INDENT + " " * len(mark)
        return textwrap.fill(one_line(text), width, initial_indent=_INDENT + mark, subsequent_indent=indent)

    verdict = result.verdict + ", borderline" * result.borderline
    patient = (labels.patient_name(ecg.patient), labels.patient_id(ecg.patient))
    lines = [
        click.style(f"{one_line(name)}: {verdict} ({one_line(result.criteria)} criteria)", bold=True),
        paragraph(" | ".join((*patient, labels.age_and_sex(ecg), labels.recorded(ecg)))),
        paragraph(_measurements(result.measurements)),
    ]
    for statement in (*interpretation(result, statements), *details(result, statements)):
        text = paragraph(statement.text, "! " if statement.kind == "caution" else "")
        if statement.code == FIRST_CAUTION:
            text = click.style(text, fg="red", bold=True)
        lines.append(click.style(text, bold=True) if statement.kind == "verdict" else text)
    lines += (_INDENT * 2 + row for row in _j_waves(result, statements))
    if warnings := labels.reading_warnings(result.source):
        lines.append(paragraph(warnings))
    return "\n".join(lines)


def one_line(text: str) -> str:
    """Text from a file or its name, with line breaks and terminal control codes spelt out."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def _measurements(measured: Measurements) -> str:
    def shown(value: float | None, unit: str = "") -> str:
        return "-" if value is None else f"{value:z.0f}{unit}"

    axes = "/".join(map(shown, (measured.p_axis_deg, measured.qrs_axis_deg, measured.t_axis_deg)))
    intervals = {"PR": measured.pr_ms, "QRS": measured.qrs_ms, "QT": measured.qt_ms, "QTcB": measured.qtc_bazett_ms}
    parts = [f"{name} {shown(value, ' ms')}" for name, value in intervals.items()]
    return " | ".join((f"Rate {shown(measured.hr_bpm, ' bpm')}", *parts, f"P-R-T axes {axes}"))


def _j_waves(result: Result, statements: Statements | None) -> Iterator[str]:
    """One row for each lead with a notch or slur, whether or not it counts."""
    for name, lead in result.leads.items():
        if lead.shape != "none" and lead.jp_uv is not None:
            slope = f"ST {lead.st_type.replace('_', '/')}" if lead.st_type else ""
            why = one_line(lead_sentence(result, name, statements))
            yield f"{name:<4} {lead.shape:<6} Jp {lead.jp_uv / 1000:.3f} mV  {slope:<25} {why}"
