"""`jpeak analyze`: ECG files in; a summary, and the result files, out."""

import io
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click

from jpeak.cli import options
from jpeak.errors import ConfigError, JpeakError, ReadError

if TYPE_CHECKING:
    from jpeak.model import Ecg
    from jpeak.outputs import Templates
    from jpeak.result import Result

DEFAULT_FORMATS = "json,pdf,hl7"
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("paths", nargs=-1, required=True, metavar="PATH...")
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="Write each ECG's result files into this folder."
)
@click.option(
    "--formats",
    metavar="LIST",
    help=f"What --out writes, with commas: json, pdf, hl7, dicom-pdf, dicom-sr, fhir.  [default: {DEFAULT_FORMATS}]",
)
@click.option(
    "--criteria", default="consensus", show_default=True, metavar="NAME", help="A criteria set, or a TOML file."
)
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON per ECG instead of the summary.")
@click.option("--prior", type=_FILE, help="An earlier ECG of the same patient, to compare Jp with.")
@options.median
@options.detector
@options.mains
@options.sampling_hz
@options.unit
@options.leads
@click.option(
    "--paper",
    type=click.Choice(["A4", "Letter"], case_sensitive=False),
    metavar="[A4|Letter]",
    help="The PDF's paper.  [default: A4, or the layout's]",
)
@click.option("--statements", type=_FILE, help="The site's own sentences (statements.toml).")
@click.option("--layout", type=_FILE, help="The site's PDF layout (report.toml).")
@click.option("--oru-profile", type=_FILE, help="The site's HL7 profile (oru.toml).")
def analyze(
    paths: tuple[str, ...],
    out: Path | None,
    formats: str | None,
    criteria: str,
    as_json: bool,
    prior: Path | None,
    median: Literal["jpeak", "cart"],
    detector: Literal["multilead", "ozel"],
    mains: Literal["auto", "off"],
    sampling_hz: float | None,
    unit: str | None,
    leads: tuple[str, ...] | None,
    paper: str | None,
    statements: Path | None,
    layout: Path | None,
    oru_profile: Path | None,
) -> None:
    """Analyse ECG files, or folders of them, and write reports.

    The exit status is 0 when every input was processed, whatever the verdicts; 1 when one was not (the rest
    still are); 2 for a wrong call.
    """
    from jpeak import outputs, reading
    from jpeak.analysis import pipeline
    from jpeak.batch.sources import load_each, numbered
    from jpeak.cli.analyze_files import Stems, list_inputs
    from jpeak.criteria import load_criteria
    from jpeak.report.summary import one_line, summary

    names = _format_names(formats, out)
    criteria_set = load_criteria(criteria)
    templates = _templates(statements, layout, oru_profile, paper)
    try:
        earlier = reading.read(prior, sampling_hz=sampling_hz, unit=unit, leads=leads) if prior else None
    except ReadError as error:
        raise ReadError(one_line(f"the prior ECG {prior}: {error}")) from error
    inputs = list_inputs(paths, out)
    stems = Stems(inputs, _create_folder(out), [str(prior)] if prior else []) if out else None
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the console cannot show must not stop the run
        sys.stdout.reconfigure(errors="backslashreplace")
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None  # no wrapping in a pipe

    failed = False
    found = ((file, *one) for file in inputs for one in load_each(file, sampling_hz, unit, leads))
    for index, (file, number, ecg) in enumerate(found):
        name = numbered(file.name, number)
        stem = stems.take(file, number) if stems else ""
        try:
            if isinstance(ecg, ReadError):
                raise ecg
            result = pipeline.analyze(ecg, criteria_set, median=median, detector=detector, mains=mains, prior=earlier)
            if as_json:
                text = outputs.to_json(result, templates.statements)
            else:
                text = "\n" * bool(index) + summary(name, ecg, result, templates.statements, width)
            if out:
                written = _write(ecg, result, names, templates, out, stem)
                text += "" if as_json else f"\n  Wrote {one_line(', '.join(map(str, written)))}"
        except Exception as error:  # one bad file must not stop the rest
            failed = True
            click.echo(one_line(f"Error: {name}: {_cause(error, out)}"), err=True)
        else:
            _print(text)
    if failed:
        raise click.exceptions.Exit(1)


def _print(text: str) -> None:
    try:
        click.echo(text)
    except BrokenPipeError:
        raise  # click ends quietly when the reader has gone
    except OSError as error:
        raise click.ClickException(f"cannot write to standard output: {error.strerror}") from error


def _format_names(formats: str | None, out: Path | None) -> tuple[str, ...]:
    from jpeak.outputs import check_formats

    names = check_formats((DEFAULT_FORMATS if formats is None else formats).lower().replace(",", " ").split())
    if not names:
        raise ConfigError("--formats names no format")
    if formats is not None and out is None:
        raise ConfigError("--formats needs --out, the folder to write into")
    return names


def _templates(
    statements: Path | None, layout: Path | None, oru_profile: Path | None, paper: str | None
) -> "Templates":
    from jpeak.outputs import Templates
    from jpeak.report.layout import load_layout
    from jpeak.statements import load_statements

    page = load_layout(layout)
    templates = Templates(load_statements(statements), replace(page, paper=paper or page.paper))
    if oru_profile is None:
        return templates
    from jpeak.export.check import check_profile
    from jpeak.export.profile import load_profile

    profile = load_profile(oru_profile)
    check_profile(profile)
    return replace(templates, oru_profile=profile)


def _write(
    ecg: "Ecg", result: "Result", names: tuple[str, ...], templates: "Templates", out: Path, stem: str
) -> list[Path]:
    from jpeak.cli.analyze_files import write_outputs
    from jpeak.export.stamp import new_stamp
    from jpeak.outputs import FORMATS, render
    from jpeak.report.summary import one_line

    stamp = new_stamp(ecg, result)
    rendered = render(ecg, result, names, templates, stamp)
    for moved in write_outputs(out, stem, rendered, (result.source.sha256, stamp.id)):
        click.echo(one_line(f"Kept the file that was in the way as {moved}"), err=True)
    return [out / (stem + FORMATS[name]) for name in names]


def _create_folder(out: Path) -> Path:
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ConfigError(f"cannot make the folder {out}: {error.strerror}") from error
    return out


def _cause(error: Exception, out: Path | None) -> str:
    if isinstance(error, JpeakError):
        return str(error)
    if isinstance(error, OSError) and out:  # reading raises only ReadError
        return f"cannot write {error.filename2 or f'into {out}'}: {error.strerror}"
    return f"a fault in jpeak, which is worth reporting: {type(error).__name__}: {error}"
