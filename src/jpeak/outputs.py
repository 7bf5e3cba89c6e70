"""One result in each of the formats that jpeak writes. A format's libraries load only when it is asked for."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from jpeak.errors import ConfigError
from jpeak.model import Ecg
from jpeak.report.layout import Layout
from jpeak.result import Result
from jpeak.statements import Statements, interpretation

if TYPE_CHECKING:
    from jpeak.export.profile import OruProfile
    from jpeak.export.stamp import Stamp

# Format name to file suffix.
FORMATS = {
    "json": ".json",
    "pdf": ".pdf",
    "hl7": ".hl7",
    "dicom-pdf": ".pdf.dcm",
    "dicom-sr": ".sr.dcm",
    "fhir": ".fhir.json",
}
REJECTION = "dicom-rejection"  # sent in place of the DICOM formats, to take their objects back
SUFFIXES = FORMATS | {REJECTION: ".rejection.dcm"}
_HOLD_THE_PDF = frozenset({"pdf", "hl7", "dicom-pdf", "fhir"})


@dataclass(frozen=True)
class Templates:
    """A site's templates. None stands for the packaged one."""

    statements: Statements | None = None
    layout: Layout | None = None
    oru_profile: "OruProfile | None" = None


_PACKAGED = Templates()


def check_formats(formats: Iterable[str]) -> tuple[str, ...]:
    """The format names, each once. An unknown one is a ConfigError."""
    names = tuple(dict.fromkeys(formats))
    if unknown := [name for name in names if name not in FORMATS]:
        raise ConfigError(f"unknown format {unknown[0]!r}; the formats are {', '.join(FORMATS)}")
    return names


def to_json(result: Result, statements: Statements | None = None, *, indent: int | None = None) -> str:
    """The result as JSON in the site's sentences: one ASCII line, unless `indent` is given."""
    values = result.to_dict()
    if statements is not None:
        values["statements"] = [statement.text for statement in interpretation(result, statements)]
    return json.dumps(values, indent=indent, allow_nan=False)


def render(
    ecg: Ecg, result: Result, formats: Iterable[str], templates: Templates = _PACKAGED, stamp: "Stamp | None" = None
) -> dict[str, bytes]:
    """Write one result in several formats. They hold the same PDF and the same result ID.

    Parameters
    ----------
    ecg
        The ECG.
    result
        What `jpeak.analyze` returned for it.
    formats
        Any of "json", "pdf", "hl7", "dicom-pdf", "dicom-sr" and "fhir". Another name raises ConfigError.
    templates, stamp
        For the commands and the service: a site's templates, and the result's ID, time and status.

    Returns
    -------
    dict
        The bytes of each file, by format name.

    Examples
    --------
    >>> import jpeak
    >>> ecg = jpeak.read("samples/ecgs/notch-inferior.dcm")
    >>> files = jpeak.render(ecg, jpeak.analyze(ecg), ["pdf", "hl7"])
    >>> files["pdf"][:4], files["hl7"][:4]
    (b'%PDF', b'MSH|')
    """
    names = check_formats(formats)
    pdf = b""
    decision, revision = (stamp.decision, stamp.revision) if stamp else (None, None)
    if _HOLD_THE_PDF.intersection(names):
        from jpeak.report.pdf import render_pdf

        pdf = render_pdf(
            ecg, result, statements=templates.statements, layout=templates.layout, decision=decision, revision=revision
        )
    rendered = {}
    for name in names:
        if name == "json" and stamp and stamp.status != "preliminary":
            rendered[name] = f"{json.dumps(_later_version(result, stamp, templates), indent=2)}\n".encode()
        elif name == "json":
            rendered[name] = f"{to_json(result, templates.statements, indent=2)}\n".encode()
        elif name == "pdf":
            rendered[name] = pdf
        else:
            from jpeak.export.stamp import new_stamp

            stamp = stamp or new_stamp(ecg, result)
            rendered[name] = export(name, ecg, result, stamp, pdf, templates)
    return rendered


def export(name: str, ecg: Ecg, result: Result, stamp: "Stamp", pdf: bytes, templates: Templates) -> bytes:
    """One of the formats that carry a stamp, given the rendered PDF."""
    statements = templates.statements
    if name == "hl7":
        from jpeak.export.oru import build_oru

        return build_oru(ecg, result, stamp, pdf=pdf, profile=templates.oru_profile, statements=statements)
    if name == "dicom-pdf":
        from jpeak.export.dicom import build_encapsulated_pdf

        return build_encapsulated_pdf(ecg, result, stamp, pdf=pdf)
    if name == "dicom-sr":
        from jpeak.export.dicom_sr import build_structured_report

        return build_structured_report(ecg, result, stamp, statements=statements)
    if name == REJECTION:
        from jpeak.export.dicom_rejection import build_rejection_note

        return build_rejection_note(ecg, result, stamp)
    from jpeak.export.fhir import build_bundle

    return build_bundle(ecg, result, stamp, pdf=pdf, profile=templates.oru_profile, statements=statements)


def _later_version(result: Result, stamp: "Stamp", templates: Templates) -> dict[str, Any]:
    """The JSON result under its new status. The findings at the top are those that stand in the chart."""
    from jpeak.export.versions import as_signed, sentences

    values = as_signed(result, stamp).to_dict()
    values |= {"result_id": stamp.id, "statements": sentences(result, stamp, templates.statements)}
    if stamp.status == "withdrawn":
        return values | {"status": "withdrawn", "verdict": None}
    if stamp.decision is None:
        return values
    decision = asdict(stamp.decision) | {"time": stamp.decision.time.isoformat()}
    own = json.loads(to_json(result, templates.statements))
    return values | {
        "status": stamp.revision or "final",
        "verdict": stamp.decision.code,
        "decision": decision,
        "automated_result": own,
    }
