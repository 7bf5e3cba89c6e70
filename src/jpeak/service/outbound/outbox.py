"""Takes the next message from a destination's queue, and records how the attempt ended.

A message's bytes are stored with the result, so every attempt sends the same ones. Each function is one transaction.
"""

from collections.abc import Iterable, Mapping

from jpeak.service.config.settings import Outbound
from jpeak.service.outbound.retry_policy import longest_message_pause_s
from jpeak.service.records.rows import TRIES_IN_ORDER, Delivery, DeliveryRow, DeliveryState
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, deliveries, ecgs, receipts, versions

_LOST_VERSION = (
    "held, as a version of this result was delivered that the restored database lacks, such as a signature or a"
    " withdrawal; see what the EHR has, have that change made again, then retry or dismiss it"
)


def next_due(state: State, link: Outbound) -> Delivery | None:
    """The message to send now. Unless `not_taken` follows, the destination is taken to hold it from here on."""
    while (
        row := deliveries.head(state, link.name, link.kind, link.address, longest_message_pause_s(link))
    ) is not None:
        with state.transaction():
            in_doubt = receipts.has_lost_version(state, row.result_id)
            if in_doubt and versions.get(state, row.result_id, row.version).status != "withdrawn":
                _stop(state, row)
            elif row.takes_back and not in_doubt and _nothing_arrived(state, row):
                deliveries.cancel(state, row.id)
            elif delivery := deliveries.take(state, row.id):
                return delivery
    return None


def not_taken(state: State, delivery: Delivery) -> None:
    """Note that the destination certainly did not keep the message at this attempt."""
    with state.transaction():
        deliveries.not_taken(state, delivery.id)


def conclude(
    state: State,
    link: Outbound,
    delivery: Delivery,
    outcome: DeliveryState,
    answer: str,
    reason: str | None,
    given_ids: Mapping[str, str] | None = None,
) -> None:
    """Mark a delivery as delivered or parked. `answer` goes to the audit trail, `reason` only to the operator."""
    with state.transaction():
        if given_ids:
            deliveries.set_given_ids(state, delivery.id, given_ids)
        if outcome == DeliveryState.DELIVERED:
            receipts.note(state, delivery.control_id, delivery.format, link.name)
        elif deliveries.is_outdated(state, delivery.id):
            outcome = DeliveryState.CANCELLED  # a retry would undo the later version
        deliveries.conclude(state, delivery.id, outcome, answer, reason)
        ecgs.touch(state, delivery.ecg_id)
        audit.record(state, outcome, delivery.ecg_id, f"{delivery.format} to {link.name} ({link.address}): {answer}")


def postpone(state: State, delivery: Delivery, reason: str, delay_s: float) -> None:
    """A message that keeps failing gives way to a later version, which is whole and may be taken."""
    with state.transaction():
        deliveries.postpone(state, delivery.id, reason, delay_s)
        if delivery.failures + 1 >= TRIES_IN_ORDER and deliveries.is_outdated(state, delivery.id):
            deliveries.cancel(state, delivery.id)


def make_due(state: State, delivery_ids: Iterable[int]) -> None:
    with state.transaction():
        for delivery_id in delivery_ids:
            deliveries.make_due(state, delivery_id)


def _nothing_arrived(state: State, withdrawal: DeliveryRow) -> bool:
    """Whether earlier versions were meant for the destination, and none can have reached it."""
    exposures = [
        row.exposures
        for row in deliveries.of_result(state, withdrawal.result_id)
        if row.destination == withdrawal.destination and row.version < withdrawal.version and not row.takes_back
    ]
    return bool(exposures) and not any(exposures)


def _stop(state: State, row: DeliveryRow) -> None:
    """Park a message that could undo a version which the destination has and the database has lost."""
    outcome = DeliveryState.CANCELLED if deliveries.is_outdated(state, row.id) else DeliveryState.PARKED
    if deliveries.stop_behind_lost_version(state, row.id, outcome, _LOST_VERSION):
        detail = f"{row.format} to {row.destination}: a delivered version was not restored"
        audit.record(state, outcome, row.ecg_id, detail)
