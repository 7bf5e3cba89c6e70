"""What a site can change about the PDF."""

from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Annotated

from jpeak.model import LEADS, lead_name
from jpeak.templates import Rule, Table, packaged, read_checked

PAPER_MM = {"A4": (297.0, 210.0), "Letter": (279.4, 215.9)}  # landscape


def _paper(name: str) -> str:
    if (paper := name.strip().capitalize()) not in PAPER_MM:
        raise ValueError(f"must be {' or '.join(PAPER_MM)}, not {name!r}")
    return paper


def _lead(name: str) -> str:
    if (lead := lead_name(name)) is None:
        raise ValueError(f"must be one of {', '.join(LEADS)}, not {name!r}")
    return lead


def _font(folder: Path, name: str) -> Path | None:
    if not name:
        return None
    from jpeak.report.fonts import site_font  # reportlab is slow to import

    site_font(path := (folder / name).resolve())
    return path


@dataclass(frozen=True)
class Layout:
    """A report template. report.toml explains each field, and a site's file is checked against these types."""

    paper: Annotated[str, Rule(_paper)]
    site_name: str
    rhythm_lead: Annotated[str, Rule(_lead)]
    colour: bool
    extra_font: Path | None


def load_layout(path: Path | None = None) -> Layout:
    """The packaged layout, with a site's laid over it. A wrong setting is a ConfigError."""
    values: Table = packaged("report.toml") | {"extra_font": None}
    if path is not None:
        font = Annotated[str, Rule(partial(_font, Path(path).parent))]
        values |= read_checked(path, {item.name: item.type for item in fields(Layout)} | {"extra_font": font})
    return Layout(**values)
