"""`jpeak init`: a folder of settings and templates to edit."""

import sys
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from jpeak.errors import JpeakError
from jpeak.files import write_atomically

UNIT = "jpeak.service"
TEMPLATES = ("site.toml", "oru.toml", "statements.toml", "report.toml", "alerts.yml", UNIT)


def scaffold(folder: Path) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it was written. One that exists is never replaced."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in TEMPLATES:
            path = folder / name
            if is_new := not path.exists():
                text = files("jpeak_templates").joinpath(name).read_text(encoding="utf-8")
                write_atomically(path, (_unit(text, folder) if name == UNIT else text).encode(errors="replace"))
            yield path, is_new
    except OSError as error:
        raise JpeakError(f"cannot write in {folder}: {error.strerror}") from error


def _unit(template: str, folder: Path) -> str:
    """The systemd unit, with this installation's paths in place of the usual ones."""
    config = _quoted(str(folder.resolve() / "site.toml"))
    start = f"ExecStart={_quoted(sys.executable)} -P -m jpeak serve --config {config}"
    return "".join(f"{start if line.startswith('ExecStart=') else line}\n" for line in template.splitlines())


def _quoted(word: str) -> str:
    for special, escaped in (("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n"), ("%", "%%"), ("$", "$$")):
        word = word.replace(special, escaped)
    return f'"{word}"'
