"""Loads the packaged TOML templates, and a site's own files that are laid over them.

pydantic checks a site's file against a `Schema`. It is imported only then, because the import takes
longer than the analysis of several ECGs. The tests check the packaged templates against the same schemas.
"""

import codecs
import tomllib
from importlib.resources import files
from pathlib import Path

from jpeak.errors import ConfigError
from jpeak.templates.schema import Rule, Schema, Table

__all__ = ["Rule", "Schema", "Table", "overlay", "packaged", "read_checked", "read_toml"]


def packaged(name: str) -> Table:
    """The template of that file name that comes with jpeak."""
    return tomllib.loads(files("jpeak_templates").joinpath(name).read_text(encoding="utf-8"))


def read_checked(path: Path, schema: Schema) -> Table:
    """The keys that a site's file sets. Raises ConfigError, with one line for each fault."""
    from jpeak.templates.validation import validate

    return validate(read_toml(path), schema, path)


def overlay(base: Table, site: Table) -> Table:
    """`base`, with the keys of `site` in place of its own, table by table."""
    return base | {
        key: overlay(base[key], value) if isinstance(base.get(key), dict) else value for key, value in site.items()
    }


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
