"""Loads the packaged TOML templates, and a site's own files that are laid over them.

pydantic checks a site's file against a `Schema`. It is imported only then, because the import takes
longer than the analysis of several ECGs. The tests check the packaged templates against the same schemas.
"""

import codecs
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from jpeak.errors import ConfigError

Table = dict[str, Any]
Schema = Mapping[str, Any]  # each key's type, or the Schema of its table; a site's file may leave out any key


@dataclass(frozen=True)
class Rule:
    """In `Annotated[type, Rule(check)]`, `check` returns the value to keep, or raises ValueError("must ...")."""

    check: Callable[[Any], object]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic import AfterValidator

        return AfterValidator(self.check).__get_pydantic_core_schema__(source, handler)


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
