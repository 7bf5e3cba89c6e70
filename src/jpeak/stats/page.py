"""Tables and pictures, laid out for the terminal or as one HTML page."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from html import escape
from pathlib import Path
from urllib.parse import quote

from jpeak.stats.estimates import Proportion
from jpeak.version import __version__

SCHEMA_VERSION = 1
NOTHING = "-"
TEXT_WIDTH = 110
DISCLAIMER = "Unconfirmed results of a prescreening aid, not a certified medical device."
_STYLE = (
    "body{font:15px/1.45 system-ui,sans-serif;max-width:72em;margin:2em auto;padding:0 1em;color:#222}"
    "table{border-collapse:collapse;font-variant-numeric:tabular-nums}img{max-width:100%}"
    "td,th{padding:.2em .8em;border-bottom:1px solid #ddd;text-align:left}h2{margin-top:1.6em;font-size:1.15em}"
)


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""


@dataclass(frozen=True)
class Picture:
    title: str
    file: str  # relative to the page


def percent(estimate: Proportion) -> str:
    """For example `96.2% (89.4 to 98.7) 76/79`."""
    if estimate.value is None or estimate.low is None or estimate.high is None:
        return NOTHING
    interval = f"{100 * estimate.low:.1f} to {100 * estimate.high:.1f}"
    return f"{estimate.value:.1%} ({interval}) {estimate.count}/{estimate.total}"


def number(value: float | None, spec: str = ".1f") -> str:
    return NOTHING if value is None else format(value, spec)


def as_json(values: Mapping[str, object]) -> str:
    about = {"schema_version": SCHEMA_VERSION, "software_version": __version__, "status": "unconfirmed"}
    return json.dumps({**about, **values}, default=asdict, allow_nan=False)


def as_text(heading: str, tables: Iterable[Table]) -> str:
    blocks = [f"{heading}\n{DISCLAIMER}"]
    for table in tables:
        rows = [[" ".join(str(cell).split()) for cell in row] for row in (table.header, *table.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        note = textwrap.wrap(
            table.note, TEXT_WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
        blocks.append("\n".join([table.title, *lines, *note]))
    return "\n\n".join(blocks)


def write_page(path: Path, heading: str, parts: Iterable[Table | Picture]) -> None:
    html = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(heading)}</title>',
        f"<style>{_STYLE}</style><h1>{escape(heading)}</h1><p>{DISCLAIMER}</p>",
    ]
    for part in parts:
        html.append(f"<h2>{escape(part.title)}</h2>")
        if isinstance(part, Picture):
            html.append(f'<img src="{quote(part.file)}" alt="{escape(part.title)}" loading="lazy">')
        else:
            rows = [_html_row("th", part.header), *(_html_row("td", row) for row in part.rows)]
            html += ["<table>", *rows, f"</table><p>{escape(part.note)}</p>"]
    path.write_text("\n".join([*html, "</html>\n"]), encoding="utf-8")


def _html_row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"
