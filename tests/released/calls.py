"""What the probes of surface.py share: running a command, and listing what it wrote."""

import socket
import subprocess
import sys
from contextlib import chdir, contextmanager
from pathlib import Path

from click.testing import CliRunner

from jpeak.cli import main
from tests.commands import wait_for

HERE = Path(__file__).parent
PATIENCE_S = 120
SAMPLES = Path(__file__).parents[2] / "samples" / "ecgs"


def run(folder, line, *paths, status=0, env=None, typed=None):
    """Standard output of `jpeak LINE PATHS...` in the folder."""
    with chdir(folder):
        done = CliRunner().invoke(main, [*line.split(), *map(str, paths)], typed, env, catch_exceptions=False)
    assert done.exit_code == status, f"jpeak {line}: {done.output}"
    return done.stdout


@contextmanager
def running(folder, line, *, until):
    """Starts `jpeak LINE`, and gives its process and its output as soon as that holds `until`."""
    log = folder / f"{line.split()[0]}.log"
    command = [sys.executable, "-m", "jpeak", *line.split()]
    with log.open("wb") as file, subprocess.Popen(command, cwd=folder, stdout=file, stderr=file) as process:
        try:
            wait_for(lambda: until in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            yield process, log.read_text()
        finally:
            process.kill()


def free_ports(count):
    spares = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    ports = [spare.getsockname()[1] for spare in spares]
    for spare in spares:
        spare.close()
    return ports


def written(folder):
    for path in sorted(folder.iterdir()):
        yield f"file {path.name}"
        if path.suffix == ".csv":
            header = path.read_text(encoding="utf-8-sig").splitlines()[0]
            yield from (f"{path.name} column {name}" for name in header.split(","))


def key_paths(path, value):
    """Each key of a JSON value, as `result.leads.II.jp_uv`."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{key}"
            yield from key_paths(f"{path}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(f"{path}[]", item)
