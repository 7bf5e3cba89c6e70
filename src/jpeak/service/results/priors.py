"""Chooses the earlier ECG that a result is compared with."""

from datetime import UTC, datetime

from jpeak.analysis.prior import COMPARABLE
from jpeak.service.records.rows import PriorRow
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
    earlier = [row for row in others if _moment(row) < _moment(own)]
    best = max(earlier, key=_preference, default=None)
    if best is None:
        return None, None
    if conflicts := own.demographics.conflicts(best.demographics):
        other = f"ECG {best.ecg_id} (result {best.id})"
        return None, f"not compared with {other}: the same patient ID, but another {' and '.join(conflicts)}"
    return best.id, None


def _preference(row: PriorRow) -> tuple[bool, datetime, int]:
    return (row.signed_verdict or row.verdict) in COMPARABLE, _moment(row), row.recording


def _moment(row: PriorRow) -> datetime:
    """A time with no zone is taken as this server's: the carts and the server are in one hospital."""
    time = row.acquired_at
    try:
        return time if time.tzinfo else time.astimezone()
    except (ValueError, OverflowError, OSError):  # a cart's clock at the very end of the calendar
        return time.replace(tzinfo=UTC)
