"""A corpus's labels.csv. Only the column that names the record is required."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from jpeak.errors import ConfigError
from jpeak.model import J_LEADS
from jpeak.tables.csv_files import Row, fold, numbers, read_sheet

RECORD_COLUMNS = ("record", "file", "filename", "id")
INTERVALS = ("p_ms", "pr_ms", "qrs_ms", "qt_ms")
AXES = ("p_axis_deg", "qrs_axis_deg", "t_axis_deg")
REFERENCES = ("hr_bpm", *INTERVALS, *AXES)
PATTERN_LABELS = ("positive", "negative", "borderline")
J_WAVE_LABELS = ("N", "S", "J")  # notch, slur, one of the two
NO_J_WAVE, UNSURE = "-", "?"

_PATTERN_SPELLINGS = {
    **dict.fromkeys(("positive", "pos", "yes", "true", "1"), "positive"),
    **dict.fromkeys(("negative", "neg", "no", "false", "0"), "negative"),
    **dict.fromkeys(("borderline", UNSURE), "borderline"),
}
_LEAD_SPELLINGS = {
    **{label.casefold(): label for label in (*J_WAVE_LABELS, UNSURE)},
    **dict.fromkeys((NO_J_WAVE, "none", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"), NO_J_WAVE),
    "notch": "N",
    "slur": "S",
}


@dataclass(frozen=True)
class Label:
    """What the corpus says of one ECG. Blank cells are left out of `leads` and `reference`."""

    record: str
    pattern: str | None = None  # one of PATTERN_LABELS
    leads: Mapping[str, str] = field(default_factory=dict)
    reference: Mapping[str, float] = field(default_factory=dict)  # by the names in REFERENCES
    measured_by: str = "reference"
    conditions: tuple[str, ...] = ()


def read_labels(path: Path) -> tuple[Label, ...]:
    """The labels in the file's order. Raises ConfigError, naming the line, for one that cannot be understood."""
    rows = list(read_sheet(path, RECORD_COLUMNS))
    if not rows:
        raise ConfigError(f"{path.name} has no rows below its header")
    record_column = next(column for column in RECORD_COLUMNS if column in rows[0].cells)
    known = {record_column, "er_label", "measured_by", "conditions", *REFERENCES, *map(fold, J_LEADS)}
    if unused := [column for column in rows[0].cells if column not in known]:  # one may be a misspelt label
        logging.getLogger(__name__).warning("%s: columns not used: %s", path.name, ", ".join(unused))
    references = {column: numbers(rows, column) for column in REFERENCES}
    labels: dict[str, Label] = {}
    for index, row in enumerate(rows):
        record = row.text(record_column)
        if not record or record in labels:
            raise row.error(record_column, "each row must name a record of its own")
        tags = (tag.strip().casefold() for tag in re.split(r"[;,|]", row.value("conditions")))
        labels[record] = Label(
            record,
            pattern=_choice(row, "er_label", _PATTERN_SPELLINGS, "positive, negative or borderline"),
            leads={lead: mark for lead in J_LEADS if (mark := _choice(row, lead, _LEAD_SPELLINGS, "N, S, J, - or ?"))},
            reference={name: value for name in REFERENCES if (value := references[name][index]) is not None},
            measured_by=row.value("measured_by") or Label.measured_by,
            conditions=tuple(dict.fromkeys(filter(None, tags))),
        )
    return tuple(labels.values())


def _choice(row: Row, column: str, spellings: Mapping[str, str], choices: str) -> str | None:
    text = row.value(fold(column)).casefold()
    if text and text not in spellings:
        raise row.error(fold(column), f"write {choices}, or leave it blank")
    return spellings.get(text)
