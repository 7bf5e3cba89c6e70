"""Completes the results of a version 1 state from their inputs, which only a worker may read."""

import sqlite3
from contextlib import suppress
from io import BytesIO

from jpeak.service.charts import changes, copies
from jpeak.service.charts.stored import encode
from jpeak.service.processing.jobs import Described
from jpeak.service.state import inbox
from jpeak.service.state.database import State


def pending(state: State, limit: int) -> list[sqlite3.Row]:
    return state.rows(
        "SELECT ecgs.*, recording, patient_id FROM upgrades JOIN ecgs ON ecgs.id = upgrades.ecg_id"
        " JOIN results ON results.id = ecgs.result_id ORDER BY upgrades.ecg_id LIMIT ?",
        limit,
    )


def complete(state: State, row: sqlite3.Row, ecg: Described | None) -> None:
    """`ecg` is None for an input that can no longer be read. Its result keeps the patient ID that it had."""
    number, result_id = row["id"], row["result_id"]
    with state.transaction() as db:
        db.execute("DELETE FROM upgrades WHERE ecg_id = ?", (number,))
        db.execute(
            "UPDATE versions SET study_uid = ?, observations = coalesce(?, observations)"
            " WHERE result_id = ? AND number = 1",
            (_study(state, number), _observations(state, number), result_id),
        )
        if ecg is not None:
            db.execute("UPDATE versions SET envelope = ? WHERE result_id = ?", (encode(ecg.envelope), result_id))
            db.execute("UPDATE priors SET demographics = ? WHERE result_id = ?", (encode(ecg.person), result_id))
            changes.describe(db, result_id, ecg.envelope)
            copies.remember(db, number, row["recording"], result_id, ecg)


def _study(state: State, number: int) -> str:
    """The study that the objects were sent under, which may have been derived from the ECG as it was read then."""
    from pydicom import dcmread

    content = inbox.document(state, number, "dicom-pdf") or inbox.document(state, number, "dicom-sr")
    with suppress(Exception):  # a damaged document must not stop the upgrade
        return str(dcmread(BytesIO(content or b"")).StudyInstanceUID)
    return ""


def _observations(state: State, number: int) -> str | None:
    from jpeak.export.fhir import roles_in

    row = state.row("SELECT content FROM documents WHERE ecg_id = ? AND name LIKE 'fhir%'", number)
    with suppress(ValueError, LookupError):
        return " ".join(roles_in(row["content"])) if row else None
    return None
