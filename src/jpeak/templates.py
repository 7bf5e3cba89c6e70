"""Loads a packaged TOML template, with a site's own file laid over it."""

import codecs
import tomllib
from difflib import get_close_matches
from importlib.resources import files
from pathlib import Path
from typing import Any

from jpeak.errors import ConfigError

Table = dict[str, Any]


def load_toml(default_name: str, path: Path | None, *, closed: bool = False) -> Table:
    """The packaged template, with the file at `path` laid over it key by key.

    A `closed` template takes no key that the packaged one lacks, so a misspelt key cannot pass unnoticed.
    """
    packaged = tomllib.loads(files("jpeak_templates").joinpath(default_name).read_text(encoding="utf-8"))
    if path is None:
        return packaged
    return _overlay(packaged, read_toml(path), closed, f"{path}: ")


def read_toml(path: Path) -> Table:
    """A site's TOML file, also as Windows editors save it: with a byte-order mark, in UTF-8 or UTF-16."""
    try:
        data = Path(path).read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise ConfigError(f"{path}: not UTF-8 text; save the file as UTF-8") from error
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: not valid TOML: {error}") from error


def _overlay(base: Table, site: Table, closed: bool, where: str) -> Table:
    merged = dict(base)
    for key, value in site.items():
        if key not in base:
            if closed:
                close = get_close_matches(key, base, n=1)
                hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(base)}"
                raise ConfigError(f"{where}{key} is not a known key; {hint}")
        elif isinstance(base[key], dict):
            if not isinstance(value, dict):
                raise ConfigError(f"{where}{key} must be a table, written [{key}]")
            value = _overlay(base[key], value, closed, f"{where}{key}.")
        merged[key] = value
    return merged
