"""The commands of the service: init, check, serve, status and retry."""

import json
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from jpeak.service.config.settings import Site
    from jpeak.service.state.database import State

_ECG_NUMBER = click.IntRange(1, 2**63 - 1)
config_option = click.option(
    "--config",
    type=click.Path(dir_okay=False, path_type=Path),
    default="site.toml",
    envvar="JPEAK_CONFIG",
    show_default=True,
    show_envvar=True,
    help="The site's settings.",
)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path), default=".")
def init(folder: Path) -> None:
    """Write a site.toml and the templates to edit into DIR.

    A file that is there already is kept.
    """
    from jpeak.service.operator.scaffold import scaffold

    echo_lines(f"{'wrote' if is_new else 'kept '} {path}" for path, is_new in scaffold(folder))
    config = shlex.quote(str(folder / "site.toml"))
    echo_lines(["", f"Put your EHR's address in {config}. Then:"])
    echo_lines(f"  jpeak {command} --config {config}" for command in ("check", "serve"))


@click.command()
@config_option
def check(config: Path) -> None:
    """Explain any wrong setting, and test each destination.

    No result is sent. Exit status: 0 when all is well, 1 when a test failed, 2 for a wrong setting.
    """
    from jpeak.service.check import check_site

    failed = False
    for finding in check_site(config):
        echo_lines([f"{finding.level:7}{finding.subject}: {finding.text}"])
        failed |= finding.level == "FAILED"
    if failed:
        raise SystemExit(1)


@click.command()
@config_option
def serve(config: Path) -> None:
    """Receive ECGs, analyse them and deliver the results.

    Runs until SIGTERM or Ctrl-C, and logs to standard error. SIGHUP reloads the certificates and templates.
    """
    from jpeak.service import server

    server.serve(config)


@click.command()
@config_option
@click.argument("number", metavar="[ECG]", type=_ECG_NUMBER, required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every entry of every list.")
@click.option("--audit", is_flag=True, help="Print the whole audit trail, one JSON line an event.")
def status(config: Path, number: int | None, as_json: bool, audit: bool) -> None:
    """Show queues, failures and the manual-review list.

    With an ECG's number, show what happened to that ECG.
    """
    from jpeak.service.operator import status as views

    if audit and number:
        raise click.UsageError("--audit takes no ECG; `jpeak status ECG` shows the events of one")
    with opened(config, only_look=True) as (site, state):
        if audit:
            echo_lines(map(json.dumps, views.audit_trail(state, site)))
            return
        with state.snapshot():  # or an ECG that moves on between two reads would show nowhere
            values = views.story(state, site, number) if number else views.report(state, site)
    if as_json:
        click.echo(json.dumps(values, indent=2))
    else:
        echo_lines(views.story_lines(values) if number else views.report_lines(values))


@click.command()
@config_option
@click.argument("numbers", metavar="[ECG]...", type=_ECG_NUMBER, nargs=-1)
@click.option("--destination", metavar="NAME", help="Only the messages for this destination.")
@click.option("--to", metavar="NAME", help="Move the queue of --destination to this one.")
@click.option("--rebuild", is_flag=True, help="Build unsent messages again, from the service's present templates.")
@click.option(
    "--dismiss",
    type=click.Choice(["parked", "quarantined", "review", "correction", "held", "conflict", "comparison"]),
    help="Take the ECGs off this list instead of retrying them.",
)
@click.option("--reason", default="", help="With --dismiss, for the audit trail. Name no patient.")
@click.option("--undo", is_flag=True, help="Put back what was dismissed of these ECGs.")
@click.option("--all", "everything", is_flag=True, help="Every ECG: the default, except with --dismiss.")
def retry(
    config: Path,
    numbers: tuple[int, ...],
    destination: str | None,
    to: str | None,
    rebuild: bool,
    dismiss: str | None,
    reason: str,
    undo: bool,
    everything: bool,
) -> None:
    """Requeue parked messages, and quarantined and held ECGs.

    Takes all of them, or those of the ECGs whose numbers `jpeak status` shows. A message keeps its control ID.
    """
    from jpeak.service.operator import actions as changes
    from jpeak.service.outbound import queues

    for wrong, rule in (
        (numbers and everything, "give ECG numbers or --all, not both"),
        (undo and (not numbers or destination or dismiss or rebuild), "--undo takes ECG numbers, and no other option"),
        (reason and not dismiss, "--reason only goes with --dismiss"),
        (to and not destination, "--to needs --destination"),
        (dismiss and (to or rebuild), "--dismiss cannot go with --to or --rebuild"),
        (dismiss and not (numbers or everything), "--dismiss needs ECG numbers, or --all"),
        (destination and dismiss not in (None, "parked"), "--destination only goes with --dismiss parked"),
    ):
        if wrong:
            raise click.UsageError(rule)
    with opened(config) as (site, state):
        if destination:  # it may be a name that `check` gave for settings with which the service has yet to start
            queues.follow(state, site.outbound)
        if undo:
            click.echo(f"Put back {changes.undo_dismissals(state, site, numbers)}.")
        elif dismiss:
            click.echo(f"Dismissed {changes.dismiss(state, site, dismiss, numbers, destination, reason=reason)}.")
        else:
            messages, ecgs = changes.requeue(state, site, numbers, destination, to=to, rebuild=rebuild)
            click.echo(f"Requeued {messages} message(s) and {ecgs} quarantined ECG(s).")


@contextmanager
def opened(config: Path, *, make: bool = False, only_look: bool = False) -> "Iterator[tuple[Site, State]]":
    """The site and its state. Before the first `serve` that is an empty one, which is only kept with `make`.

    With `only_look`, the state of an older release is not upgraded.
    """
    import tempfile

    from jpeak.service.config.site import load_site
    from jpeak.service.runtime.faults import DatabaseError
    from jpeak.service.state.access import own, visit
    from jpeak.service.state.database import DATABASE, State

    site = load_site(config)
    try:
        if make and not (site.state_dir / DATABASE).exists():
            with own(site.state_dir):  # the lock is given back at once, so that the service can start meanwhile
                pass
        if (state := visit(site.state_dir, only_look=only_look)) is not None:
            with state:
                yield site, state
        else:
            with tempfile.TemporaryDirectory() as scratch, State(Path(scratch)) as state:
                yield site, state
    except DatabaseError as error:
        raise click.ClickException(f"the state in {site.state_dir} cannot be used: {error}") from error


def echo_lines(lines: Iterable[str], *, err: bool = False) -> None:
    """Text from ECGs and peers must not be able to steer the terminal."""
    for line in lines:
        click.echo("".join(character if character.isprintable() else "?" for character in line).rstrip(), err=err)
