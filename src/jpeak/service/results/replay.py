"""What a start does with inputs and receipts that the database does not know, as after a restore.

Control IDs depend only on the inputs. So the messages that a replay builds are found among the receipts, and are not
sent a second time.
"""

from collections.abc import Sequence

from jpeak.service.records.rows import EcgRow, Replay, Version
from jpeak.service.state import inputs
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, deliveries, ecgs, links, receipts

_DOUBT = "held, as the database was missing and it may have been sent before; restore a backup, retry or dismiss it"


def start(state: State, inbounds: Sequence[str] = ()) -> int:
    """Returns how many inputs are to be replayed. `inbounds` are the names of the links that they may have come on."""
    with state.transaction():
        links.clear_troubles(state)
        for result_id in receipts.load(state, since=audit.last_time(state)):
            apply_receipts(state, result_id)
    return inputs.recover(state, inbounds)


def is_running(state: State) -> bool:
    """Until it ends, a queued message may be one that a later input took back or replaced."""
    return any(ecgs.is_replaying(state, replay) for replay in Replay)


def apply_receipts(state: State, result_id: str) -> None:
    for row in receipts.use(state, result_id):
        deliveries.deliver_by_receipt(state, row)
        audit.record(state, "delivered", row.ecg_id, f"{row.format} to {row.destination}: known from its receipt")


def is_without_database(state: State, ecg: EcgRow) -> bool:
    """Whether a version of this ECG comes from replaying a state that had no database, and not from a later change."""
    return ecg.replay == Replay.NO_DATABASE and ecgs.is_replaying(state, Replay.NO_DATABASE)


def park(state: State, version: Version) -> None:
    """Park the messages of such a version. Each may have arrived before, so it is withdrawn if need be."""
    if deliveries.park_in_doubt(state, version, _DOUBT):
        audit.record(state, "parked", version.ecg_id, "the database was missing")
