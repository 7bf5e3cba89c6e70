"""Chooses the earlier ECG that a result is compared with, and puts a patient's ECGs in order."""

from datetime import UTC, datetime

from jpeak.analysis.prior import COMPARABLE
from jpeak.service.records.rows import PriorRow, ResultRow
from jpeak.service.state.database import State
from jpeak.service.state.tables import results


def choose(state: State, result_id: str) -> tuple[str | None, str | None]:
    """The result to compare with, or else the conflict that forbids the comparison.

    That is the patient's last ECG recorded before this one, preferring one that could be measured. The order of
    arrival says nothing about the order of recording, so an ECG with no time is never compared.
    """
    own = results.as_prior(state, result_id)
    if own is None:
        return None, None
    others = results.possible_priors(state, results.existing(state, result_id))
    earlier = [row for row in others if _moment(row.acquired_at) < _moment(own.acquired_at)]
    best = max(earlier, key=_preference, default=None)
    if best is None:
        return None, None
    if conflicts := own.demographics.conflicts(best.demographics):
        other = f"ECG {best.ecg_id} (result {best.id})"
        return None, f"not compared with {other}: the same patient ID, but another {' and '.join(conflicts)}"
    return best.id, None


def timeline(state: State, own: ResultRow) -> list[tuple[ResultRow, bool, list[str]]]:
    """The standing results under a patient's ID, newest first and undated last.

    Each comes with whether it was recorded before `own`, and with what its sex or birth date contradicts.
    """
    rows = results.of_patient(state, own.patient_id, training=own.training)
    rows = [row for row in rows if row.id == own.id or (row.issuer == own.issuer and row.status != "withdrawn")]
    times = {row.id: _moment(datetime.fromisoformat(row.acquired_at)) for row in rows if row.acquired_at}
    dated = sorted((row for row in rows if row.id in times), key=lambda row: times[row.id], reverse=True)
    person = results.demographics_of(state, own.id)
    return [
        (
            row,
            row.id in times and own.id in times and times[row.id] < times[own.id],
            person.conflicts(results.demographics_of(state, row.id)),
        )
        for row in (*dated, *(row for row in rows if row.id not in times))
    ]


def _preference(row: PriorRow) -> tuple[bool, datetime, int]:
    return (row.signed_verdict or row.verdict) in COMPARABLE, _moment(row.acquired_at), row.recording


def _moment(time: datetime) -> datetime:
    """A time with no zone is taken as this server's: the carts and the server are in one hospital."""
    try:
        return time if time.tzinfo else time.astimezone()
    except (ValueError, OverflowError, OSError):  # a cart's clock at the very end of the calendar
        return time.replace(tzinfo=UTC)
