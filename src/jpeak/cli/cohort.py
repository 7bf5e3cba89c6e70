"""`jpeak cohort`: the tables of a paper, from a screening table."""

from pathlib import Path
from typing import Any

import click

from jpeak.cli import batch


@click.command()
@click.argument("results", type=batch.FILE)
@batch.report_folder
@batch.as_json
@click.option(
    "--index",
    type=click.Choice(["first", "last", "ever"]),
    default="first",
    show_default=True,
    help="Which ECG stands for a patient. In the models, `ever` counts from the first positive ECG.",
)
@click.option(
    "--exclude", metavar="CODE", multiple=True, help="Set aside ECGs with this caution or reason; repeatable."
)
@click.option(
    "--by", metavar="NAME", multiple=True, help="Estimate within groups, such as sex or age:40,60; repeatable."
)
@click.option("--per-ecg", is_flag=True, help="Count each ECG, for archives whose patient IDs are placeholders.")
@batch.metadata
@click.option("--outcomes", type=batch.FILE, help="A table of patient_id, time, event (1 or 0) and covariates.")
@click.option("--id-column", metavar="NAME", help="Its column of patient IDs.  [default: patient_id]")
@click.option("--time-column", metavar="NAME", help="Its time from ECG to event or last contact.  [default: time]")
@click.option(
    "--time-unit", type=click.Choice(["years", "months", "weeks", "days"]), help="That time's unit, for person-years."
)
@click.option("--end-date-column", metavar="NAME", help="Its date of the event or last contact, instead of a time.")
@click.option("--entry-column", metavar="NAME", help="Its time, age or date at which observation starts, if late.")
@click.option(
    "--ecg-date-column", metavar="NAME", help="Its date of the ECG that the time counts from.  [default: ecg_date]"
)
@click.option("--skip-early-ends", is_flag=True, help="Leave out patients whose follow-up ends before it starts.")
@click.option("--event-column", metavar="NAME", multiple=True, help="An endpoint; repeatable.  [default: event*]")
@click.option("--event-value", metavar="V", multiple=True, help="The code of the event; repeatable.  [default: 1]")
@click.option(
    "--competing-value",
    metavar="V",
    multiple=True,
    help="The code of a competing event; repeatable.  [default: all but the event and censoring]",
)
@click.option(
    "--censoring",
    type=click.Choice(["blank", "none"]),
    help="blank: a blank event cell means no event. none: every patient did have an event.",
)
@click.option(
    "--covariates",
    metavar="A,B",
    help="What to adjust for: its columns, age, sex, or measurements such as hr_bpm.  [default: its columns, age, sex]",
)
@click.option("--categorical", metavar="A,B", multiple=True, help="Covariates whose numbers are codes of categories.")
@batch.missing
@batch.leading_zeros
@batch.key_file
def cohort(results: Path, out: Path | None, as_json: bool, **options: Any) -> None:
    """Table 1, prevalence and hazard ratios from a screening table.

    RESULTS is a table from `jpeak screen`. A patient counts once. With --outcomes, Cox models give crude
    and adjusted hazard ratios for the pattern, its territories and its subgroups under each criteria set.
    """
    from jpeak.cohort.interface import study
    from jpeak.extras import require

    if out:
        require("matplotlib", "research", "--out")
    found = study(results, **options)
    click.echo(found.to_json() if as_json else found)
    for warning in found.warnings:
        click.echo(warning, err=True)
    if out:
        with batch.writing(out):
            found.save(out)
        click.echo(f"Wrote {out / 'report.html'}", err=True)
    elif not as_json:
        click.echo("\nAdd --out DIR for the plots.", err=True)
