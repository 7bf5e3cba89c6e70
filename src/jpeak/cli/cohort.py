"""`jpeak cohort`: prevalence and hazard ratios from a screening table."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from jpeak.cli import batch
from jpeak.version import __version__

if TYPE_CHECKING:
    from jpeak.cohort.inputs.follow_up import FollowUp
    from jpeak.cohort.inputs.identifiers import LeadingZeros
    from jpeak.cohort.study import Study

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("results", type=_FILE)
@batch.report_folder
@batch.as_json
@click.option("--per-ecg", is_flag=True, help="Count each ECG, for archives whose patient IDs are placeholders.")
@click.option("--metadata", type=_FILE, help="A table of file, and any of patient_id, age, sex and acquired_at.")
@click.option("--outcomes", type=_FILE, help="A CSV or .xlsx table: patient_id, time, event (1 or 0), covariates.")
@click.option("--id-column", metavar="NAME", help="Its column of patient IDs.  [default: patient_id]")
@click.option("--time-column", metavar="NAME", help="Its time from ECG to event or last contact.  [default: time]")
@click.option(
    "--time-unit", type=click.Choice(["years", "months", "weeks", "days"]), help="That time's unit, for person-years."
)
@click.option("--end-date-column", metavar="NAME", help="Its date of the event or last contact, instead of a time.")
@click.option("--skip-early-ends", is_flag=True, help="Leave out patients whose end date is before their ECG.")
@click.option(
    "--event-column", "event_columns", metavar="NAME", multiple=True, help="An endpoint; repeatable.  [default: event*]"
)
@click.option(
    "--censoring",
    type=click.Choice(["blank", "none"]),
    help="blank: a blank event cell means no event. none: every patient did have the event.",
)
@click.option(
    "--covariates",
    metavar="A,B",
    help="What to adjust for: its columns, age, sex, or measurements such as hr_bpm.  [default: its columns, age, sex]",
)
@click.option("--categorical", metavar="A,B", multiple=True, help="Covariates whose numbers are codes of categories.")
@click.option(
    "--leading-zeros",
    type=click.Choice(["ignore", "significant"]),
    help="Whether the IDs 0042 and 42 are one.  [default: refuse such pairs]",
)
@batch.key_file
def cohort(
    results: Path,
    out: Path | None,
    as_json: bool,
    per_ecg: bool,
    metadata: Path | None,
    outcomes: Path | None,
    leading_zeros: "LeadingZeros",
    key_file: Path | None,
    **columns: Any,
) -> None:
    """Prevalence and hazard ratios from a screening table.

    RESULTS is a table from `jpeak screen`. A patient counts once. With --outcomes, Cox models give crude
    and adjusted hazard ratios for the pattern, its territories and its subgroups under each criteria set.
    """
    from jpeak.batch.pseudonyms import KEY_VARIABLE, load_pseudonyms
    from jpeak.cohort.inputs.metadata import Metadata
    from jpeak.cohort.study import MIXED_RELEASES, run_study
    from jpeak.extras import require
    from jpeak.screen.ledger import is_unfinished, mixes_releases

    if not outcomes and any(columns.values()):
        raise click.UsageError("the column options, --censoring, --covariates and --categorical need --outcomes")
    if not (outcomes or metadata) and (key_file or leading_zeros):
        raise click.UsageError("--key-file and --leading-zeros need --outcomes or --metadata")
    follow_up = _follow_up(outcomes, columns) if outcomes else None
    if out:
        require("matplotlib", "research", "--out")
    has_key = (outcomes or metadata) and (key_file or os.environ.get(KEY_VARIABLE))
    pseudonyms = load_pseudonyms(key_file) if has_key else None
    warnings = [MIXED_RELEASES] * mixes_releases(results)
    if is_unfinished(results):
        warnings.append(f"The job that writes {results} has not finished: these figures cover only its rows.")
    by_file = Metadata(metadata, pseudonyms, leading_zeros) if metadata else None
    study = run_study(results, follow_up, by_file, pseudonyms, per_ecg=per_ecg, zeros=leading_zeros)
    _report(replace(study, warnings=tuple(dict.fromkeys((*warnings, *study.warnings)))), results, out, as_json)


def _follow_up(path: Path, columns: dict[str, Any]) -> "FollowUp":
    from jpeak.cohort.inputs.follow_up import Request, read_follow_up
    from jpeak.extras import require

    require("lifelines", "research", "--outcomes")
    if columns["end_date_column"] and (columns["time_column"] or columns["time_unit"]):
        raise click.UsageError("--end-date-column gives the time in years; leave out --time-column and --time-unit")
    if columns["covariates"] is not None:
        columns["covariates"] = columns["covariates"].split(",")
    columns["categorical"] = ",".join(columns["categorical"]).split(",")
    return read_follow_up(path, Request(**columns))


def _report(study: "Study", results: Path, out: Path | None, as_json: bool) -> None:
    from jpeak.cohort.outputs.tables import study_tables
    from jpeak.stats import page

    json_text = page.as_json(
        {"per_ecg": study.per_ecg, "warnings": study.warnings, "metadata": study.metadata, "criteria": study.figures}
    )
    heading = f"Early repolarization pattern in {click.format_filename(results.name)} (jpeak {__version__})"
    tables = list(study_tables(study))
    click.echo(json_text if as_json else page.as_text(heading, tables))
    for warning in study.warnings:
        click.echo(warning, err=True)
    if out:
        from jpeak.cohort.outputs.files import write_files
        from jpeak.cohort.outputs.plots import draw_study

        with batch.writing(out):
            out.mkdir(parents=True, exist_ok=True)
            (out / "cohort.json").write_text(json_text + "\n", encoding="utf-8")
            write_files(out, study)
            page.write_page(out / "report.html", heading, [*tables, *draw_study(study, out)])
        click.echo(f"Wrote {out / 'report.html'}", err=True)
    elif not as_json:
        click.echo("\nAdd --out DIR for the plots.", err=True)
