"""What a site can change about the PDF."""

from dataclasses import dataclass
from pathlib import Path

from jpeak.errors import ConfigError
from jpeak.model import LEADS, lead_name
from jpeak.templates import load_toml

PAPER_MM = {"A4": (297.0, 210.0), "Letter": (279.4, 215.9)}  # landscape


@dataclass(frozen=True)
class Layout:
    """A checked report template; report.toml explains each setting."""

    paper: str
    site_name: str
    rhythm_lead: str
    colour: bool
    extra_font: Path | None


def load_layout(path: Path | None = None) -> Layout:
    """The packaged layout, with a site's laid over it. A wrong setting is a ConfigError."""
    values = load_toml("report.toml", path, closed=True)
    for key, value in values.items():
        if not isinstance(value, bool if key == "colour" else str):
            raise ConfigError(f"{path}: {key} must be {'true or false' if key == 'colour' else 'text in quotes'}")
    paper = values["paper"].strip().capitalize()
    if paper not in PAPER_MM:
        raise ConfigError(f"{path}: paper must be {' or '.join(PAPER_MM)}, not {values['paper']!r}")
    rhythm_lead = lead_name(values["rhythm_lead"])
    if rhythm_lead is None:
        raise ConfigError(f"{path}: rhythm_lead must be one of {', '.join(LEADS)}, not {values['rhythm_lead']!r}")
    font = _checked_font(Path(path), values["extra_font"]) if path and values["extra_font"] else None
    return Layout(paper, values["site_name"], rhythm_lead, values["colour"], font)


def _checked_font(template: Path, name: str) -> Path:
    from jpeak.report.fonts import site_font  # reportlab loads only for those who draw

    path = (template.parent / name).resolve()
    try:
        site_font(path)
    except ConfigError as error:
        raise ConfigError(f"{template}: {error}") from error
    return path
