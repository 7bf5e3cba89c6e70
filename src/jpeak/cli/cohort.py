"""`jpeak cohort`: prevalence and hazard ratios from a screening table."""

import os
from pathlib import Path

import click

from jpeak.cli import batch
from jpeak.version import __version__

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


@click.command()
@click.argument("results", type=_FILE)
@batch.report_folder
@batch.as_json
@click.option("--per-ecg", is_flag=True, help="Count each ECG, for archives whose patient IDs are placeholders.")
@click.option("--outcomes", type=_FILE, help="A CSV file of follow-up: patient_id, time, event (1 or 0), covariates.")
@click.option("--id-column", metavar="NAME", help="Its column of patient IDs.  [default: patient_id]")
@click.option("--time-column", metavar="NAME", help="Its time from ECG to event or last contact.  [default: time]")
@click.option("--event-column", metavar="NAME", multiple=True, help="An endpoint; repeatable.  [default: event*]")
@click.option("--covariates", metavar="A,B", help="What to adjust for.  [default: its other columns, age and sex]")
@batch.key_file
def cohort(
    results: Path,
    out: Path | None,
    as_json: bool,
    per_ecg: bool,
    outcomes: Path | None,
    id_column: str | None,
    time_column: str | None,
    event_column: tuple[str, ...],
    covariates: str | None,
    key_file: Path | None,
) -> None:
    """Prevalence and hazard ratios from a screening table.

    RESULTS is a table from `jpeak screen`. A patient counts once. With --outcomes, Cox models give crude
    and adjusted hazard ratios for any, inferior and lateral pattern under each criteria set.
    """
    from jpeak.batch.pseudonyms import KEY_VARIABLE, load_pseudonyms
    from jpeak.cohort.follow_up import read_follow_up
    from jpeak.cohort.subjects import read_cohorts
    from jpeak.cohort.summary import cohort_tables, describe, link_cohorts, write_figures
    from jpeak.extras import require
    from jpeak.screen.ledger import is_unfinished
    from jpeak.stats import page as report

    follow_up = None
    if outcomes:
        require("lifelines", "research", "--outcomes")
        named = None if covariates is None else covariates.split(",")
        follow_up = read_follow_up(outcomes, id_column, time_column, event_column, named)
    elif id_column or time_column or event_column or covariates or key_file:
        raise click.UsageError("the column options, --covariates and --key-file need --outcomes")
    if out:
        require("matplotlib", "research", "--out")
    if is_unfinished(results):
        click.echo(f"The job that writes {results} has not finished: these figures cover only its rows.", err=True)
    cohorts = read_cohorts(results, per_ecg=per_ecg)
    pseudonyms = load_pseudonyms(key_file) if outcomes and (key_file or os.environ.get(KEY_VARIABLE)) else None
    linked = link_cohorts(cohorts, follow_up, pseudonyms) if follow_up else {}
    figures = {name: describe(one, follow_up, linked.get(name)) for name, one in cohorts.items()}
    json_text = report.as_json({"per_ecg": per_ecg, "criteria": figures})
    heading = f"Early repolarization pattern in {click.format_filename(results.name)} (jpeak {__version__})"
    tables = list(cohort_tables(figures, per_ecg))
    click.echo(json_text if as_json else report.as_text(heading, tables))
    if out:
        from jpeak.cohort.plots import draw_cohort

        with batch.writing(out):
            out.mkdir(parents=True, exist_ok=True)
            (out / "cohort.json").write_text(json_text + "\n", encoding="utf-8")
            write_figures(out, cohorts, figures)
            pictures = draw_cohort(figures, linked, follow_up.time_column if follow_up else "", out)
            report.write_page(out / "report.html", heading, [*tables, *pictures])
        click.echo(f"Wrote {out / 'report.html'}", err=True)
    elif not as_json:
        click.echo("\nAdd --out DIR for the plots.", err=True)
