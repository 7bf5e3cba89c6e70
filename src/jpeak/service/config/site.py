"""Loads site.toml. Every fault is named by its key, with the way to mend it."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from jpeak.errors import ConfigError
from jpeak.service.config import settings
from jpeak.service.config.outbound import Smart
from jpeak.service.config.review import Oidc, Review
from jpeak.service.config.settings import FolderIn, FolderOut, HttpIn, Inbound, Listening, Outbound, Site, Table
from jpeak.templates import read_toml
from jpeak.templates.validation import explain, refusal

L = TypeVar("L", Inbound, Outbound)

_KINDS: dict[str, dict[str, type[Table]]] = {
    side: {get_args(model.model_fields["kind"].annotation)[0]: model for model in get_args(models)}
    for side, models in (("inbound", Inbound), ("outbound", Outbound))
}
_EXAMPLES = {
    "state_dir": '"state" at the top of the file',
    "host": '"10.20.0.5"',
    "port": "2575",
    "ae_title": '"PACS"',
    "path": '"exports"',
    "url": '"https://ehr.example.org/fhir"',
    "cert_file": '"server.pem"',
    "client_id": '"jpeak"',
    "key_file": '"smart.key"',
    "issuer": '"https://login.example.org"',
}


def load_site(path: Path) -> Site:
    """The settings, with absolute paths and a name for every link. Raises ConfigError."""
    if not path.exists():
        raise ConfigError(f"{path}: no such file; name it with --config, or make one with `jpeak init DIR`")
    try:
        site = Site.model_validate(read_toml(path), context={"folder": path.absolute().parent})
    except ValidationError as error:
        faults = [_explain(detail) for detail in error.errors()]
    else:
        site = site.model_copy(update={"inbound": _named(site.inbound), "outbound": _named(site.outbound)})
        faults = _conflicts(site)
    if faults:
        raise refusal(path, faults)
    return site


def _named(links: Sequence[L]) -> list[L]:
    """A link is called by its kind, or by kind and address where that is not enough.

    Never by its position: removing one destination must not hand its queue to the next.
    """
    unnamed = Counter(link.kind for link in links if not link.name)
    named = []
    for link in links:
        address = f"{link.address}-{link.ae_title}" if isinstance(link, settings.DicomOut) else link.address
        long_name = re.sub(r"[^\w.]+", "-", f"{link.kind}-{address}")
        name = link.name or (link.kind if unnamed[link.kind] == 1 else long_name)
        named.append(link.model_copy(update={"name": name}))
    return named


def _conflicts(site: Site) -> list[str]:
    faults = []
    if not site.inbound:
        faults.append("no ECG could arrive; add an [[inbound]] table")
    elif site.mode == "live" and not site.outbound and not all(isinstance(link, HttpIn) for link in site.inbound):
        faults.append("results would reach no one; add an [[outbound]] table")
    for side, links in (("inbound", site.inbound), ("outbound", site.outbound)):
        twice = [name for name, count in Counter(link.name for link in links).items() if count > 1]
        faults += [f"two [[{side}]] tables are called {name}; give each its own name" for name in twice]
    listening = [link for link in site.inbound if isinstance(link, Listening)]
    for first, second in combinations(listening, 2):
        if first.address == second.address:
            faults.append(f"two [[inbound]] tables use port {first.port}; give each its own port")
    if site.review and any(link.port == site.review.port for link in listening):
        faults.append(f"[review]: port {site.review.port} is that of an [[inbound]] table; give the page its own")
    for out in site.outbound:
        if any(link.kind == out.kind and link.address == out.address for link in site.inbound):
            key = "path" if isinstance(out, FolderOut) else "port"
            faults.append(f"[[outbound]] {out.name}: {key} is our own [[inbound]], so results would come back as ECGs")
    for hot in (link for link in site.inbound if isinstance(link, FolderIn)):
        if hot.path in (site.state_dir, site.state_dir / "ecgs", site.state_dir.parent):
            faults.append(f"[[inbound]] {hot.name}: files in path are taken away, so it needs a folder of its own")
    return faults


def _explain(error: ErrorDetails) -> str:
    where, model, keys = _locate(error["loc"])
    key = ".".join(keys)
    match error["type"]:
        case "missing":
            return f"{where}{key} is missing; add a line such as {keys[-1]} = {_EXAMPLES[keys[-1]]}"
        case "union_tag_invalid" | "union_tag_not_found":
            kinds = ", ".join(f'"{kind}"' for kind in _KINDS[str(error["loc"][0])])
            return f"{where}kind must be one of {kinds}"
        case "list_type" if key in _KINDS:
            return f"write [[{key}]], with double brackets"
    return where + explain(error, key, sorted(model.model_fields), _home(keys[-1], model) if keys else None)


def _locate(location: tuple[int | str, ...]) -> tuple[str, type[Table], list[str]]:
    """The table of a fault in words, the model that its last key belongs to, and the keys."""
    match location:
        case (str(side), int(number), *rest):
            keys = [key for key in rest[1:] if isinstance(key, str)]
            if not rest:
                return f"[[{side}]] number {number + 1}: ", Site, keys
            model = _KINDS[side][str(rest[0])]
            if len(keys) > 1 and keys[0] == "smart":
                model = Smart
            elif len(keys) > 1:
                model = settings.ServerTls if side == "inbound" else settings.ClientTls
            return f"[[{side}]] number {number + 1} ({rest[0]}): ", model, keys
        case ("analysis", key):
            return "[analysis]: ", settings.Analysis, [str(key)]
        case ("review", *rest) if rest:
            keys = [key for key in rest if isinstance(key, str)]
            inner: dict[str, type[Table]] = {"oidc": Oidc, "tls": settings.ServerTls}
            return "[review]: ", inner.get(keys[0], Review) if len(keys) > 1 else Review, keys
    return "", Site, [str(key) for key in location]


def _home(key: str, model: type[Table]) -> str | None:
    if key in Site.model_fields:
        return "it belongs at the top of the file, above the first table"
    if key in settings.Analysis.model_fields and model is Site:
        return "it belongs under [analysis]"
    return None
