"""The labels.csv of a study: one row for each reader's decision on each ECG. `jpeak validate` reads it."""

import codecs
import csv
import io
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from jpeak.decision import Decision, Physician, counted_shape
from jpeak.errors import ConfigError
from jpeak.files import write_atomically
from jpeak.model import J_LEADS
from jpeak.result import Result, Shape, StType, Verdict
from jpeak.tables.csv_files import Row, clean, csv_cells, fold, read_sheet
from jpeak.tables.label_cells import lead_label, pattern_label
from jpeak.wire.csv_dialect import DELIMITERS
from jpeak.wire.text import decode, wide_encoding

Cells = Mapping[str, str]  # by folded column name

COLUMNS = ("record", "reader", "er_label", "st_type", *J_LEADS, "comment", "blind", "read_at")
_HEADER_BYTES = 2**14  # with any title lines above it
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
        """By record and the reader's folded name. A row with no label is not read yet. Raises ConfigError."""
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
        """Add a row, or put these cells into the reader's earlier one. Call it while `locked`."""
        self._rewrite(cells, is_removed=False)

    def remove(self, cells: Cells) -> None:
        self._rewrite(cells, is_removed=True)

    def _rewrite(self, cells: Cells, *, is_removed: bool) -> None:
        """Every other cell is written back as it was found, with the file's own delimiter and order of columns."""
        self.rows()
        data = self.path.read_bytes() if self._seen else b""
        found, is_legacy = decode(data)
        delimiter = next(
            (mark for mark in DELIMITERS if any("record" in _names(one) for one in _lines(found, mark))), ","
        )
        lines = list(_lines(found, delimiter)) or [list(COLUMNS)]
        start = next(number for number, line in enumerate(lines) if "record" in _names(line))
        header = lines[start]
        header += [name for name in COLUMNS if fold(name) not in _names(header)]
        names = _names(header)
        for line in lines[start + 1 :]:
            line += [""] * (len(header) - len(line))
        is_own = (_key(dict(zip(names, map(clean, line), strict=False))) == _key(cells) for line in lines[start + 1 :])
        number = next((number for number, is_it in enumerate(is_own, start + 1) if is_it), len(lines))
        row = (lines[number:] or [[""] * len(header)])[0]
        for name, value in cells.items():
            # A lone minus sign is no formula, and other programs expect it without the guard.
            row[names.index(name)] = value if value == "-" else str(csv_cells([value])[0])
        lines[number : number + 1] = [] if is_removed else [row]
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows(lines)
        # A spreadsheet takes a file without the mark to be in its own code page.
        has_mark = is_legacy or data.startswith(codecs.BOM_UTF8) or wide_encoding(data)
        mode = self.path.stat().st_mode & 0o777 if self.path.exists() else None
        write_atomically(
            self.path, text.getvalue().encode("utf-8-sig" if has_mark else "utf-8"), durable=True, mode=mode
        )

    def _read(self) -> dict[tuple[str, str], Cells]:
        rows: dict[tuple[str, str], Cells] = {}
        for row in read_sheet(self.path, ("record",)):
            if not row.delimiter:
                raise ConfigError(f"{self.path.name} is a workbook, and jpeak review writes CSV: use another --labels")
            if "reader" not in row.cells:
                raise ConfigError(
                    f"{row.place} names no reader, so jpeak review did not write it: use another --labels"
                )
            cells = _understood(row)
            if rows.setdefault(_key(cells), cells) is not cells:
                raise row.error("record", "this reader has an earlier row for it; keep one of the two")
        return {key: cells for key, cells in rows.items() if cells["er_label"]}


def is_from_review(path: Path) -> bool:
    """Whether a file has the columns that only this page writes, however its cells have been edited since."""
    try:
        with path.open("rb") as file:
            start = decode(file.read(_HEADER_BYTES))[0].casefold()
    except OSError:
        return False
    return any(all(name in line for name in ("record", "reader", "blind")) for line in start.splitlines())


def to_cells(record: str, decision: Decision, shown: Result, blind: bool, before: Cells | None = None) -> Cells:
    """`shown` is the result that the reader saw. Leads are labelled only if they marked one, or confirmed jpeak's.

    `before` is the reader's earlier row. A reader who has seen jpeak's result of an ECG is never blind to it again.
    """
    who = {"record": record, "reader": decision.physician.name, "comment": decision.comment}
    if before and _labels(to_decision(before, shown)) == _labels(decision):
        return who  # only the comment is new, so the labels stay as they were made
    judged = bool(decision.leads) or (decision.verdict == shown.verdict and shown.verdict in ("positive", "negative"))
    signed, stated = decision.applied_to(shown), set(J_LEADS if judged else ()) - set(decision.set_aside(shown))
    return who | {
        "er_label": _LABELS[decision.verdict],
        "st_type": decision.st_type or "",
        **{fold(lead): _MARKS[counted_shape(signed, lead)] if lead in stated else "" for lead in J_LEADS},
        "blind": str(int(blind and (before is None or before["blind"] == "1"))),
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


def _labels(decision: Decision) -> tuple[object, ...]:
    return decision.verdict, decision.st_type, decision.leads


def _lines(text: str, delimiter: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)


def _names(header: Sequence[str]) -> list[str]:
    return [fold(name.lstrip("\ufeff# ")) for name in header]


def _understood(row: Row) -> Cells:
    """The page's own cells, as it writes them. Raises ConfigError, naming a cell that it cannot read."""
    if not row.text("reader"):
        raise row.error("reader", "write the name of the reader")
    if (st_type := fold(row.value("st_type"))) and st_type not in _ST_TYPES:
        raise row.error("st_type", f"write {' or '.join(_ST_TYPES)}, or leave it blank")
    blind = row.flag("blind")
    return {
        **{name: row.text(name) for name in ("record", "reader", "comment", "read_at")},
        "er_label": pattern_label(row) or "",
        "st_type": st_type,
        **{fold(lead): lead_label(row, lead) or "" for lead in J_LEADS},
        "blind": "" if blind is None else str(int(blind)),
    }
