"""Each patient's history: what a later ECG is compared with. It outlasts the inputs."""

import sqlite3
from datetime import UTC, datetime

from jpeak.analysis.same_patient import Demographics
from jpeak.result import Prior
from jpeak.service.charts.stored import decode, encode
from jpeak.service.state.database import State

_MEASURED = ("positive", "negative")  # as in jpeak.analysis.prior, which would load the analysis


def remember(db: sqlite3.Connection, result_id: str, prior: Prior, person: Demographics) -> None:
    db.execute("INSERT OR REPLACE INTO priors VALUES (?, ?, ?)", (result_id, encode(prior), encode(person)))
    db.execute(
        "UPDATE results SET acquired_at = ? WHERE id = ?",
        (prior.acquired_at and prior.acquired_at.isoformat(), result_id),
    )


def load(state: State, result_id: str | None) -> Prior | None:
    row = state.row("SELECT prior FROM priors WHERE result_id = ?", result_id)
    return decode(Prior, row["prior"]) if row else None


def choose(state: State, result_id: str) -> tuple[str | None, str | None]:
    """The result to compare with, or else the conflict that forbids the comparison.

    That is the patient's last ECG recorded before this one, preferring one that could be measured. The order of
    arrival says nothing about the order of recording, so an ECG with no time is never compared.
    """
    query = "SELECT id, ecg_id, recording, patient_id, issuer, training, acquired_at, verdict, demographics"
    query += " FROM results JOIN priors ON result_id = id WHERE acquired_at IS NOT NULL AND"
    own = state.row(f"{query} id = ?", result_id)
    if own is None:
        return None, None
    rows = state.rows(
        f"{query} patient_id = ? AND issuer = ? AND training = ? AND recording != ? AND status != 'withdrawn'",
        *(own[name] for name in ("patient_id", "issuer", "training", "recording")),
    )
    earlier = [row for row in rows if _moment(row) < _moment(own)]
    best = max(earlier, key=lambda row: (row["verdict"] in _MEASURED, _moment(row), row["recording"]), default=None)
    if best is None:
        return None, None
    ours, theirs = (decode(Demographics, row["demographics"]) for row in (own, best))
    if conflicts := ours.conflicts(theirs):
        other = f"ECG {best['ecg_id']} (result {best['id']})"
        return None, f"not compared with {other}: the same patient ID, but another {' and '.join(conflicts)}"
    return best["id"], None


def _moment(row: sqlite3.Row) -> datetime:
    """A time with no zone is taken as this server's: the carts and the server are in one hospital."""
    time = datetime.fromisoformat(row["acquired_at"])
    try:
        return time if time.tzinfo else time.astimezone()
    except (ValueError, OverflowError, OSError):  # a cart's clock at the very end of the calendar
        return time.replace(tzinfo=UTC)
