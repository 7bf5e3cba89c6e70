"""The operator's changes to the state. A running service notices them within a second."""

import getpass
import os
import re
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial

from jpeak.errors import ConfigError, JpeakError
from jpeak.model import Patient
from jpeak.service.config import processing_ids
from jpeak.service.config.settings import Site
from jpeak.service.operator import pausing
from jpeak.service.operator.assigning import standing_of
from jpeak.service.records.envelope import Assignment, is_same_key
from jpeak.service.records.environment import Mode
from jpeak.service.records.rows import (
    Action,
    Cause,
    DeliveryRow,
    DeliveryState,
    Dismissal,
    EcgRow,
    EcgState,
    Flag,
    FlagKind,
    ResultRow,
)
from jpeak.service.results import changes, messages, stored
from jpeak.service.results.identity import IdRules
from jpeak.service.state.codec import storable
from jpeak.service.state.database import State
from jpeak.service.state.tables import audit, deliveries, ecgs, fingerprints, flags, receipts, results

_LIST_NAMES = {EcgState.QUARANTINED: "the quarantine", EcgState.HELD: "the held list"}


def requeue(
    state: State,
    site: Site,
    numbers: Sequence[int] = (),
    destination: str | None = None,
    *,
    to: str | None = None,
    rebuild: bool = False,
    by: str | None = None,
) -> tuple[int, int]:
    """Requeue parked messages, and quarantined and held ECGs: all, or those named. Returns how many of each.

    `to` moves the queue of `destination` to another. `rebuild` renders the messages again, under their control IDs.
    Both take in the messages that are still queued. A move cancels the versions that the target has, or is past.
    """
    target = next((link for link in site.outbound if link.name == to), None)
    if to is not None and target is None:
        raise ConfigError(f"--to {to}: the destinations are {', '.join(link.name for link in site.outbound)}")
    target_id = target and processing_ids.of_destinations(site)[target.name]
    with state.transaction():
        _check_choice(state, site, numbers, destination)
        count, by = 0, by or operator_name()
        deliveries.make_all_due(state)  # the operator has mended something, so no pause need be waited out
        rows = _messages(state, numbers, destination, and_queued=rebuild or to is not None)
        for row in rows:
            name, address = (target.name, target.address) if target else (row.destination, row.address)
            if target and target.kind != row.kind:
                raise ConfigError(f"--to {to} is of kind {target.kind}, but these messages were made for {row.kind}")
            if target and row.processing_id not in (None, target_id):
                raise ConfigError(
                    f"--to {to} has processing ID {target_id}, but ECG {row.ecg_id} was made for {row.processing_id}"
                )
            status = DeliveryState.REBUILDING if rebuild or row.document is None else DeliveryState.QUEUED
            if is_needless := name != row.destination and _target_has(state, row, name, address):
                status = DeliveryState.CANCELLED
            deliveries.requeue(state, row.id, status, name, address)
            if row.behind_lost_version:  # the operator has looked, so the result's later messages go out again too
                receipts.forget_lost_versions(state, row.result_id)
            event = "cancelled" if is_needless else "requeued"
            audit.record(state, event, row.ecg_id, f"{row.format} to {name}, by {by}")
            count += not is_needless
        inputs = (
            [] if destination or rebuild else [ecg for name in _LIST_NAMES for ecg in _inputs(state, name, numbers)]
        )
        for ecg in inputs:
            ecgs.settle(state, ecg.id, EcgState.WAITING)
            audit.record(state, "requeued", ecg.id, f"from {_LIST_NAMES[ecg.state]}, by {by}")
        if rows or inputs:
            subject = _subject(rows, [ecg.id for ecg in inputs]) + f", moved to {to}" * bool(to) + ", rebuilt" * rebuild
            receipts.note_action(state, "retry", by, subject, _queues(rows) if to or rebuild else ())
    return count, len(inputs)


def dismiss(
    state: State,
    site: Site,
    what: str,
    numbers: Sequence[int] = (),
    destination: str | None = None,
    *,
    reason: str = "",
    by: str | None = None,
) -> int:
    """Take entries off one of the operator's lists, so that retention can delete them. Returns how many.

    A message that is still queued is given up only when its destination is named. A signed result whose findings
    changed stays on the review list, since that entry is what returns it to the physician.
    """
    why = by_whom_and_why(reason, by) if reason else f"by {by or operator_name()}"
    entry, entries = partial(Dismissal, entry_of=what, time=time.time(), why=why), []
    rows: list[DeliveryRow] = []
    with state.transaction():
        _check_choice(state, site, numbers, destination)
        if what == DeliveryState.PARKED:
            rows = _messages(state, numbers, destination, and_queued=destination is not None)
            for row in rows:
                deliveries.dismiss(state, row.id)
                entries.append((entry(row.ecg_id, delivery_id=row.id), f"{row.format} to {row.destination}"))
        elif what in _LIST_NAMES:
            for ecg in _inputs(state, EcgState(what), numbers):
                ecgs.dismiss(state, ecg.id)
                entries.append((entry(ecg.id), _LIST_NAMES[ecg.state]))
        elif what in list(FlagKind):
            for flag in flags.of_kind(state, FlagKind(what)):
                if (not numbers or flag.ecg_id in numbers) and not _awaits_physician(state, flag):
                    flags.dismiss(state, flag)
                    entries.append((entry(flag.ecg_id, flag=flag, version=_version(state, flag)), f"the {what} flag"))
        for dismissal, words in entries:
            flags.note_dismissal(state, dismissal)
            ecgs.touch(state, dismissal.ecg_id)  # so that there is time to undo it
            audit.record(state, "dismissed", dismissal.ecg_id, f"{words}, {why}")
        if entries:
            subject = _subject(rows, [] if rows else [dismissal.ecg_id for dismissal, _ in entries])
            # A replay may give a result to an ECG that was held or quarantined the first time.
            stopped = pausing.identities(site.outbound) if what in _LIST_NAMES else _queues(rows)
            receipts.note_action(state, "dismiss", by or operator_name(), f"{what}: {subject}", stopped)
    return len(entries)


def undo_dismissals(state: State, site: Site, numbers: Sequence[int], *, by: str | None = None) -> int:
    """Put these ECGs' entries back on their lists, except those that a later change has outdated. Returns how many."""
    count = 0
    with state.transaction():
        _check_choice(state, site, numbers, None)
        for number in numbers:
            for each in flags.dismissals(state, number):
                if _put_back(state, each):
                    audit.record(state, "undismissed", number, f"{each.entry_of}, by {by or operator_name()}")
                    count += 1
            flags.forget_dismissals(state, number)
        if count:
            receipts.note_action(state, "undismiss", by or operator_name(), _subject([], numbers))
    return count


def find(state: State, text: str, reason: str = "", *, by: str | None = None) -> list[ResultRow]:
    """The results of a patient ID, an accession number, a filler number or a control ID."""
    with state.transaction():
        found = results.find(state, text)
        for row in found:
            audit.record(
                state, "found", row.ecg_id, f"result {row.id}, {by_whom_and_why(reason or 'no reason given', by)}"
            )
    return found


def withdraw(state: State, site: Site, result: str, reason: str, *, by: str | None = None) -> str:
    """Here and below, `result` is a filler number, a control ID or an ECG's number. Returns the filler number."""
    with state.transaction():
        row, why = changes.standing(state, _result(state, result).id), by_whom_and_why(reason, by)
        changes.withdraw(state, row.id, Cause.OPERATOR, why)
        ecg = ecgs.get(state, row.ecg_id)
        receipts.keep_action(state, Action("withdraw", why, row.id, ecg.file if ecg else ""))
    return row.id


def reprocess(state: State, site: Site, result: str, reason: str, *, by: str | None = None) -> str:
    with state.transaction():
        row = changes.standing(state, _result(state, result).id)
        changes.require_input(row)
        if row.signed_verdict:
            raise changes.ChangeError(f"result {row.id} is signed; only a physician can correct it")
        changes.reanalyse(state, row.id, f"reprocessed {by_whom_and_why(reason, by)}")
        receipts.note_action(state, "reprocess", by or operator_name(), f"result {row.id}")
    return row.id


def resend(
    state: State, site: Site, result: str, reason: str, *, destination: str | None = None, by: str | None = None
) -> int:
    """Queue the last version again, where it went before or to one destination. Returns how many messages."""
    with state.transaction():
        row = _result(state, result)
        _check_choice(state, site, (), destination)
        if row.status != "withdrawn" and row.mode == Mode.LIVE:
            changes.require_input(row)
        count = messages.queue_again(state, row, site, destination)
        audit.record(state, "resent", row.ecg_id, f"result {row.id}, {count} message(s), {by_whom_and_why(reason, by)}")
        subject = f"result {row.id}" + f" to {destination}" * bool(destination)
        receipts.note_action(state, "resend", by or operator_name(), subject)
    return count


def assign(
    state: State,
    site: Site,
    ecg: int | str,
    patient: Patient,
    reason: str,
    *,
    seen: str | None = None,
    by: str | None = None,
) -> int:
    """File a held ECG on a patient, or move a result to another. Returns the ECG's number.

    `seen` is the `standing_of` the ECG when the operator looked at it.
    """
    check_patient(site, patient)
    with state.transaction():
        if seen not in (None, standing_of(state, _number(str(ecg)))):
            raise changes.StaleError(f"ECG {ecg} has changed since you opened it; check it again")
        row = ecgs.get(state, _number(str(ecg)))
        result, why = None, by_whom_and_why(reason, by)
        was_anothers = bool(row and row.conflict and row.conflict.result_id)  # its details go with its own patient ID
        if row is None or row.result_id:
            result = _result(state, str(ecg))
            changes.require_input(result)
            row = ecgs.get(state, result.ecg_id)
            assert row is not None
            was_anothers = not is_same_key(patient, result.patient_id, result.issuer)
            was_anothers |= row.assigned is not None and row.assigned.was_anothers
            for other in reversed(results.of_recording(state, result.recording)):
                if other.status != "withdrawn" and is_same_key(patient, other.patient_id, other.issuer):
                    raise changes.ChangeError(f"this ECG is in that patient's chart already, as result {other.id}")
        elif row.state not in (*_LIST_NAMES, EcgState.DISMISSED):
            raise changes.ChangeError(f"ECG {ecg} is {row.state}; only a held ECG or a result can be assigned")
        elif row.conflict and not fingerprints.has(state, row.id):
            raise changes.ChangeError(f"ECG {ecg} is a cancellation or a merge; `jpeak accept` or dismiss it")
        link_issuer = next((link.issuer for link in site.inbound if link.name == row.inbound), "")
        patient = replace(patient, issuer=patient.issuer or site.patient_id_authority or link_issuer)
        assignment = Assignment(patient, was_anothers)
        if result:
            changes.move(state, result, assignment, f"assigned to another patient {why}")
        else:
            ecgs.assign(state, row.id, assignment)
        audit.record(state, "assigned", row.id, why)
        receipts.keep_action(state, Action("assign", why, result.id if result else "", row.file, assignment))
    return row.id


def check_patient(site: Site, patient: Patient) -> None:
    """Raises ConfigError for a patient whom no ECG can be assigned to."""
    if not patient.id.strip() or IdRules.of(site).is_placeholder(patient.id):
        raise ConfigError("that patient ID is empty or a placeholder")
    if patient.birth_date and patient.birth_date > stored.site_time(datetime.now().astimezone(), site.time_zone).date():
        raise ConfigError("that birth date is in the future")


def _result(state: State, text: str) -> ResultRow:
    row = results.named(state, text.strip(), _number(text))
    if row is None:
        raise changes.ChangeError(f"there is no result {text}; `jpeak find` lists those of a patient")
    return row


def _number(text: str) -> int:
    """An ECG's number, or 0, which none has."""
    return int(text) if re.fullmatch(r"[0-9]{1,15}", text) else 0


def by_whom_and_why(reason: str, by: str | None) -> str:
    if not reason.strip():
        raise ConfigError("give a reason, for the audit trail")
    return storable(f"by {by or operator_name()}: {' '.join(reason.split())}")


def _check_choice(state: State, site: Site, numbers: Sequence[int], destination: str | None) -> None:
    for number in numbers:
        if ecgs.get(state, number) is None:
            raise JpeakError(f"there is no ECG {number}; `jpeak status` shows the numbers")
    if destination is not None:
        names = {link.name for link in site.outbound} | {name for name, _, _ in deliveries.queues(state)}
        if destination not in names:
            raise ConfigError(f"--destination {destination}: the destinations are {', '.join(sorted(names))}")


def _messages(state: State, numbers: Sequence[int], destination: str | None, *, and_queued: bool) -> list[DeliveryRow]:
    """Here and below, no numbers means every ECG."""
    rows = deliveries.parked(state, and_queued=and_queued)
    return [row for row in rows if (not numbers or row.ecg_id in numbers) and destination in (None, row.destination)]


def _subject(rows: Sequence[DeliveryRow], numbers: Sequence[int]) -> str:
    words = [f"result {row.result_id} (ECG {row.ecg_id}) to {row.destination}" for row in rows]
    return ", ".join(dict.fromkeys([*words, *(f"ECG {number}" for number in numbers)]))


def _queues(rows: Sequence[DeliveryRow]) -> list[tuple[str, str, str]]:
    return [(row.destination, row.kind, row.address) for row in rows]


def _inputs(state: State, which: EcgState, numbers: Sequence[int]) -> list[EcgRow]:
    return [row for row in ecgs.in_state(state, which) if not numbers or row.id in numbers]


def _target_has(state: State, moved: DeliveryRow, name: str, address: str) -> bool:
    """Whether a destination has or will get this message, or a later version that replaces it."""
    for row in deliveries.of_result(state, moved.result_id):
        is_given_up = row.state == DeliveryState.CANCELLED or (
            row.state == DeliveryState.DISMISSED and not row.exposures
        )
        is_same = (row.version, row.format, row.takes_back) == (moved.version, moved.format, moved.takes_back)
        replaces = row.version > moved.version and not moved.takes_back  # nothing replaces a rejection note
        if (row.destination, row.address) == (name, address) and not is_given_up and (is_same or replaces):
            return True
    return False


def _put_back(state: State, dismissal: Dismissal) -> bool:
    if dismissal.delivery_id is not None:
        return deliveries.undismiss(state, dismissal.delivery_id)
    if dismissal.flag is None:
        return ecgs.undismiss(state, dismissal.ecg_id, EcgState(dismissal.entry_of))
    if is_current := _version(state, dismissal.flag) == dismissal.version:
        flags.add(state, dismissal.flag)
    return is_current


def _version(state: State, flag: Flag) -> int | None:
    result = results.get(state, flag.result_id)
    return result.version if result else None


def _awaits_physician(state: State, flag: Flag) -> bool:
    result = results.get(state, flag.result_id) if flag.kind == FlagKind.REVIEW else None
    return result is not None and result.signed_verdict is not None and result.has_input


def operator_name() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"
