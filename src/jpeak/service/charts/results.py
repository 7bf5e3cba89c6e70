"""Reads the results and their versions."""

import sqlite3
from dataclasses import dataclass
from datetime import datetime

from jpeak.decision import Decision
from jpeak.export.stamp import Status
from jpeak.service.charts import priors
from jpeak.service.charts.envelope import Envelope
from jpeak.service.charts.stored import decode, storable
from jpeak.service.processing.jobs import Source
from jpeak.service.state.database import State


@dataclass(frozen=True)
class Version:
    result_id: str
    number: int
    control_id: str
    status: Status
    time: datetime
    decision: Decision | None
    prior_id: str | None  # the result that it was compared with
    ecg_id: int  # its input
    envelope: Envelope

    @classmethod
    def of(cls, row: sqlite3.Row) -> "Version":
        return cls(
            **{name: row[name] for name in ("result_id", "number", "control_id", "status", "prior_id", "ecg_id")},
            time=datetime.fromisoformat(row["time"]),
            decision=decode(Decision, row["decision"]) if row["decision"] else None,
            envelope=decode(Envelope, row["envelope"]),
        )


def get(state: State, result_id: str) -> sqlite3.Row | None:
    return state.row("SELECT * FROM results WHERE id = ?", result_id)


def find(state: State, text: str) -> list[sqlite3.Row]:
    """The results with this patient ID, accession number, filler number or control ID, oldest first."""
    return state.rows(
        "SELECT * FROM results WHERE ?1 != '' AND (patient_id = ?1 OR accession_number = ?1"
        " OR id IN (SELECT result_id FROM versions WHERE control_id = ?1)) ORDER BY received_at, rowid",
        storable(text.strip()),
    )


def versions(state: State, result_id: str) -> list[Version]:
    rows = state.rows("SELECT * FROM versions WHERE result_id = ? ORDER BY number", result_id)
    return [Version.of(row) for row in rows]


def current(state: State, result_id: str) -> Version:
    (row,) = state.rows("SELECT * FROM versions WHERE result_id = ? ORDER BY number DESC LIMIT 1", result_id)
    return Version.of(row)


def source(state: State, result_id: str) -> Source | None:
    """What `examine.load` needs for the present version. None once its input has passed retention."""
    row = get(state, result_id)
    return source_of(state, current(state, result_id)) if row and row["has_input"] else None


def source_of(state: State, version: Version) -> Source:
    (ecg,) = state.rows("SELECT file, charset FROM ecgs WHERE id = ?", version.ecg_id)
    return Source(state.inputs / ecg["file"], ecg["charset"], version.envelope, priors.load(state, version.prior_id))


def document(state: State, result_id: str, name: str) -> tuple[str, bytes] | None:
    """The control ID and the "json" or "pdf" of the present version, once it is built."""
    row = state.row(
        "SELECT control_id, content FROM versions v LEFT JOIN documents d ON d.ecg_id = v.ecg_id AND name = prefix || ?"
        " WHERE result_id = ? ORDER BY number DESC LIMIT 1",
        *(name, result_id),
    )
    return (row["control_id"], bytes(row["content"])) if row and row["content"] is not None else None
