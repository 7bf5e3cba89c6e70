"""Checks a site's file with pydantic, and words each fault as one line: the file, the key and what to write."""

import re
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

from pydantic import ConfigDict, TypeAdapter, ValidationError, with_config
from pydantic_core import ErrorDetails
from typing_extensions import TypedDict  # pydantic refuses typing's before Python 3.12

from jpeak.errors import ConfigError
from jpeak.templates.schema import Schema, Table

_VERBS = ("must ", "has ", "needs ", "can ", "cannot ")  # a message that starts with one has the key as its subject
_RULES = {
    "bool_type": "must be true or false",
    "int_type": "must be a whole number, with no quotes",
    "float_type": "must be a number, with no quotes",
    "string_type": "must be text in quotes",
    "list_type": "must be a list in square brackets",
    "dict_type": "must be a table of keys",
    "model_type": "must be a table of keys",
    "model_attributes_type": "must be a table of keys",
    "too_short": "must not be empty; leave the key out for the default",
}


def validate(table: Table, schema: Schema, path: Path) -> Table:
    """The table with its values checked. Raises ConfigError."""
    try:
        return cast(Table, TypeAdapter(_typed_dict(schema)).validate_python(table))
    except ValidationError as error:
        raise refusal(path, (_explain_in(schema, detail) for detail in error.errors())) from None


def refusal(path: Path, faults: Iterable[str]) -> ConfigError:
    return ConfigError("\n".join(f"{path}: {fault}" for fault in faults))


def explain(error: ErrorDetails, key: str, known: Collection[str], advice: str | None = None) -> str:
    """One fault in words. For an unknown key, `known` are the keys of its table, and `advice` may say where it goes."""
    match error["type"]:
        case "extra_forbidden":
            close = get_close_matches(str(error["loc"][-1]), known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(known)}"
            return f"{key} is not a known key; {advice or hint}"
        case "value_error":
            rule = str(error["ctx"]["error"])
            return f"{key} {rule}" if rule.startswith(_VERBS) else f"{key}: {rule}".removeprefix(": ")
        case "literal_error" if choices := ", ".join(re.findall("'([^']*)'", error["ctx"]["expected"])):
            if not isinstance(error["input"], str):
                return f"{key} must be text in quotes: one of {choices}"
            return f"{key} must be one of {choices}, not {error['input']!r}"
    return f"{key} {_RULES.get(error['type']) or error['msg'].replace('Input should', 'must')}"


def _typed_dict(schema: Schema) -> Any:
    keys = {key: _typed_dict(kind) if isinstance(kind, Mapping) else kind for key, kind in schema.items()}
    return with_config(ConfigDict(extra="forbid", strict=True))(cast(Any, TypedDict)("Table", keys, total=False))


def _explain_in(schema: Schema, error: ErrorDetails) -> str:
    *tables, key = keys = [part for part in error["loc"] if isinstance(part, str)]
    known = schema
    for table in tables:
        known = known[table]
    homes = [name for name, table in schema.items() if isinstance(table, Mapping) and key in table]
    return explain(error, ".".join(keys), known, f"it belongs under [{homes[0]}]" if len(homes) == 1 else None)
