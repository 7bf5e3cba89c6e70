"""The commands that keep a service running: pause, resume, backup, restore, confirm-clock, jwks and listen."""

import json
from contextlib import suppress
from pathlib import Path

import click

from jpeak.cli.service import config_option, echo_lines, opened


@click.command()
@config_option
@click.argument("name", metavar="DESTINATION")
@click.option("--reason", default="", help="For the status and the audit trail. Name no patient.")
def pause(config: Path, name: str, reason: str) -> None:
    """Stop sending to a destination, and keep its queue.

    The pause lasts, through restarts, until `jpeak resume`.
    """
    from jpeak.service.operator import pausing
    from jpeak.service.operator.actions import operator_name

    with opened(config, make=True) as (site, state):
        changed = pausing.pause(state, site, name, reason, by=operator_name())
    click.echo(f"Paused {name}." if changed else f"{name} was paused already.")


@click.command()
@config_option
@click.argument("name", metavar="DESTINATION")
def resume(config: Path, name: str) -> None:
    """Send to a paused destination again."""
    from jpeak.service.operator import pausing
    from jpeak.service.operator.actions import operator_name

    with opened(config) as (site, state):
        changed = pausing.resume(state, site, name, by=operator_name())
    click.echo(f"Resumed {name}." if changed else f"{name} was not paused.")


@click.command()
@config_option
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
def backup(config: Path, folder: Path) -> None:
    """Copy the state to a new folder, DIR.

    The service may be running. The copy holds patient data, but not site.toml or the templates.
    """
    from jpeak.service.config.site import load_site
    from jpeak.service.operator.backup import back_up

    click.echo(f"Backed up the database and {back_up(load_site(config), folder)} input(s) to {folder}.")


@click.command()
@config_option
@click.argument("folder", metavar="DIR", type=click.Path(exists=True, file_okay=False, path_type=Path))
def restore(config: Path, folder: Path) -> None:
    """Restore the state from the backup in DIR.

    Stop the service first, and leave what remains of the state in place. ECGs that arrived after the backup are then
    analysed again in order of arrival, with the operators' corrections, and what was delivered is not sent again.
    Pauses are kept, and other actions are listed. A destination is left paused if one of those had stopped a message.
    """
    from jpeak.service.config.site import load_site
    from jpeak.service.operator import backup as backups
    from jpeak.service.operator.actions import operator_name

    later = backups.restore(load_site(config), folder, by=operator_name())
    click.echo(f"Restored {folder}. {later.inputs} later input(s) will be replayed when the service starts.")
    echo_lines(f"It will also do this again: {words}" for words in later.actions)
    for login in later.locked:
        echo_lines([f"The account {login} was changed or removed since, and is locked until `jpeak user password`."])
    echo_lines(f"Lost, and to be done again: {words}" for words in later.lost)
    echo_lines(
        f"{name} is paused. Start the service, dismiss what must not be sent, then run `jpeak resume {name}`."
        for name in later.paused
    )
    click.echo("If ecgs/ was lost too, whatever operators and physicians did since the backup must be done again.")
    click.echo(f"Any database that was replaced is kept as {backups.REPLACED}-TIME for at most a week.")


@click.command("confirm-clock")
@config_option
def confirm_clock(config: Path) -> None:
    """Let retention go on after the clock has jumped ahead.

    Check the date first: whatever is too old by this clock is then deleted for good.
    """
    from jpeak.service.operator.actions import operator_name
    from jpeak.service.results import retention

    with opened(config) as (_, state):
        was_in_doubt = retention.confirm_clock(state, operator_name())
    click.echo("Retention goes on within ten minutes." if was_in_doubt else "The clock was not in doubt.")


@click.command()
@config_option
def jwks(config: Path) -> None:
    """Print the public keys to register for SMART sign-in."""
    from jpeak.service.config.settings import FhirOut
    from jpeak.service.config.site import load_site
    from jpeak.service.outbound.smart import SigningKey

    links = load_site(config).outbound
    keys = [SigningKey(link.smart).public_jwk() for link in links if isinstance(link, FhirOut) and link.smart]
    if not keys:
        raise click.UsageError(f"no fhir destination in {config} has a smart table")
    click.echo(json.dumps({"keys": list({key["kid"]: key for key in keys}.values())}, indent=2))


@click.command()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65535), default=2576, show_default=True, help="As in `jpeak init`.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="Also write each message to this folder.")
def listen(host: str, port: int, out: Path | None) -> None:
    """Stand in for an EHR: acknowledge and print HL7 messages.

    For trying the service. It has no TLS, and what it acknowledges counts as delivered.
    """
    from jpeak.service import stand_in

    with suppress(KeyboardInterrupt):
        stand_in.listen(host, port, out, echo_lines)
