"""Tables and pictures, laid out for the terminal or as one HTML page."""

import json
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from jpeak.stats.estimates import Proportion
from jpeak.version import __version__

SCHEMA_VERSION = 1
NOTHING = "-"
TEXT_WIDTH = 110
DISCLAIMER = "Unconfirmed results of a prescreening aid, not a certified medical device."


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


def p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else number(p, ".3f")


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
    from jinja2 import Environment, PackageLoader, StrictUndefined  # the terminal's tables do without it

    templates = Environment(
        loader=PackageLoader("jpeak.stats", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    html = templates.get_template("page.html").render(heading=heading, disclaimer=DISCLAIMER, parts=parts)
    path.write_text(html + "\n", encoding="utf-8")
