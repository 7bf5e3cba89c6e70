"""Runs a command for the probes of surface.py."""

from contextlib import chdir
from pathlib import Path

from click.testing import CliRunner

from jpeak.cli import main

SITE = Path(__file__).with_name("site_v1")
SAMPLES = Path(__file__).parents[2] / "samples" / "ecgs"


def run(folder, line, *paths, status=0, env=None):
    """Standard output of `jpeak LINE PATHS...` in the folder."""
    with chdir(folder):
        done = CliRunner().invoke(main, [*line.split(), *map(str, paths)], env=env, catch_exceptions=False)
    assert done.exit_code == status, f"jpeak {line}: {done.output}"
    return done.stdout


def key_paths(path, value):
    """Each key of a JSON value, as `result.leads.II.jp_uv`."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from key_paths(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(f"{path}[]", item)
