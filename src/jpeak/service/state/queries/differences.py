"""Where a destination's state of a result differs from ours, by what it has and has not confirmed."""

from dataclasses import dataclass

from jpeak.service.records.rows import DeliveryState
from jpeak.service.state.database import State

# A later message in its place settles an unconfirmed one. Only the same one again settles a withdrawal.
_UNCONFIRMED = """
SELECT d.ecg_id AS ecg, d.result_id, r.patient_id, r.status, d.destination, d.format, d.state, d.reason, d.takes_back,
    d.failures, (
        SELECT v.status FROM deliveries e JOIN versions v ON (v.result_id, number) = (e.result_id, e.version)
        WHERE (e.result_id, e.destination) = (d.result_id, d.destination) AND +e.state = 'delivered'
        AND NOT e.takes_back AND (e.format = d.format OR d.takes_back) ORDER BY e.version DESC LIMIT 1
    ) AS confirmed
FROM deliveries d JOIN results r ON r.id = d.result_id
WHERE d.state IN ('queued', 'rebuilding', 'parked', 'dismissed') AND (d.takes_back OR r.status != 'withdrawn')
AND NOT EXISTS (
    SELECT 1 FROM deliveries e WHERE (e.result_id, e.destination, e.format) = (d.result_id, d.destination, d.format)
    AND e.id > d.id AND +e.state != 'cancelled' AND (e.version = d.version OR NOT d.takes_back)
)
ORDER BY NOT d.takes_back, d.id
"""
_UNKNOWN_VERSIONS = """
SELECT DISTINCT x.result_id, r.ecg_id AS ecg, r.patient_id, r.status, destination, format
FROM receipts x LEFT JOIN results r ON r.id = x.result_id
WHERE NOT EXISTS (SELECT 1 FROM versions WHERE control_id = x.control_id) AND NOT EXISTS (
    SELECT 1 FROM deliveries d WHERE (d.result_id, d.destination) = (x.result_id, x.destination)
    AND takes_back AND +state = 'delivered' AND r.status = 'withdrawn'
)
"""


@dataclass(frozen=True)
class AtDestination:
    """A result at a destination. What we know of it is None if a restore lost the whole result."""

    result_id: str | None
    ecg: int | None
    patient_id: str | None
    status: str | None
    destination: str
    format: str


@dataclass(frozen=True)
class Unconfirmed(AtDestination):
    state: DeliveryState
    reason: str | None
    takes_back: bool
    failures: int
    confirmed: str | None  # the status of the last version that the destination confirmed


def unconfirmed(state: State) -> list[Unconfirmed]:
    """Withdrawals first."""
    return state.all(Unconfirmed, _UNCONFIRMED)


def unknown_versions(state: State) -> list[AtDestination]:
    """Those with a receipt for a version that a restored database lacks."""
    return state.all(AtDestination, _UNKNOWN_VERSIONS)
