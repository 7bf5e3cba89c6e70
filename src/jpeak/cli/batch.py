"""What the commands that work on many ECGs share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import click

from jpeak.cli import options

Command = TypeVar("Command", bound=Callable[..., None])
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

_criteria = click.option(
    "--criteria",
    multiple=True,
    default=["consensus"],
    show_default=True,
    metavar="NAME",
    help="A criteria set, a TOML file, or `all`. Repeat it to apply several in one pass.",
)
jobs = click.option("--jobs", "-j", type=click.IntRange(min=1), help="Worker processes.  [default: one per core]")
as_json = click.option("--json", "as_json", is_flag=True, help="Print the figures as JSON.")
report_folder = click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write report.html, its plots and the figures into this folder.",
)
key_file = click.option(
    "--key-file",
    type=FILE,
    help="The secret key of the pseudonyms.  [default: the value of JPEAK_PSEUDONYM_KEY]",
)
metadata = click.option(
    "--metadata", type=FILE, help="A table of file, and any of patient_id, age, sex and acquired_at."
)
missing = click.option(
    "--missing", metavar="V", multiple=True, help="A code for a missing value, as in 999 or age=999; repeatable."
)
leading_zeros = click.option(
    "--leading-zeros",
    type=click.Choice(["ignore", "significant"]),
    help="Whether the IDs 0042 and 42 are one.  [default: refuse such pairs]",
)


def analysis_options(command: Command) -> Command:
    """--criteria, and one option for each further field of `Analysis`."""
    reading = (options.leads, options.unit, options.sampling_hz)
    for option in (*reading, options.mains, options.detector, options.median, _criteria):
        command = option(command)
    return command


@contextmanager
def writing(out: Path | None) -> Iterator[None]:
    """Report a full disk or a refused folder in one line."""
    try:
        yield
    except OSError as error:
        raise click.ClickException(f"cannot write {error.filename or out}: {error.strerror or error}") from error
