"""What outlasts an ECG's files: its fingerprint, and its Jp values for the patient's next ECG."""

import json
import sqlite3
import time
from collections.abc import Iterable
from datetime import UTC, datetime

from jpeak.model import is_placeholder_id
from jpeak.result import Prior
from jpeak.service.processing.fingerprint import Fingerprint
from jpeak.service.processing.jobs import Examined
from jpeak.service.state.database import State

_MEASURED = ("positive", "negative")  # as in jpeak.analysis.prior, which would load scipy into the service


def original_of(state: State, fingerprint: Fingerprint) -> sqlite3.Row | None:
    """The earlier ECG of which this one is a mere resend."""
    copies = state.rows(
        "SELECT * FROM fingerprints WHERE waveform = ? AND patient = ? ORDER BY ecg_id DESC",
        fingerprint.waveform,
        fingerprint.patient,
    )
    return next((row for row in copies if not _differences(fingerprint, row)), None)


def correction_of(state: State, fingerprint: Fingerprint) -> str | None:
    """For an ECG that is no resend: in words, which result it corrects and in what."""
    row = state.row("SELECT * FROM fingerprints WHERE waveform = ? ORDER BY ecg_id DESC LIMIT 1", fingerprint.waveform)
    if row is None:
        return None
    changed = ", ".join(_differences(fingerprint, row))
    return f"same waveform as ECG {row['ecg_id']} (result {row['result_id']}), with another {changed}"


def remember(db: sqlite3.Connection, number: int, result_id: str, ecg: Examined) -> None:
    now, fingerprint, prior = time.time(), ecg.fingerprint, ecg.as_prior
    db.execute(
        "INSERT INTO fingerprints VALUES (?, ?, ?, ?, ?, ?)",
        (number, result_id, fingerprint.waveform, fingerprint.patient, json.dumps(fingerprint.details), now),
    )
    stored = {
        "acquired_at": prior.acquired_at and prior.acquired_at.isoformat(),
        "verdict": prior.verdict,
        "jp_uv": dict(prior.jp_uv),
        "j_wave_leads": prior.j_wave_leads,
    }
    # One row for each waveform: a corrected patient ID takes the ECG out of the wrong patient's history.
    db.execute(
        "INSERT OR REPLACE INTO priors VALUES (?, ?, ?, ?, ?)",
        (fingerprint.waveform, ecg.patient_id, ecg.issuer, json.dumps(stored), now),
    )


def prior_of(state: State, ecg: Examined, in_flight: Iterable[Examined] = ()) -> Prior | None:
    """The patient's last ECG that was recorded before this one, preferring one that can be compared.

    The order of arrival says nothing about the order of recording, so an ECG with no time is never compared.
    """
    if ecg.as_prior.acquired_at is None or is_placeholder_id(ecg.patient_id):
        return None
    patient = (ecg.patient_id, ecg.issuer)
    rows = state.rows("SELECT waveform, prior FROM priors WHERE patient_id = ? AND issuer = ?", *patient)
    known = {row["waveform"]: _decode(row["prior"]) for row in rows}
    known |= {o.fingerprint.waveform: o.as_prior for o in in_flight if (o.patient_id, o.issuer) == patient}
    known.pop(ecg.fingerprint.waveform, None)
    earlier = [prior for prior in known.values() if prior.acquired_at and _moment(prior) < _moment(ecg.as_prior)]
    return max(earlier, key=lambda prior: (prior.verdict in _MEASURED, _moment(prior)), default=None)


def _moment(prior: Prior) -> datetime:
    """A time with no zone is taken as this server's: the carts and the server are in one hospital."""
    assert prior.acquired_at is not None
    try:
        return prior.acquired_at if prior.acquired_at.tzinfo else prior.acquired_at.astimezone()
    except (ValueError, OverflowError, OSError):  # a cart's clock at the very end of the calendar
        return prior.acquired_at.replace(tzinfo=UTC)


def _decode(text: str) -> Prior:
    stored = json.loads(text)
    acquired_at = datetime.fromisoformat(stored["acquired_at"]) if stored["acquired_at"] else None
    return Prior(acquired_at, stored["verdict"], stored["jp_uv"], tuple(stored["j_wave_leads"]))


def _differences(fingerprint: Fingerprint, row: sqlite3.Row) -> list[str]:
    return fingerprint.differences(row["patient"], json.loads(row["details"]))
