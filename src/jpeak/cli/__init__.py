"""The `jpeak` command. Command modules import the pipeline only when they run, so help is quick."""

from importlib import import_module

import click

from jpeak.errors import ConfigError, JpeakError
from jpeak.version import __version__

# Command name to module; the module holds a click command of that name.
_COMMANDS = {
    "analyze": "analyze",
    "screen": "screen",
    "validate": "validate",
    "cohort": "cohort",
    "review": "review",
    "init": "service",
    "check": "service",
    "serve": "service",
    "status": "service",
    "retry": "service",
    "backfill": "history",
    "stats": "history",
    "user": "users",
    "find": "results",
    "withdraw": "results",
    "resend": "results",
    "assign": "results",
    "reprocess": "results",
    "accept": "results",
    "unmerge": "results",
    "reconcile": "results",
    "pause": "operations",
    "resume": "operations",
    "backup": "operations",
    "restore": "operations",
    "confirm-clock": "operations",
    "jwks": "operations",
    "listen": "operations",
}


class _WrongCall(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"jpeak.cli.{_COMMANDS[cmd_name]}"), cmd_name.replace("-", "_"))
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except ConfigError as error:
            raise _WrongCall(str(error)) from error
        except JpeakError as error:
            raise click.ClickException(str(error)) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="jpeak")
def main() -> None:
    """Screen resting 12-lead ECGs for the early repolarization pattern.

    A prescreening aid, not a certified medical device: every result is unconfirmed.
    """
