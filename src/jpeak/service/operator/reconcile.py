"""`jpeak reconcile`: each result whose state at a destination differs from ours, and what a person must do.

It asks no destination. It goes by what each has confirmed, refused or left unanswered.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from jpeak.service.records.rows import TRIES_AT_THE_HEAD, DeliveryState
from jpeak.service.results import replay
from jpeak.service.state.database import State
from jpeak.service.state.queries import differences

_BY_HAND = "remove the result from the chart there by hand"
# By whether it is a withdrawal, and by the state of its message: whether a person must act, and what to do.
_ADVICE = {
    (True, "parked"): (
        True,
        f"mend the cause and `jpeak retry ECG`, or {_BY_HAND} and `jpeak retry --dismiss parked ECG`",
    ),
    (True, "failing"): (True, f"it is being retried; mend the cause, or {_BY_HAND}"),
    (True, "dismissed"): (False, f"it was given up; unless that is done, {_BY_HAND}, or `jpeak resend ECG`"),
    (False, "parked"): (True, "mend the cause and `jpeak retry ECG`"),
    (False, "failing"): (True, "it is being retried; mend the cause"),
    (False, "dismissed"): (False, "it was given up; `jpeak resend ECG` sends it after all"),
}
_QUEUED = (False, "nothing, as it is queued")
_LOST_VERSION = "a restore lost a version that it has; see what it shows, and sign or change the result again"
_LOST_RESULT = f"a restore lost this result; have its ECG sent again, or {_BY_HAND}"


@dataclass(frozen=True)
class Difference:
    result_id: str | None
    ecg: int | None
    patient_id: str | None
    destination: str
    format: str
    ours: str
    theirs: str
    reason: str | None
    needs_person: bool
    to_do: str


def find(state: State) -> list[Difference]:
    """Those that need a person first, and among them the withdrawals."""
    with state.snapshot():
        found = list(map(_of_message, differences.unconfirmed(state)))
        for row in [] if replay.is_running(state) else differences.unknown_versions(state):
            advice = _LOST_VERSION if row.status else _LOST_RESULT
            found.append(_difference(row, "a version that we lack", None, True, advice))
    return sorted(found, key=lambda each: not each.needs_person)


def lines(found: list[Difference]) -> Iterator[str]:
    if not found:
        yield "Every destination has confirmed the present state of its results."
    for each in found:
        known = f"  ECG {each.ecg}  patient {each.patient_id}" if each.ecg else ""
        yield f"{'!' if each.needs_person else ' '} result {each.result_id}{known}  {each.format} to {each.destination}"
        yield f"    here: {each.ours}; there: {each.theirs}" + (f" ({each.reason})" if each.reason else "")
        yield f"    to do: {each.to_do}"


def _of_message(row: differences.Unconfirmed) -> Difference:
    is_failing = row.state == DeliveryState.QUEUED and row.failures >= TRIES_AT_THE_HEAD
    needs_person, to_do = _ADVICE.get((row.takes_back, "failing" if is_failing else row.state), _QUEUED)
    theirs = row.confirmed or ("perhaps an unconfirmed version" if row.takes_back else "nothing confirmed")
    return _difference(row, theirs, row.reason, needs_person, to_do.replace(" ECG`", f" {row.ecg}`"))


def _difference(
    row: differences.AtDestination, theirs: str, reason: str | None, needs_person: bool, to_do: str
) -> Difference:
    where = row.result_id, row.ecg, row.patient_id, row.destination, row.format
    return Difference(*where, row.status or "unknown", theirs, reason, needs_person, to_do)
