"""The commands that keep a service running: pause and resume."""

from pathlib import Path

import click

from jpeak.cli.service import config_option, opened


@click.command()
@config_option
@click.argument("name", metavar="DESTINATION")
@click.option("--reason", default="", help="For the status and the audit trail. Name no patient.")
def pause(config: Path, name: str, reason: str) -> None:
    """Stop sending to a destination, and keep its queue.

    The pause lasts, through restarts, until `jpeak resume`.
    """
    from jpeak.service.operator import pausing
    from jpeak.service.operator.actions import _operator

    with opened(config, make=True) as (site, state):
        changed = pausing.pause(state, site, name, reason, by=_operator())
    click.echo(f"Paused {name}." if changed else f"{name} was paused already.")


@click.command()
@config_option
@click.argument("name", metavar="DESTINATION")
def resume(config: Path, name: str) -> None:
    """Send to a paused destination again."""
    from jpeak.service.operator import pausing
    from jpeak.service.operator.actions import _operator

    with opened(config) as (site, state):
        changed = pausing.resume(state, site, name, by=_operator())
    click.echo(f"Resumed {name}." if changed else f"{name} was not paused.")
