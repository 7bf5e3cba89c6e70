"""The commands that show what a site will get before it goes live: backfill and stats."""

import json
from datetime import datetime
from pathlib import Path

import click

from jpeak.cli import batch
from jpeak.cli.service import config_option, echo_lines, opened

_DATE = click.DateTime(["%Y-%m-%d"])


@click.command()
@config_option
@click.argument("archives", metavar="PATH...", nargs=-1, required=True)
@click.option("--issuer", help="Of patient IDs that name none.  [default: that of the inbound links]")
@batch.jobs
def backfill(config: Path, archives: tuple[str, ...], issuer: str | None, jobs: int | None) -> None:
    """Load an archive of ECGs as history, and send nothing.

    Each PATH is a folder, a zip or tar file, a file or a quoted glob. Its ECGs become priors, and count in `jpeak
    stats`. The service may be running. To resume, run the same command again.

    Exit status 1 means that a file could not be read; the rest are still done.
    """
    from jpeak.service.operator import backfill as loading
    from jpeak.service.operator.actions import operator_name
    from jpeak.service.processing.plan import make_plan

    def report(line: str) -> None:
        echo_lines([line], err=True)

    with opened(config, make=True) as (site, state):
        plan = make_plan(site, config.absolute().parent)
        try:
            done = loading.backfill(state, site, plan, archives, report, issuer=issuer, jobs=jobs, by=operator_name())
        except KeyboardInterrupt:
            click.echo("\nStopped. Run the same command again to resume.", err=True)
            raise SystemExit(130) from None
    counts = done.ecgs
    click.echo(
        f"Loaded {counts['loaded']:,} ECG(s) as history; {counts['known']:,} known already,"
        f" {counts['refused']:,} refused and {counts['unreadable']:,} unreadable. Nothing was sent."
    )
    if done.earlier_files:
        click.echo(f"An earlier run had finished {done.earlier_files:,} file(s).")
    if counts["unreadable"]:
        raise SystemExit(1)


@click.command()
@config_option
@click.option("--since", type=_DATE, metavar="YYYY-MM-DD", help="Count only ECGs recorded on or after this day.")
@click.option("--until", type=_DATE, metavar="YYYY-MM-DD", help="Count only ECGs recorded on or before this day.")
@click.option("--mode", type=click.Choice(["backfill", "shadow", "live"]), help="Count only ECGs that came this way.")
@batch.as_json
def stats(config: Path, since: datetime | None, until: datetime | None, mode: str | None, as_json: bool) -> None:
    """Show how often each finding and alert comes at this site.

    It also shows how many results each destination's filters would pass, and the times to delivery and to signature.
    """
    from jpeak.service.operator import statistics
    from jpeak.service.records.environment import Mode
    from jpeak.service.state.queries.statistics import Choice

    choice = Choice(since and since.date(), until and until.date(), Mode(mode) if mode else None)
    with opened(config, only_look=True) as (site, state):
        values = statistics.report(state, site, choice)
    if as_json:
        click.echo(json.dumps(values, indent=2))
    else:
        echo_lines(statistics.report_lines(values))
