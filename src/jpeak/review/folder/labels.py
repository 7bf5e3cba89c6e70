"""The labels.csv of a study: one row for each reader's decision on each ECG. `jpeak validate` reads it."""

import csv
import io
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from jpeak.decision import Decision, Physician
from jpeak.errors import ConfigError
from jpeak.files import write_atomically
from jpeak.model import J_LEADS
from jpeak.result import Result, Shape, StType, Verdict
from jpeak.review.desk import counted_shape
from jpeak.tables.csv_files import csv_cells, fold, read_sheet

Cells = Mapping[str, str]  # by folded column name

COLUMNS = ("record", "reader", "er_label", "st_type", *J_LEADS, "comment", "blind", "read_at")
_LABELS: dict[Verdict, str] = {
    "positive": "positive",
    "negative": "negative",
    "excluded": "excluded",
    "manual_review": "borderline",
}
_MARKS: dict[Shape, str] = {"notch": "N", "slur": "S", "none": "-"}
_VERDICTS = {label: verdict for verdict, label in _LABELS.items()}
_SHAPES = {mark: shape for shape, mark in _MARKS.items()}
_ST_TYPES: dict[str, StType] = {"ascending": "ascending", "horizontal_descending": "horizontal_descending"}


class LabelsFile:
    """It is read again whenever it has changed, so several readers can share it, and columns added to it are kept."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        self._seen: tuple[int, ...] = ()
        self._rows: dict[tuple[str, str], Cells] = {}
        self.rows()

    def rows(self) -> dict[tuple[str, str], Cells]:
        """By record and the reader's folded name. Raises ConfigError for a file that this page did not write."""
        with self._lock:
            status = self.path.stat() if self.path.exists() else None
            seen = (status.st_ino, status.st_mtime_ns, status.st_size) if status and status.st_size else ()
            if seen != self._seen:
                self._rows, self._seen = self._read() if seen else {}, seen
            return self._rows

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep out other threads and, where the system can, other processes."""
        with self._lock:
            if os.name != "posix":
                yield
                return
            import fcntl

            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                with suppress(OSError):  # some network file systems lock no folder
                    fcntl.flock(folder, fcntl.LOCK_EX)
                yield
            finally:
                os.close(folder)

    def save(self, cells: Cells) -> None:
        """Add a row, or replace the reader's earlier one. Call it while `locked`."""
        rows, key = dict(self.rows()), _key(cells)
        rows[key] = {**rows.get(key, {}), **cells}
        added = dict.fromkeys(name for row in rows.values() for name in row if name not in map(fold, COLUMNS))
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow([*COLUMNS, *added])
        for row in rows.values():
            values = [row.get(fold(name), "") for name in (*COLUMNS, *added)]
            # A lone minus sign is no formula, and other programs expect it without the guard.
            writer.writerow([value if value == "-" else csv_cells([value])[0] for value in values])
        mode = self.path.stat().st_mode & 0o777 if self.path.exists() else None
        write_atomically(self.path, text.getvalue().encode(), durable=True, mode=mode)

    def _read(self) -> dict[tuple[str, str], Cells]:
        rows: dict[tuple[str, str], Cells] = {}
        for row in read_sheet(self.path, ("record",)):
            if not row.text("reader"):
                raise ConfigError(
                    f"{row.place} names no reader, so jpeak review did not write it: use another --labels"
                )
            if row.text("er_label") not in _VERDICTS:
                raise row.error("er_label", f"write one of {', '.join(_VERDICTS)}")
            if rows.setdefault(_key(row.cells), row.cells) is not row.cells:
                raise row.error("record", "this reader has an earlier row for it; keep one of the two")
        return rows


def to_cells(record: str, decision: Decision, shown: Result, blind: bool) -> Cells:
    """`shown` is the result that the reader saw. Leads are labelled only if they marked one, or confirmed jpeak's."""
    judged = bool(decision.leads) or (decision.verdict == shown.verdict and shown.verdict in ("positive", "negative"))
    signed = decision.applied_to(shown)
    return {
        "record": record,
        "reader": decision.physician.name,
        "er_label": _LABELS[decision.verdict],
        "st_type": decision.st_type or "",
        **{fold(lead): _MARKS[counted_shape(signed, lead)] if judged else "" for lead in J_LEADS},
        "comment": decision.comment,
        "blind": str(int(blind)),
        "read_at": decision.time.isoformat(),
    }


def verdict_of(cells: Cells) -> Verdict:
    return _VERDICTS[cells["er_label"]]


def st_type_of(cells: Cells) -> StType | None:
    return _ST_TYPES.get(cells.get("st_type", ""))


def to_decision(cells: Cells, shown: Result) -> Decision:
    shapes = {lead: _SHAPES[mark] for lead in J_LEADS if (mark := cells.get(fold(lead))) in _SHAPES}
    try:
        time = datetime.fromisoformat(cells.get("read_at", ""))
    except ValueError:  # a spreadsheet has rewritten it
        time = datetime.now(UTC).astimezone()
    return Decision(
        Physician(cells["reader"], cells["reader"]),
        time,
        verdict_of(cells),
        st_type_of(cells),
        {lead: shape for lead, shape in shapes.items() if shape != counted_shape(shown, lead)},
        cells.get("comment", ""),
    )


def _key(cells: Cells) -> tuple[str, str]:
    return cells["record"], cells["reader"].casefold()
