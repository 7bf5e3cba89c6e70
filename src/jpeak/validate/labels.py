"""A corpus's labels.csv. Only the column that names the record is required.

With a `reader` column, a record may have one row for each reader.
"""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from jpeak.errors import ConfigError
from jpeak.model import J_LEADS
from jpeak.tables.csv_files import fold, numbers, read_sheet
from jpeak.tables.label_cells import EXCLUDED, J_WAVE_LABELS, UNSURE, lead_label, pattern_label

RECORD_COLUMNS = ("record", "file", "filename", "id")
INTERVALS = ("p_ms", "pr_ms", "qrs_ms", "qt_ms")
AXES = ("p_axis_deg", "qrs_axis_deg", "t_axis_deg")
REFERENCES = ("hr_bpm", *INTERVALS, *AXES)
PATTERN_LABELS = ("positive", "negative", "borderline")

_REVIEW_COLUMNS = ("reader", "blind", "st_type", "comment", "read_at")  # what `jpeak review` adds


@dataclass(frozen=True)
class Reading:
    """One named reader's labels for one ECG."""

    reader: str
    call: str | None  # one of PATTERN_LABELS, or EXCLUDED
    leads: Mapping[str, str]
    blind: bool


@dataclass(frozen=True)
class Label:
    """What the corpus says of one ECG. Blank cells are left out of `leads` and `reference`."""

    record: str
    pattern: str | None = None  # one of PATTERN_LABELS
    leads: Mapping[str, str] = field(default_factory=dict)
    reference: Mapping[str, float] = field(default_factory=dict)  # by the names in REFERENCES
    measured_by: str = "reference"
    conditions: tuple[str, ...] = ()
    readings: tuple[Reading, ...] = ()  # `pattern` and `leads` are then their majority's


def read_labels(path: Path) -> tuple[Label, ...]:
    """The labels in the file's order. Raises ConfigError, naming the line, for one that cannot be understood."""
    rows = list(read_sheet(path, RECORD_COLUMNS))
    if not rows:
        raise ConfigError(f"{path.name} has no rows below its header")
    record_column = next(column for column in RECORD_COLUMNS if column in rows[0].cells)
    known = {record_column, "er_label", "measured_by", "conditions", *REFERENCES, *map(fold, J_LEADS), *_REVIEW_COLUMNS}
    if unused := [column for column in rows[0].cells if column not in known]:  # one may be a misspelt label
        logging.getLogger(__name__).warning("%s: columns not used: %s", path.name, ", ".join(unused))
    references = {column: numbers(rows, column) for column in REFERENCES}
    labels: dict[str, list[Label]] = {}
    readers: dict[str, str] = {}  # the first spelling of each name
    for index, row in enumerate(rows):
        record = row.text(record_column)
        reader = readers.setdefault(row.text("reader").casefold(), row.text("reader"))
        earlier = [one.readings[0].reader if one.readings else "" for one in labels.get(record, ())]
        if not record or reader in earlier or (earlier and not all((reader, *earlier))):
            raise row.error(record_column, "each row must name a record of its own, or a reader of its own for it")
        tags = (tag.strip().casefold() for tag in re.split(r"[;,|]", row.value("conditions")))
        call = pattern_label(row)
        leads = {lead: mark for lead in J_LEADS if (mark := lead_label(row, lead))}
        label = Label(
            record,
            pattern=None if call == EXCLUDED else call,
            leads=leads,
            reference={name: value for name in REFERENCES if (value := references[name][index]) is not None},
            measured_by=row.value("measured_by") or Label.measured_by,
            conditions=tuple(dict.fromkeys(filter(None, tags))),
            readings=(Reading(reader, call, leads, bool(row.flag("blind"))),) if reader else (),
        )
        labels.setdefault(record, []).append(label)
    return tuple(map(_combined, labels.values()))


def _combined(rows: Sequence[Label]) -> Label:
    """One label from each reader's. The reference measurements are those of the first row that has any."""
    if len(rows) == 1:
        return rows[0]
    readings = tuple(reading for row in rows for reading in row.readings)
    calls = [reading.call for reading in readings if reading.call]
    call = _majority(calls, "borderline") if calls else None
    marks = {lead: [reading.leads[lead] for reading in readings if lead in reading.leads] for lead in J_LEADS}
    return replace(
        next((row for row in rows if row.reference), rows[0]),
        pattern=None if call == EXCLUDED else call,
        leads={lead: _lead_majority(given) for lead, given in marks.items() if given},
        conditions=tuple(dict.fromkeys(tag for row in rows for tag in row.conditions)),
        readings=readings,
    )


def _lead_majority(marks: Sequence[str]) -> str:
    """Readers who see a J wave agree that there is one, even if they differ on its shape."""
    waves = [mark for mark in marks if mark in J_WAVE_LABELS]
    return _majority(waves, "J") if 2 * len(waves) > len(marks) else _majority(marks, UNSURE)


def _majority(votes: Sequence[str], otherwise: str) -> str:
    [(leader, count)] = Counter(votes).most_common(1)
    return leader if 2 * count > len(votes) else otherwise
